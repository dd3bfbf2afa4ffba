import assert from "node:assert/strict";
import { join } from "node:path";
import { RollingStore } from "../../mod.ts";
import { delay, dirTest, onPath, PROJECT, testNeeding, textOf, until } from "../support/basics.ts";
import { COMMAND, fails, output, start } from "../support/cli.ts";
import { brief, NaiveBook } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";

const mock = (
  dir: string,
  rate = 200,
) => ["record", "--provider", "mock", "--endpoint", `mock://market?rate=${rate}`, "--root", dir];

dirTest(
  "after kill -9, all that a reader saw stays, seq continues, and the restart is a gap",
  async (dir) => {
    const store = new RollingStore(dir, { onWarning() {} });
    const read = async () =>
      (await store.readEvents("SIM", "DEMO")).map((event) => `${event.sequence} ${brief(event)}`);
    let seen: string[] = [];
    for (let life = 0; life < 5; life++) {
      const recorder = start([...mock(dir, 6000), "--rotate", "700KB"]);
      const before = seen;
      await until("more is stored", async () => (seen = await read()).length > before.length + 200);
      await delay(life * 23);
      await recorder.stop("SIGKILL");
      const after = await read();
      assert.deepEqual([seen.slice(0, before.length), after.slice(0, seen.length)], [before, seen]);
      seen = after;
    }
    await output([...mock(dir), "--duration", "100ms"]);
    const numbers = [...new Set((await read()).map((line) => parseInt(line)))];
    assert.deepEqual(numbers, numbers.map((_, i) => i + 1));
    assert.deepEqual(store.readGaps("SIM", "DEMO").map((gap) => gap.cause), Array(5).fill("restart"));
    await output(["verify", "--root", dir]);
  },
);

dirTest("a restart removes the levels that vanished meanwhile, and names the missed trades", async (dir) => {
  const venue = await new FakeBinance().listen();
  const store = new RollingStore(dir);
  for (const life of [1, 2]) {
    const recorder = start(["record", ...venue.flags, "--root", dir]);
    await until("the snapshot is asked for", () => venue.requests.length === 2 * life);
    venue.trade();
    await until(
      "both are stored",
      async () =>
        new Set((await store.readEvents("BINANCE", "BTCUSDT")).map((event) => event.sequence)).size ===
          2 * life,
    );
    await recorder.stop("SIGKILL");
    if (life === 1) venue.trade(), venue.trade(), venue.diff("BTCUSDT", { changes: [[0, 99_999, 0]] });
  }
  await venue.server.close();
  assert.deepEqual(
    NaiveBook.of(await store.readEvents("BINANCE", "BTCUSDT")).both(),
    venue.markets.get("BTCUSDT")!.both(),
  );
  const { cause, firstMissingId, lastMissingId } = store.readGaps("BINANCE", "BTCUSDT").find((gap) =>
    gap.stream === "trades"
  )!;
  assert.deepEqual([cause, firstMissingId, lastMissingId], ["restart", 2n, 3n]);
});

async function checkLock(dir: string, holder: string[], rival: string[]) {
  const first = start(mock(dir), { command: holder });
  await until("the first is recording", () => first.output.stderr.includes("Recording"));
  await fails(mock(dir), 1, /SIM\/DEMO is locked: process \d+ .* is already recording/, { command: rival })
    .finally(() => first.stop("SIGKILL"));
  await output([...mock(dir), "--duration", "50ms"], { command: rival });
}

dirTest(
  "a second recorder is refused, and a dead one's lock does not block",
  (dir) => checkLock(dir, COMMAND, COMMAND),
);

testNeeding(
  "Deno with Bun",
  onPath("deno") && onPath("bun"),
  "the lock holds between Deno and Bun",
  async (dir) => {
    const [deno, bun] = [[onPath("deno")!, "run", "--allow-read", "--allow-write"], [onPath("bun")!]].map((
      words,
    ) => [...words, join(PROJECT, "cli.ts")]);
    await checkLock(dir, deno, bun);
    await checkLock(dir, bun, deno);
  },
);

dirTest("a file that cannot grow gives a clear error and an intact store", async (dir) => {
  await output([...mock(dir), "--duration", "50ms"]);
  const command = ["bash", "-c", 'trap "" XFSZ; ulimit -f 30000; exec "$@"', "bash", ...COMMAND];
  await fails(mock(dir, 200_000), 1, /Cannot write to .*size limit/, { command });
  assert.ok(textOf(dir, "SIM/DEMO/book.jsonl").endsWith("}\n"));
  await output([...mock(dir), "--duration", "50ms"]);
  await output(["verify", "--root", dir]);
});

dirTest("replay --follow sees a live recording exactly, across rotations", async (dir) => {
  const recorder = start([...mock(dir, 3000), "--rotate", "300KB"]);
  await until("it is recording", () => recorder.output.stderr.includes("Recording"));
  const words = ["replay", "SIM/DEMO", "--format", "csv", "--root", dir];
  const follower = start([...words, "--follow"]);
  await until("it has followed for a while", () => follower.output.stdout.length > 1_500_000);
  await recorder.stop();
  const whole = await output(words);
  await until("it has caught up", () => follower.output.stdout.length >= whole.length);
  const { code, stdout } = await follower.stop("SIGINT");
  assert.ok(code === 0 && stdout === whole);
});
