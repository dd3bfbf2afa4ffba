// Symbols written by hand. Times are seconds of the exchange's clock, and all is received half a second later.
import { encodeAddition } from "../../../lib/persist/format/addition_log.ts";
import { T0 } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, writeFiles } from "../../support/store_files.ts";

export const moment = (at: number) => ({ receive: ns(at + 0.5), exchange: ns(at) });
export const second = (time?: bigint) => time === undefined ? "" : time ? Number(time - T0) / 1e9 : "unknown";

const times = (at: number) => ({ ts_exchange_ns: ns(at), ts_recv_ns: ns(at + 0.5) });
export const book = (seq: number, at = seq, more = {}) => bookLine(seq, { ...times(at), ...more });
export const trade = (seq: number, at = seq, more = {}) => tradeLine(seq, { ...times(at), ...more });
export const OPENING = { snapshot: true, opening: true };

/** Retention's mark. */
export const mark = (book_seq: number, trades_seq: number, at: number) =>
  jsonOf({ book_seq, trades_seq, ...times(at) });

export const span = (stream: string, from: number, to: number, more = {}) => ({
  stream,
  evidence: "ids",
  from: moment(from),
  to: moment(to),
  ids: undefined,
  firstDay: undefined,
  lastDay: undefined,
  ...more,
});

/** A late addition. `extents` has the first and the last second of each stream. */
export const addition = (afterSeq: number, untilSeq?: number, extents = {}, more = {}) => ({
  number: 1,
  isLate: true,
  afterSeq,
  untilSeq,
  knownLosses: [],
  sharesAfterSeq: undefined,
  wasCut: false,
  extents: Object.fromEntries(Object.entries(extents).map(([stream, ends]) => [stream, ends.map(moment)])),
  spans: [],
  ...more,
});
export const logOf = (...additions) => additions.map((each, i) => encodeAddition({ ...each, number: i + 1 }));

let symbols = 0;
/** Writes a new symbol. A name such as `2.book` stands for that stream of a closed segment. */
export function stored(dir: string, files, disk?) {
  const pathOf = (name: string) =>
    name.replace(/^(\d)\./, "segments/0000000$1.").replace(/(book|trades)$/, "$1.jsonl");
  const named = Object.fromEntries(Object.entries(files).map(([name, lines]) => [pathOf(name), lines]));
  return writeFiles(dir, named, { venue: "SIM", symbol: `S${++symbols}` }, disk);
}
