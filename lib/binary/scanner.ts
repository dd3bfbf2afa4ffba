import { joinNs, type Times, timesOf } from "../core/time.ts";
import * as L from "./layout.ts";
import { checkRecord, startsChain } from "./record_check.ts";
import { StreamSequence } from "./sequence.ts";
import { SMALL_TOKENS, TokenCounts } from "./token_counts.ts";

export const BUFFER_BYTES = 1 << 18;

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
  readonly onBreak?: (gap: SequenceBreak) => void;
}

/** Why a scan stopped before the end of its bytes. */
export type Stop = { kind: "short"; need: number } | { kind: "damage"; cause: string };

// Local copies: the compiler folds these into the fast loop, but not another module's exports.
const { IS_ORDER, IS_TRADE, ORDER_BYTES, TRADE_BYTES, TYPE_AT, SEQ_AT, TIME_AT, ID_AT, SELL_ID_AT } = L;
const { ORDER_TOKEN_AT, TRADE_TOKEN_AT, ORDER_SIDE_AT, ORDER_QUANTITY_AT, TRADE_QUANTITY_AT, BUY, SELL } = L;
const TOKEN_MASK = ~(SMALL_TOKENS - 1);
/** Tells real order ids, which are whole doubles with one of a few exponents, at a glance. */
const FRACTION_BITS = new Int32Array(4096).fill(-1);
for (let power = 21; power <= 52; power++) FRACTION_BITS[1023 + power] = 2 ** (52 - power) - 1;

const halfOf = (token: number): number => Math.imul(token, 0x9e3779b1) >>> 31;

/**
 * Frames, checks, counts and filters the records in a buffer. It does no I/O and makes no object
 * for a message: the result is a list of positions.
 */
export class FeedScanner {
  readonly bytes = new Uint8Array(BUFFER_BYTES);
  readonly view = new DataView(this.bytes.buffer);
  /** Where the selected records of the last scan start. */
  readonly offsets = new Int32Array(Math.ceil(BUFFER_BYTES / L.HEARTBEAT_BYTES) + 1);
  count = 0;
  /** The layout: 0 for wire, 9 for capture; undefined before the first order or trade. */
  trailer: number | undefined = undefined;
  stop: Stop | undefined = undefined;

  /** Of all tokens, selected or not. */
  readonly tokenCounts = new TokenCounts();
  /** Of the selected messages, by type byte. */
  readonly typeCounts = new Float64Array(256);
  readonly streams = new Map<number, StreamSequence>();
  heartbeats = 0;
  others = 0;
  damagedBytes = 0;
  damagedPlaces = 0;

  readonly #options: ScanOptions;
  readonly #wantsType: Uint8Array;
  readonly #wantsSmallToken = new Uint8Array(SMALL_TOKENS);
  readonly #tokens: Set<number> | undefined;
  readonly #times: Times = timesOf(0n, 0n);
  #stream: StreamSequence | undefined = undefined;
  #isInDamage = false;

  constructor(options: ScanOptions) {
    this.#options = options;
    this.#wantsType = L.typeTable(options.types);
    this.#tokens = options.tokens && new Set(options.tokens);
    if (options.tokens) {
      for (const token of options.tokens) this.#wantsSmallToken[token] = +this.wantsToken(token);
    } else if (options.half === undefined) this.#wantsSmallToken.fill(1);
    else for (let t = 0; t < SMALL_TOKENS; t++) this.#wantsSmallToken[t] = halfOf(t) ^ options.half ^ 1;
  }

