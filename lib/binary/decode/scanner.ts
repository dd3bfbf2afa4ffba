import { viewOf } from "../../core/byte_writer.ts";
import { OrderflowError } from "../../core/errors.ts";
import { joinNs, type Times, timesOf } from "../../core/time.ts";
import { DEFAULT_REORDER, Reorderer } from "../input/reorder.ts";
import * as L from "./layout.ts";
import { checkRecord, looksTorn, startsChain } from "./record_check.ts";
import { StreamSequence } from "../input/sequence.ts";
import { BUFFER_BYTES, RELEASED_AT, RELEASED_END, ScanMemory, SMALL_TOKENS } from "./scan_run.ts";
import { TokenCounts } from "./token_counts.ts";

/** A break in one stream's numbers, between two exchange times. */
export interface SequenceBreak {
  readonly stream: number;
  readonly cause: "feed-gap" | "feed-restart";
  readonly fromNs: bigint;
  readonly toNs: bigint;
  readonly firstMissingId?: bigint;
  readonly lastMissingId?: bigint;
}

export interface ScanOptions {
  readonly tokens?: readonly number[];
  /** The type letters to select. */
  readonly types: string;
  /** Selects only the tokens of one of two halves, so that two threads can share the work. */
  readonly half?: 0 | 1;
  readonly keepDuplicates?: boolean;
  readonly skipDamage?: boolean;
  readonly reorder?: number;
  readonly onBreak?: (gap: SequenceBreak) => void;
}

/** Why a scan stopped before the end of its bytes. `isTorn` marks a record that runs into zeros. */
export type Stop = { kind: "short"; need: number } | { kind: "damage"; cause: string; isTorn?: boolean };

const { IS_ORDER, IS_TRADE, TYPE_AT, SEQ_AT } = L;

const halfOf = (token: number): number => Math.imul(token, 0x9e3779b1) >>> 31;

/**
 * Frames, checks, counts and filters the records in a buffer. It does no I/O and makes no object
 * for a message: the result is a list of positions.
 */
export class FeedScanner {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** Where the selected records of the last scan start. */
  readonly offsets: Int32Array;
  count = 0;
  /** The layout: 0 for wire, 9 for capture; undefined before the first order or trade. */
  trailer: number | undefined = undefined;
  stop: Stop | undefined = undefined;
  /** Whether the last scan had no room for all the records whose turn had come. The next one goes on with them. */
  hasBacklog = false;

  /** Of all tokens, selected or not. */
  readonly tokenCounts: TokenCounts;
  /** Of the selected messages, by type byte. */
  readonly typeCounts: BigUint64Array;
  readonly streams = new Map<number, StreamSequence>();
  heartbeats = 0;
  others = 0;
  damagedBytes = 0;
  damagedPlaces = 0;

  readonly #memory: ScanMemory;
  readonly #options: ScanOptions;
  readonly #tokens: Set<number> | undefined;
  readonly #times: Times = timesOf(0n, 0n);
  #stream: StreamSequence | undefined = undefined;
  #isInDamage = false;
  readonly #reorderer: Reorderer;
  /** The first message of each stream, and the streams that the current file has had. */
  readonly #starts = new Map<StreamSequence, { seq: number; hash: number }>();
  readonly #partStreams = new Set<StreamSequence>();
  #releasedEnd = RELEASED_AT;
  /** The layout that the next record must have. Each file may have its own. */
  #layout: number | undefined = undefined;
  /** Where the zeros at the end of the buffer begin. */
  #zerosAt = 0;

  constructor(options: ScanOptions) {
    this.#options = options;
    this.#tokens = options.tokens && new Set(options.tokens);
    const memory = this.#memory = new ScanMemory(options.types);
    this.bytes = memory.bytes;
    this.view = viewOf(memory.readable);
    this.#reorderer = new Reorderer(options.reorder ?? DEFAULT_REORDER);
    this.offsets = memory.offsets;
    this.tokenCounts = new TokenCounts(memory.tokenCounts);
    this.typeCounts = memory.typeCounts;
    if (!options.tokens && options.half === undefined) memory.selectAllTokens();
    else {
      for (const token of options.tokens ?? Array(SMALL_TOKENS).keys()) {
        if (this.wantsToken(token)) memory.selectToken(token);
      }
    }
  }

