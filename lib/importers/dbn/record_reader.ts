import { viewOf } from "../../core/byte_writer.ts";
import { listOf, quote } from "../../core/errors.ts";
import type { Intake } from "../importer.ts";
import type { ByteReader } from "./byte_reader.ts";
import { ASK_FOR_A_READABLE_SCHEMA, type Header, startsHeader, textAt } from "./header.ts";
import { Instruments } from "./instruments.ts";
import { MarketRecord, marketRecordBytes } from "./record.ts";
import { DAMAGED, type Report } from "./report.ts";

/** A record states its length in one byte, as words of 4 bytes, so it has at most 1,020 and always fits. */
const BUFFER_BYTES = 1 << 18;
const RECORD_HEADER_BYTES = 16;
const GATEWAY_ERROR = 0x15;
const SYMBOL_MAPPING = 0x16;
const SYSTEM = 0x17;
const OTHER_SCHEMAS: Readonly<Record<number, string>> = {
  0x11: "ohlcv",
  0x12: "status",
  0x13: "definition",
  0x14: "imbalance",
  0x18: "statistics",
  0x20: "ohlcv-1s",
  0x21: "ohlcv-1m",
  0x22: "ohlcv-1h",
  0x23: "ohlcv-1d",
  0x24: "ohlcv-eod",
  0xb1: "cmbp-1",
  0xc0: "cbbo-1s",
  0xc1: "cbbo-1m",
  0xc2: "tcbbo",
  0xc3: "bbo-1s",
  0xc4: "bbo-1m",
};

/** Splits what follows the header into records. Going by their lengths also steps over `ts_out`. */
export class RecordReader {
  readonly #bytes = new Uint8Array(BUFFER_BYTES);
  readonly #view = viewOf(this.#bytes);
  readonly #intake: Intake;
  readonly #report: Report;
  readonly #record: MarketRecord;
  readonly #instruments: Instruments;
  readonly #otherSchemas = new Set<string>();
  /** Where the buffer starts in the unpacked file. */
  #offset: number;

  constructor(header: Header, intake: Intake, report: Report) {
    this.#intake = intake;
    this.#report = report;
    this.#record = new MarketRecord(this.#view, report);
    this.#instruments = new Instruments(header, intake, report);
    this.#offset = report.offset = header.bytes;
  }

  async read(input: ByteReader): Promise<void> {
    const bytes = this.#bytes;
    let held = 0;
    for (let count; (count = await input.read(bytes.subarray(held))) > 0;) {
      const used = this.#takeRecords(held += count);
      bytes.copyWithin(0, used, held);
      held -= used;
      this.#report.offset = this.#offset += used;
      await this.#intake.pause();
    }
    this.#finish(held > 0 || input.isCutOff);
  }

  /** Takes each whole record before `end`, and returns where the first other one starts. */
  #takeRecords(end: number): number {
    const bytes = this.#bytes;
    let at = 0;
    while (at + RECORD_HEADER_BYTES <= end) {
      this.#report.offset = this.#offset + at;
      if (startsHeader(bytes, at)) {
        throw this.#report.error("a second DBN file starts here", "Import the files without joining them.");
      }
      const length = bytes[at] * 4;
      this.#checkLength(length, RECORD_HEADER_BYTES);
      if (at + length > end) break;
      const needed = marketRecordBytes(bytes[at + 1]);
      if (needed === undefined) this.#takeOther(bytes[at + 1], at, length);
      else {
        this.#checkLength(length, needed);
        this.#record.load(at);
        this.#instruments.take(this.#record);
      }
      at += length;
    }
    return at;
  }

  #checkLength(length: number, needed: number): void {
    if (length >= needed) return;
    throw this.#report.error(`a record has ${length} bytes, and needs at least ${needed}`, DAMAGED);
  }

  #takeOther(type: number, at: number, length: number): void {
    const [view, report] = [this.#view, this.#report];
    if (type === SYMBOL_MAPPING) {
      // The venue's own symbol follows the one that was subscribed to. Version 2 widened both.
      this.#checkLength(length, 80);
      const name = length < 176 ? textAt(view, at + 38, 22) : textAt(view, at + 89, 71);
      if (name === "") report.skipped("mapping records without a symbol");
      else this.#instruments.rename(view.getUint32(at + 4, true), name);
    } else if (type === GATEWAY_ERROR) {
      const text = textAt(view, at + RECORD_HEADER_BYTES, length - RECORD_HEADER_BYTES);
      report.skipped("error records of Databento's gateway");
      report.warn("gateway", `Databento's gateway sent an error, so data may be missing: ${quote(text)}.`);
    } else if (type === SYSTEM) report.skipped("heartbeats and notices of Databento's gateway");
    else if (type in OTHER_SCHEMAS) {
      this.#otherSchemas.add(OTHER_SCHEMAS[type]);
      report.skipped(`${OTHER_SCHEMAS[type]} records`);
    } else report.skipped(`records of the unknown type 0x${type.toString(16).padStart(2, "0")}`);
  }

  #finish(isCutOff: boolean): void {
    if (this.#instruments.isEmpty && this.#otherSchemas.size > 0) {
      throw this.#report.error(
        `it holds only ${listOf([...this.#otherSchemas])} records, which orderflow does not import`,
        ASK_FOR_A_READABLE_SCHEMA,
      );
    }
    if (isCutOff) {
      this.#report.warn(
        "cut off",
        `it is cut off after byte ${this.#offset}. Every whole record was read; download it again for the rest.`,
      );
    }
    this.#instruments.finish(isCutOff);
  }
}
