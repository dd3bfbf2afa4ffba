import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstream } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import { type Gap, type MarketEvent, RollingStore } from "../../mod.ts";
import { collect, publish, subscribe } from "../../lib/cluster/mod.ts";
import { delay, dirTest, testNeeding, textOf, until } from "../support/basics.ts";
import { fails, output, start } from "../support/cli.ts";
import { ID, NaiveBook, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { NATS_SERVER, NatsCluster } from "../support/nats.ts";
import { Recorded } from "../support/recorded.ts";

const natsTest = (name: string, body: (at: (name: string) => string) => unknown) =>
  testNeeding("nats-server", NATS_SERVER, name, (dir) => body((name) => join(dir, name)));
const quiet = { onWarning() {} };
const replayOf = (root: string) => output(["replay", "SIM", "--format", "csv", "--root", root]);
const upTo = (events: MarketEvent[], from: number, to: number) =>
  events.filter(({ sequence }) => sequence > from && sequence <= to);

natsTest("leader, publisher and collector die in mid-transfer, and the copy is identical", async (at) => {
  // A small payload limit makes every batch travel in parts.
  await using nats = await NatsCluster.start(at("nats"), 3, "max_payload: 8192");
  for (const _ of [1, 2]) {
    await output([
      "record",
      "--provider",
      "mock",
      "--symbol",
      "A,B.*",
      "--duration",
      "200ms",
      "--root",
      at("source"),
    ]);
  }
  await writeStore(at("source"), randomEvents(250_000), { rotation: { maxBytes: 20 << 20 } });
  const [publishing, collecting] = [
    ["publish", "--replicas", "3", "--root", at("source")],
    ["collect", "--root", at("copy")],
  ].map((words) => [...words, ...nats.flags]);
  const sent = async () => (await nats.info())?.state.messages ?? 0;
  const killLeader = async () => {
    let leader;
    await until("there is a leader", async () => leader = (await nats.info())?.cluster?.leader);
    await nats.kill(Number(leader[1]));
    return Number(leader[1]);
  };

  // NATS may not answer while it creates a stream, and the whole transfer could pass during that wait.
  await output([...publishing, "SIM/A"]);
  const atFirst = await sent();
  assert.ok(atFirst > 0);
  const doomed = start(publishing);
  await until("some is sent", async () => await sent() > atFirst + 20);
  assert.notEqual((await doomed.stop("SIGKILL")).code, 0, "it was still at work");
  const before = await sent();
  const survivor = start(publishing);
  await until("more is sent", async () => await sent() > before + 20);
  const dead = await killLeader();
  assert.match((await survivor.done).stderr, /Published [1-9]/);
  nats.revive(dead);
  await until(
    "all replicas are current",
    async () => (await nats.info())?.cluster?.replicas?.every(({ current }) => current),
  );

  const collected = () => new RollingStore(at("copy")).describe("SIM", "TEST").trades;
  const first = start(collecting);
  await until("some is collected", () => collected() > 0);
  assert.notEqual((await first.stop("SIGKILL")).code, 0, "it was still at work");
  const had = collected();
  const second = start(collecting);
  await until("more is collected", () => collected() > had);
  await killLeader();
  assert.equal((await second.done).code, 0, second.output.stderr);

  assert.ok(await replayOf(at("copy")) === await replayOf(at("source")));
  assert.equal(textOf(at("copy"), "SIM/A/gaps.jsonl"), textOf(at("source"), "SIM/A/gaps.jsonl"));
  assert.match(textOf(at("copy"), "SIM/A/gaps.jsonl"), /restart/);
  await output(["verify", "--root", at("copy")]);
});

natsTest("what is delivered again is stored once, and filters share the work", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  const options = { servers: nats.urls, ...quiet };
  const events = [...randomEvents(300)];
  for (const [from, to] of [[0, 100], [100, 300]]) {
    await writeStore(at("source"), [...upTo(events, from, to), trade(to, { symbol: "OTHER" })]);
    assert.equal(
      (await publish({ ...options, root: at("source") })).events,
      upTo(events, from, to).length + 1,
    );
  }
  assert.equal((await publish({ ...options, root: at("source") })).events, 0);
  await nats.manage(async (manager, connection) => {
    for (const seq of [1, 2, 3, 4]) {
      const { subject, data, header } = (await manager.streams.getMessage("ORDERFLOW", { seq }))!;
      const fields = headers();
      fields.set("Orderflow-Batch", header.get("Orderflow-Batch"));
      for (const name of [subject, "orderflow.%2E%2E.%2E%2E"]) {
        await jetstream(connection).publish(name, data.subarray(0, name === subject ? undefined : 9), {
          headers: fields,
        });
      }
    }
  });
  for (const expected of [events.length, 0]) {
    assert.equal((await collect({ ...options, root: at("copy"), symbols: [ID] })).events, expected);
    rmSync(at("copy/.collect"), { recursive: true });
  }
  assert.deepEqual(new RollingStore(at("copy")).listSymbols("SIM"), ["TEST"]);
  await collect({ ...options, root: at("copy") });
  assert.equal(await replayOf(at("copy")), await replayOf(at("source")));
  assert.deepEqual(new RollingStore(at("copy")).listVenues(), ["SIM"]);
});

