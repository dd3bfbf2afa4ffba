import assert from "node:assert/strict";
import { NatsCluster } from "../tests/support/nats.ts";
import { hashOf, ORDERFLOW, peakOf, race, removed, report, reportMemory, run, WORK } from "./harness.ts";
import { storeOf } from "./inputs.ts";
import { replayOf } from "./store.ts";

export async function clusterSpeed(): Promise<void> {
  const root = await storeOf(2, "plain");
  const copy = `${WORK}/collected`;
  await using nats = await NatsCluster.start(removed(`${WORK}/nats`), 3);
  let stream = 0;
  const publishing = (): string[] => [
    ...ORDERFLOW,
    "publish",
    ...nats.flags,
    "--stream",
    `S${++stream}`,
    "--replicas",
    "3",
    "--root",
    root,
  ];
  const collecting = (): string[] => [
    ...ORDERFLOW,
    "collect",
    ...nats.flags,
    "--stream",
    `S${stream}`,
    "--root",
    removed(copy),
  ];
  await race(
    "2 million events, 3 replicas",
    replayOf(root),
    { publish: () => run(publishing()), collect: () => run(collecting()) },
    3,
    5,
  );
  assert.equal(await hashOf(replayOf(copy)), await hashOf(replayOf(root)));
  reportMemory("publish", await peakOf(publishing()));
  reportMemory("collect", await peakOf(collecting()));
  const { state } = await nats.manage((manager) => manager.streams.info("S1"));
  report("size in the stream", `${(state.bytes / 2e6).toFixed(1)} bytes an event`, 0);
}
