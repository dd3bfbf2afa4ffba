import { concatBytes, viewOf } from "../../core/byte_writer.ts";
import { yieldToEventLoop } from "../../core/clock.ts";
import { UsageError } from "../../core/errors.ts";
import { CutOff, endsInZeros, fileSource, PeekableSource } from "../../host/byte_source.ts";
import { systemDisk } from "../../host/disk.ts";
import { explain } from "../../host/runtime.ts";
import { IS_TRADE, ORDER_SIDE_AT, TRADE_TOKEN_AT, TYPE_AT } from "../decode/layout.ts";
import { checkRecord, startsChain } from "../decode/record_check.ts";
import { FeedError } from "../feed_error.ts";
import { ContractFit } from "./contract_fit.ts";
import { type FeedInput, type FeedOptions, type OneFeedInput, scanOptionsOf } from "./feed_options.ts";
import { BUFFER_BYTES } from "../decode/scan_run.ts";
import { FeedScanner, type ScanOptions, type Stop } from "../decode/scanner.ts";
import { absentTokensOf, lossesOf } from "./findings.ts";
import { Groups } from "./groups.ts";
import { inputsOf, nameOfInput, type Part, partsOf } from "./parts.ts";

/** A record that zeros have cut short breaks a rule only if they begin by this byte, in its ids or its side. */
const zerosFrom = (record: Uint8Array): number =>
  IS_TRADE[record[TYPE_AT]] ? TRADE_TOKEN_AT - 1 : ORDER_SIDE_AT;

/** Finds a wrong name among many before the work. */
function checkFiles(files: readonly OneFeedInput[]): void {
  if (files.length === 0) throw new UsageError("A feed needs at least one file.");
  const absent = files.find((file, i) =>
    i > 0 && typeof file === "string" && file !== "-" && !systemDisk.stat(file)
  );
  if (absent) throw new FeedError(`Cannot read "${absent}": it does not exist; check the path.`, 0);
}

/** Whether a part begins with the rest of a record, as after `split`, and not with a record of its own. */
async function continues(rest: Uint8Array, part: Part, trailer: number | undefined): Promise<boolean> {
  if (part.isFromPackets || part.snapshot) return false;
  const start = await part.source.peek(256);
  const isChain = (bytes: Uint8Array, layout: number | undefined): boolean | undefined =>
    checkRecord(viewOf(bytes), 0, bytes.length, layout).kind === "heartbeat" ||
    startsChain(viewOf(bytes), 0, bytes.length, layout, 1);
  return start.length === 0 ||
    (isChain(start, undefined) !== true && isChain(concatBytes([rest, start]), trailer) !== false);
}

interface Place {
  readonly name: string;
  readonly place: string;
  readonly position: number;
}

/** Reads a feed a buffer at a time. After each `next`, `scanner` lists the selected records. */
export class FeedBatches {
  readonly scanner: FeedScanner;
  readonly groups: Groups;
  /** The path and the size of a feed that is one plain file, which other threads can open too. */
  plain: { readonly path: string; readonly size: number } | undefined = undefined;
  /** `next` pauses at this byte of the feed. */
  pauseAt = Infinity;
  /** Whether the last order or trade was in a packet, so that its trailer is not the file's. */
  isFromPackets = false;
  readonly #input: FeedInput;
  readonly #options: FeedOptions;
  readonly #parts: AsyncGenerator<Part>;
  readonly #fit: ContractFit | undefined;
  readonly #cutOffs: string[] = [];
  #part: Part | undefined = undefined;
  /** The file that `openAt` opened. */
  #ownSource: PeekableSource | undefined = undefined;
  /** The file that is being read. */
  #name: string;
  /** Where the buffer starts in the part, and the bytes of the parts before. */
  #base = 0;
  #before = 0;
  #filled = 0;
  #consumed = 0;
  #isPartOver = false;
  #ended = false;
  /** Where the last record that went on in the next part began. */
  #carried: Place | undefined = undefined;
  /** Why the part ends early. */
  #cutOff: string | undefined = undefined;
  /** It is thrown when the records before it have been given out. */
  #fault: FeedError | undefined = undefined;

