import { DiscardPolicy, StorageType, type StreamInfo } from "@nats-io/jetstream";
import { sleep } from "../core/clock.ts";
import { messageOf } from "../core/errors.ts";
import { keyOf } from "../core/events.ts";
import { systemDisk } from "../host/disk.ts";
import { listAll, SymbolFolder } from "../persist/internal.ts";
import { Cluster, ClusterError, type ClusterOptions } from "./cluster.ts";
import { matcherOf, subjectOf } from "./subjects.ts";
import { SymbolDamage } from "./symbol_damage.ts";
import { SymbolPublisher } from "./symbol_publisher.ts";

/** What to publish. */
export interface PublishOptions extends ClusterOptions {
  /** The store's folder. */
  readonly root: string;
  /** The copies of a stream that has to be created; 1 by default. */
  readonly replicas?: number;
  /** Goes on with what is recorded meanwhile, through any outage, until the signal aborts. */
  readonly follow?: boolean;
  /** Sends everything from the start again, as for a new collector after a purge. Those that have it skip it. */
  readonly resend?: boolean;
}

/** What one run has moved. */
export interface TransferResult {
  /** The symbols that it looked at. */
  readonly symbols: number;
  /** The events that were new to the other side. */
  readonly events: number;
}

const POLL_MS = 250;
/** Symbols that are sent side by side. */
const LANES = 4;

async function ensureStream(cluster: Cluster, replicas: number | undefined): Promise<StreamInfo> {
  const { stream: name } = cluster;
  const known = await cluster.streamInfo();
  if (known && replicas !== undefined && known.config.num_replicas !== replicas) {
    cluster.warn(
      `The stream ${name} exists with ${known.config.num_replicas} replicas, and is used as it is.`,
    );
  }
  // A full stream refuses new messages, so that it never drops what is not collected yet.
  const config = {
    name,
    subjects: [subjectOf(name)],
    storage: StorageType.File,
    discard: DiscardPolicy.New,
    num_replicas: replicas ?? 1,
  };
  return known ?? await cluster.manager.streams.add(config).catch((cause) => {
    if (!/replicas|overlap/i.test(messageOf(cause))) throw cause;
    throw new ClusterError(
      `Cannot create the stream ${name}: ${messageOf(cause)}. Check --replicas and --stream.`,
      { cause },
    );
  });
}

/** Sends a store to a JetStream stream, from where the server has acknowledged. Recording never waits for it. */
export async function publish(options: PublishOptions): Promise<TransferResult> {
  const { root, follow = false } = options;
  const cluster = await Cluster.open(options, follow);
  const publishers = new Map<string, SymbolPublisher>();
  const damage = new SymbolDamage(cluster.warn, "published");
  try {
    const info = await cluster.patiently(
      `create the stream ${cluster.stream}`,
      () => ensureStream(cluster, options.replicas),
    );
    const limitOf = (bytes = 0): number => bytes > 0 ? bytes : Infinity;
    const target = {
      created: info?.created ?? "",
      messageLimit: limitOf(info?.config.max_msg_size),
      streamLimit: limitOf(info?.config.max_bytes),
    };
    const isWanted = matcherOf(options.symbols);
    while (!cluster.signal.aborted) {
      for (
        const id of listAll(systemDisk, root).filter((each) => isWanted(each) && !publishers.has(keyOf(each)))
      ) {
        const folder = new SymbolFolder(systemDisk, root, id);
        publishers.set(keyOf(id), new SymbolPublisher(cluster, folder, target, options.resend ?? false));
      }
      const waiting = publishers.entries();
      await cluster.together(Array.from({ length: LANES }, () => async () => {
        for (const [key, publisher] of waiting) {
          if (cluster.signal.aborted) break;
          if (damage.isDue(key)) {
            await publisher.catchUp().then(
              () => damage.clear(key),
              (error) => (publisher.close(), damage.note(key, error)),
            );
          }
        }
      }));
      if (!follow) break;
      await sleep(POLL_MS, cluster.signal);
    }
    damage.throwIfAny();
    return {
      symbols: publishers.size,
      events: [...publishers.values()].reduce((sum, { events }) => sum + events, 0),
    };
  } finally {
    for (const publisher of publishers.values()) publisher.close();
    await cluster.close();
  }
}