  wantsToken(token: number): boolean {
    return (this.#tokens?.has(token) ?? true) && (this.#options.half ?? halfOf(token)) === halfOf(token);
  }

  sequenceOf(id: number): StreamSequence {
    let stream = this.streams.get(id);
    if (!stream) this.streams.set(id, stream = new StreamSequence(id));
    return stream;
  }

  /** Scans the buffer up to `end`, and returns how far it got; `stop` says why, if not to the end. */
  scan(end: number, isLast: boolean): number {
    this.count = 0;
    this.stop = undefined;
    let at = 0;
    while (at < end && this.stop === undefined) {
      if (this.#isInDamage) at = this.#skipDamage(at, end, isLast);
      else {
        if (this.#stream !== undefined) at = this.#scanRun(this.#stream, at, end);
        if (at < end) at = this.#scanOne(at, end, isLast);
      }
    }
    if (this.count > 0) this.#countTypes();
    return at;
  }

  /** The fast loop: sound orders and trades that continue one stream. All else is for `scanOne`. */
  #scanRun(stream: StreamSequence, start: number, end: number): number {
    const { view, bytes, offsets } = this;
    const tokenCounts = this.tokenCounts.small;
    const wantsToken = this.#wantsSmallToken;
    const wantsType = this.#wantsType;
    const trailer = this.trailer! | 0;
    const flagMask = trailer === 0 ? 0 : 0xfe;
    const orderSize = ORDER_BYTES + trailer;
    const tradeSize = TRADE_BYTES + trailer;
    const orderHead = orderSize | stream.stream << 16;
    const tradeHead = tradeSize | stream.stream << 16;
    const firstSeq = stream.next | 0;
    const lastStart = end - tradeSize;
    let seq = firstSeq;
    let count = this.count | 0;
    let previous = -1;
    let at = start;
    while (at <= lastStart) {
      const head = view.getInt32(at, true);
      const type = bytes[at + TYPE_AT];
      let token, size, faults;
      if (head === orderHead) {
        const side = bytes[at + ORDER_SIDE_AT];
        token = view.getInt32(at + ORDER_TOKEN_AT, true);
        size = orderSize;
        faults = IS_ORDER[type] ^ 1 | Math.imul(side - BUY, side - SELL) |
          bytes[at + ORDER_QUANTITY_AT + 3] >> 7 | idFault(view, at + ID_AT);
      } else if (head === tradeHead) {
        token = view.getInt32(at + TRADE_TOKEN_AT, true);
        size = tradeSize;
        faults = IS_TRADE[type] ^ 1 | bytes[at + TRADE_QUANTITY_AT + 3] >> 7 |
          idFault(view, at + ID_AT) | idFault(view, at + SELL_ID_AT);
      } else break;
      faults |= token & TOKEN_MASK | bytes[at + TIME_AT + 7] >> 7 | bytes[at + size - 1] & flagMask |
        view.getInt32(at + SEQ_AT, true) ^ seq;
      if (faults !== 0) break;
      seq = seq + 1 | 0;
      tokenCounts[token]++;
      offsets[count] = previous = at;
      count = count + (wantsToken[token] & wantsType[type]) | 0;
      at = at + size | 0;
    }
    if (previous >= 0) {
      this.count = count;
      L.readTimes(view, previous, 0, this.#times);
      stream.next += seq - firstSeq | 0;
      stream.newestMs = this.#times.exchangeMs;
      stream.newestSub = this.#times.exchangeSub;
    }
    return at;
  }

  #scanOne(at: number, end: number, isLast: boolean): number {
    const verdict = checkRecord(this.view, at, end, this.trailer);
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
        this.trailer = verdict.trailer;
        this.#takeData(at);
        break;
      case "heartbeat":
        this.#takeHeartbeat(at);
        break;
      case "other":
        this.others++;
    }
    return at + verdict.size;
  }

  #takeData(at: number): void {
    const stream = this.sequenceOf(this.view.getUint16(at + L.STREAM_AT, true));
    const seq = this.view.getUint32(at + SEQ_AT, true);
    const { next, newestMs, newestSub } = stream;
    L.readTimes(this.view, at, 0, this.#times);
    const arrival = stream.accept(seq, this.#times.exchangeMs, this.#times.exchangeSub);
    this.#stream = stream.next > 0 ? stream : undefined;
    if (arrival === "gap") this.#reportLoss(stream, joinNs(newestMs, newestSub), next, seq - 1);
    if (arrival === "restart") this.#reportLoss(stream, joinNs(newestMs, newestSub));
    if (arrival === "duplicate" && !this.#options.keepDuplicates) return;
    const token = L.tokenAt(this.view, at);
    this.tokenCounts.add(token, 1);
    if (this.#wantsType[this.bytes[at + TYPE_AT]] && this.wantsToken(token)) this.offsets[this.count++] = at;
  }

  #takeHeartbeat(at: number): void {
    const stream = this.sequenceOf(this.view.getUint16(at + L.STREAM_AT, true));
    const lastSent = this.view.getUint32(at + L.LAST_SEQ_AT, true);
    const next = stream.next;
    this.heartbeats++;
    if (stream.skipTo(lastSent + 1)) {
      this.#reportLoss(stream, joinNs(stream.newestMs, stream.newestSub), next, lastSent);
    }
    if (this.#wantsType[L.HEARTBEAT]) this.offsets[this.count++] = at;
  }

  #reportLoss(stream: StreamSequence, fromNs: bigint, first?: number, last?: number): void {
    this.#options.onBreak?.({
      stream: stream.stream,
      cause: first === undefined ? "feed-restart" : "feed-gap",
      fromNs,
      toNs: joinNs(stream.newestMs, stream.newestSub),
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
      let resumes = startsChain(this.view, at, end, this.trailer, isKnown ? 1 : 2);
      if (resumes === undefined && (isLast || end - at > BUFFER_BYTES / 2)) {
        resumes = startsChain(this.view, at, end, this.trailer, 1) ?? false;
      }
      if (resumes === undefined) this.stop = { kind: "short", need: L.HEADER_BYTES };
      else if (resumes) this.#isInDamage = false;
      if (resumes !== false) break;
    }
    this.damagedBytes += at - start;
    return at;
  }

  #countTypes(): void {
    const { bytes, offsets, count } = this;
    // Four tallies in turn, so that a run of one type does not wait on a single counter.
    for (let i = 0; i < count; i++) TALLIES[bytes[offsets[i] + TYPE_AT] << 2 | i & 3]++;
    for (let slot = 0x41 << 2; slot < 0x5b << 2; slot++) this.typeCounts[slot >> 2] += TALLIES[slot];
    TALLIES.fill(0);
  }
}

const TALLIES = new Int32Array(1024);

/** Zero for an id that is surely sound. Ids below 2^21 are rare, and left to the full check. */
function idFault(view: DataView, at: number): number {
  const high = view.getInt32(at + 4, true);
  const fraction = FRACTION_BITS[high >>> 20];
  return view.getInt32(at, true) & fraction | high & fraction >> 31;
}
