import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { encode } from "../../lib/adapters/cqg/protobuf.ts";
import { ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import { WebSocketClient } from "../../lib/fugle/stream_client.ts";
import { DiskWatch } from "../../lib/recorder/disk_watch.ts";
import { MockFugleServer } from "../../lib/testing/mock_fugle_server.ts";
import { all, dirTest, textOf } from "../support/basics.ts";
import { FakeCqg, quote } from "../support/fake_cqg.ts";
import { Unattended } from "../support/unattended.ts";

const LIMIT = "Maximum number of connections reached";

/** Fugle's stream. `venue.refuse` may answer a frame in its place. */
function fugle(root: string) {
  const venue = { subscribes: [] as string[], refuse: (_peer, _frame): unknown => false };
  const run = new Unattended(root, {
    onRequest: () => ({ status: 404, body: "" }),
    onFrame(peer, text) {
      const frame = JSON.parse(text as string);
      const { event, data } = frame;
      if (event === "subscribe") {
        venue.subscribes.push(
          `${Math.floor(run.clock.time / 1000)} ${data.channel} ${data.symbols ?? data.symbol}`,
        );
      }
      if (venue.refuse(peer, frame)) return;
      if (event === "auth") peer.send({ event: "authenticated" });
      if (event !== "subscribe") return;
      for (const symbol of data.symbols ?? [data.symbol]) {
        const { channel } = data;
        peer.send({ event: "subscribed", data: { id: channel + symbol, channel, symbol } });
        if (channel === "books") {
          peer.send({
            event: "snapshot",
            id: channel + symbol,
            channel,
            data: { symbol, bids: [{ price: 1, size: 1 }] },
          });
        }
      }
    },
  });
  return { venue, run, source: { provider: "fugle", symbols: ["2330"], silenceTimeoutMs: 1e9 } };
}

const THREE = ["AAAUSDT", "BBBUSDT", "CCCUSDT"];
const TOO_MANY = { event: "error", code: 1001, data: { message: "too many subscriptions" } };

const LOCKOUTS = {
  "close 1001": (peer) => peer.close(1001, LIMIT),
  "close 1013": (peer) => peer.close(1013),
  "error 1003": (peer) => peer.send({ event: "error", code: 1003, data: { message: LIMIT } }),
};
for (const [name, refuse] of Object.entries(LOCKOUTS)) {
  dirTest(
    `a lock-out by ${name} is in the log once a minute, in health and in the gap, and fails the run`,
    async (root) => {
      const { venue, run, source } = fugle(root);
      await run.start(source).pass(1);
      venue.refuse = (peer) => (refuse(peer), true);
      run.peer.drop();
      await run.pass(50);
      const cause = name === "close 1013"
        ? /code 1013.*Close another connection/
        : /Maximum number.*Close another connection/;
      assert.ok(run.network.dialed.length > 5);
      assert.equal(run.complaints.filter((line) => cause.test(line)).length, 1);
      assert.match(run.health.sources[0].lastError!, cause);
      assert.equal(run.health.sources[0].lockedOut, true);
      assert.match(run.gaps("2330", "FUGLE")[0].detail!, new RegExp(`code 1006; then .*${cause.source}`));
      await run.pass(100);
      assert.ok(run.complaints.filter((line) => cause.test(line)).length >= 2);
      assert.match(
        await run.stop(),
        new RegExp(`^The run ended while fugle could not reconnect: .*${cause.source}`),
      );
      assert.deepEqual(run.gaps("2330", "FUGLE").map((gap) => [gap.stream, cause.test(gap.detail!)]).sort(), [
        ["book", true],
        ["trades", true],
      ]);
    },
  );

  test(`the SDK's client emits each refusal by ${name}`, async () => {
    let isFull = false;
    await using mock = await MockFugleServer.start({
      intercept: (_, peer) => isFull && (refuse(peer), true),
    });
    await using client = new WebSocketClient("stock", {
      auth: { apiKey: "key" },
      baseUrl: mock.baseUrl,
      reconnection: { maxAttempts: 2, initialDelayMs: 100 },
    });
    await client.connect();
    isFull = true;
    for (const peer of mock.server.peers) peer.drop();
    const errors = (await all(client.events())).filter(({ type }) => type === "error");
    assert.deepEqual(errors.map(({ error }) => error.kind), ["ConnectionLimit", "ConnectionLimit"]);
  });
}

dirTest(
  "a lock-out that has passed, or a short loss of the network, does not fail the run; a long one does",
  async (root) => {
    for (
      const [refusedS, unreachableS, outcome] of [
        [5, 0, /^ok/],
        [0, 30, /^ok/],
        [0, 61, /could not reconnect: .*cannot connect/],
      ] as const
    ) {
      const { venue, run, source } = fugle(root);
      await run.start(source).pass(1);
      const untilMs = run.clock.time + 1000 * refusedS;
      venue.refuse = (peer) => run.clock.time < untilMs && (peer.close(1013), true);
      run.peer.drop();
      await run.pass(20);
      if (unreachableS > 0) run.peer.drop();
      run.network.isRefusing = true;
      await run.pass(unreachableS);
      assert.match(await run.stop(), outcome);
    }
  },
);

dirTest("a subscription that is refused after a reconnect is sent again, with backoff", async (root) => {
  const { venue, run, source } = fugle(root);
  await run.start(source).pass(1);
  venue.refuse = (peer, { event }) =>
    event === "subscribe" && run.clock.time < 30_000 && (peer.send(TOO_MANY), true);
  run.peer.drop();
  await run.pass(28);
  const seconds = venue.subscribes.filter((line) => line.includes("books")).map((line) => parseInt(line))
    .slice(2);
  assert.deepEqual(seconds.slice(1).map((second, i) => second - seconds[i]), [1, 2, 4, 8]);
  assert.deepEqual([run.health.healthy, run.health.sources[0].refused], [false, ["2330"]]);
  assert.equal(run.complaints.filter((line) => line.includes("too many subscriptions")).length, 1);
  await run.pass(15);
  assert.deepEqual([run.health.sources[0].refused, await run.stop()], [undefined, "ok"]);
  assert.match(run.gaps("2330", "FUGLE")[0].detail!, /too many subscriptions/);
});

dirTest(
  "a subscription that is never answered after a reconnect is sent again, and fails the run",
  async (root) => {
    const { venue, run, source } = fugle(root);
    await run.start({ ...source, streams: ["book"] }).pass(20);
    venue.refuse = (_, { event }) => event === "subscribe";
    run.peer.drop();
    await run.pass(14);
    assert.equal(venue.subscribes.length, 2);
    await run.pass(6);
    assert.ok(venue.subscribes.length > 2 && venue.subscribes.every((line) => line.includes("books")));
    assert.equal(await run.stop(), "The run ended while fugle refused 2330.");
  },
);

dirTest(
  "a symbol that is refused at the start is named, tried again, and not held against its neighbours",
  async (root) => {
    const { venue, run, source } = fugle(root);
    venue.refuse = (peer, { data }) =>
      data.symbol === "B" && run.clock.time < 10_000 && (peer.send(TOO_MANY), true);
    await run.start({ ...source, symbols: ["A", "B", "C"] }).pass(9);
    assert.match(
      run.complaints[0],
      /^error: .*while subscribing to B;.*The rest is recorded, and this is tried again/,
    );
    assert.deepEqual([run.stored, run.health.healthy], [["A", "C"], false]);
    await run.pass(20);
    assert.deepEqual([run.stored, await run.stop()], [["A", "B", "C"], "ok"]);
  },
);

dirTest(
  "a plan with room for one channel of a symbol records that one unbroken, and gains the other later",
  async (root) => {
    const { venue, run, source } = fugle(root);
    let [isFull, volume, isSent] = [true, 0, false];
    venue.refuse = (peer, { event, data }) => {
      if (event === "unsubscribe") isSent = false;
      if (event !== "subscribe" || data.symbol !== "B") return false;
      if (data.channel === "trades") isSent = true;
      return data.channel === "books" && isFull && (peer.send(TOO_MANY), true);
    };
    const trade = () => {
      const data = {
        symbol: "B",
        price: 5,
        size: 1,
        volume: ++volume,
        time: Math.floor(run.clock.now()) * 1000,
      };
      if (isSent) run.peer.send({ event: "data", id: "tradesB", channel: "trades", data });
    };
    await run.start({ ...source, symbols: ["A", "B"] }).pass(10, trade);
    assert.deepEqual([run.health.healthy, run.health.sources[0].missing], [false, ["B"]]);
    isFull = false;
    await (await run.pass(10, trade)).pass(1);
    assert.equal(await run.stop(), "ok");
    assert.deepEqual([(await run.trades("B", "FUGLE")).length, run.gaps("B", "FUGLE")], [20, []]);
    assert.equal((await run.store.readBooks("FUGLE", "B")).length, 1);

    isFull = true;
    await run.start({ ...source, symbols: ["A", "B"] }).pass(10, trade);
    assert.match(await run.stop(), /too many subscriptions \(while subscribing to B;/);
  },
);

dirTest("the gap of trades that a lock-out has cost names the lock-out", async (root) => {
  const { venue, run, source } = fugle(root);
  const trade = (volume: number) => {
    const data = { symbol: "2330", price: 5, size: 1, volume, time: Math.floor(run.clock.now()) * 1000 };
    run.peer.send({ event: "data", id: "trades2330", channel: "trades", data });
  };
  await run.start(source).pass(1, () => trade(1));
  await run.pass(1);
  venue.refuse = (peer) => run.clock.time < 5000 && (peer.close(1001, LIMIT), true);
  run.peer.drop();
  await run.pass(12);
  trade(5);
  await (await run.pass(1)).stop();
  const gap = run.gaps("2330", "FUGLE").find(({ stream }) => stream === "trades")!;
  assert.match(gap.detail!, /shows 3 more than was received.*code 1006; then .*Maximum number/);
});

dirTest("snapshots that have failed for a minute fail the run, unless one has come since", async (root) => {
  for (
    const [failingS, runS, outcome] of [
      [99, 30, /^ok/],
      [99, 70, /was locked out: .*HTTP 500/],
      [70, 110, /^ok/],
    ] as const
  ) {
    const { venue, run } = Unattended.ofBinance(`${root}/${runS}`, ["AAAUSDT"]);
    venue.intercept = ({ pathname }) =>
      pathname.endsWith("/depth") && run.clock.time < failingS * 1000 ? { status: 500, body: {} } : undefined;
    await run.start({ symbols: ["AAAUSDT"] }).pass(runS, venue.play);
    assert.match(await run.stop(), outcome);
  }
});

dirTest("a book that is refused from the start has the refusal in its gap", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, THREE);
  refuse(venue, "BBBUSDT");
  await (await run.start({ symbols: THREE }).pass(10, venue.play)).stop();
  assert.match(run.store.readGaps("BINANCE", "BBBUSDT")[0].detail!, /^no book came: .*code 2: No/);
});

