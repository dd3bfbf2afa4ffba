import type { JsonObject } from "../core/json.ts";
import type { Subscription } from "./stream_types.ts";

interface Entry {
  readonly subscription: Subscription;
  /** The server's id on this connection; undefined until it is acknowledged. */
  id?: string;
  /** Unsubscribed before its id was known. */
  isCancelled: boolean;
  /** Its frame may have been refused, so subscribing again must send another. */
  isInDoubt?: boolean;
}

export type Acknowledged = Subscription & { readonly id: string };

const groupOf = ({ channel, intradayOddLot, afterHours }: Subscription): string =>
  `${channel} ${!!intradayOddLot} ${!!afterHours}`;
const keyOf = (subscription: Subscription): string => `${groupOf(subscription)} ${subscription.symbol}`;

function subscribeFrames(subscriptions: readonly Subscription[]): JsonObject[] {
  const groups = new Map<string, Subscription[]>();
  for (const each of subscriptions) groups.set(groupOf(each), [...groups.get(groupOf(each)) ?? [], each]);
  return Array.from(groups.values(), (group) => {
    const { channel, symbol, intradayOddLot, afterHours } = group[0];
    const names = group.length === 1 ? { symbol } : { symbols: group.map((each) => each.symbol) };
    return {
      event: "subscribe",
      data: { channel, ...names, ...intradayOddLot && { intradayOddLot }, ...afterHours && { afterHours } },
    };
  });
}

/** What is subscribed, and under which ids. Each method returns the frames to send; none does I/O. */
export class Subscriptions {
  readonly #entries = new Map<string, Entry>();
  /** An alias and its contract share one id. */
  readonly #byId = new Map<string, Entry[]>();

  list(): (Subscription & { readonly id?: string })[] {
    return [...this.#entries.values()].filter((entry) => !entry.isCancelled).map(({ subscription, id }) => ({
      ...subscription,
      id,
    }));
  }

  add(subscriptions: readonly Subscription[]): JsonObject[] {
    return subscribeFrames(subscriptions.filter((subscription) => {
      const known = this.#entries.get(keyOf(subscription));
      const isNeeded = !known || (known.id === undefined && known.isInDoubt === true);
      if (known) known.isCancelled = known.isInDoubt = false;
      else this.#entries.set(keyOf(subscription), { subscription, isCancelled: false });
      return isNeeded;
    }));
  }

  /** An error names no request, so it may be the answer to any that has had none. */
  doubtUnanswered(): void {
    for (const entry of this.#entries.values()) entry.isInDoubt = entry.id === undefined;
  }

  /** Only the server's id unsubscribes, so without one the frame waits for the acknowledgement. */
  remove(subscriptions: readonly Subscription[]): JsonObject[] {
    const entries = subscriptions.flatMap((subscription) => this.#entries.get(keyOf(subscription)) ?? []);
    for (const entry of entries) entry.isCancelled = true;
    return this.#drop(entries.filter((entry) => entry.id !== undefined));
  }

  /** Takes the server's ids, and returns the acknowledgements under the names that were asked for. */
  acknowledge(acks: readonly Acknowledged[]): { named: Acknowledged[]; frames: JsonObject[] } {
    const cancelled: Entry[] = [];
    const named = acks.map((ack) => {
      const entry = this.#waitingFor(ack);
      if (!entry) return ack;
      entry.id = ack.id;
      this.#byId.set(ack.id, [...this.#byId.get(ack.id) ?? [], entry]);
      if (entry.isCancelled) cancelled.push(entry);
      return { ...ack, ...entry.subscription };
    });
    return { named, frames: this.#drop(cancelled) };
  }

  /** The subscribed names that a data frame answers. Its own symbol serves only while the id is unknown. */
  namesFor(id: string, symbol: unknown): string[] {
    return this.#byId.get(id)?.map((entry) => entry.subscription.symbol) ??
      (typeof symbol === "string" ? [symbol] : []);
  }

  /** Ids last for one connection. Returns the frames that subscribe again, flags included. */
  restart(): JsonObject[] {
    const wanted = [...this.#entries.values()].filter((entry) => !entry.isCancelled).map((entry) =>
      entry.subscription
    );
    this.clear();
    return this.add(wanted);
  }

  clear(): void {
    this.#entries.clear();
    this.#byId.clear();
  }

  #waitingFor(ack: Acknowledged): Entry | undefined {
    const exact = this.#entries.get(keyOf(ack));
    if (exact && exact.id === undefined) return exact;
    // The acknowledgement may lack the flag, or name the contract that an alias stands for.
    const waiting = [...this.#entries.values()].filter(({ id, subscription }) =>
      id === undefined && subscription.channel === ack.channel
    );
    return waiting.find(({ subscription }) => subscription.symbol === ack.symbol) ??
      waiting.find(({ subscription: { symbol } }) =>
        symbol.endsWith("!") && ack.symbol.startsWith(symbol.slice(0, -2))
      );
  }

  #drop(entries: readonly Entry[]): JsonObject[] {
    const ids: string[] = [];
    for (const entry of new Set(entries)) {
      this.#entries.delete(keyOf(entry.subscription));
      const others = this.#byId.get(entry.id!)!.filter((other) => other !== entry);
      if (others.length > 0) this.#byId.set(entry.id!, others);
      else if (this.#byId.delete(entry.id!)) ids.push(entry.id!);
    }
    return ids.length === 0
      ? []
      : [{ event: "unsubscribe", data: ids.length === 1 ? { id: ids[0] } : { ids } }];
  }
}
