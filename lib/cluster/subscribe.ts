import { eventOf } from "../core/convert.ts";
import type { Exact } from "../core/decimal.ts";
import { type Gap, keyOf, type MarketEvent } from "../core/events.ts";
import { type Batch, holeBefore } from "./batch.ts";
import { Cluster, type ClusterOptions } from "./cluster.ts";
import { awaitStream, StreamReader } from "./stream_reader.ts";
import { subjectsOf } from "./subjects.ts";

/** Which live events to hear. */
export interface SubscribeOptions extends ClusterOptions {
  /** Starts with all that the stream holds, in place of what is published from now on. */
  readonly fromStart?: boolean;
  /** Hears of the recorders' gaps, and of data that the stream has lost. */
  readonly onGap?: (gap: Gap) => void;
}

interface Seen {
  readonly origin: string;
  book: Exact;
  trades: Exact;
  recvNs: bigint;
}

/** The events of a batch that are new to a reader. */
function newEvents(batch: Batch, seen: Map<string, Seen>, onGap: SubscribeOptions["onGap"]): MarketEvent[] {
  const { origin, after, until } = batch.envelope;
  const known = seen.get(keyOf(batch.id));
  const has = known?.origin === origin ? known : { origin, ...after };
  const hole = holeBefore(batch, has, has.recvNs);
  const isRepeat = known === has && until.book <= has.book && until.trades <= has.trades &&
    (after.book < has.book || after.trades < has.trades);
  if (!isRepeat) { for (const gap of [...hole ? [hole] : [], ...batch.gaps]) onGap?.(gap); }
  const events: MarketEvent[] = [];
  batch.forEach((row) => {
    // A restated book is news only to a reader who has just begun, or who has missed what led to it.
    const isNew = row.opening
      ? row.seq === after.book && (known !== has || after.book > has.book)
      : row.seq > (row.isTrade ? has.trades : has.book);
    if (isNew) events.push(eventOf(row));
  });
  if (!isRepeat) seen.set(keyOf(batch.id), { origin, ...until });
  return events;
}

/** The events of a stream as they are published, each once and each symbol in order, until the signal aborts. */
export async function* subscribe(options: SubscribeOptions): AsyncGenerator<MarketEvent> {
  const cluster = await Cluster.open(options, true);
  // Each reader waits until its batch is taken, so a slow consumer leaves the backlog on the server.
  const waiting: { batch: Batch; taken(): void }[] = [];
  let wake = (): void => {};
  let reading: Promise<void> | undefined;
  let isOver = false;
  try {
    const stream = await awaitStream(cluster, true);
    if (!stream) return;
    const offer = (batch: Batch): Promise<void> =>
      new Promise((taken) => cluster.signal.aborted ? taken() : (waiting.push({ batch, taken }), wake()));
    const readers = subjectsOf(cluster.stream, options.symbols).map((subject) =>
      new StreamReader(cluster, subject, options.fromStart ? 0 : stream.lastSeq)
    );
    reading = cluster.together(readers.map((reader) => () => reader.run(true, offer)));
    reading.catch(() => {}).finally(() => (isOver = true, wake()));
    const seen = new Map<string, Seen>();
    while (!isOver) {
      if (waiting.length === 0) await new Promise<void>((resolve) => wake = resolve);
      for (let next; (next = waiting.shift());) {
        next.taken();
        yield* newEvents(next.batch, seen, options.onGap);
      }
    }
    await reading;
  } finally {
    await cluster.close();
    for (const { taken } of waiting) taken();
    await reading?.catch(() => {});
  }
}