dirTest("streams that Binance keeps refusing fail the run", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
  const { onFrame } = venue;
  venue.onFrame = (peer, frame) =>
    peer.send({ error: { code: 2, msg: "No" }, id: JSON.parse(frame as string).id });
  await run.start({ symbols: ["AAAUSDT"] }).pass(5);
  assert.equal(await run.stop(), "The run ended while binance refused AAAUSDT.");
  await run.start({ symbols: ["AAAUSDT"] }).pass(2);
  venue.onFrame = onFrame;
  await run.pass(10, venue.play);
  assert.equal(await run.stop(), "ok");
});

/** Makes the venue turn down every request that names a stream of the symbol, until the result is called. */
function refuse(venue, symbol: string) {
  const { onFrame } = venue;
  venue.onFrame = (peer, frame) =>
    frame.includes(`"SUBSCRIBE"`) && frame.includes(symbol.toLowerCase())
      ? peer.send({ error: { code: 2, msg: "No" }, id: JSON.parse(frame).id })
      : onFrame.call(venue, peer, frame);
  return () => venue.onFrame = onFrame;
}

dirTest(
  "one refused Binance symbol is named and retried alone, while the others keep their socket",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, THREE);
    const relent = refuse(venue, "BBBUSDT");
    await (await run.start({ symbols: THREE }).pass(4)).pass(40, venue.play);
    assert.deepEqual(run.health.sources[0].refused, ["BBBUSDT"]);
    assert.deepEqual(
      run.complaints.sort(),
      ["aggTrade", "depth@100ms"].map((channel) =>
        `warning: Binance refused a request with code 2: No (for bbbusdt@${channel}). Trying again.`
      ),
    );
    relent();
    await (await run.pass(70, venue.play)).pass(1);
    assert.deepEqual([await run.stop(), run.network.dialed.length], ["ok", 1]);
    assert.deepEqual([
      (await run.trades("AAAUSDT")).length,
      (await run.trades("CCCUSDT")).length,
      run.gaps("CCCUSDT"),
    ], [
      110,
      110,
      [],
    ]);
    assert.ok((await run.trades("BBBUSDT")).length > 0);
  },
);

