import { yieldToEventLoop } from "../../core/clock.ts";
import { grouped, plural } from "../../core/errors.ts";
import {
  type ByteSource,
  chunkSource,
  CutOff,
  decompressed,
  fileSource,
  pathSource,
  PeekableSource,
} from "../../host/byte_source.ts";
import { systemDisk } from "../../host/disk.ts";
import { standardInput } from "../../host/process.ts";
import { explain } from "../../host/runtime.ts";
import { unwrapped } from "./containers.ts";
import { FeedError } from "../feed_error.ts";
import { type FeedInput, type FeedOptions, scanOptionsOf } from "./feed_options.ts";
import { BUFFER_BYTES } from "../decode/scan_run.ts";
import { FeedScanner, type ScanOptions } from "../decode/scanner.ts";

function sourceOf(input: FeedInput): ByteSource {
  if (typeof input === "string") return input === "-" ? chunkSource(standardInput()) : pathSource(input);
  if (input instanceof Uint8Array) return chunkSource([input]);
  if (!("readSync" in input)) return chunkSource(input);
  let position = 0;
  return {
    read(into) {
      input.seekSync(position, 0);
      const count = input.readSync(into) ?? 0;
      position += count;
      return count;
    },
    close() {},
  };
}

const NIFTY_INDEX = 26000;

/** Reads a feed a buffer at a time. After each `next`, `scanner` lists the selected records. */
export class FeedBatches {
  readonly scanner: FeedScanner;
  /** The size of a plain file that other threads can open too. */
  plainSize: number | undefined = undefined;
  /** `next` pauses at this byte of the feed. */
  pauseAt = Infinity;
  readonly #input: FeedInput;
  readonly #options: FeedOptions;
  readonly #name: string;
  #source: ByteSource | undefined = undefined;
  #isUnpacked = false;
  /** Where the buffer starts in the feed. */
  #base = 0;
  #filled = 0;
  #consumed = 0;
  #ended = false;
  #cutOff: string | undefined = undefined;

  constructor(input: FeedInput, options: FeedOptions, extra: Partial<ScanOptions> = {}) {
    this.#input = input;
    this.#options = options;
    this.#name = typeof input !== "string" ? "the feed" : input === "-" ? "standard input" : `"${input}"`;
    this.scanner = new FeedScanner({ ...scanOptionsOf(options), ...extra });
  }

  /** The first byte of the feed that is not yet scanned. */
  get position(): number {
    return this.#base + this.#consumed;
  }

  /** Starts in the middle of a plain file. */
  openAt(position: number): void {
    this.#source = fileSource(systemDisk.open(this.#input as string, "read"), position);
    this.#base = position;
  }

