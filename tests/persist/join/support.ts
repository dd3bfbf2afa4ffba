import { loadEvent } from "../../../lib/core/convert.ts";
import { Row } from "../../../lib/core/row.ts";
import { ID, level, T0, trade } from "../../support/events.ts";
import { ns } from "../../support/store_files.ts";

export const secondOf = (time: bigint) => Number(time - T0) / 1e9;
export const at = (second: number, received = second) => ({ receive: ns(received), exchange: ns(second) });
const times = (second: number) => ({ tsExchangeNs: ns(second), tsRecvNs: ns(second) });

/** A trade of 1 at 100, as `tradeLine` stores it. */
export const tradeAt = (second: number, id?: number, fields = {}) =>
  trade(0, { ...times(second), venueSequence: id === undefined ? undefined : BigInt(id), ...fields });
export const bidAt = (second: number, price: number, fields = {}) =>
  level(0, { ...times(second), price: BigInt(price), priceScale: 0, ...fields });

export const span = (stream: string, from: number, to: number, fields = {}) => ({
  stream,
  evidence: "ids",
  from: at(from),
  to: at(to),
  ...fields,
});
export const gapIn = (stream: string, from: number, to: number, fields = {}) => ({
  ...ID,
  stream,
  cause: "disconnect",
  fromNs: ns(from),
  toNs: ns(to),
  fromExchangeNs: ns(from),
  toExchangeNs: ns(to),
  ...fields,
});

/** These events on their way into a store. `open` counts the readers that were not closed. */
export function incomingOf(events, spans = [], gaps = []) {
  const of = (stream: string) => events.filter(({ kind }) => (kind === "book") === (stream === "book"));
  const extentOf = (list) =>
    list.length === 0
      ? undefined
      : [list[0], list.at(-1)].map((event) => ({ receive: event.tsRecvNs, exchange: event.tsExchangeNs }));
  const incoming = {
    id: ID,
    name: "FILE",
    extents: { book: extentOf(of("book")), trades: extentOf(of("trades")) },
    spans,
    gaps,
    open: 0,
    rows(stream: string) {
      const left = of(stream).reverse();
      incoming.open++;
      return {
        next: () => left.length > 0 ? loadEvent(new Row(ID), left.pop()) : undefined,
        close: () => void incoming.open--,
      };
    },
  };
  return incoming;
}
