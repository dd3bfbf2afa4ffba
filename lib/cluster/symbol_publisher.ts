import { headers } from "@nats-io/transport-node";
import { sleep } from "../core/clock.ts";
import type { Exact } from "../core/decimal.ts";
import { messageOf } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { joinNs } from "../core/time.ts";
import {
  findHoles,
  PersistError,
  readGaps,
  type SymbolFolder,
  SymbolRows,
  withView,
} from "../persist/internal.ts";
import {
  decodeEnvelope,
  encodeEnvelope,
  type Envelope,
  HEADER,
  packBatch,
  type Position,
  START,
} from "./batch.ts";
import { BatchReader, type Draft } from "./batch_reader.ts";
import { type Cluster, ClusterError } from "./cluster.ts";
import { readOrigin, writeOrigin } from "./origin.ts";
import { SentLog } from "./sent_log.ts";
import { subjectOf } from "./subjects.ts";

/** Room in a payload for the headers and the subject. */
const HEADER_BYTES = 512;

/** How long retention may take between marking a segment and removing its last file. */
const REMOVAL_MS = 200;

/** What a publisher needs to know of its stream. */
export interface Target {
  readonly created: string;
  /** The most bytes of one message, and of all together. */
  readonly messageLimit: number;
  readonly streamLimit: number;
}

/** Whether the store has given the last number that was sent to an event of another time. */
function hasOtherEventAt(folder: SymbolFolder, { book, trades, recvNs }: Position): boolean {
  const timesAt = (seq: Exact): bigint[] => {
    const rows = new SymbolRows(folder, { fromSequence: seq, toSequence: seq });
    const times = [];
    try {
      if (seq >= 0) rows.refresh();
      for (let row; (row = rows.next());) if (!row.opening) times.push(joinNs(row.recvMs, row.recvNanosInMs));
    } finally {
      rows.close();
    }
    return times;
  };
  const [last, other] = book > trades ? [book, trades] : [trades, book];
  const times = timesAt(last);
  // Where each stream has its own numbers, the last event that was sent may have the lower one.
  return times.length > 0 && !times.includes(recvNs) && !timesAt(other).includes(recvNs);
}

/**
 * Sends one symbol. The subject's last message says where to go on, or else the symbol's `SentLog`.
 * Each message names the one that it follows, so the server refuses any that would interleave.
 */
export class SymbolPublisher {
  events = 0;
  readonly #cluster: Cluster;
  readonly #folder: SymbolFolder;
  readonly #subject: string;
  readonly #payloadLimit: number;
  readonly #streamLimit: number;
  readonly #sent: SentLog;
  /** True until sending has begun again from the start. */
  #resends: boolean;
  #hasWarned = false;
  #origin = "";
  #reader: BatchReader | undefined;
  /** The stream's number of the subject's last message. */
  #lastMessage = 0;