natsTest("a copy has the coverage of its source, and none for what the stream no longer held", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  const options = { servers: nats.urls, ...quiet };
  const venue = new FakeBinance();
  const id = { venue: "BINANCE", symbol: "BTCUSDT" };
  const recorded = new Recorded(
    at("source"),
    id,
    { provider: "binance" },
    { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
  );
  venue.now = recorded.venueNow;
  const spansOf = (root: string) =>
    (["receive", "exchange"] as const).map((timeBase) =>
      new RollingStore(at(root)).readCoverage(id.venue, id.symbol, { timeBase })
    );
  for (const second of [0, 100]) {
    await recorded.until(second, () => {}, 50_000);
    await recorded.start().until(second + 5, () => (venue.diff(), venue.trade()));
    await recorded.until(second + 50);
    await recorded.stop();
    const before = (await nats.info())?.state.last_seq ?? 0;
    await publish({ ...options, root: at("source") });
    await collect({ ...options, root: at("copy") });
    assert.deepEqual(spansOf("copy"), spansOf("source"));
    if (second > 0) await nats.manage((manager) => manager.streams.purge("ORDERFLOW", { seq: before + 1 }));
  }
  assert.deepEqual(recorded.spans(), ["book ids 0.1 50", "book ids 100.1 150", "trades ids 0.1 150"]);
  assert.equal(
    textOf(at("copy"), "BINANCE/BTCUSDT/evidence"),
    textOf(at("source"), "BINANCE/BTCUSDT/evidence"),
  );
  const sent = (await nats.info())!.state.last_seq;
  await publish({ ...options, root: at("source") });
  assert.equal((await nats.info())!.state.last_seq, sent);
  await collect({ ...options, root: at("late") });
  assert.deepEqual(spansOf("late").map((spans) => spans.every(({ fromNs }) => fromNs >= T0 + 4n * SECOND)), [
    true,
    true,
  ]);
});

natsTest(
  "a quiet stream whose last line retention removed is one hole in a copy, and covered after it",
  async (at) => {
    await using nats = await NatsCluster.start(at("nats"), 1);
    const options = { servers: nats.urls, ...quiet };
    const venue = new FakeBinance();
    const recorded = new Recorded(
      at("source"),
      { venue: "BINANCE", symbol: "BTCUSDT" },
      { provider: "binance" },
      { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
    );
    venue.now = recorded.venueNow;
    await recorded.start({ rotation: { everyMs: 4000 } }).until(2, () => (venue.diff(), venue.trade()));
    await recorded.until(10, () => venue.diff());
    await recorded.store.withRetention({ maxTotalBytes: 1 }).prune();
    for (const second of [11, 40, 70]) {
      await recorded.until(second, () => venue.diff(), 1000);
      if (second === 70) await recorded.stop();
      await publish({ ...options, root: at("source") });
      await collect({ ...options, root: at("copy") });
    }
    const copy = new RollingStore(at("copy"));
    assert.deepEqual(copy.readGaps("BINANCE", "BTCUSDT").filter(({ cause }) => cause === "expired"), []);
    const ends = (store: RollingStore) =>
      store.readCoverage("BINANCE", "BTCUSDT").map(({ stream, toNs }) => [stream, toNs]);
    assert.deepEqual(ends(copy), ends(recorded.store));
    assert.ok(copy.readCoverage("BINANCE", "BTCUSDT").at(-1)!.toNs > T0 + 69n * SECOND);
  },
);

natsTest("two recordings of one symbol are refused at both ends", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  for (const root of ["a", "b"]) await writeStore(at(root), randomEvents(9));
  await output(["publish", ...nats.flags, "--root", at("a")]);
  await fails(
    ["publish", ...nats.flags, "--root", at("b")],
    1,
    /Another recorder already publishes SIM\/TEST.*--stream/,
  );
  await fails(["collect", ...nats.flags, "--root", at("b")], 1, /holds another recording of SIM\/TEST/);
  await output(["publish", ...nats.flags, "--stream", "SECOND", "--root", at("b")]);
});