dirTest("a refusal fails a strict start, and does not keep a new socket from taking over", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, THREE);
  refuse(venue, "BBBUSDT");
  await run.start({ symbols: THREE }, { strict: true }).pass(10, venue.play);
  assert.match(run.outcome!, /^Binance refuses BBBUSDT: .*code 2: No/);
  assert.deepEqual(run.stored, []);
  const old = (await run.start({ symbols: THREE }).pass(5)).peer;
  old.send({ data: { e: "serverShutdown" } });
  await run.pass(10, venue.play);
  assert.deepEqual([run.network.peers.has(old), run.network.peers.size], [false, 1]);
  assert.equal(await run.stop(), "The run ended while binance refused BBBUSDT.");
});

dirTest("a ban that leaves a symbol without a book is in its gap, and fails the run", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
  venue.intercept = ({ pathname }) => pathname.endsWith("/depth") ? { status: 418, body: {} } : undefined;
  await run.start({ symbols: ["AAAUSDT"] }).pass(10, venue.play);
  assert.equal(run.health.sources[0].lockedOut, true);
  assert.match(await run.stop(), /The run ended while binance was locked out: .*HTTP 418/);
  assert.match(run.store.readGaps("BINANCE", "AAAUSDT")[0].detail!, /^no book came: .*HTTP 418/);
});

