import { every, systemClock } from "../core/clock.ts";
import { type Exact, higher } from "../core/decimal.ts";
import { keyOf, STREAMS } from "../core/events.ts";
import { describeGap, StoreWriter, type WriteOptions } from "../persist/internal.ts";
import type { Batch, Envelope } from "./batch.ts";
import { Bookmark, holdsUpTo } from "./bookmark.ts";
import { Cluster, type ClusterOptions } from "./cluster.ts";
import type { TransferResult } from "./publish.ts";
import { awaitStream, StreamReader } from "./stream_reader.ts";
import { subjectOf, subjectsOf } from "./subjects.ts";
import { SymbolCollector } from "./symbol_collector.ts";
import { SymbolDamage } from "./symbol_damage.ts";

/** Where to collect to. */
export interface CollectOptions extends ClusterOptions, WriteOptions {
  /** The store's folder. */
  readonly root: string;
  /** Goes on with what is published meanwhile, through any outage, until the signal aborts. */
  readonly follow?: boolean;
}

const BOOKMARK_MS = 5000;

/**
 * Where in the stream a symbol should go on, given that the batch at `seq` leaves a hole: at a later one
 * that leaves less, as after `publish --resend`. Undefined if there is none, so the stream really lacks the lines.
 */
async function betterStart(
  cluster: Cluster,
  collector: SymbolCollector,
  { id, envelope }: Batch,
  seq: number,
): Promise<number | undefined> {
  const startOf = (each: Envelope): Exact =>
    collector.wouldMiss(each) ? higher(each.after.book, each.after.trades) : -1;
  let best: { start: Exact; seq?: number } = { start: startOf(envelope) };
  // Gaps and additions go ahead of their lines, in batches that start at the same place.
  let first = { after: envelope.after, seq };
  await new StreamReader(cluster, subjectOf(cluster.stream, id), seq).readHeaders((later, laterSeq) => {
    if (STREAMS.some((stream) => later.after[stream] !== first.after[stream])) {
      first = { after: later.after, seq: laterSeq };
    }
    if (collector.gainsFrom(later) && startOf(later) < best.start) {
      best = { start: startOf(later), seq: first.seq };
    }
  });
  return best.seq;
}

/** Writes a JetStream stream into an ordinary store: each event exactly once and in order, whatever is delivered again. */
export async function collect(options: CollectOptions): Promise<TransferResult> {
  const { root, follow = false } = options;
  const cluster = await Cluster.open(options, follow);
  const collectors = new Map<string, SymbolCollector>();
  const damage = new SymbolDamage(cluster.warn, "collected");
  try {
    const stream = await awaitStream(cluster, follow);
    if (stream) {
      const store = new StoreWriter(root, options);
      const skippedUntil = new Map<string, number>();
      const add = async (batch: Batch, seq: number): Promise<void> => {
        const key = keyOf(batch.id);
        if (damage.has(key) || seq < (skippedUntil.get(key) ?? 0)) return;
        try {
          if (!collectors.has(key)) {
            collectors.set(
              key,
              new SymbolCollector(
                store.writerOf(batch.id, { isCollector: true }),
                (gap) => cluster.warn(describeGap(gap)),
              ),
            );
          }
        } catch (error) {
          return damage.note(key, error);
        }
        const collector = collectors.get(key)!;
        const better = collector.wouldMiss(batch.envelope) &&
          await betterStart(cluster, collector, batch, seq);
        // A search that was cut short proves nothing of what the stream lacks.
        if (better || (better === undefined && cluster.signal.aborted)) {
          return void skippedUntil.set(key, better || Infinity);
        }
        collector.add(batch);
        store.tick();
      };
      const read = async (subject: string): Promise<void> => {
        const bookmark = new Bookmark(root, subject, stream);
        const isSound = bookmark.seq > 0 && await holdsUpTo(cluster, root, subject, bookmark.seq);
        const reader = new StreamReader(cluster, subject, isSound ? bookmark.seq : 0);
        let savedAt = systemClock.elapsed();
        const save = async (): Promise<void> => {
          const seq = reader.safeUpTo;
          // A bookmark must never be ahead of what is on the device.
          await store.sync();
          bookmark.save(seq);
          savedAt = systemClock.elapsed();
        };
        await reader.run(follow, async (batch, seq) => {
          await add(batch, seq);
          if (systemClock.elapsed() - savedAt > BOOKMARK_MS) await save();
        });
        await save();
      };
      // A failure shows again at the next write, or at the close.
      const stopSyncing = every(
        systemClock,
        Math.max(50, store.syncEveryMs),
        () => void store.sync().catch(() => {}),
      );
      await cluster.together(
        subjectsOf(cluster.stream, options.symbols).map((subject) => () => read(subject)),
      )
        .finally(() => (stopSyncing(), store.close()));
    }
    damage.throwIfAny();
    return {
      symbols: collectors.size,
      events: [...collectors.values()].reduce((sum, { events }) => sum + events, 0),
    };
  } finally {
    await cluster.close();
  }
}