for (const cause of ["retention", "expired"]) {
  natsTest(`data lost to ${cause} is a gap at the far end, and the book is right after it`, async (at) => {
    await using nats = await NatsCluster.start(at("nats"), 1);
    const options = { servers: nats.urls, ...quiet };
    const events = [...randomEvents(2000)];
    const record = (from: number, to: number) =>
      writeStore(at("source"), upTo(events, from, to), { rotation: { maxBytes: 100_000 } });
    await record(0, 100);
    await publish({ ...options, root: at("source") });
    await collect({ ...options, root: at("copy") });
    const source = await record(100, 1000);
    if (cause === "retention") await source.withRetention({ maxTotalBytes: 1 }).prune();
    else {
      await publish({ ...options, root: at("source") });
      await record(1000, 1001);
      await publish({ ...options, root: at("source") });
      await nats.manage((manager) => manager.streams.purge("ORDERFLOW", { keep: 1 }));
    }
    await record(cause === "retention" ? 1000 : 1001, 2000);
    await publish({ ...options, root: at("source") });
    await collect({ ...options, root: at("copy") });
    const copy = new RollingStore(at("copy"));
    const gaps = copy.readGaps("SIM", "TEST");
    assert.deepEqual(
      [gaps[0].cause, gaps[0].afterSequence, gaps[0].fromNs, gaps.every((gap) => gap.toNs)],
      [cause, 100n, T0 + 100n * SECOND + 7n, true],
    );
    assert.deepEqual(NaiveBook.of(await copy.readEvents("SIM", "TEST")).both(), NaiveBook.of(events).both());
    assert.deepEqual((await copy.verify("SIM", "TEST")).damage, []);
  });
}

natsTest("followers and a subscriber carry a live recording through an outage", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  const stop = new AbortController();
  const heard: MarketEvent[] = [];
  const gaps: Gap[] = [];
  const listening = (async () => {
    for await (
      const event of subscribe({
        servers: nats.urls,
        fromStart: true,
        signal: stop.signal,
        onGap: (gap) => gaps.push(gap),
        ...quiet,
      })
    ) heard.push(event);
  })();
  const recorder = start(["record", "--provider", "mock", "--rotate", "100KB", "--root", at("source")]);
  const followers = [["publish", "source"], ["collect", "copy"]].map(([name, root]) =>
    start([name, ...nats.flags, "--follow", "--root", at(root)])
  );
  const [source, copy] = ["source", "copy"].map((root) => new RollingStore(at(root), quiet));
  try {
    await until("the copy grows", () => copy.describe("SIM", "DEMO").trades > 20);
    await nats.kill(0);
    const had = source.describe("SIM", "DEMO").trades;
    await until("the recording goes on", () => source.describe("SIM", "DEMO").trades > had + 50);
    nats.revive(0);
    await recorder.stop();
    const events = await source.readEvents("SIM", "DEMO");
    await until(
      "all has arrived",
      async () =>
        heard.length >= events.length && (await copy.readEvents("SIM", "DEMO")).length >= events.length,
    );
    assert.deepEqual([heard, await copy.readEvents("SIM", "DEMO"), gaps], [events, events, []]);
  } finally {
    stop.abort();
    await Promise.all([listening, recorder.stop()]);
    assert.deepEqual(await Promise.all(followers.map(async (follower) => (await follower.stop()).code)), [
      0,
      0,
    ]);
  }
});

