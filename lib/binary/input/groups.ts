import { ByteWriter } from "../../core/byte_writer.ts";
import { OrderflowError, quote, UsageError } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { type Times, timesOf } from "../../core/time.ts";
import * as L from "../decode/layout.ts";
import { checkRecord } from "../decode/record_check.ts";
import type { DatagramSink } from "./packets.ts";
import { StreamSequence } from "./sequence.ts";

/** What one multicast group of a capture carried. */
export interface GroupReport {
  /** Its `ADDRESS:PORT`. */
  readonly group: string;
  /** The streams that it had. */
  readonly streams: readonly number[];
  /** Its orders and trades, without repeats. */
  readonly messages: number;
  /** The messages of its streams that it lacks, whether another group has them or not. */
  readonly lost: number;
  /** The messages that it delivered before any other group did. */
  readonly supplied: number;
}

/** How many of a stream's newest messages are remembered, to compare with another group's. */
const REMEMBERED = 1 << 17;
/** Beyond those, a stream's first messages are, and then one in this many. */
const SAMPLE = 1 << 12;
/** After a clash, this many more packets are read to find every group. */
const SURVEYED_PACKETS = 200_000;
const GROUP = /^(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})(?::(\d{1,5}))?$/;

/** The lowest and the highest group that `ADDRESS` or `ADDRESS:PORT` stands for. */
function parseGroup(text: string): [number, number] {
  const [, ...parts] = GROUP.exec(text) ?? [];
  const [bytes, port] = [
    parts.slice(0, 4).map(Number),
    parts[4] === undefined ? undefined : Number(parts[4]),
  ];
  if (bytes.length === 0 || bytes.some((byte) => byte > 255) || (port ?? 0) > 65535) {
    throw new UsageError(
      `${quote(text)} is not a group; write ADDRESS or ADDRESS:PORT, such as 239.70.70.41:17741.`,
    );
  }
  const first = bytes.reduce((address, byte) => address * 256 + byte) * 65536;
  return [first + (port ?? 0), first + (port ?? 65535)];
}

const nameOfGroup = (group: number): string =>
  `${[24, 16, 8, 0].map((shift) => Math.floor(group / 65536) >>> shift & 255).join(".")}:${group % 65536}`;

/** One stream on one group. */
class Lane {
  readonly sequence: StreamSequence;
  /** The lanes that are known to carry the same messages, itself among them. */
  family: Lane[] = [this];
  messages = 0;
  supplied = 0;
  /** A token of it, which helps people to tell the segment. */
  token = 0;
  readonly group: number;

  constructor(group: number, stream: number) {
    this.group = group;
    this.sequence = new StreamSequence(stream);
  }
}

/** The lanes that have one stream number, and the messages that they delivered. */
class StreamLanes {
  readonly lanes: Lane[] = [];
  hasClash = false;
  readonly #keys = new Float64Array(REMEMBERED);
  readonly #hashes = new Int32Array(REMEMBERED);
  readonly #owners = new Uint16Array(REMEMBERED);
  readonly #samples = new Map<number, [hash: number, lane: Lane]>();