dirTest(
  "a name that Fugle acknowledges but neither quotes nor lists is reported, and is not covered",
  async (root) => {
    const run = new Unattended(root, {
      onRequest: ({ pathname }) =>
        pathname.endsWith("/tickers") ? { body: { data: [{ symbol: "2330" }] } } : { status: 404, body: "" },
      onFrame(peer, text) {
        const { event, data: { channel, symbol, symbols = [symbol] } } = JSON.parse(text as string);
        if (event === "auth") peer.send({ event: "authenticated" });
        for (const name of event === "subscribe" ? symbols : []) {
          peer.send({ event: "subscribed", data: { id: channel + name, channel, symbol: name } });
        }
      },
    });
    await run.start({ provider: "fugle", symbols: ["2330", "233O"], silenceTimeoutMs: 1e9 }).pass(30);
    assert.match(run.complaints.at(-1)!, /Fugle has no symbol "233O".*Did you mean 2330\?/);
    assert.equal(await run.stop(), "The run ended while fugle refused 233O.");
    assert.deepEqual(["2330", "233O"].map((name) => run.gaps(name, "FUGLE").map(({ cause }) => cause)), [
      [],
      ["refused"],
    ]);
  },
);

function cqg(root: string) {
  const venue = new FakeCqg();
  const run = new Unattended(root, venue);
  const send = (message) => run.peer.send(encode(ServerMsg, message));
  const logons = () => venue.received.filter(({ logon }) => logon).length;
  return {
    venue,
    run,
    send,
    logons,
    source: { provider: "cqg", symbols: ["EP"], endpoint: "wss://venue.invalid" },
  };
}

dirTest(
  "CQG's other session is final at the first logon, and waited out after one that worked, also in the run before",
  async (root) => {
    const { venue, run, logons, source } = cqg(root);
    const [good, elsewhere] = [venue.logonResult, { resultCode: 105 }];
    venue.logonResult = elsewhere;
    assert.match((await run.start(source, { wait: true }).pass(1)).outcome!, /end that session/);
    venue.logonResult = good;
    await run.start(source).pass(1);
    venue.logonResult = elsewhere;
    run.peer.drop();
    await run.pass(5);
    assert.deepEqual([run.outcome, logons(), run.health.sources[0].lockedOut], [undefined, 6, true]);
    venue.logonResult = good;
    await run.pass(5);
    assert.equal(await run.stop(), "ok");
    assert.match(run.gaps("EP", "CQG")[0].detail!, /logged on elsewhere/);
    venue.logonResult = elsewhere;
    await run.start(source).pass(2);
    venue.logonResult = good;
    assert.deepEqual([(await run.pass(3)).health.healthy, await run.stop()], [true, "ok"]);
  },
);

