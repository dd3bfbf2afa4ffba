import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { formatDecimal } from "../../lib/core/decimal.ts";
import type { Gap, StreamName, SymbolId } from "../../lib/core/events.ts";
import type { Message } from "../../lib/core/message.ts";
import type { Row } from "../../lib/core/row.ts";
import { joinNs, type Times } from "../../lib/core/time.ts";
import { chunkSource, decompressed, PeekableSource } from "../../lib/host/byte_source.ts";
import { databento } from "../../lib/importers/dbn/importer.ts";
import type { InputFile, SymbolFacts, SymbolIntake } from "../../lib/importers/importer.ts";

export const [LAST, TOP, SNAPSHOT, BAD_RECV, CHANNEL_GAP] = [128, 64, 32, 8, 4];
export const NO_SIZE = 0xffffffff;
export const NO_TIME = 2n ** 64n - 1n;
/** 2024-03-01 00:00 UTC. */
export const MIDNIGHT = 1_709_251_200_000_000_000n;
export const DAY = 86_400;
/** The receive time of a record `at` this second. Its exchange time is 7 ns earlier. */
export const ns = (seconds: number): bigint => MIDNIGHT + BigInt(seconds) * 1_000_000_000n;

type Interval = [first: number, end: number, value: string];

export interface HeaderOptions {
  version?: number;
  dataset?: string;
  schema?: number;
  range?: [start: bigint, end: bigint];
  limit?: bigint;
  types?: [typeIn: number, typeOut: number];
  tsOut?: boolean;
  mappings?: Record<string, Interval[]>;
}

function u32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** A DBN file. By default it is `mbo` of GLBX.MDP3, and instrument 7 is ABC. */
export function dbn(records: Buffer[], options: HeaderOptions = {}): Buffer {
  const { version = 3, mappings = { ABC: [[20240301, 20240310, "7"]] }, range = [ns(1), ns(99)] } = options;
  const width = version === 1 ? 22 : 71;
  const text = (value: string) => Buffer.from(value.padEnd(width, "\0"));
  const list = (names: string[]) => [u32(names.length), ...names.map(text)];
  const fixed = Buffer.alloc(112);
  fixed.write("DBN");
  fixed[3] = version;
  fixed.write(options.dataset ?? "GLBX.MDP3", 8);
  fixed.writeUInt16LE(options.schema ?? 0, 24);
  [...range, options.limit ?? 0n].forEach((value, i) => fixed.writeBigUInt64LE(value, 26 + 8 * i));
  fixed.set([...options.types ?? [1, 0], +!!options.tsOut], version === 1 ? 58 : 50);
  if (version === 1) fixed.fill(255, 50, 58);
  else fixed.writeUInt16LE(width, 53);
  const header = Buffer.concat([
    fixed,
    ...list(Object.keys(mappings)),
    ...list(["PARTIAL"]),
    ...list(["NOT", "FOUND"]),
    u32(Object.keys(mappings).length),
    ...Object.entries(mappings).flatMap(([key, intervals]) => [
      text(key),
      u32(intervals.length),
      ...intervals.flatMap(([first, end, value]) => [u32(first), u32(end), text(value)]),
    ]),
    Buffer.alloc(version === 3 ? 5 : 0),
  ]);
  header.writeUInt32LE(header.length - 8, 4);
  const stamped = (record: Buffer) =>
    Buffer.concat([Buffer.of(record[0] + 2), record.subarray(1), Buffer.alloc(8, 0x11)]);
  return Buffer.concat([header, ...options.tsOut ? records.map(stamped) : records]);
}

interface RecordOptions {
  flags?: number;
  id?: number;
  publisher?: number;
  exchangeNs?: bigint;
  recvNs?: bigint;
}

/** Decimal text in units of 1e-9; `-` is undefined. */
function units(price: string): bigint {
  const [whole, fraction = ""] = price.split(".");
  return price === "-" ? 2n ** 63n - 1n : BigInt(whole + fraction.padEnd(9, "0"));
}

