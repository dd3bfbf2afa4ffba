import { viewOf } from "../../core/byte_writer.ts";
import { grouped } from "../../core/errors.ts";
import { DAY_MS, DAY_NS } from "../../core/time.ts";
import type { ByteReader } from "./byte_reader.ts";
import { DAMAGED, type Report } from "./report.ts";

// The layout is that of databento/dbn, rust/dbn/src/encode/dbn/sync.rs.

const MAX_HEADER_BYTES = 64 << 20;
const PREFIX_BYTES = 8;
const LISTS_AT = 112;
const MIXED = 0xffff;
const BY_INSTRUMENT_ID = 0;
const BY_CONTINUOUS_CONTRACT = 3;
/** The names of the schemas, in the order of their numbers. */
const SCHEMAS = (
  "mbo mbp-1 mbp-10 tbbo trades ohlcv-1s ohlcv-1m ohlcv-1h ohlcv-1d definition statistics status " +
  "imbalance ohlcv-eod cmbp-1 cbbo-1s cbbo-1m tcbbo bbo-1s bbo-1m"
).split(" ");
const READABLE_SCHEMAS = 5;

export const ASK_FOR_A_READABLE_SCHEMA = "Ask Databento for mbo, mbp-1, mbp-10, tbbo or trades.";

/** An instrument id has a name from one UTC day until, and not on, another. Days count from 1970. */
export interface Mapping {
  readonly name: string;
  readonly id: number;
  readonly firstDay: number;
  readonly endDay: number;
}

export interface Header {
  /** The records start here. */
  readonly bytes: number;
  readonly dataset: string;
  /** The schema's name, or `mixed`. */
  readonly schema: string;
  /** The first and the last day, if whole UTC days were asked for with no limit on the records. */
  readonly days: readonly [first: number, last: number] | undefined;
  /** Whether the names, such as `ES.c.0`, move from one contract to the next. */
  readonly isContinuous: boolean;
  readonly mappings: readonly Mapping[];
}

const decoder = new TextDecoder();

/** Reads a string that is padded with NUL. */
export function textAt(view: DataView, at: number, width: number): string {
  const bytes = new Uint8Array(view.buffer, view.byteOffset + at, width);
  const end = bytes.indexOf(0);
  return decoder.decode(end < 0 ? bytes : bytes.subarray(0, end));
}

/** Whether a header starts here. No version is as high as a tab, which keeps text files out. */
export function startsHeader(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === 0x44 && bytes[at + 1] === 0x42 && bytes[at + 2] === 0x4e && bytes[at + 3] < 9;
}

/** Reads the header, and refuses a version or a schema that cannot be imported. */
export async function readHeader(input: ByteReader, report: Report): Promise<Header> {
  const cutOff = () => report.error("the file ends within its header", "Download it again.");
  const prefix = new Uint8Array(PREFIX_BYTES);
  if (!await input.fill(prefix)) throw cutOff();
  if (!startsHeader(prefix, 0)) throw report.error('it does not start with "DBN"', DAMAGED);
  if (prefix[3] < 1 || prefix[3] > 3) {
    throw report.error(
      `it is DBN version ${prefix[3]}, and orderflow reads versions 1 to 3`,
      "Get the file in one of those versions.",
    );
  }
  const length = PREFIX_BYTES + viewOf(prefix).getUint32(4, true);
  if (length < LISTS_AT) throw report.error(`its header claims to have only ${length} bytes`, DAMAGED);
  if (length > MAX_HEADER_BYTES) {
    throw report.error(
      `its header has ${grouped(length)} bytes, and the limit is ${MAX_HEADER_BYTES >> 20} MiB`,
      "Ask Databento for fewer symbols or days in a file.",
    );
  }
  const bytes = new Uint8Array(length);
  bytes.set(prefix);
  if (!await input.fill(bytes.subarray(PREFIX_BYTES))) throw cutOff();
  return parseHeader(viewOf(bytes), report);
}

function parseHeader(view: DataView, report: Report): Header {
  const dataset = textAt(view, 8, 16);
  const schema = view.getUint16(24, true);
  if (schema >= READABLE_SCHEMAS && schema !== MIXED) {
    report.offset = 24;
    throw report.error(
      `it holds Databento's schema ${SCHEMAS[schema] ?? `number ${schema}`}, which orderflow does not import`,
      ASK_FOR_A_READABLE_SCHEMA,
    );
  }
  const isFirstVersion = view.getUint8(3) === 1;
  const typesAt = isFirstVersion ? 58 : 50;
  const [typeIn, typeOut] = [view.getUint8(typesAt), view.getUint8(typesAt + 1)];
  const idsAre = typeOut === BY_INSTRUMENT_ID ? "values" : typeIn === BY_INSTRUMENT_ID ? "keys" : "absent";
  const [startNs, endNs, limit] = [26, 34, 42].map((at) => view.getBigUint64(at, true));
  const isWholeDays = limit === 0n && startNs > 0n && startNs < endNs && startNs % DAY_NS === 0n &&
    endNs % DAY_NS === 0n;
  return {
    bytes: view.byteLength,
    dataset,
    schema: SCHEMAS[schema] ?? "mixed",
    days: isWholeDays ? [Number(startNs / DAY_NS), Number(endNs / DAY_NS) - 1] : undefined,
    isContinuous: typeIn === BY_CONTINUOUS_CONTRACT,
    mappings: parseMappings(view, isFirstVersion ? 22 : view.getUint16(53, true), idsAre, report),
  };
}

function parseMappings(
  view: DataView,
  width: number,
  idsAre: "values" | "keys" | "absent",
  report: Report,
): Mapping[] {
  let at = LISTS_AT - 4;
  const take = (count: number): number => {
    report.offset = at;
    at += count;
    if (at > view.byteLength) throw report.error("the list of symbols is longer than the header", DAMAGED);
    return at - count;
  };
  const u32 = (): number => view.getUint32(take(4), true);
  const text = (): string => textAt(view, take(width), width);
  const day = (): number => {
    const date = u32();
    return Date.UTC(Math.floor(date / 10_000), Math.floor(date / 100) % 100 - 1, date % 100) / DAY_MS;
  };

  if (u32() !== 0) throw report.error("the header has a schema definition, which DBN reserves", DAMAGED);
  // The symbols that were asked for, those found on some days only, and those not found.
  for (let list = 0; list < 3; list++) take(u32() * width);
  const mappings: Mapping[] = [];
  for (let symbols = u32(); symbols > 0; symbols--) {
    const key = text();
    for (let intervals = u32(); intervals > 0; intervals--) {
      const [firstDay, endDay, value] = [day(), day(), text()];
      // An empty value stands for days on which the symbol did not exist.
      if (idsAre === "absent" || key === "" || value === "") continue;
      const [name, id] = idsAre === "values" ? [key, value] : [value, key];
      if (!/^\d{1,10}$/.test(id)) throw report.error("a symbol is mapped to no instrument id", DAMAGED);
      mappings.push({ name, id: Number(id), firstDay, endDay });
    }
  }
  return mappings;
}