  constructor(
    cluster: Cluster,
    folder: SymbolFolder,
    { created, messageLimit, streamLimit }: Target,
    resends: boolean,
  ) {
    this.#sent = new SentLog(folder, cluster.stream, created);
    this.#streamLimit = streamLimit;
    this.#resends = resends;
    this.#cluster = cluster;
    this.#folder = folder;
    this.#subject = subjectOf(cluster.stream, folder.id);
    this.#payloadLimit = Math.max(
      256,
      Math.min(cluster.maxPayload, messageLimit) - HEADER_BYTES - this.#subject.length,
    );
  }

  /** Sends what the store holds now. */
  async catchUp(): Promise<void> {
    const cluster = this.#cluster;
    if (!this.#reader) await cluster.patiently(`resume ${nameOf(this.#folder.id)}`, () => this.#resume());
    for (let isDone = false, hasWaited = false; !isDone && this.#reader;) {
      const { removedUpTo, closed } = this.#folder.listSegments();
      try {
        isDone = !await this.#reader.refresh() || await this.#sendAll(this.#reader);
      } catch (error) {
        // Retention took a segment from under the reader, which starts again behind it.
        if (!(error instanceof PersistError)) throw error;
        const now = this.#folder.listSegments();
        if (now.removedUpTo === removedUpTo) {
          if (hasWaited || !(closed[0] <= now.marks.at(-1)!)) throw error;
          await sleep(REMOVAL_MS, cluster.signal);
          hasWaited = true;
        }
      }
      if (!isDone) await cluster.patiently(`resume ${nameOf(this.#folder.id)}`, () => this.#resume());
    }
  }

  close(): void {
    this.#reader?.close();
    this.#reader = undefined;
  }

  async #resume(): Promise<void> {
    this.close();
    const name = nameOf(this.#folder.id);
    const last = await this.#cluster.lastMessage(this.#subject);
    const elsewhere = "Publish this one to another stream with --stream.";
    let envelope: Envelope | undefined;
    try {
      envelope = last ? decodeEnvelope(last.header?.get(HEADER)) : undefined;
    } catch (error) {
      throw new ClusterError(
        `Cannot resume ${name}: message ${last!.seq} of the stream is not ours (${
          messageOf(error)
        }). Delete it. Or: ${elsewhere}`,
      );
    }
    this.#origin = readOrigin(this.#folder) ?? writeOrigin(this.#folder, crypto.randomUUID());
    if (envelope && envelope.origin !== this.#origin) {
      throw new ClusterError(
        `Another recorder already publishes ${name} to the stream ${this.#cluster.stream}, and two must not mix. ${elsewhere}`,
      );
    }
    if (this.#resends) envelope = undefined;
    else if (!envelope) {
      const sent = this.#sent.read();
      if (sent?.origin === this.#origin) envelope = sent;
    } else if (envelope.part === envelope.parts) this.#noteSent(encodeEnvelope(envelope));
    const position = !envelope ? START : envelope.part === envelope.parts ? envelope.until : envelope.after;
    const { seq } = withView(this.#folder, (view) => {
      const path = findHoles(view, readGaps(this.#folder)).find(({ missingPath }) => missingPath)
        ?.missingPath;
      if (!path) return view.lastPosition();
      const message =
        `"${path}" is missing. Copy it again, or run \`orderflow verify --repair\` to keep it as a gap.`;
      throw new PersistError("invalid-data", message, { path });
    });
    if (position.book > seq.book || position.trades > seq.trades) {
      throw new ClusterError(
        `The stream holds more of ${name} than this store does, as after restoring an old copy. ${elsewhere}`,
      );
    }
    if (hasOtherEventAt(this.#folder, position)) {
      throw new ClusterError(
        `The stream holds other events of ${name} than this store does, as after recording into a restored copy. ${elsewhere}`,
      );
    }
    this.#lastMessage = last?.seq ?? 0;
    this.#reader = new BatchReader(
      this.#folder,
      position,
      envelope?.periods,
      this.#streamLimit,
      envelope?.additionsSent,
    );
  }

  /** Returns false if the subject has moved on without us, so that the position must be read again. */
  async #sendAll(reader: BatchReader): Promise<boolean> {
    // One batch is read and packed while the one before it waits for its acknowledgement.
    let sending = Promise.resolve(true);
    try {
      for (let draft; !this.#cluster.signal.aborted && (draft = reader.next());) {
        const sections = draft.sections.map((section) => section.length) as [number, number, number];
        const payload = await packBatch(draft.sections);
        if (!await sending) return false;
        (sending = this.#send(draft, sections, payload)).catch(() => {});
      }
    } finally {
      await sending;
    }
    return sending;
  }

  async #send(
    { after, until, followsLoss, events, periods, addition, additionsSent, hasLateLines }: Draft,
    sections: Envelope["sections"],
    payload: Uint8Array,
  ): Promise<boolean> {
    const parts = Math.ceil(payload.length / this.#payloadLimit);
    for (let part = 1; part <= parts; part++) {
      const header = encodeEnvelope({
        origin: this.#origin,
        after,
        until,
        followsLoss,
        sections,
        part,
        parts,
        periods,
        addition,
        additionsSent,
        hasLateLines,
      });
      const bytes = payload.subarray((part - 1) * this.#payloadLimit, part * this.#payloadLimit);
      const what = `publish ${nameOf(this.#folder.id)}`;
      if (!await this.#cluster.patiently(what, (attempt) => this.#sendPart(header, bytes, attempt))) {
        return false;
      }
      this.#resends = false;
      if (part === parts) this.#noteSent(header);
    }
    this.events += events;
    return true;
  }

  #noteSent(header: string): void {
    try {
      this.#sent.write(header);
    } catch (error) {
      if (!this.#hasWarned) {
        this.#cluster.warn(`${messageOf(error)} After a purge, more than is needed will be sent.`);
      }
      this.#hasWarned = true;
    }
  }

  async #sendPart(header: string, bytes: Uint8Array, attempt: number): Promise<boolean> {
    if (attempt > 1) {
      // The last try may have been stored though its answer was lost.
      const last = await this.#cluster.lastMessage(this.#subject);
      if ((last?.seq ?? 0) !== this.#lastMessage) {
        this.#lastMessage = last?.seq ?? 0;
        return last?.header?.get(HEADER) === header;
      }
    }
    const fields = headers();
    fields.set(HEADER, header);
    const expect = { lastSubjectSequence: this.#lastMessage };
    this.#lastMessage =
      (await this.#cluster.client.publish(this.#subject, bytes, { headers: fields, expect })).seq;
    return true;
  }
}