  async open(): Promise<void> {
    if (this.#source) return;
    try {
      const raw = this.#source = new PeekableSource(sourceOf(this.#input));
      const unpacked = this.#source = await decompressed(raw);
      this.#source = await unwrapped(unpacked, (text) => this.#warn(text));
      this.#isUnpacked = this.#source !== raw;
      const facts = typeof this.#input === "string" && this.#input !== "-" && systemDisk.stat(this.#input);
      if (facts && facts.isFile && !this.#isUnpacked) this.plainSize = facts.size;
    } catch (error) {
      throw this.#unreadable(error);
    }
  }

  /** Scans more of the feed; false at its end, or at `pauseAt`. Whole records before a fault come first. */
  async next(): Promise<boolean> {
    const { scanner } = this;
    if (scanner.stop?.kind === "damage") throw this.#damage(scanner.stop.cause);
    scanner.count = 0;
    if (this.#ended || this.#base + this.#filled >= this.pauseAt) return false;
    if (!this.#source) await this.open();
    scanner.bytes.copyWithin(0, this.#consumed, this.#filled);
    this.#base += this.#consumed;
    this.#filled -= this.#consumed;
    this.#consumed = 0;
    try {
      const room = scanner.bytes.subarray(this.#filled, Math.min(BUFFER_BYTES, this.pauseAt - this.#base));
      const count = await this.#source!.read(room);
      this.#filled += count;
      this.#ended = count === 0;
    } catch (error) {
      if (!(error instanceof CutOff)) throw this.#unreadable(error);
      this.#cutOff = error.message;
      this.#ended = true;
    }
    this.#consumed = scanner.scan(this.#filled, this.#ended);
    this.#options.onProgress?.(this.position, this.plainSize);
    return true;
  }

  /** Calls `visit` after each scan until it returns false; returns whether it never did. */
  async each(visit: (scanner: FeedScanner) => boolean | void): Promise<boolean> {
    while (await this.next()) {
      if (visit(this.scanner) === false) return false;
      await yieldToEventLoop();
    }
    return true;
  }

  /** Reads to the end, or until `visit` returns false; then reports and closes. */
  async run(visit: (scanner: FeedScanner) => boolean | void): Promise<void> {
    try {
      if (await this.each(visit)) this.finish();
      else this.warnOfLosses();
    } finally {
      await this.close();
    }
  }

  /** At the end of the feed, says all that was wrong with it. */
  finish(): void {
    const { stop, trailer, heartbeats, others, damagedBytes } = this.scanner;
    const left = this.#filled - this.#consumed;
    const isEmpty = trailer === undefined && heartbeats + others === 0;
    if (isEmpty && damagedBytes > 0) throw this.#notAFeed("no part of it holds a record");
    if (isEmpty && left > 0 && left < 9) throw this.#notAFeed("it is shorter than one record");
    const cutOff = stop?.kind === "short"
      ? `the last record, at ${this.#place()}, is cut off: it needs ${stop.need} bytes and has ${left}`
      : this.#cutOff && `${this.#cutOff} after ${this.#place()}`;
    if (cutOff && this.#options.strict) {
      throw new FeedError(
        `Cannot read ${this.#name}: ${cutOff}. If the file is still being copied, try again when it is complete.`,
        this.position,
      );
    }
    if (cutOff) this.#warn(`In ${this.#name}, ${cutOff}. Every whole record was read.`);
    this.warnOfLosses();
    this.#warnOfAbsentTokens();
  }

  warnOfLosses(): void {
    const { damagedBytes, damagedPlaces, streams } = this.scanner;
    if (damagedPlaces > 0) {
      this.#warn(`Skipped ${plural(damagedBytes, "damaged byte")} in ${plural(damagedPlaces, "place")}.`);
    }
    const reports = Array.from(streams.values(), (stream) => stream.report());
    for (const { stream, gaps, missing, duplicates, late, restarts } of reports) {
      const findings = [
        gaps > 0 && `${plural(gaps, "gap")} (${plural(missing, "message")} missing)`,
        duplicates > 0 &&
        `${plural(duplicates, "duplicate")} (${this.#options.keepDuplicates ? "kept" : "dropped"})`,
        late > 0 && `${plural(late, "message")} out of order`,
        restarts > 0 && `${plural(restarts, "restart")} of its numbers`,
      ].filter(Boolean);
      if (findings.length > 0) this.#warn(`Stream ${stream} has ${findings.join(", ")}.`);
    }
  }

  async close(): Promise<void> {
    const source = this.#source;
    this.#source = undefined;
    this.#ended = true;
    await source?.close();
  }

  #warnOfAbsentTokens(): void {
    const counts = this.scanner.tokenCounts;
    const absent = this.#options.tokens?.filter((token) => counts.of(token) === 0) ?? [];
    if (absent.length === 0) return;
    const busiest = counts.busiest().slice(0, 5).map(({ token, messages }) =>
      `${token} (${grouped(messages)})`
    );
    const named = absent.slice(0, 10).join(", ") + (absent.length > 10 ? ", ..." : "");
    this.#warn(
      `${absent.length > 1 ? `Tokens ${named} do` : `Token ${named} does`} not occur in ${this.#name}` +
        (absent.includes(NIFTY_INDEX)
          ? ` (${NIFTY_INDEX} is the NIFTY index, which is not traded itself). `
          : ". ") +
        (busiest.length > 0
          ? `The tokens with the most messages are ${busiest.join(", ")}.`
          : "It has no messages."),
    );
  }

  #warn(message: string): void {
    (this.#options.onWarning ?? console.warn)(message);
  }

  #place(): string {
    return `byte ${this.position}${this.#isUnpacked ? " of the unpacked data" : ""}`;
  }

  #unreadable(cause: unknown): FeedError {
    const place = this.position > 0 ? ` after ${this.#place()}` : "";
    return new FeedError(`Cannot read ${this.#name}${place}: ${explain(cause)}.`, this.position, { cause });
  }

  #notAFeed(why: string): FeedError {
    return new FeedError(
      `Cannot read ${this.#name}: it is not an NSE tick-by-tick feed (${why}). ` +
        "Check the path; if only its start is damaged, use --skip-damage.",
      this.position,
    );
  }

  #damage(cause: string): FeedError {
    if (this.scanner.trailer === undefined) {
      return this.#notAFeed(`in the record at ${this.#place()}, ${cause}`);
    }
    return new FeedError(
      `Cannot read ${this.#name}: the record at ${this.#place()} is damaged: ${cause}. ` +
        "Use --skip-damage to read past it.",
      this.position,
    );
  }
}