  constructor(input: FeedInput, options: FeedOptions, extra: Partial<ScanOptions> = {}) {
    this.#input = input;
    this.#options = options;
    this.#name = nameOfInput(input);
    this.scanner = new FeedScanner({ ...scanOptionsOf(options), ...extra });
    this.groups = new Groups(options.groups);
    this.#parts = partsOf(input, this.groups, (name) => this.#name = name);
    this.#fit = options.contracts && new ContractFit(options.contracts, (text) => this.#warn(text));
  }

  /** The first byte of the part that is not yet scanned. */
  get position(): number {
    return this.#base + this.#consumed;
  }

  /** Starts in the middle of a plain file. */
  openAt(position: number): void {
    const source = new PeekableSource(fileSource(systemDisk.open(this.#input as string, "read"), position));
    this.#part = { name: this.#name, source, isUnpacked: false };
    this.#base = position;
    this.#ownSource = source;
  }

  async open(): Promise<void> {
    if (this.#part) return;
    const files = inputsOf(this.#input);
    checkFiles(files);
    this.#begin(await this.#nextPart());
    const [path] = files;
    const facts = files.length === 1 && typeof path === "string" && path !== "-" && systemDisk.stat(path);
    if (facts && facts.isFile && !this.#part!.isUnpacked && !this.#options.groups) {
      this.plain = { path, size: facts.size };
    }
  }

  /** Scans more of the feed; false at its end, or at `pauseAt`. Whole records before a fault come first. */
  async next(): Promise<boolean> {
    const { scanner } = this;
    scanner.count = 0;
    if (!this.#ended && !scanner.hasBacklog && this.#base + this.#filled >= this.pauseAt) return false;
    if (!this.#part && !this.#ended) await this.open();
    try {
      if (!this.#ended) await this.#scanMore();
    } catch (error) {
      this.#fault = error instanceof FeedError ? error : this.#unreadable(error);
      this.#ended = true;
    }
    if (this.#ended && !scanner.isWaiting && this.#fault) throw this.#fault;
    if (this.#ended && !scanner.isWaiting) return false;
    if (this.#ended) scanner.flush();
    this.#fit?.note(scanner);
    this.#options.onProgress?.(this.#before + this.position, this.plain?.size);
    return true;
  }

  /** Whether a file has ended within a record. */
  get isCutOff(): boolean {
    return this.#cutOffs.length > 0;
  }

  async #scanMore(): Promise<void> {
    const { scanner } = this;
    if (scanner.stop?.kind === "damage") await this.#passZeros(scanner.stop);
    if (this.#isPartOver && !scanner.hasBacklog) await this.#turnPart();
    if (this.#ended) return;
    scanner.bytes.copyWithin(0, this.#consumed, this.#filled);
    this.#base += this.#consumed;
    this.#filled -= this.#consumed;
    this.#consumed = 0;
    if (!scanner.hasBacklog) await this.#read();
    this.#consumed = scanner.scan(this.#filled, this.#isPartOver);
  }

  async #read(): Promise<void> {
    try {
      const room = this.scanner.bytes.subarray(
        this.#filled,
        Math.min(BUFFER_BYTES, this.pauseAt - this.#base),
      );
      const count = await this.#part!.source.read(room);
      this.#filled += count;
      this.#isPartOver = count === 0;
      if (count > 0) this.isFromPackets = this.#part!.isFromPackets ?? false;
    } catch (error) {
      if (!(error instanceof CutOff)) throw error;
      this.#cutOff = error.message + (this.#part!.isFromPackets ? "" : ` after ${this.#place()}`);
      this.#isPartOver = true;
    }
  }

  /** Damage that is followed by nothing but zeros is the end of a preallocated file. Other damage is an error. */
  async #passZeros({ cause, isTorn }: Extract<Stop, { kind: "damage" }>): Promise<void> {
    const rest = this.scanner.bytes.subarray(this.#consumed, this.#filled);
    const hasRecords = this.scanner.trailer !== undefined || this.scanner.heartbeats > 0;
    const reachesZeros = isTorn ||
      (hasRecords && rest.at(-1) === 0 && rest.subarray(zerosFrom(rest)).every((byte) => byte === 0));
    const isZeros = reachesZeros && await endsInZeros(rest.subarray(0, 0), this.#part!.source);
    if (!isZeros) throw this.#damage(cause);
    this.#cutOff = `the records end at ${this.#where().place}, and zeros follow`;
    this.#filled = this.#consumed;
    this.#isPartOver = true;
    this.scanner.stop = undefined;
  }

  /** Goes on to the next part. A record that a plain file's end cuts in two goes on in the next file. */
  async #turnPart(): Promise<void> {
    const { stop, bytes, trailer, heartbeats, others } = this.scanner;
    const { name, place, position } = this.#where();
    const rest = bytes.subarray(this.#consumed, this.#filled);
    const next = await this.#nextPart();
    if (next && rest.length > 0 && await continues(rest, next, trailer)) {
      this.#carried = { name, place, position };
      [this.#before, this.#base] = [this.#before + this.#base + this.#filled, -this.#filled];
      [this.#part, this.#isPartOver] = [next, false];
      return;
    }
    if (!next) this.groups.check(true);
    if (!next && trailer === undefined && heartbeats + others === 0 && rest.length > 0 && rest.length < 9) {
      throw this.#notAFeed("it is shorter than one record");
    }
    const cutOff = stop?.kind === "short"
      ? `the last record, at ${place}, is cut off: it needs ${stop.need} bytes and has ${rest.length}`
      : this.#cutOff;
    if (cutOff && this.#options.strict) {
      throw new FeedError(
        `Cannot read ${name}: ${cutOff}. If the file is still being copied, try again when it is complete.`,
        position,
      );
    }
    if (cutOff) this.#cutOffs.push(`In ${name}, ${cutOff}. Every whole record was read.`);
    this.#begin(next);
  }

  async #nextPart(): Promise<Part | undefined> {
    if (this.#ownSource) return undefined;
    try {
      return (await this.#parts.next()).value ?? undefined;
    } catch (cause) {
      throw new FeedError(`Cannot read ${this.#name}: ${explain(cause)}.`, 0, { cause });
    }
  }

  #begin(part: Part | undefined): void {
    if (!part) return void (this.#ended = true);
    this.#before += this.position;
    this.#base = this.#filled = this.#consumed = 0;
    [this.#part, this.#isPartOver, this.#cutOff] = [part, false, undefined];
    this.scanner.startPart();
    if (!part.snapshot) return;
    const { stream, lastSeq } = part.snapshot;
    if (this.scanner.streams.has(stream) && this.scanner.sequenceOf(stream).hasBegun) {
      throw new FeedError(
        `Cannot read ${part.name}: its recovery snapshot comes after other messages of stream ${stream}. Name one snapshot, before the ticks.`,
      );
    }
    this.scanner.sequenceOf(stream).startAfter(lastSeq);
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
    const { trailer, heartbeats, others, damagedBytes } = this.scanner;
    if (trailer === undefined && heartbeats + others === 0 && damagedBytes > 0) {
      throw this.#notAFeed("no part of it holds a record");
    }
    const [name, absent] = [nameOfInput(this.#input), this.groups.absentGroups()];
    if (absent?.isAll) throw new FeedError(`Cannot read ${name}: ${absent.message}.`);
    if (absent) this.#warn(`Of ${name}: ${absent.message}.`);
    this.warnOfLosses();
    for (const text of absentTokensOf(this.scanner, name, this.#options)) this.#warn(text);
  }

  warnOfLosses(): void {
    for (const text of [...this.#cutOffs, ...lossesOf(this.scanner, this.groups, this.#options)]) {
      this.#warn(text);
    }
  }

  async close(): Promise<void> {
    const source = this.#ownSource;
    this.#ownSource = undefined;
    this.#ended = true;
    await source?.close();
    await this.#parts.return(undefined);
  }

  #warn(message: string): void {
    (this.#options.onWarning ?? console.warn)(message);
  }

  /** Where the next record begins, which is in an earlier part if it was carried over. */
  #where(): Place {
    const { position } = this;
    return position < 0 ? this.#carried! : { name: this.#part!.name, place: this.#place(), position };
  }

  #place(): string {
    return `byte ${this.position}${this.#part?.isUnpacked ? " of the unpacked data" : ""}`;
  }

  #unreadable(cause: unknown): FeedError {
    const place = this.position > 0 && !this.#part?.isFromPackets ? ` after ${this.#place()}` : "";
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
    const { name, place, position } = this.#where();
    return new FeedError(
      `Cannot read ${name}: the record at ${place} is damaged: ${cause}. Use --skip-damage to read past it.`,
      position,
    );
  }
}