export function anyRecord(type: number, length: number, at = 1, options: RecordOptions = {}): Buffer {
  const bytes = Buffer.alloc(length);
  bytes.set([length / 4, type]);
  bytes.writeUInt16LE(options.publisher ?? 1, 2);
  bytes.writeUInt32LE(options.id ?? 7, 4);
  bytes.writeBigUInt64LE(options.exchangeNs ?? ns(at) - 7n, 8);
  return bytes;
}

/** `text` is action, side, price, size and order id, such as `A B 99.5 3 1`. The default flag is LAST. */
export function mbo(at: number, text: string, options: RecordOptions = {}): Buffer {
  const [action, side = "N", price = "-", size = "0", order = "0"] = text.split(" ");
  const bytes = anyRecord(0xa0, 56, at, options);
  bytes.writeBigUInt64LE(BigInt(order), 16);
  bytes.writeBigInt64LE(units(price), 24);
  bytes.writeUInt32LE(Number(size), 32);
  bytes[36] = options.flags ?? LAST;
  bytes.write(action + side, 38);
  bytes.writeBigUInt64LE(options.recvNs ?? ns(at), 40);
  bytes.writeUInt32LE(555, 52);
  return bytes;
}

/** A record with as many levels as are given, each such as `99 5 100 7`: the bid, then the ask. */
export function mbp(at: number, text: string, levels: string[], options: RecordOptions = {}): Buffer {
  const [action, side = "N", price = "-", size = "0"] = text.split(" ");
  const bytes = anyRecord(levels.length, 48 + 32 * levels.length, at, options);
  bytes.writeBigInt64LE(units(price), 16);
  bytes.writeUInt32LE(Number(size), 24);
  bytes.write(action + side, 28);
  bytes[30] = options.flags ?? LAST;
  bytes.writeBigUInt64LE(options.recvNs ?? ns(at), 32);
  bytes.writeUInt32LE(555, 44);
  levels.forEach((level, rank) => {
    const [bid, bidSize, ask, askSize] = level.split(" ");
    bytes.writeBigInt64LE(units(bid), 48 + 32 * rank);
    bytes.writeBigInt64LE(units(ask), 56 + 32 * rank);
    [+bidSize, +askSize, 91, 92].forEach((value, i) => bytes.writeUInt32LE(value, 64 + 32 * rank + 4 * i));
  });
  return bytes;
}

/** `text` is the aggressor, the price and the size. */
export const trade = (at: number, text: string, options?: RecordOptions): Buffer =>
  mbp(at, `T ${text}`, [], options);

export function mappingRecord(version: number, id: number, name: string): Buffer {
  const bytes = anyRecord(0x16, version === 1 ? 80 : 176, 1, { id, publisher: 0 });
  if (version > 1) [bytes[16], bytes[88]] = [4, 1];
  bytes.write("ES.FUT", version === 1 ? 16 : 17);
  bytes.write(name, version === 1 ? 38 : 89);
  return bytes;
}

const recvOf = (times: Times): bigint => joinNs(times.recvMs, times.recvNanosInMs);
const secondOf = (time: bigint): number => Number(time - MIDNIGHT) / 1e9;

/** What was said of one symbol. Times in the texts are seconds of receive time since MIDNIGHT. */
export class Collected implements SymbolIntake {
  readonly facts: SymbolFacts;
  readonly rows: Row[] = [];
  readonly messages: Message[] = [];
  readonly rawGaps: Omit<Gap, keyof SymbolId>[] = [];
  /** Trades and messages as they came, such as `1 buy 100x7` and `2 diff B99x5 A100x0`. */
  readonly events: string[] = [];
  readonly reached: Record<StreamName, number[]> = { book: [], trades: [] };
  readonly #sides = [new Map<string, string>(), new Map<string, string>()];