dirTest("CQG's count of logons survives restarts, and the user's name is not stored", async (root) => {
  const { run, logons, source } = cqg(root);
  for (let i = 0; i < 25; i++) await run.start(source, { durationMs: 100 }).pass(2);
  assert.deepEqual(
    [logons(), run.outcome],
    [20, "CQG allows 200 logons a day, and 20 are used, so the next must wait 7 min 59 s."],
  );
  await run.start(source, { wait: true }).pass(470);
  assert.equal(logons(), 20);
  await run.pass(12);
  assert.match(run.health.sources[0].protocolInfo!, /logons_today=21/);
  await run.stop();
  run.clock.wallOffset += 86_400_000;
  await run.start(source).pass(1);
  assert.match(run.health.sources[0].protocolInfo!, /logons_today=1;/);
  await run.stop();
  const [note] = readdirSync(`${root}/.notes`);
  assert.match(note + textOf(root, ".notes", note), /^[\da-f]+\n$/);
  assert.deepEqual(run.store.listVenues(), ["CQG"]);
});

dirTest(
  "CQG is asked again for what it refuses, and an expired contract ends without a fault",
  async (root) => {
    const { venue, run, send, source } = cqg(root);
    const levels = () =>
      venue.received.flatMap((message) => message.marketDataSubscriptions ?? []).map(({ level }) => level);
    await run.start(source).pass(1);
    send({ marketDataSubscriptionStatuses: [{ contractId: 7, statusCode: 107 }] });
    await run.pass(3);
    assert.deepEqual(
      [levels(), run.health.healthy, run.gaps("EP", "CQG").map(({ cause }) => cause)],
      [[4, 4], true, ["refused"]],
    );
    send({ informationReports: [{ id: 1, statusCode: 3, symbolResolutionReport: { deleted: true } }] });
    await run.pass(100);
    assert.equal(run.complaints.at(-1), "warning: EP has expired, so its subscription ends.");
    assert.deepEqual(
      [levels(), run.health.healthy, await run.stop(), run.gaps("EP", "CQG").length],
      [[4, 4, 0], true, "ok", 1],
    );
  },
);

dirTest("CQG's trades alone take level 1, and lack nothing", async (root) => {
  const { venue, run, source } = cqg(root);
  venue.level = 1;
  await run.start({ ...source, streams: ["trades"] }).pass(2, () => venue.push([quote(0, 400, 2)]));
  await run.pass(1);
  assert.equal(
    venue.received.find((message) => message.marketDataSubscriptions)!.marketDataSubscriptions![0].level,
    1,
  );
  assert.deepEqual([run.health.healthy, await run.stop(), run.complaints], [true, "ok", []]);
  assert.deepEqual([run.store.listStreams("CQG", "EP"), run.store.readGaps("CQG", "EP")], [["trades"], []]);
});

dirTest("low space is a warning and a figure in health", async (root) => {
  const { run } = Unattended.ofBinance(root, ["AAAUSDT"]);
  await run.start({ symbols: ["AAAUSDT"] }).pass(1);
  run.disk.freeBytes = () => 500 << 20;
  await run.pass(10);
  assert.deepEqual([run.health.freeBytes, run.complaints.length], [500 << 20, 1]);
  assert.match(run.complaints[0], /has only 500.* MiB free\. Free some space/);
  await run.stop();
});

test("a disk that fills fast is reported hours ahead, and one that sealing keeps level is not", () => {
  const warnings = (freeGiB: (minute: number) => number, minutes: number) => {
    const watch = new DiskWatch();
    return Array.from({ length: minutes }, (_, minute) => minute).filter((minute) =>
      watch.check(freeGiB(minute) * 2 ** 30, minute * 60_000)
    );
  };
  // At 6 GiB an hour, 12 hours are left at 72 GiB, which is after 4 h 40 min.
  assert.deepEqual(warnings((minute) => 100 - minute / 10, 420), [281, 341, 401]);
  assert.deepEqual(warnings((minute) => 20 - minute % 45 / 3, 600), []);
  assert.deepEqual(warnings((minute) => [2, 0.9, 0.5, 0.4, 0.3, 0.1][minute], 6), [1, 3, 5]);
});