natsTest("a full stream gives a clear message, and publishing resumes when there is room", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  await writeStore(at("source"), randomEvents(40_000));
  await nats.manage((manager) =>
    manager.streams.add({ name: "ORDERFLOW", subjects: ["orderflow.>"], max_bytes: 300_000, discard: "new" })
  );
  await fails(
    ["publish", ...nats.flags, "--root", at("source")],
    1,
    /the stream ORDERFLOW is full.*Nothing is lost/,
  );
  await nats.manage((manager) => manager.streams.update("ORDERFLOW", { max_bytes: -1 }));
  await output(["publish", ...nats.flags, "--root", at("source")]);
  await output(["collect", ...nats.flags, "--root", at("copy")]);
  assert.ok(await replayOf(at("copy")) === await replayOf(at("source")));
});

natsTest("login and TLS come from the environment", async (at) => {
  const openssl = (words: string) =>
    execFileSync("openssl", words.split(" "), { cwd: at(""), stdio: "ignore" });
  openssl("req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.pem -subj /CN=ca");
  openssl(
    "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:localhost",
  );
  await using nats = await NatsCluster.start(
    at("nats"),
    1,
    `authorization { user: me, password: "open-sesame" }\ntls { cert_file: "${at("cert.pem")}", key_file: "${
      at("key.pem")
    }" }`,
  );
  await writeStore(at("source"), randomEvents(9));
  const words = ["publish", ...nats.flags, "--root", at("source")];
  const env = { NATS_USER: "me", NATS_PASSWORD: "open-sesame", NATS_CA: at("ca.pem") };
  await fails(words, 1, /Cannot connect to NATS/, { env: { ...env, NATS_CA: "" } });
  assert.ok(
    !(await fails(words, 1, /Set NATS_USER/, { env: { ...env, NATS_PASSWORD: "wrong-word" } })).stderr
      .includes("wrong-word"),
  );
  await output(words, { env });
});

dirTest("an unreachable server gives a clear message", async (dir) => {
  await writeStore(dir, randomEvents(9));
  for (const name of ["publish", "collect"]) {
    await fails(
      [name, "--server", "nats://127.0.0.1:1", "--root", dir],
      1,
      /Cannot connect to NATS at nats:\/\/127.0.0.1:1.*nothing is lost/,
    );
  }
});

natsTest(
  "a stream that is purged whenever it is full carries the whole store, and --resend sends it again",
  async (at) => {
    await using nats = await NatsCluster.start(at("nats"), 1);
    await writeStore(at("source"), randomEvents(30_000));
    await nats.manage((manager) =>
      manager.streams.add({
        name: "ORDERFLOW",
        subjects: ["orderflow.>"],
        max_bytes: 200_000,
        discard: "new",
      })
    );
    const options = { servers: nats.urls, ...quiet };
    let rounds = 0;
    for (let isDone = false; !isDone; assert.ok(++rounds < 12)) {
      isDone = await publish({ ...options, root: at("source") }).then(
        () => true,
        (error) => !/is full/.test(error.message) && assert.fail(error),
      );
      await collect({ ...options, root: at("copy") });
      await nats.manage((manager) => manager.streams.purge("ORDERFLOW"));
    }
    assert.ok(rounds > 2);
    assert.ok(await replayOf(at("copy")) === await replayOf(at("source")));
    assert.deepEqual(new RollingStore(at("copy")).readGaps("SIM", "TEST"), []);
    await nats.manage((manager) => manager.streams.update("ORDERFLOW", { max_bytes: -1 }));
    assert.equal((await publish({ ...options, root: at("source") })).events, 0);
    await output(["publish", "--resend", ...nats.flags, "--root", at("source")]);
    for (const root of ["copy", "second"]) {
      await collect({ ...options, root: at(root) });
      assert.ok(await replayOf(at(root)) === await replayOf(at("source")));
    }
  },
);

