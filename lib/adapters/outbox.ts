import type { Gap, SymbolId } from "../core/events.ts";
import type { Message } from "../core/message.ts";

/** A message or a gap notice. A gap without an end comes again when it has one. */
export type Item = { readonly id: SymbolId; readonly message: Message } | {
  readonly id: SymbolId;
  readonly gap: Gap;
};

/** What a message takes in memory beside its levels, counted in levels. */
const MESSAGE_WEIGHT = 4;

/** The bounded queue between an adapter's sockets and whoever polls it. */
export class Outbox {
  readonly #limit: number;
  #items: Item[] = [];
  #weight = 0;
  #onRoom: (() => void)[] = [];

  constructor(limit = 500_000) {
    this.#limit = limit;
  }

  get isFull(): boolean {
    return this.#weight >= this.#limit;
  }

  push(item: Item): void {
    this.#items.push(item);
    this.#weight += MESSAGE_WEIGHT + ("message" in item ? item.message.changes.length : 0);
  }

  /** Calls `action` when the queue is next emptied; what it pushes comes out in the same batch. */
  whenRoom(action: () => void): void {
    this.#onRoom.push(action);
  }

  take(): Item[] {
    for (const action of this.#onRoom.splice(0)) action();
    const items = this.#items;
    this.#items = [];
    this.#weight = 0;
    return items;
  }
}
