import { every, systemClock } from "../core/clock.ts";
import { keyOf } from "../core/events.ts";
import { readText, replaceFile, systemDisk as disk } from "../host/disk.ts";
import { attempt, describeGap, escapeName, StoreWriter, type WriteOptions } from "../persist/internal.ts";
import type { Batch } from "./batch.ts";
import { Cluster, type ClusterOptions } from "./cluster.ts";
import type { TransferResult } from "./publish.ts";
import { awaitStream, StreamReader } from "./stream_reader.ts";
import { subjectsOf } from "./subjects.ts";
import { SymbolCollector } from "./symbol_collector.ts";

/** Where to collect to. */
export interface CollectOptions extends ClusterOptions, WriteOptions {
  /** The store's folder. */
  readonly root: string;
  /** Goes on with what is published meanwhile, through any outage, until the signal aborts. */
  readonly follow?: boolean;
}

const BOOKMARK_MS = 5000;

/**
 * Where a subject's reading stopped. It only saves time: without it, the stream is read from its
 * start, and what the store has is skipped.
 */
class Bookmark {
  readonly #folder: string;
  readonly #path: string;
  readonly #created: string;
  #saved: number;

  constructor(root: string, subject: string, stream: { created: string; lastSeq: number }) {
    this.#folder = `${root}/.collect`;
    this.#path = `${this.#folder}/${escapeName(subject.slice(0, 78))}`;
    this.#created = `${subject} ${stream.created}`;
    const [, created, seq] = /^(.*) (\d+)\n$/.exec(readText(disk, this.#path) ?? "") ?? [];
    this.#saved = created === this.#created && Number(seq) <= stream.lastSeq ? Number(seq) : 0;
  }

  get seq(): number {
    return this.#saved;
  }

  save(seq: number): void {
    if (seq === this.#saved) return;
    attempt("write", this.#path, () => {
      disk.makeDirectory(this.#folder);
      replaceFile(disk, this.#path, `${this.#created} ${this.#saved = seq}\n`);
    });
  }
}

/** Writes a JetStream stream into an ordinary store: each event exactly once and in order, whatever is delivered again. */
export async function collect(options: CollectOptions): Promise<TransferResult> {
  const { root, follow = false } = options;
  const cluster = await Cluster.open(options, follow);
  const collectors = new Map<string, SymbolCollector>();
  try {
    const stream = await awaitStream(cluster, follow);
    if (stream) {
      const store = new StoreWriter(root, options);
      const add = (batch: Batch): void => {
        const key = keyOf(batch.id);
        if (!collectors.has(key)) {
          collectors.set(
            key,
            new SymbolCollector(store.writerOf(batch.id), (gap) => cluster.warn(describeGap(gap))),
          );
        }
        collectors.get(key)!.add(batch);
        store.tick();
      };
      const read = async (subject: string): Promise<void> => {
        const bookmark = new Bookmark(root, subject, stream);
        const reader = new StreamReader(cluster, subject, bookmark.seq);
        let savedAt = systemClock.elapsed();
        const save = async (): Promise<void> => {
          const seq = reader.safeUpTo;
          // A bookmark must never be ahead of what is on the device.
          await store.sync();
          bookmark.save(seq);
          savedAt = systemClock.elapsed();
        };
        await reader.run(follow, async (batch) => {
          add(batch);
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
    return {
      symbols: collectors.size,
      events: [...collectors.values()].reduce((sum, { events }) => sum + events, 0),
    };
  } finally {
    await cluster.close();
  }
}