  note(lane: Lane, seq: number, hash: number, times: Times): void {
    const { exchangeMs: ms, exchangeNanosInMs: nanosInMs } = times;
    if (lane.sequence.accept(seq, ms, nanosInMs) === "duplicate") return;
    lane.messages++;
    const slot = seq & (REMEMBERED - 1);
    const { restarts } = lane.sequence;
    const key = restarts * 2 ** 32 + seq;
    const isRecent = this.#keys[slot] === key;
    if (lane.family.length < this.lanes.length) {
      const known = isRecent
        ? [this.#hashes[slot], this.lanes[this.#owners[slot]]] as const
        : this.#samples.get(key);
      if (known && known[1].family !== lane.family) this.#compare(lane, known[1], known[0] === hash);
      // In one stream, a higher number never has an earlier time.
      for (const { family, sequence: other } of this.lanes) {
        const isContrary =
          (seq - (other.next - 1)) * (ms - other.newestMs || nanosInMs - other.newestNanosInMs) < 0;
        this.hasClash ||= family !== lane.family && other.next > 0 && other.restarts === restarts &&
          isContrary;
      }
    }
    const isFarBehind = this.#keys[slot] > key;
    if ((isRecent && this.#hashes[slot] === hash) || isFarBehind) return;
    lane.supplied++;
    this.#keys[slot] = key;
    this.#hashes[slot] = hash;
    this.#owners[slot] = this.lanes.indexOf(lane);
    if (seq % SAMPLE === 0 || this.#samples.size < SAMPLE) this.#samples.set(key, [hash, lane]);
  }

  lostBy(lane: Lane, missingInAll: number): number {
    const all = this.lanes.reduce((sum, { supplied }) => sum + supplied, missingInAll);
    return Math.max(all - lane.messages, lane.sequence.report().missing);
  }

  #compare(lane: Lane, other: Lane, isSame: boolean): void {
    if (!isSame) return void (this.hasClash = true);
    const family = [...other.family, ...lane.family];
    for (const member of family) member.family = family;
  }
}

/**
 * Takes the feed's messages out of a capture's datagrams, and gives each its packet's time. It passes on every
 * copy, and makes sure that the groups which share a stream number carry the same messages.
 */
export class Groups implements DatagramSink {
  /** The messages so far, in the capture layout. */
  readonly out = new ByteWriter();
  skippedPackets = 0;
  /** Those of the skipped packets that hold only the start of a message. */
  shortenedPackets = 0;
  readonly #wanted: readonly { text: string; range: [number, number] }[] | undefined;
  readonly #streams = new Map<number, StreamLanes>();
  /** Every group with messages of a feed, wanted or not. */
  readonly #seen = new Set<number>();
  readonly #times = timesOf(0n, 0n);
  #clashing: StreamLanes | undefined = undefined;
  #surveyed = 0;

  constructor(wanted: readonly string[] | undefined) {
    this.#wanted = wanted?.map((text) => ({ text, range: parseGroup(text) }));
  }

  skip(): void {
    this.skippedPackets++;
  }

  skipShortened(): void {
    this.skippedPackets++;
    this.shortenedPackets++;
  }

  datagram(view: DataView, start: number, end: number, group: number, timeNs: bigint): void {
    if (!this.#isFeed(view, start, end, group)) return this.skip();
    if (this.#wanted) this.#seen.add(group);
    if (this.#wanted?.every(({ range }) => group < range[0] || group > range[1])) return;
    if (this.#clashing) this.#surveyed++;
    for (let at = start; at < end; at += view.getUint16(at, true)) {
      const type = view.getUint8(at + L.TYPE_AT);
      const size = L.IS_ORDER[type] ? L.ORDER_BYTES : L.IS_TRADE[type] ? L.TRADE_BYTES : 0;
      const length = view.getUint16(at, true);
      const isData = size > 0 && (length === size || length === size + L.TRAILER_BYTES);
      if (isData) this.#noteMessage(view, at, group);
      if (this.#clashing) continue;
      const to = this.out.room(length + L.TRAILER_BYTES);
      const from = this.out.length;
      let i = 0;
      for (; i + 4 <= length; i += 4) to.setInt32(from + i, view.getInt32(at + i, true), true);
      for (; i < length; i++) to.setUint8(from + i, view.getUint8(at + i));
      this.out.length += length;
      if (length !== size) continue;
      to.setUint16(from, size + L.TRAILER_BYTES, true);
      to.setBigUint64(from + size, timeNs, true);
      to.setUint8(from + size + 8, 0);
      this.out.length += L.TRAILER_BYTES;
    }
  }

  /** Throws if groups carry different segments, once enough has been seen to list them. */
  check(isAtEnd: boolean): void {
    const clashing = this.#clashing;
    if (!clashing || (!isAtEnd && this.#surveyed < SURVEYED_PACKETS)) return;
    const choices = [...this.#streams].sort(([a], [b]) => a - b).flatMap(([stream, { lanes }]) =>
      [...new Set(lanes.map((lane) => lane.family))].map((family) =>
        `--group ${family.map((lane) => nameOfGroup(lane.group)).join()} (stream ${stream}, with token ${
          family[0].token
        })`
      )
    );
    throw new OrderflowError(
      `its groups carry different messages as stream ${
        clashing.lanes[0].sequence.stream
      }, so they belong to different segments. ` +
        `Choose those of one segment: ${choices.join("; ")}`,
    );
  }

  /** What is wrong with the groups that were asked for, when all has been read. */
  absentGroups(): { message: string; isAll: boolean } | undefined {
    const seen = [...this.#seen];
    const absent =
      this.#wanted?.filter(({ range }) => !seen.some((group) => group >= range[0] && group <= range[1])) ??
        [];
    if (absent.length === 0) return undefined;
    const others = seen.length > 0
      ? `its groups are ${seen.sort((a, b) => a - b).slice(0, 60).map(nameOfGroup).join(", ")}`
      : "only a packet capture has groups, so leave out --group";
    const message = `it has no messages for the group ${
      absent.map(({ text }) => text).join(" or ")
    }; ${others}`;
    return { message, isAll: absent.length === this.#wanted!.length };
  }

  /** Whether several groups carry a stream, so that repeats are to be expected. */
  isDoubled(stream: number): boolean {
    return (this.#streams.get(stream)?.lanes.length ?? 0) > 1;
  }

  /** `missingOf` gives the count of a stream's messages that no group had. */
  reports(missingOf: (stream: number) => number): GroupReport[] {
    const lanes = [...this.#streams.values()].flatMap((stream) =>
      stream.lanes.map((lane) => ({ lane, lost: stream.lostBy(lane, missingOf(lane.sequence.stream)) }))
    );
    return [...Map.groupBy(lanes, ({ lane }) => lane.group)].sort(([a], [b]) => a - b).map((
      [group, own],
    ) => ({
      group: nameOfGroup(group),
      streams: own.map(({ lane }) => lane.sequence.stream).sort((a, b) => a - b),
      messages: own.reduce((sum, { lane }) => sum + lane.messages, 0),
      lost: own.reduce((sum, { lost }) => sum + lost, 0),
      supplied: own.reduce((sum, { lane }) => sum + lane.supplied, 0),
    }));
  }

  /**
   * Whether a datagram is made of sound messages and nothing else. A heartbeat or a contract record has too
   * little to check, so it counts only from a group that has had orders or trades of its stream.
   */
  #isFeed(view: DataView, start: number, end: number, group: number): boolean {
    let hasData = false;
    for (let at = start; at < end; at += view.getUint16(at, true)) {
      const verdict = checkRecord(view, at, end, undefined);
      if (!("size" in verdict) || verdict.kind === "padding" || verdict.size !== view.getUint16(at, true)) {
        return false;
      }
      if (verdict.kind === "data") {
        if (view.getUint32(at + L.SEQ_AT, true) === 0) return false;
        hasData = true;
        continue;
      }
      const lanes = this.#streams.get(view.getUint16(at + L.STREAM_AT, true))?.lanes;
      const isFirstHeartbeat = verdict.kind === "heartbeat" && !lanes &&
        view.getUint32(at + L.SEQ_AT, true) === 0;
      const isKnown = lanes?.some((lane) => lane.group === group) || this.#seen.has(group);
      if (!hasData && !isFirstHeartbeat && !isKnown) return false;
    }
    return start < end;
  }

  #noteMessage(view: DataView, at: number, group: number): void {
    const id = view.getUint16(at + L.STREAM_AT, true);
    let stream = this.#streams.get(id);
    if (stream === undefined) this.#streams.set(id, stream = new StreamLanes());
    let lane = stream.lanes.find((each) => each.group === group);
    if (lane === undefined) {
      if (this.#streams.size + stream.lanes.length > LIMITS.feedStreams) {
        throw new OrderflowError(
          `it has more than ${LIMITS.feedStreams} streams and groups; choose some with --group`,
        );
      }
      stream.lanes.push(lane = Object.assign(new Lane(group, id), { token: L.tokenAt(view, at) }));
    }
    L.readTimes(view, at, 0, this.#times);
    stream.note(lane, view.getUint32(at + L.SEQ_AT, true), L.hashOfMessage(view, at), this.#times);
    if (stream.hasClash) this.#clashing ??= stream;
  }
}
