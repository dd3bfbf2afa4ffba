import { AckPolicy, type Consumer, DeliverPolicy, type JsMsg } from "@nats-io/jetstream";
import { concatBytes } from "../core/byte_writer.ts";
import { type Cancel, sleep, systemClock } from "../core/clock.ts";
import { messageOf } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { escapeName } from "../persist/internal.ts";
import { Batch, decodeEnvelope, encodeEnvelope, type Envelope, HEADER, NewerFormat } from "./batch.ts";
import { type Cluster, ClusterError } from "./cluster.ts";
import { idOfSubject } from "./subjects.ts";

const FETCH_MESSAGES = 32;
const FETCH_MS = 1000;

/** The identity of the stream, once it exists. A follower waits for a publisher to create it. */
export async function awaitStream(
  cluster: Cluster,
  follow: boolean,
): Promise<{ created: string; lastSeq: number } | undefined> {
  for (let isFirst = true; !cluster.signal.aborted; isFirst = false) {
    const info = await cluster.patiently(`read the stream ${cluster.stream}`, () => cluster.streamInfo());
    if (info) return { created: info.created, lastSeq: info.state.last_seq };
    const message = `There is no stream ${cluster.stream}; \`orderflow publish\` creates it.`;
    if (!follow && !cluster.signal.aborted) throw new ClusterError(message);
    if (isFirst) cluster.warn(`${message} Waiting for it.`);
    await sleep(FETCH_MS, cluster.signal);
  }
}

/** Reads a subject's messages in order, and joins their parts. It starts a new consumer whenever one is in doubt. */
export class StreamReader {
  readonly #cluster: Cluster;
  readonly #subject: string;
  /** The stream's number of the last message read. */
  #readUpTo: number;
  #consumer: Consumer | undefined;
  #delivered = 0;
  #isHeadersOnly = false;
  readonly #unfinished = new Map<
    string,
    { firstSeq: number; header: string; parts: Uint8Array[]; bytes: number }
  >();

  constructor(cluster: Cluster, subject: string, readUpTo: number) {
    this.#cluster = cluster;
    this.#subject = subject;
    this.#readUpTo = readUpTo;
  }

  /** Where to start again so as to miss nothing: before the first part of any batch that is not whole. */
  get safeUpTo(): number {
    return Math.min(this.#readUpTo, ...Array.from(this.#unfinished.values(), ({ firstSeq }) => firstSeq - 1));
  }

  /** Hands over each whole batch: until the signal aborts, or else up to the last one that is there now. */
  run(follow: boolean, onBatch: (batch: Batch, seq: number) => void | Promise<void>): Promise<void> {
    return this.#each(follow, async (message) => {
      const batch = this.#join(message);
      if (batch) await onBatch(batch, message.seq);
    });
  }

  /** Hands over the header of each batch's first part that is there now, without fetching any payload. */
  readHeaders(onHeader: (envelope: Envelope, seq: number) => void): Promise<void> {
    this.#isHeadersOnly = true;
    return this.#each(false, ({ headers, seq }) => {
      try {
        const envelope = decodeEnvelope(headers?.get(HEADER));
        if (envelope.part === 1) onHeader(envelope, seq);
      } catch {
        // Whoever reads the payloads reports a message that is not ours.
      }
    });
  }

  async #each(follow: boolean, onMessage: (message: JsMsg) => void | Promise<void>): Promise<void> {
    const cluster = this.#cluster;
    const what = `read the stream ${cluster.stream}`;
    const lastSeq = async (): Promise<number> =>
      (await cluster.patiently(what, () => cluster.lastMessage(this.#subject)))?.seq ?? 0;
    let target = follow ? Infinity : await lastSeq();
    if (target === 0) {
      cluster.warn(
        `The stream has nothing on ${this.#subject}; names are as \`orderflow list\` shows them on the recorder.`,
      );
    }
    while (this.#readUpTo < target && !cluster.signal.aborted) {
      const messages = await cluster.patiently(what, () => this.#fetch(target)) ?? [];
      for (const message of messages) {
        await onMessage(message);
        this.#readUpTo = message.seq;
      }
      if (messages.length === 0 && !follow) target = Math.min(target, await lastSeq());
    }
  }

  async #fetch(target: number): Promise<JsMsg[]> {
    const messages: JsMsg[] = [];
    let stopWatching: Cancel = () => {};
    try {
      const consumer = this.#consumer ??= await this.#createConsumer();
      const fetched = await consumer.fetch({ max_messages: FETCH_MESSAGES, expires: FETCH_MS });
      // The client would wait for ever on a request that a dying server took with it.
      const watch = (): Cancel =>
        systemClock.after(2 * FETCH_MS, () => fetched.stop(new Error("a fetch was not answered")));
      stopWatching = watch();
      for await (const message of fetched) {
        stopWatching();
        stopWatching = watch();
        if (message.info.deliverySequence !== ++this.#delivered) {
          throw new Error("a message was lost on the way");
        }
        if (message.seq > this.#readUpTo) messages.push(message);
        if (message.info.pending === 0 || message.seq >= target) break;
      }
      // Silence may also mean that the consumer's server is gone, or that its deliveries were lost.
      if (messages.length === 0 && (await consumer.info()).delivered.consumer_seq !== this.#delivered) {
        this.#consumer = undefined;
      }
      return messages;
    } catch (error) {
      this.#consumer = undefined;
      if (messages.length > 0) return messages;
      throw error;
    } finally {
      stopWatching();
    }
  }

  async #createConsumer(): Promise<Consumer> {
    const { manager, client, stream } = this.#cluster;
    const info = await manager.consumers.add(stream, {
      name: `orderflow-${crypto.randomUUID()}`,
      filter_subject: this.#subject,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: this.#readUpTo + 1,
      ack_policy: AckPolicy.None,
      headers_only: this.#isHeadersOnly,
      inactive_threshold: 30e9,
      mem_storage: true,
      num_replicas: 1,
    });
    this.#delivered = 0;
    return client.consumers.getConsumerFromInfo(info);
  }

  #join({ subject, seq, headers, data }: JsMsg): Batch | undefined {
    try {
      const envelope = decodeEnvelope(headers?.get(HEADER));
      const header = encodeEnvelope({ ...envelope, part: 0 });
      if (envelope.part === 1) this.#unfinished.set(subject, { firstSeq: seq, header, parts: [], bytes: 0 });
      const whole = this.#unfinished.get(subject);
      // A part again, or one whose start came before this reader did.
      if (whole?.header !== header || whole.parts.length + 1 !== envelope.part) return undefined;
      whole.parts.push(data.slice());
      if ((whole.bytes += data.length) > LIMITS.decompressedBytes) throw new Error("its batch is too large");
      if (envelope.part < envelope.parts) return undefined;
      this.#unfinished.delete(subject);
      const id = idOfSubject(subject);
      [id.venue, id.symbol].forEach(escapeName);
      return new Batch(id, envelope, concatBytes(whole.parts), `message ${seq} of the stream`);
    } catch (error) {
      if (error instanceof NewerFormat) throw error;
      // If it held events, the next batch shows their loss, and that is stored as a gap.
      this.#unfinished.delete(subject);
      this.#cluster.warn(`Passed over message ${seq} of the stream: ${messageOf(error).replace(/\.$/, "")}.`);
    }
  }
}
