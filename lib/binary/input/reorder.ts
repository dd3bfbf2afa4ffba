import { concatBytes, viewOf } from "../../core/byte_writer.ts";
import { Heap } from "../../core/heap.ts";
import type { Times } from "../../core/time.ts";
import * as L from "../decode/layout.ts";
import { precedes, type Restart, type StreamSequence } from "./sequence.ts";

export const DEFAULT_REORDER = 100_000;
const SLOT_BYTES = 56;
/** A stream's numbers count on by this much at each restart, so that they rise through the day. */
const RESTART_STEP = 2 ** 33;

/** The records of one stream that wait. */
class Waiting {
  /** Their slots, by number. */
  readonly slots: Heap<number>;
  /** The numbers of the orders and trades among them. */
  readonly keys = new Set<number>();
  count = 0;
  highestKey = 0;
  /** The exchange time of the one with the highest number. */
  newestNs = 0;
  /** Where the numbers last began again among them. */
  restart: Restart | undefined = undefined;
  /** Whether other streams go on without it, as they have waited long enough. */
  isAside = false;
  readonly sequence: StreamSequence;

  constructor(sequence: StreamSequence, isBefore: (a: number, b: number) => boolean) {
    this.sequence = sequence;
    this.slots = new Heap(isBefore);
  }
}

/**
 * Puts each stream's records in the order of their numbers. While a number is awaited, the records of all
 * streams queue up, so a feed in which nothing comes late keeps the order of its file.
 */
export class Reorderer {
  /** The count of records that wait. */
  count = 0;
  readonly #limit: number;
  readonly #streams = new Map<StreamSequence, Waiting>();
  /** The stream of each queued record, in order of arrival, from `#head` on. */
  #queue: Waiting[] = [];
  #head = 0;
  readonly #aside = new Set<Waiting>();
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  readonly #keys: number[] = [];
  readonly #arrivals: number[] = [];
  readonly #freeSlots: number[] = [];
  #arrived = 0;