for (const harm of ["deleted", "restored from an old copy"]) {
  natsTest(`a symbol that was ${harm} is collected again, whatever the bookmark says`, async (at) => {
    await using nats = await NatsCluster.start(at("nats"), 1);
    const options = { servers: nats.urls, ...quiet };
    const events = [...randomEvents(300), trade(1, { symbol: "OTHER" })];
    for (const from of [0, 100, 200]) {
      await writeStore(at("source"), upTo(events, from, from + 100));
      await publish({ ...options, root: at("source") });
      await collect({ ...options, root: at("copy") });
      if (from === 0) cpSync(at("copy/SIM/TEST"), at("old"), { recursive: true });
      if (from !== 100) continue;
      rmSync(at("copy/SIM/TEST"), { recursive: true });
      if (harm !== "deleted") cpSync(at("old"), at("copy/SIM/TEST"), { recursive: true });
    }
    assert.ok(await replayOf(at("copy")) === await replayOf(at("source")));
    assert.deepEqual(new RollingStore(at("copy")).readGaps("SIM", "TEST"), []);
    assert.equal((await collect({ ...options, root: at("copy") })).events, 0);
  });
}

natsTest("a damaged symbol stops no other at either end", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  await writeStore(
    at("source"),
    ["A", "B", "C"].flatMap((symbol) => [1, 2, 3].map((seq) => trade(seq, { symbol }))),
  );
  const path = at("source/SIM/B/trades.jsonl");
  writeFileSync(path, textOf(path).replace('"seq":2', '"seq":?'));
  await fails(["publish", ...nats.flags, "--root", at("source")], 1, /SIM.B.trades.jsonl[^]*verify --repair/);
  await output(["verify", "--repair", "--root", at("source")]);
  await output(["collect", ...nats.flags, "--root", at("copy")]);
  assert.equal(new RollingStore(at("copy")).describe("SIM", "C").trades, 3);
  await output(["publish", ...nats.flags, "--root", at("source")]);
  await output(["collect", ...nats.flags, "--root", at("copy")]);
  assert.ok(await replayOf(at("copy")) === await replayOf(at("source")));
  assert.deepEqual(new RollingStore(at("copy")).readGaps("SIM", "B").map((gap) => gap.cause), ["damaged"]);
});

natsTest("a copy that is one batch old gets that batch again", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  const options = { servers: nats.urls, ...quiet };
  for (const seq of [1, 2]) {
    await writeStore(at("source"), [trade(seq)]);
    await publish({ ...options, root: at("source") });
    await collect({ ...options, root: at("copy") });
    if (seq === 1) cpSync(at("copy/SIM"), at("old"), { recursive: true });
  }
  rmSync(at("copy/SIM"), { recursive: true });
  cpSync(at("old"), at("copy/SIM"), { recursive: true });
  assert.equal((await collect({ ...options, root: at("copy") })).events, 1);
});

natsTest("a restored store that has recorded past what was published is refused", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  const publishing = (
    root: string,
    ...more: string[]
  ) => ["publish", ...nats.flags, "--root", at(root), ...more];
  await writeStore(at("source"), [trade(1)]);
  await output(publishing("source"));
  cpSync(at("source"), at("restored"), { recursive: true });
  await writeStore(at("source"), [trade(2)]);
  await output(publishing("source"));
  await writeStore(at("restored"), [2, 3].map((seq) => trade(seq, { tsRecvNs: T0 + 9n * SECOND })));
  await fails(publishing("restored"), 1, /holds other events of SIM\/TEST .* restored copy.*--stream/);
  await output(publishing("restored", "--stream", "SECOND"));
});

natsTest("a follower takes up a symbol that was repaired meanwhile, and ends well", async (at) => {
  await using nats = await NatsCluster.start(at("nats"), 1);
  await writeStore(at("source"), [1, 2, 3].map((seq) => trade(seq)));
  const path = at("source/SIM/TEST/trades.jsonl");
  const sound = textOf(path);
  writeFileSync(path, sound.replace('"seq":2', '"seq":?'));
  const follower = start(["publish", ...nats.flags, "--follow", "--root", at("source")]);
  await until("it is named", () => /line 2/.test(follower.output.stderr));
  writeFileSync(path, sound);
  await until("it is sent", async () => (await nats.info())?.state.messages);
  await delay(300);
  assert.equal((await follower.stop()).code, 0);
});