  constructor(facts: SymbolFacts) {
    this.facts = facts;
  }

  get gaps(): string[] {
    return this.rawGaps.map(({ stream, cause, fromNs, toNs }) =>
      `${stream} ${cause} ${secondOf(fromNs)}..${toNs === undefined ? "" : secondOf(toNs)}`
    );
  }

  /** The book now: bids and asks, best first. */
  get levels(): string[][] {
    return this.#sides.map((side, isAsk) =>
      [...side].sort(([a], [b]) => isAsk ? +a - +b : +b - +a).map((level) => level.join("x"))
    );
  }

  trade(row: Row): void {
    assert.ok(row.isTrade && row.size > 0 && row.recvMs > 0 && row.exchangeMs > 0);
    assert.ok(typeof row.price === "bigint" || Number.isSafeInteger(row.price));
    this.rows.push({ ...row });
    const [side, price] = [["sell", "buy", "unknown"][row.side], formatDecimal(row.price, row.priceScale)];
    this.events.push(`${secondOf(recvOf(row))} ${side} ${price}x${formatDecimal(row.size, row.sizeScale)}`);
  }

  book(message: Message): void {
    assert.ok(this.messages.length > 0 || message.kind === "snapshot", "the first message is no snapshot");
    assert.ok(message.recvMs > 0 && message.exchangeMs > 0);
    this.messages.push(message);
    if (message.kind === "snapshot") this.#sides.forEach((side) => side.clear());
    const words = message.changes.map(({ side, price, size }) => {
      assert.ok(size >= 0 && (typeof price === "bigint" || Number.isSafeInteger(price)));
      const text = formatDecimal(price, message.priceScale);
      if (size === 0) assert.ok(this.#sides[side].delete(text), "a level that is not there is removed");
      else this.#sides[side].set(text, formatDecimal(size, message.sizeScale));
      return `${"BA"[side]}${text}x${size}`;
    });
    this.events.push([secondOf(recvOf(message)), message.kind, ...words].join(" "));
  }

  gap(gap: Omit<Gap, keyof SymbolId>): void {
    assert.ok(gap.fromNs > 0n && gap.fromNs <= (gap.toNs ?? gap.fromNs));
    this.rawGaps.push(gap);
  }

  reach(stream: StreamName, times: Times): void {
    this.reached[stream].push(secondOf(recvOf(times)));
  }
}

export function inputOf(bytes: Uint8Array, chunkBytes = 1 << 16): InputFile {
  const chunks = Array.from(
    { length: Math.ceil(bytes.length / chunkBytes) },
    (_, i) => bytes.subarray(i * chunkBytes, (i + 1) * chunkBytes),
  );
  return {
    path: "in/x.dbn",
    name: "x.dbn",
    start: bytes.subarray(0, 8192),
    open: () => decompressed(new PeekableSource(chunkSource(chunks))),
  };
}

/** Imports a file. `first` is its first symbol. */
export async function read(bytes: Uint8Array, options: { chunkBytes?: number; only?: StreamName } = {}) {
  const symbols = new Map<string, Collected>();
  const counts: Record<string, number> = {};
  const warnings: string[] = [];
  await databento.read(inputOf(bytes, options.chunkBytes), {
    symbol(facts) {
      assert.ok(facts.symbol && !symbols.has(facts.symbol), "a symbol is announced twice, or has no name");
      symbols.set(facts.symbol, new Collected(facts));
      return symbols.get(facts.symbol)!;
    },
    count: (kind, what, count = 1) => counts[`${kind} ${what}`] = (counts[`${kind} ${what}`] ?? 0) + count,
    warn: (message) => warnings.push(message),
    wants: (stream) => stream === (options.only ?? stream),
    pause: () => Promise.resolve(),
  });
  const events = Object.fromEntries([...symbols].map(([name, symbol]) => [name, symbol.events]));
  return { symbols, events, counts, warnings, first: [...symbols.values()][0] };
}
