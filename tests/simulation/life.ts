import assert from "node:assert/strict";
import type { LogEntry, RecorderOptions, RecordSource } from "../../lib/recorder/recorder_types.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import type { DurabilityCheck, Ending } from "./durability_check.ts";
import { ROOT, type World } from "./world.ts";

export interface Life {
  readonly lengthMs: number;
  readonly ending: Ending;
  readonly rotation?: RecorderOptions["rotation"];
  readonly keepFrames?: boolean;
  readonly limits?: Pick<RecordSource, "queueLimit" | "silenceTimeoutMs">;
}

/** Runs one recorder until it ends, and checks the crash promises. Returns how often it audited its book. */
export async function live(world: World, durability: DurabilityCheck, life: Life): Promise<number> {
  const { clock, dice, disk, network, venue } = world;
  const { ending, rotation, limits, keepFrames } = life;
  let diedAt: number | undefined;
  // A bad ending comes at one of the disk's steps, or else when the time is over.
  let stepsLeft = dice.below(dice.chance(0.2) ? 30 : 400);
  disk.beforeChange = () => {
    if (ending === "stop") return;
    if (dice.chance(0.005)) durability.look();
    if (stepsLeft-- > 0) return;
    if (ending === "full disk") disk.isFull = true;
    else diedAt = clock.awakeMs;
  };
  world.hasHadData = false;
  const dialedBefore = network.dialed.length;
  let hasSpareSocket = false;
  network.onDelivered = (frame) => {
    const event = venue.carried.get(frame);
    world.hasHadData ||= event !== undefined;
    // A socket that is taking over holds its frames back while the old one is still responsible.
    hasSpareSocket ||= venue.source.provider === "binance" &&
      network.peers.size > new Set(network.dialed.slice(dialedBefore).map(({ url }) => url)).size;
    if (!event || !("size" in event) || hasSpareSocket || limits?.queueLimit) return;
    if (!keepFrames) return durability.noteArrival(event);
    // A kept frame waits for its turn, and one before it in that turn may end the connection.
    const peers = [...network.peers];
    clock.after(0.01, () => peers.some((peer) => network.peers.has(peer)) && durability.noteArrival(event));
  };

  const onLog = ({ message }: LogEntry) => void (/^Recording /.test(message) && durability.noteOpened());
  const stop = new AbortController();
  const recording = new Recording(
    { root: ROOT, sources: [{ ...venue.source, ...limits }], rotation, keepFrames, onLog },
    network,
    disk.mount(() => diedAt !== undefined),
  );
  let isOver = false;
  const outcome = recording.run(stop.signal).then(() => undefined, (error) => error).finally(() =>
    isOver = true
  );
  await clock.run(life.lengthMs, () => diedAt !== undefined || isOver);
  if (ending === "kill" || ending === "power loss") diedAt ??= clock.awakeMs;
  clock.freeze(0);
  stop.abort();
  const error = await clock.finish(outcome);
  // A socket may also fail while the recorder is starting, which ends that run.
  if (error && diedAt === undefined && !(disk.isFull && /the disk is full/.test(error.message))) {
    assert.match(
      error.message,
      /connect|nothing was heard|could not be used|did not finish|subscription/i,
      error.stack,
    );
    assert.ok(world.faults.length > 0, error.stack);
  }
  disk.isFull = false;
  disk.beforeChange = () => {};
  if (ending === "power loss") disk.losePower();
  await durability.afterLife(ending, diedAt ?? Infinity);
  return recording.health().symbols[0]?.audits ?? 0;
}