  /** `limit` is how many later messages of its stream a missing one is waited for. */
  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Whether a stream's next record may be taken at once. */
  isClear(sequence: StreamSequence): boolean {
    return this.count === 0 || (this.#head === this.#queue.length && !this.#streams.get(sequence)?.count);
  }

  /** Keeps an order or a trade if it cannot be taken yet. A `repeat` is one that waits already. */
  offer(
    view: DataView,
    at: number,
    size: number,
    sequence: StreamSequence,
    times: Times,
    keepsRepeats: boolean,
  ): "take" | "kept" | "repeat" {
    const seq = view.getUint32(at + L.SEQ_AT, true);
    if (this.#limit === 0 || seq === 0 || (seq === (sequence.next || 1) && this.isClear(sequence))) {
      return "take";
    }
    const waiting = this.#waitingOf(sequence);
    const key = this.#keyOf(waiting, seq, times);
    if (key === undefined) return "take";
    const isRepeat = waiting.keys.has(key);
    if (isRepeat && !keepsRepeats) return "repeat";
    if (!isRepeat && key < waiting.highestKey) sequence.noteReordered();
    waiting.keys.add(key);
    if (key > waiting.highestKey) [waiting.highestKey, waiting.newestNs] = [key, sequence.nsInDay(times)];
    this.#keep(view, at, size, waiting, key);
    return "kept";
  }

  /** Keeps a heartbeat behind the last number that it names, which the other group may still deliver. */
  offerHeartbeat(view: DataView, at: number, size: number, sequence: StreamSequence): "take" | "kept" {
    const lastSent = view.getUint32(at + L.LAST_SEQ_AT, true);
    const isNews = sequence.next > 0 && lastSent >= sequence.next && !sequence.endedAt(lastSent);
    if (this.#limit === 0 || (!isNews && this.isClear(sequence))) return "take";
    const waiting = this.#waitingOf(sequence);
    const isBeforeData = sequence.next === 0 && waiting.keys.size === 0;
    const place = sequence.restarts * RESTART_STEP + lastSent;
    // After a restart that still waits, a number that the new run has reached is taken to be of that run.
    const isOfNewRun = place + RESTART_STEP <= waiting.highestKey;
    const key = isBeforeData || sequence.endedAt(lastSent)
      ? 0
      : place + (isOfNewRun ? RESTART_STEP : 0) + 0.5;
    this.#keep(view, at, size, waiting, key);
    return "kept";
  }

  /** The next record whose turn has come; it is valid until the next offer. `isLast` waits for nothing more. */
  release(isLast: boolean): Uint8Array | undefined {
    for (const waiting of this.#aside) if (isLast || this.#isDue(waiting)) return this.#take(waiting);
    for (let waiting; (waiting = this.#queue[this.#head]);) {
      const isCrowded = this.#queue.length - this.#head > this.#limit;
      // Numbers before a stream's first are seldom on their way, so other streams do not wait long for them.
      const isDue = isLast || this.#isDue(waiting) || (isCrowded && waiting.sequence.next === 0);
      if (!isDue && !isCrowded) return undefined;
      if (isDue) {
        if (++this.#head >= 4096 && 2 * this.#head >= this.#queue.length) {
          [this.#queue, this.#head] = [this.#queue.slice(this.#head), 0];
        }
        return this.#take(waiting);
      }
      waiting.isAside = true;
      this.#aside.add(waiting);
      [this.#queue, this.#head] = [this.#queue.slice(this.#head).filter((other) => other !== waiting), 0];
    }
  }

  #waitingOf(sequence: StreamSequence): Waiting {
    let waiting = this.#streams.get(sequence);
    if (waiting) return waiting;
    const isBefore = (a: number, b: number): boolean =>
      (this.#keys[a] - this.#keys[b] || this.#arrivals[a] - this.#arrivals[b]) < 0;
    this.#streams.set(sequence, waiting = new Waiting(sequence, isBefore));
    return waiting;
  }

  /** A message's place among those that wait; undefined if its place has passed. */
  #keyOf(waiting: Waiting, seq: number, times: Times): number | undefined {
    const { sequence } = waiting;
    const { exchangeMs: ms, exchangeNanosInMs: nanosInMs } = times;
    const base = sequence.restarts * RESTART_STEP;
    if (sequence.isFromBeforeRestart(seq, ms, nanosInMs)) return undefined;
    const ns = sequence.nsInDay(times);
    const hasRestarted = waiting.keys.size > 0 && waiting.highestKey >= base + RESTART_STEP;
    if (hasRestarted && !precedes(seq, ns, waiting.restart!)) return base + RESTART_STEP + seq;
    const isNewest = waiting.keys.size === 0 || ns - waiting.newestNs > (seq === 1 ? 0 : 1e9);
    const restarts = !hasRestarted && isNewest &&
      (seq < sequence.next
        ? sequence.isRestart(seq, ms, nanosInMs)
        : waiting.keys.size > 0 && base + seq <= waiting.highestKey &&
          (sequence.next === 0 || waiting.keys.has(base + seq)));
    if (!restarts) return seq < sequence.next ? undefined : base + seq;
    const lastNs = waiting.keys.size > 0 ? waiting.newestNs : sequence.nsInDay(sequence.newest);
    waiting.restart = { lastNs, firstSeq: seq, firstNs: ns };
    return base + RESTART_STEP + seq;
  }

  #isDue({ sequence, slots, keys, count }: Waiting): boolean {
    const key = this.#keys[slots.first!];
    const base = sequence.restarts * RESTART_STEP;
    // Heartbeats and kept repeats count too, or they would have no bound.
    return key <= base + (sequence.next || 1) || keys.size > this.#limit || count > 3 * this.#limit + 1000;
  }

  #keep(view: DataView, at: number, size: number, waiting: Waiting, key: number): void {
    const slot = this.#freeSlots.pop() ?? this.#keys.length;
    if ((slot + 1) * SLOT_BYTES > this.#bytes.length) {
      this.#view = viewOf(
        this.#bytes = concatBytes([this.#bytes, new Uint8Array(this.#bytes.length + 64 * SLOT_BYTES)]),
      );
    }
    const to = slot * SLOT_BYTES;
    for (let i = 0; i + 4 < size; i += 4) this.#view.setInt32(to + i, view.getInt32(at + i, true), true);
    this.#view.setInt32(to + size - 4, view.getInt32(at + size - 4, true), true);
    this.#view.setUint8(to + SLOT_BYTES - 1, size);
    this.#keys[slot] = key;
    this.#arrivals[slot] = this.#arrived++;
    waiting.slots.add(slot);
    waiting.count++;
    this.count++;
    if (!waiting.isAside) this.#queue.push(waiting);
  }

  #take(waiting: Waiting): Uint8Array {
    const slot = waiting.slots.first!;
    waiting.slots.removeFirst();
    waiting.keys.delete(this.#keys[slot]);
    this.#freeSlots.push(slot);
    this.count--;
    if (--waiting.count === 0) {
      waiting.isAside = false;
      waiting.highestKey = 0;
      this.#aside.delete(waiting);
    }
    const at = slot * SLOT_BYTES;
    return this.#bytes.subarray(at, at + this.#bytes[at + SLOT_BYTES - 1]);
  }
}
