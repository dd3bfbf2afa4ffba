// What damage, retention, exports and the cluster do to lines that were imported out of order.
import assert from "node:assert/strict";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportSource, RollingStore } from "../../mod.ts";
import { collect, publish } from "../../lib/cluster/mod.ts";
import { aggRow, DAY, fileIn, MIDNIGHT, Shown } from "../ingest/support.ts";
import { delay, dirTest, testNeeding } from "../support/basics.ts";
import { output } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { NATS_SERVER, NatsCluster } from "../support/nats.ts";

const quiet = { onWarning() {} };
const range = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, i) => from + i);
/** An archive file of these ids, each `stepMs` after the one before. */
const archive = (dir: string, ids: number[], stepMs = 1000) =>
  fileIn(dir, "ABC-aggTrades-2024-03-01.csv", ids.map((id) => aggRow(id, id * stepMs)));
const repair = (root: string) => output(["verify", "--repair", "--root", root]);

function spoilLines(root: string, isSpoilt: (index: number) => boolean) {
  const path = join(root, "BINANCE/ABC/trades.jsonl");
  const lines = readFileSync(path, "utf8").split("\n");
  writeFileSync(path, lines.map((line, i) => line && isSpoilt(i) ? `X${line.slice(1)}` : line).join("\n"));
}

dirTest("damage among imported lines is a gap at their times, until they are imported again", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, range(6, 10)));
  await shown.import(archive(dir, range(1, 5)));
  // These lines have the ids 9, 10, 1 and 2.
  spoilLines(shown.root, (i) => i >= 3 && i <= 6);
  await repair(shown.root);
  assert.deepEqual(shown.gaps(), ["trades damaged 1000 3000", "trades damaged 8000 10000"]);
  await shown.import(archive(dir, range(1, 10)));
  assert.deepEqual((await shown.trades()).map(({ venueSequence }) => Number(venueSequence)), range(1, 10));
  assert.deepEqual(shown.gaps(), []);
});

dirTest("an import does not vouch for older lines that are damaged after it", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, range(1, 5)));
  await shown.import(archive(dir, range(1, 8)));
  spoilLines(shown.root, (i) => i === 2);
  await repair(shown.root);
  assert.deepEqual(shown.gaps(), ["trades damaged 2000 4000"]);
});

dirTest("an import does not vouch for older lines that retention removes", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const stepMs = DAY / 4;
  await shown.import(archive(dir, range(1, 3), stepMs));
  await shown.import(archive(dir, range(1, 6), stepMs));
  await delay(20);
  const pruning = new RollingStore(shown.root, { retention: { maxAgeMs: 1 } });
  await pruning.prune();
  await pruning.close();
  assert.equal(await shown.ids(), "4 5 6");
  assert.deepEqual(shown.spans(), [`trades ids ${3 * stepMs} ${6 * stepMs}`]);
});

dirTest("a gap that an import has healed leaves the export, without --force", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const [out, stepMs] = [join(dir, "lake"), DAY / 4];
  const gapsAfter = async (ids: number[]) => {
    await shown.import(archive(dir, ids, stepMs));
    const options = { format: "parquet", out, skipExisting: true, onWarning: assert.fail } as const;
    await exportSource({ root: shown.root, venue: "BINANCE", symbol: "ABC" }, options);
    if ((await duck(`FROM glob('${out}/gaps/**/*.parquet')`)).length === 0) return [];
    const steps = (column: string) => `(epoch_ns(${column}) // 1000000 - ${MIDNIGHT}) // ${stepMs}`;
    const columns = `cause, ${steps("ts_exchange_from")}, ${steps("ts_exchange_to")}`;
    return (await duck(`SELECT ${columns} FROM '${out}/gaps/**/*.parquet' ORDER BY 2`)).map(String);
  };
  await gapsAfter([1, 2]);
  assert.deepEqual(await gapsAfter([10]), ["not-imported,2,4", "not-imported,4,8", "not-imported,8,10"]);
  assert.deepEqual(await gapsAfter([3, 4, 9]), ["skipped-trade-id,4,8", "skipped-trade-id,8,9"]);
  assert.deepEqual(await gapsAfter([4, 5, 6]), ["skipped-trade-id,6,8", "skipped-trade-id,8,9"]);
  assert.deepEqual(await gapsAfter(range(1, 10)), []);
});

testNeeding("nats-server", NATS_SERVER, "a collector keeps imported lines in their place", async (dir) => {
  await using nats = await NatsCluster.start(join(dir, "nats"), 1);
  const options = { servers: nats.urls, ...quiet };
  const purge = () => nats.manage((manager) => manager.streams.purge("ORDERFLOW"));
  const [source, partial, fresh] = ["source", "partial", "fresh"].map((name) => new Shown(join(dir, name)));
  await source.import(archive(dir, range(6, 10)));
  await publish({ ...options, root: source.root });
  await purge();
  await source.import(archive(dir, range(1, 5)));
  await publish({ ...options, root: source.root });
  await collect({ ...options, root: partial.root });
  await publish({ ...options, root: source.root, resend: true });
  for (const copy of [partial, fresh]) await collect({ ...options, root: copy.root });
  assert.equal(await fresh.ids(), "1 2 3 4 5 6 7 8 9 10");
  assert.deepEqual(fresh.spans(), ["trades ids 1000 10000"]);
  // This copy had gone past the first import before it was sent again.
  assert.equal(await partial.ids(), "1 2 3 4 5");
  assert.deepEqual(partial.spans(), ["trades ids 1000 6000"]);
  assert.ok(partial.gaps().includes("trades expired 6000 10000"));

  // Nothing else may take the numbers that the source will give next.
  await assert.rejects(fresh.import(archive(dir, [11])), /collector's copy.*delete ".*origin"/);
  rmSync(join(fresh.root, "BINANCE/ABC/origin"));
  await fresh.import(archive(dir, [11]));
  rmSync(join(fresh.root, ".collect"), { recursive: true });
  await assert.rejects(collect({ ...options, root: fresh.root }), /another recording/);
});

testNeeding("nats-server", NATS_SERVER, "an import may reach a collector over several runs", async (dir) => {
  await using nats = await NatsCluster.start(join(dir, "nats"), 1);
  const options = { servers: nats.urls, ...quiet };
  const [source, copy] = ["source", "copy"].map((name) => new Shown(join(dir, name)));
  await source.import(archive(dir, range(4001, 4005)));
  await source.import(archive(dir, range(1, 4000)));
  await nats.manage((manager) =>
    manager.streams.add({ name: "ORDERFLOW", subjects: ["orderflow.>"], max_bytes: 30_000, discard: "new" })
  );
  let rounds = 0;
  for (let isSent = false; !isSent; rounds++) {
    isSent = await publish({ ...options, root: source.root }).then(() => true, (error) => {
      assert.match(error.message, /is full/);
      return false;
    });
    await collect({ ...options, root: copy.root });
    await nats.manage((manager) => manager.streams.purge("ORDERFLOW"));
  }
  assert.ok(rounds > 1);
  assert.equal(await copy.ids(), range(1, 4005).join(" "));
  assert.deepEqual(copy.spans(), ["trades ids 1000 4005000"]);
});