  wantsToken(token: number): boolean {
    return (this.#tokens?.has(token) ?? true) && (this.#options.half ?? halfOf(token)) === halfOf(token);
  }

  sequenceOf(id: number): StreamSequence {
    let stream = this.streams.get(id);
    if (!stream) this.streams.set(id, stream = new StreamSequence(id));
    return stream;
  }

  /** Whether some records wait for an earlier number. */
  get isWaiting(): boolean {
    return this.#reorderer.count > 0;
  }

  /** Lets the next record have either layout. */
  startPart(): void {
    this.#layout = this.#stream = undefined;
    this.#isInDamage = false;
    this.#partStreams.clear();
  }

  /** Scans the buffer up to `end`, and returns how far it got; `stop` or `hasBacklog` says why, if not to the end. */
  scan(end: number, isLast: boolean): number {
    this.#startScan(false);
    // The record that reaches into the closing zeros may be torn, so the fast loop stops before it.
    const zerosAt = this.#zerosAt = this.bytes.subarray(0, end).findLastIndex((byte) => byte !== 0) + 1;
    let at = 0;
    while (at < end && this.stop === undefined && !this.hasBacklog) {
      if (this.#isInDamage) at = this.#skipDamage(at, end, isLast);
      else {
        const stream = this.#stream;
        if (stream !== undefined && at < zerosAt && this.#reorderer.isClear(stream)) {
          at = this.#scanRun(stream, at, zerosAt);
        }
        if (at < end) at = this.#scanOne(at, end, isLast);
        if (this.#reorderer.count > 0 && !this.hasBacklog) this.#release(false);
      }
    }
    return at;
  }

  /** Takes records that wait, as nothing more will come. Repeat it while `isWaiting`. */
  flush(): void {
    this.#startScan(true);
  }

  #startScan(isLast: boolean): void {
    this.count = 0;
    this.stop = undefined;
    this.hasBacklog = false;
    this.#releasedEnd = RELEASED_AT;
    this.#release(isLast);
  }

  #release(isLast: boolean): void {
    const { readable } = this.#memory;
    while (!(this.hasBacklog = this.#releasedEnd + 64 > RELEASED_END)) {
      const record = this.#reorderer.release(isLast);
      if (record === undefined) return;
      const at = this.#releasedEnd;
      // One that waited in a file of wire records has no receive time.
      readable.set(record, at);
      this.#releasedEnd += record.length + L.TRAILER_BYTES;
      readable.fill(0, at + record.length, this.#releasedEnd);
      const stream = this.#sequenceAt(at);
      if (record[TYPE_AT] === L.HEARTBEAT) this.#takeHeartbeat(at, stream);
      else {
        L.readTimes(this.view, at, 0, this.#times);
        this.#takeData(at, stream);
      }
    }
  }

  #sequenceAt(at: number): StreamSequence {
    return this.sequenceOf(this.view.getUint16(at + L.STREAM_AT, true));
  }

  /** The fast loop takes sound orders and trades that continue one stream. All else is for `scanOne`. */
  #scanRun(stream: StreamSequence, start: number, end: number): number {
    const [at, count, seq, last] = this.#memory.scanRun(
      start,
      end,
      this.count,
      stream.next,
      stream.stream,
      this.trailer!,
    );
    if (last < 0) return at;
    this.count = count;
    L.readTimes(this.view, last, 0, this.#times);
    stream.next += seq - stream.next | 0;
    stream.newestMs = this.#times.exchangeMs;
    stream.newestNanosInMs = this.#times.exchangeNanosInMs;
    return at;
  }

  #scanOne(at: number, end: number, isLast: boolean): number {
    const verdict = checkRecord(this.view, at, end, this.#layout);
    switch (verdict.kind) {
      case "short":
        if (isLast && at === end - 1 && this.bytes[at] === 0x20) return end;
        this.stop = verdict;
        return at;
      case "damage":
        if (this.#options.skipDamage) {
          this.#isInDamage = true;
          this.damagedPlaces++;
        } else this.stop = verdict;
        return at;
      case "data":
        if (at + verdict.size > this.#zerosAt && looksTorn(this.view, at, verdict.size, verdict.trailer)) {
          if (at + verdict.size < end && (isLast || at + verdict.size + L.HEADER_BYTES <= end)) {
            return this.#passTorn(at, verdict.size);
          }
          if (!isLast) {
            // Only the next header tells whether zeros follow.
            this.stop = { kind: "short", need: verdict.size + L.HEADER_BYTES };
            return at;
          }
        }
        // The records of one scan have one layout.
        this.hasBacklog = this.count > 0 && verdict.trailer !== (this.trailer ?? verdict.trailer);
        if (this.hasBacklog) return at;
        this.trailer = this.#layout = verdict.trailer;
        this.#offerData(at, verdict.size);
        break;
      case "heartbeat":
        if (this.#reorderer.offerHeartbeat(this.view, at, verdict.size, this.#sequenceAt(at)) === "take") {
          this.#takeHeartbeat(at, this.#sequenceAt(at));
        }
        break;
      case "other":
        this.others++;
    }
    return at + verdict.size;
  }

  #passTorn(at: number, size: number): number {
    if (!this.#options.skipDamage) {
      this.stop = { kind: "damage", cause: "it ends in zeros", isTorn: true };
      return at;
    }
    this.#isInDamage = true;
    this.damagedPlaces++;
    this.damagedBytes += size;
    return at + size;
  }

  #offerData(at: number, size: number): void {
    const stream = this.#sequenceAt(at);
    L.readTimes(this.view, at, 0, this.#times);
    if (!this.#partStreams.has(stream)) this.#checkStart(at, stream);
    const fate = this.#reorderer.offer(
      this.view,
      at,
      size,
      stream,
      this.#times,
      this.#options.keepDuplicates ?? false,
    );
    if (fate === "take") this.#takeData(at, stream);
    else if (fate === "repeat") stream.noteDuplicate();
  }

  /** Two files that begin a stream with different messages, and not after one another, are of two segments. */
  #checkStart(at: number, stream: StreamSequence): void {
    const [seq, hash] = [this.view.getUint32(at + SEQ_AT, true), L.hashOfMessage(this.view, at)];
    if (seq === 0) return;
    this.#partStreams.add(stream);
    const start = this.#starts.get(stream);
    if (start === undefined) return void this.#starts.set(stream, { seq, hash });
    const isRestart = stream.restarts > 0 ||
      stream.isRestart(seq, this.#times.exchangeMs, this.#times.exchangeNanosInMs);
    if (seq !== start.seq || hash === start.hash || isRestart) return;
    throw new OrderflowError(
      `its message ${seq} of stream ${stream.stream} differs from that of an earlier file, so they are of different segments or days. Read each by itself`,
    );
  }

  /** The record's times have been read. */
  #takeData(at: number, stream: StreamSequence): void {
    const seq = this.view.getUint32(at + SEQ_AT, true);
    const { next, newestMs, newestNanosInMs } = stream;
    const arrival = stream.accept(seq, this.#times.exchangeMs, this.#times.exchangeNanosInMs);
    this.#stream = stream.next > 0 && !stream.isAtSnapshot && this.#layout !== undefined ? stream : undefined;
    if (arrival === "gap") this.#reportLoss(stream, joinNs(newestMs, newestNanosInMs), next, seq - 1);
    if (arrival === "restart") this.#reportLoss(stream, joinNs(newestMs, newestNanosInMs));
    if (arrival === "duplicate" && !this.#options.keepDuplicates) return;
    const token = L.tokenAt(this.view, at);
    this.tokenCounts.add(token, 1);
    const type = this.view.getUint8(at + TYPE_AT);
    if (!this.#memory.wantsType(type) || !this.wantsToken(token)) return;
    this.offsets[this.count++] = at;
    this.typeCounts[type]++;
  }

  #takeHeartbeat(at: number, stream: StreamSequence): void {
    const lastSent = this.view.getUint32(at + L.LAST_SEQ_AT, true);
    const next = stream.next;
    this.heartbeats++;
    if (!stream.endedAt(lastSent) && stream.skipTo(lastSent + 1)) {
      this.#reportLoss(stream, joinNs(stream.newestMs, stream.newestNanosInMs), next, lastSent);
    }
    if (this.#memory.wantsType(L.HEARTBEAT)) this.offsets[this.count++] = at;
  }

  #reportLoss(stream: StreamSequence, fromNs: bigint, first?: number, last?: number): void {
    this.#options.onBreak?.({
      stream: stream.stream,
      cause: first === undefined ? "feed-restart" : "feed-gap",
      // An empty snapshot has no time.
      fromNs: fromNs || joinNs(stream.newestMs, stream.newestNanosInMs),
      toNs: joinNs(stream.newestMs, stream.newestNanosInMs),
      firstMissingId: first === undefined ? undefined : BigInt(first),
      lastMissingId: last === undefined ? undefined : BigInt(last),
    });
  }

  #skipDamage(start: number, end: number, isLast: boolean): number {
    let at = start;
    for (; at < end; at++) {
      const type = this.bytes[at + TYPE_AT];
      if (end - at > TYPE_AT && !IS_ORDER[type] && !IS_TRADE[type]) continue;
      // A sound record is enough once the layout and the stream are known; before, it takes two.
      const isKnown = end - at > TYPE_AT && this.streams.has(this.view.getUint16(at + L.STREAM_AT, true));
      let resumes = startsChain(this.view, at, end, this.#layout, isKnown ? 1 : 2);
      if (resumes === undefined && (isLast || end - at > BUFFER_BYTES / 2)) {
        resumes = startsChain(this.view, at, end, this.#layout, 1) ?? false;
      }
      if (resumes === undefined) this.stop = { kind: "short", need: L.HEADER_BYTES };
      else if (resumes) this.#isInDamage = false;
      if (resumes !== false) break;
    }
    this.damagedBytes += at - start;
    return at;
  }
}
