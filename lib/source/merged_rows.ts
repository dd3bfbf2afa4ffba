import { Heap } from "../core/heap.ts";
import type { Row, RowCursor } from "../core/row.ts";
import { compareOn, type TimeBase } from "../core/time.ts";

interface Lane {
  readonly rows: RowCursor;
  readonly index: number;
  head: Row | undefined;
}

/** Several cursors as one, by time. Ties go to the first, and the levels of a message stay together. */
export class MergedRows implements RowCursor {
  readonly #lanes: Lane[];
  readonly #ready: Heap<Lane>;
  /** The lanes that must be filled before it is known which row is next. */
  #dry: Lane[];
  /** The lane whose head was handed out last. */
  #given: Lane | undefined = undefined;

  constructor(cursors: readonly RowCursor[], clock: TimeBase) {
    this.#lanes = cursors.map((rows, index) => ({ rows, index, head: undefined }));
    this.#dry = [...this.#lanes];
    this.#ready = new Heap((a, b) => (compareOn(clock, a.head!, b.head!) || a.index - b.index) < 0);
  }

  async fill(): Promise<boolean> {
    for (const lane of this.#dry.splice(0)) {
      while (!lane.head && await lane.rows.fill()) lane.head = lane.rows.next();
      if (lane.head) this.#ready.add(lane);
    }
    return this.#ready.first !== undefined;
  }

  next(): Row | undefined {
    const given = this.#given;
    if (given) {
      const isInMessage = given.head!.more;
      given.head = given.rows.next();
      if (isInMessage && given.head) return given.head;
      if (given.head) this.#ready.firstChanged();
      else this.#ready.removeFirst(), this.#dry.push(given);
    }
    this.#given = this.#dry.length === 0 ? this.#ready.first : undefined;
    return this.#given?.head;
  }

  async close(): Promise<void> {
    for (const { rows } of this.#lanes) await rows.close();
  }
}
