import assert from "node:assert/strict";
import { test } from "node:test";
import { MARKETS, routesOf } from "../../../lib/adapters/binance/markets.ts";
import { TradeIds } from "../../../lib/adapters/binance/trade_ids.ts";
import { csvRows, dirTest } from "../../support/basics.ts";
import { fails, output, run } from "../../support/cli.ts";
import { plainDepth, SECOND, T0 } from "../../support/events.ts";
import { FakeBinance } from "../../support/fake_binance.ts";
import { Recorded, START_MS } from "../../support/recorded.ts";

const VENUES = { spot: "BINANCE", usdm: "BINANCE_USDM", coinm: "BINANCE_COINM" };

function record(dir: string, { market = "spot", symbols = ["BTCUSDT"], depth = 5, source = {} } = {}) {
  const venue = new FakeBinance(symbols, market !== "spot", depth);
  const id = { venue: VENUES[market], symbol: symbols[0] };
  const recorded = new Recorded(
    dir,
    id,
    { provider: "binance", market, symbols, ...source },
    { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
  );
  venue.now = recorded.venueNow;
  /** Keeps frames from the sockets that are open now, where `isMuted` says so. */
  const mute = (isMuted: (stream: string) => boolean) => {
    for (const peer of recorded.network.peers) {
      const { send } = peer;
      peer.send = (frame) => void (!isMuted(frame.stream ?? "") && send(frame));
    }
  };
  const hasTrueBook = () =>
    assert.deepEqual(
      plainDepth(recorded.store.readBook(id.venue, id.symbol)),
      venue.markets.get(id.symbol)!.both(),
    );
  /** A diff, and a trade of size 2. */
  const busy = () => (venue.diff(), venue.trade());
  return { recorded, venue, mute, busy, hasTrueBook };
}

const at = (second: number) => new Date(START_MS + second * 1000).toISOString();

dirTest("a busy run is covered throughout, and only its first and last bar are partial", async (dir) => {
  const { recorded, busy } = record(dir);
  // A clock that is steadily wrong is no lag and no gap.
  recorded.clock.wallOffset += 3_600_000;
  await recorded.until(5);
  await recorded.start().until(34.9, busy);
  await recorded.until(35);
  assert.ok(recorded.isHealthy);
  await recorded.stop();
  assert.deepEqual(
    [recorded.warnings, recorded.gaps(), recorded.spans(), recorded.spans("receive")],
    [
      [],
      [],
      ["book ids 5.1 34.9", "trades ids 5.1 34.9"],
      ["book ids 3605.1 3634.9", "trades ids 3605.1 3634.9"],
    ],
  );
  assert.deepEqual(await recorded.bars(10_000), ["98*", "200", "200", "100*"]);
  assert.equal((await run(["replay", "BTCUSDT", "--root", dir])).stderr, "");
  await output(["verify", "--strict", "--root", dir]);
});

dirTest("a quiet or halted symbol is covered on the venue's word, to the end of the run", async (dir) => {
  const { recorded, venue } = record(dir);
  venue.trade();
  await recorded.until(100);
  await recorded.start().until(200);
  assert.deepEqual(
    [recorded.isHealthy, recorded.spans().map((span) => +span.split(" ")[3] > 170)],
    [true, [
      true,
      true,
    ]],
  );
  await recorded.stop();
  assert.deepEqual(
    [recorded.warnings, recorded.gaps(), recorded.spans()],
    [[], [], ["book ids 100.3 200", "trades ids 100 200"]],
  );
});

dirTest("quiet time is not covered while REST cannot confirm it", async (dir) => {
  const { recorded, venue, busy } = record(dir);
  await recorded.start().until(5, busy);
  venue.intercept = (url) => url.pathname.endsWith("aggTrades") ? { status: 500, body: "" } : undefined;
  await recorded.until(60, () => venue.diff());
  assert.ok(recorded.isHealthy);
  await recorded.until(70, () => venue.diff());
  assert.deepEqual(
    [recorded.isHealthy, recorded.recording.health().symbols[0].streams.trades.covered],
    [false, false],
  );
  await recorded.until(70.1);
  await recorded.stop();
  assert.deepEqual([recorded.gaps(), recorded.warnings.length], [["trades no-evidence 5 70.1"], 2]);
  assert.match(recorded.warnings[0], /trade stream is silent for BTCUSDT, and REST does not tell.*HTTP 500/);
  await fails(["verify", "--strict", "--root", dir], 1, /1 gap/);
});

dirTest("a socket that lags and is then cut leaves a gap from when its last event was sent", async (dir) => {
  const { recorded, busy } = record(dir);
  await recorded.start().until(5, busy);
  const { peer } = recorded;
  const [backlog, send] = [[] as unknown[], peer.send];
  peer.send = (frame) => void backlog.push(frame);
  await recorded.until(
    45,
    () => (busy(), recorded.clock.time % 500 === 0 && backlog.splice(0, 2).forEach(send)),
  );
  const { healthy, sources: [{ lagsMs }] } = recorded.recording.health();
  assert.deepEqual([healthy, Math.floor(lagsMs![0] / 1000)], [false, 31]);
  peer.drop();
  await recorded.until(53, busy);
  await recorded.stop();
  for (const base of ["exchange", "receive"] as const) {
    assert.deepEqual(recorded.gaps(base).sort(), ["book disconnect 13 45.3", "trades disconnect 13 45.3"]);
  }
  assert.match(recorded.warnings[0], /^Data is arriving late: a socket lags by 5\.\d s/);
  assert.deepEqual(await recorded.bars(10_000), ["198*", "62*", "94*", "60*"]);
  for (const clock of ["exchange", "receive"]) {
    const said = async (second: number) =>
      (await run(["book", "BTCUSDT", "--clock", clock, "--at", at(second), "--root", dir])).stderr;
    assert.match(await said(30), /lies in a gap, and may be wrong.*\(32\.\d s\): disconnect/);
    assert.equal(await said(4), "");
    assert.match(
      await said(12),
      clock === "receive" ? /^warning: Data was arriving 5\.6 s late[^\n]*\n$/ : /^$/,
    );
  }
});

dirTest("a lag that passes is no gap, and a socket that keeps falling behind is replaced", async (dir) => {
  const { recorded, busy, hasTrueBook } = record(dir);
  await recorded.start().until(5, busy);
  recorded.peer.lagMs = 8000;
  await recorded.until(20, busy);
  assert.equal(recorded.isHealthy, false);
  recorded.peer.lagMs = 0;
  await recorded.until(40, busy);
  assert.deepEqual([recorded.isHealthy, recorded.gaps(), recorded.network.dialed.length], [true, [], 1]);
  const slow = recorded.peer;
  await recorded.until(100, () => (slow.lagMs += 50, busy()));
  await recorded.until(101);
  assert.deepEqual(
    [recorded.isHealthy, recorded.network.dialed.length, recorded.network.peers.size],
    [true, 2, 1],
  );
  await recorded.stop();
  assert.match(
    recorded.warnings.join("\n"),
    /Replacing a connection to Binance: a socket lags by .* and does not catch up/,
  );
  assert.deepEqual(recorded.gaps().map((gap) => gap.split(" ")[1]).sort(), ["lost-diff", "skipped-trade-id"]);
  hasTrueBook();
});

dirTest("a frozen recorder warns, and its gap begins at the last event's own time", async (dir) => {
  const { recorded, venue, busy } = record(dir);
  await recorded.start().until(5, busy);
  // While it is frozen, no timer runs, and frames pile up unread until the venue cuts the socket at second 60.
  const { peer, clock } = recorded;
  const [backlog, send] = [[] as unknown[], peer.send];
  let frozenMs = 0;
  peer.send = (frame) => void (frozenMs <= 55_000 && backlog.push(frame));
  await clock.run(10);
  clock.elapsed = () => clock.time + frozenMs;
  clock.now = () => START_MS + clock.elapsed();
  venue.now = () => recorded.venueNow() + frozenMs;
  while (frozenMs < 100_000) frozenMs += 100, busy();
  backlog.forEach(send);
  peer.drop();
  await recorded.until(15, busy);
  await recorded.stop();
  assert.match(recorded.warnings.join("\n"), /The recorder was frozen for 1 min 40 s/);
  for (const base of ["exchange", "receive"] as const) {
    assert.deepEqual(recorded.gaps(base).sort(), ["book disconnect 60 105.3", "trades disconnect 60 105.3"]);
  }
  const [row] = csvRows(await output(["verify", "--format", "csv", "--root", dir]));
  assert.deepEqual([Math.round(+row.coverage_percent), recorded.recording.health().freezes], [61, 1]);
});

for (const stepMs of [-20_000, 20_000]) {
  dirTest(`a clock that steps by ${stepMs / 1000} s in an outage does not shorten the gap`, async (dir) => {
    const { recorded, busy } = record(dir);
    recorded.clock.wallOffset -= stepMs;
    await recorded.start().until(10, busy);
    await recorded.clock.run(5);
    recorded.network.isRefusing = true;
    recorded.peer.drop();
    await recorded.until(11, busy);
    recorded.clock.wallOffset += stepMs;
    await recorded.until(17, busy);
    recorded.network.isRefusing = false;
    await recorded.until(29.9, busy);
    await recorded.until(30);
    assert.equal(recorded.recording.health().clockSteps, 1);
    await recorded.stop();
    assert.match(
      recorded.warnings.join("\n"),
      stepMs < 0 ? /clock stepped back by 20/ : /clock stepped forward/,
    );
    const from = stepMs < 0 ? 10 : -10;
    assert.deepEqual(
      [recorded.gaps().sort(), recorded.gaps("receive").sort()],
      [
        ["book disconnect 10 17.8", "trades disconnect 10 17.8"],
        [`book disconnect ${from} 17.8`, `trades disconnect ${from} 17.8`],
      ],
    );
    assert.deepEqual(await recorded.bars(5000), ["98*", "100", "2*", "44*", "100", "100*"]);
  });
}

for (
  const [muted, streams] of [
    ["depth", ["book"]],
    ["aggTrade", ["trades"]],
    ["@", [
      "book",
      "trades",
    ]],
  ] as const
) {
  dirTest(
    `when ${streams.join(" and ")} stop on a live socket, there is a gap and a new socket`,
    async (dir) => {
      const { recorded, busy, mute, hasTrueBook } = record(dir);
      await recorded.start().until(5, busy);
      mute((stream) => stream.includes(muted));
      await recorded.until(30, busy);
      assert.deepEqual(
        [recorded.isHealthy, recorded.gaps()],
        [false, streams.map((name) => `${name} silent-stream 5 `)],
      );
      await recorded.until(60, busy);
      await recorded.until(60.1);
      assert.deepEqual([recorded.isHealthy, recorded.network.dialed.length], [true, 2]);
      await recorded.stop();
      const ends = recorded.gaps().map((gap) => gap.replace(/\S+$/, (end) => `${+end > 29 && +end < 33}`));
      assert.deepEqual(ends.sort(), streams.map((name) => `${name} silent-stream 5 true`));
      assert.match(recorded.warnings[0], /BTCUSDT is active, but its \w+ stream is silent/);
      hasTrueBook();
    },
  );
}

dirTest(
  "a last event that was lost is found in the silence after it, and the quiet that follows is covered",
  async (dir) => {
    const { recorded, venue, busy, hasTrueBook } = record(dir);
    await recorded.start().until(5, busy);
    await recorded.until(6);
    venue.diff("BTCUSDT", { isLost: true });
    venue.trade("BTCUSDT", { isLost: true });
    // Otherwise the lost trade would be fetched again.
    venue.intercept = ({ searchParams }) => searchParams.has("fromId") ? { body: [] } : undefined;
    await recorded.until(90);
    assert.ok(recorded.isHealthy);
    await recorded.stop();
    const [gap] = recorded.store.readGaps("BINANCE", "BTCUSDT").filter(({ stream }) => stream === "trades");
    assert.deepEqual([gap.cause, gap.firstMissingId, gap.lastMissingId], ["silent-stream", 51n, 51n]);
    assert.deepEqual(recorded.spans().map((span) => span.replace(/ 3\d(\.\d)? /, " 3x ")), [
      "book ids 0.1 5",
      "book ids 3x 90",
      "trades ids 0.1 5",
      "trades ids 3x 90",
    ]);
    hasTrueBook();
  },
);

dirTest("a stream that stops just before the end is not covered after its last event", async (dir) => {
  const { recorded, busy, mute } = record(dir);
  await recorded.start().until(5, busy);
  mute((stream) => stream.includes("depth"));
  await recorded.until(15, busy);
  await recorded.stop();
  assert.deepEqual([recorded.gaps(), recorded.spans()[0]], [["book silent-stream 5 16.5"], "book ids 0.1 5"]);
  assert.match((await run(["book", "BTCUSDT", "--root", dir])).stderr, /lies in a gap/);
});

dirTest("when the budget is short, the busiest symbols are asked about first", async (dir) => {
  const symbols = Array.from({ length: 90 }, (_, i) => `S${i}USDT`);
  const { recorded, venue } = record(dir, {
    market: "usdm",
    symbols,
    source: { symbols: symbols.map((symbol) => ({ symbol, depthLevels: 5 })) },
  });
  await recorded.start().until(1);
  symbols.forEach((symbol, i) => Array.from({ length: i + 1 }, () => venue.trade(symbol)));
  await recorded.until(30);
  const asked = venue.requests.filter((url) => url.pathname.endsWith("aggTrades")).map((url) =>
    url.searchParams.get("symbol")
  );
  await recorded.stop();
  assert.ok(asked.length > 20 && asked.length <= 60, `${asked.length}`);
  assert.deepEqual(asked.slice(0, 20), symbols.toReversed().slice(0, 20));
});

for (const hasRest of [true, false]) {
  dirTest(
    `COIN-M tries its other address when trades never come, ${
      hasRest ? "as REST shows" : "beside a busy book"
    }`,
    async (dir) => {
      const { recorded, venue, busy, hasTrueBook } = record(dir, { market: "coinm" });
      if (!hasRest) venue.intercept = (url) => url.pathname.endsWith("aggTrades") ? { body: {} } : undefined;
      await recorded.start().until(0.1);
      recorded.peer.path = "/public/stream";
      await recorded.until(40, busy);
      await recorded.until(40.1);
      assert.ok(recorded.isHealthy);
      await recorded.stop();
      assert.deepEqual(recorded.network.dialed.map(({ url }) => url), [
        "wss://dstream.binance.com/stream",
        "wss://dstream.binance.com/market/stream",
      ]);
      assert.deepEqual(recorded.gaps(), [`trades silent-stream 0 ${hasRest ? 7.1 : 23.1}`]);
      hasTrueBook();
    },
  );
}

test("a COIN-M endpoint that names a route chooses the routes", () => {
  const first = (endpoint?: string) => routesOf(MARKETS.coinm, endpoint)[0].map(({ path }) => path).join();
  assert.deepEqual(
    [undefined, "wss://market", "ws://h/stream", "ws://h/market", "ws://h/public/stream/"].map(first),
    [
      ...Array(3).fill("/stream"),
      ...Array(2).fill("/public/stream,/market/stream"),
    ],
  );
});

dirTest("trades whose ids continue are covered across a reconnect and a restart", async (dir) => {
  const { recorded, venue, busy } = record(dir);
  await recorded.start().until(12, busy);
  recorded.peer.drop();
  await recorded.until(14);
  await recorded.until(22, busy);
  await recorded.until(22.1);
  await recorded.stop();
  await recorded.until(26);
  await recorded.start().until(27);
  await recorded.until(32, busy);
  await recorded.until(32.1);
  await recorded.stop();
  assert.deepEqual(recorded.gaps(), ["book disconnect 12 12.5", "book restart 22 26.3"]);
  assert.deepEqual(await recorded.bars(10_000), ["198*", "160", "100", "42*"]);
  venue.trade();
  await recorded.until(35);
  await recorded.start().until(40, busy);
  await recorded.stop();
  assert.deepEqual(recorded.gaps().slice(2).sort(), ["book restart 32 35.1", "trades restart 32 35.1"]);
  assert.equal(
    recorded.store.readGaps("BINANCE", "BTCUSDT").find((gap) => gap.stream === "trades")!.lastMissingId,
    251n,
  );
});

dirTest("trades that an earlier run has stored are not stored again", async (dir) => {
  const { recorded, venue } = record(dir);
  const play = (ids: number[]) =>
    ids.forEach((a) => venue.trade("BTCUSDT", { fields: { a, T: START_MS + a } }));
  for (const [second, ids] of [[1, [5, 6, 7]], [3, [5, 6, 7, 8]]] as const) {
    await recorded.start().until(second);
    play([...ids]);
    await recorded.until(second + 0.1);
    await recorded.stop();
  }
  assert.deepEqual((await recorded.trades()).map((trade) => trade.venueSequence), [5n, 6n, 7n, 8n]);
  assert.match(recorded.warnings.join(), /has its trades up to id 7 already/);
});

dirTest("the wait for a first book is a gap, which fails --strict only where no book came", async (dir) => {
  const symbols = ["LATEUSDT", "NEVERUSDT", "BTCUSDT"];
  const { recorded, venue } = record(dir, { symbols });
  venue.intercept = ({ pathname, search }) =>
    pathname.endsWith("depth") &&
      (search.includes("NEVER") || (search.includes("LATE") && recorded.clock.time < 20_000))
      ? { status: 500, body: "" }
      : undefined;
  await recorded.start().until(
    40,
    () => symbols.forEach((symbol) => (venue.diff(symbol), venue.trade(symbol))),
  );
  assert.equal(recorded.isHealthy, false);
  await recorded.stop();
  const { stdout } = await fails(
    ["verify", "--strict", "--format", "csv", "--root", dir],
    1,
    /^[^\n]*NEVERUSDT has 1 gap[^\n]*\n$/,
  );
  assert.deepEqual(
    csvRows(stdout).map((row) =>
      [
        row.symbol,
        row.gaps,
        Math.round(+row.book_percent),
        row.book_evidence,
        Math.round(+row.trades_percent),
      ].join()
    ),
    ["BTCUSDT,1,100,ids,100", "LATEUSDT,1,36,ids,100", "NEVERUSDT,1,0,none,100"],
  );
  assert.match((await run(["replay", "LATEUSDT", "--root", dir])).stderr, /gap in book .*first-snapshot/);
});

dirTest("a snapshot that the diffs never reach is a gap, and another is fetched", async (dir) => {
  const { recorded, venue, busy, hasTrueBook } = record(dir);
  venue.intercept = ({ pathname }) =>
    pathname.endsWith("depth") && recorded.clock.time < 1000
      ? { body: { lastUpdateId: 1e9, bids: [["1", "1"]], asks: [] } }
      : undefined;
  await recorded.start().until(30, busy);
  await recorded.until(30.1);
  await recorded.stop();
  assert.deepEqual(
    [recorded.gaps(), recorded.spans()[0]],
    [["book unjoined-snapshot 0.1 15.3"], "book ids 15.3 30"],
  );
  hasTrueBook();
});

dirTest(
  "an audit finds a book that has gone wrong, and the gap reaches back to the last one that passed",
  async (dir) => {
    const { recorded, venue } = record(dir, {
      depth: 400,
      source: { symbols: [{ symbol: "BTCUSDT", depthLevels: 100 }] },
    });
    const { sides } = venue.markets.get("BTCUSDT")!;
    const step = () => venue.diff();
    await recorded.start().until(300, step, 1000);
    // This level lies beyond the depth that the snapshots know.
    sides[0].set(100_000 - 300, 777);
    await recorded.until(900, step, 1000);
    const auditedSeq =
      (await recorded.store.readBooks("BINANCE", "BTCUSDT", { toNs: T0 + 602n * SECOND })).at(-1)!.sequence;
    sides[1].set(100_050, 777);
    await recorded.until(1230, step, 1000);
    await recorded.until(1230.1);
    const [{ audits, failedAudits }] = recorded.recording.health().symbols;
    await recorded.stop();
    const report = await recorded.store.verify("BINANCE", "BTCUSDT");
    assert.deepEqual(
      [audits, failedAudits, report.audits, report.failedAudits, report.damage],
      [2, 1, 2, 1, []],
    );
    assert.deepEqual(recorded.gaps(), ["book audit-failed 601 1202"]);
    assert.ok(report.gaps.at(-1)!.afterSequence! <= auditedSeq);
    assert.deepEqual(
      plainDepth(recorded.store.readBook("BINANCE", "BTCUSDT", { depth: 90 })),
      venue.markets.get("BTCUSDT")!.both().map((side) => side.slice(0, 90)),
    );
  },
);

for (
  const [what, change] of [
    ["lacks", (asks: Map<number, number>) => asks.set(100_050, 777)],
    ["has kept", (asks: Map<number, number>) => asks.delete(Math.max(...asks.keys()))],
  ] as const
) {
  dirTest(`an audit fails where the book ${what} a level`, async (dir) => {
    const { recorded, venue, hasTrueBook } = record(dir);
    await recorded.start().until(300, () => {}, 1000);
    change(venue.markets.get("BTCUSDT")!.sides[1]);
    await recorded.until(630, () => {}, 1000);
    await recorded.stop();
    assert.match(recorded.gaps().join(), /^book audit-failed 0\.3 60\d(\.\d)?$/);
    hasTrueBook();
  });
}

for (const isCut of [false, true]) {
  dirTest(
    `ids that start again ${isCut ? "after a reconnect" : "on one socket"} are a gap and a fresh start`,
    async (dir) => {
      const { recorded, venue, busy, hasTrueBook } = record(dir);
      const market = Object.assign(venue.markets.get("BTCUSDT")!, { updateId: 5000, tradeId: 9000 });
      await recorded.start().until(4, busy);
      await recorded.clock.run(5);
      market.updateId = market.tradeId = 0;
      if (isCut) recorded.peer.drop();
      await recorded.until(10, busy);
      await recorded.until(10.1);
      await recorded.stop();
      assert.deepEqual(
        [(await recorded.trades()).length, recorded.gaps().sort()],
        isCut
          ? [98, ["book disconnect 4 4.3", "trades ids-restarted 4 4.3"]]
          : [100, ["book ids-restarted 4 4.1", "trades ids-restarted 4 4.1"]],
      );
      hasTrueBook();
    },
  );
}

test("trade ids tell repeats, strays and restarts apart", () => {
  const ids = new TradeIds();
  const judge = (id: number, ms: number, content: string) =>
    ids.judge(id, ms, [1, 2, 0, NaN, content.charCodeAt(0)]);
  const table = [
    [100, 5000, "a", "first"],
    [101, 5000, "a", "next"],
    [100, 5000, "a", "repeat"],
    [101, 5001, "b", "stray"],
    [101, 5001, "b", "repeat"],
    [104, 5002, "a", "skipped"],
    [102, 5001, "a", "stray"],
    [105, 5003, "a", "next"],
    // Ids that are near the last one must come again twice, and clearly later.
    [90, 7000, "c", "stray"],
    [91, 7001, "c", "restart"],
    [92, 7002, "c", "next"],
    [3, 7003, "c", "restart"],
  ] as const;
  assert.deepEqual(table.map(([id, ms, content]) => judge(id, ms, content)), table.map((row) => row[3]));
  for (let id = 4; id < 2000; id++) judge(id, 8000 + id, "a");
  assert.deepEqual([judge(5, 8005, "a"), judge(1999, 9999, "a"), ids.last], ["repeat", "repeat", 1999]);
});

dirTest("one id on two trades keeps both, and a time in microseconds is understood", async (dir) => {
  const { recorded, venue } = record(dir, { market: "usdm" });
  await recorded.start().until(1);
  const T = (START_MS - 60_000) * 1000 + 123;
  for (
    const fields of [
      { a: 7, f: 20, q: "5" },
      { a: 7, f: 21, q: "900" },
      { a: 7, f: 21, q: "900" },
      { a: 8, f: 22, q: "3", T },
    ]
  ) {
    venue.trade("BTCUSDT", { fields: { m: true, ...fields } });
  }
  await recorded.until(1.1);
  await recorded.stop();
  const trades = await recorded.trades();
  assert.deepEqual(
    [trades.map(({ size }) => size), trades[2].tsExchangeNs, recorded.gaps()],
    [[5n, 900n, 3n], T0 - 60n * SECOND + 123_000n, []],
  );
  assert.match(recorded.warnings.join(), /new trade under the id 7/);
});

dirTest("one frame with a time far ahead is no lag, and shortens no later gap", async (dir) => {
  const { recorded, venue, busy } = record(dir);
  await recorded.start().until(5, busy);
  venue.now = () => recorded.venueNow() + 3_600_000;
  venue.diff();
  venue.now = recorded.venueNow;
  await recorded.until(15, busy);
  await recorded.clock.run(5);
  assert.ok(recorded.isHealthy);
  recorded.peer.drop();
  await recorded.until(20, busy);
  await recorded.stop();
  assert.doesNotMatch(recorded.warnings.join(), /late/);
  for (const base of ["exchange", "receive"] as const) {
    assert.deepEqual(recorded.gaps(base).sort(), ["book disconnect 15 15.3", "trades disconnect 15 15.3"]);
  }
});

dirTest("ids that start again while the stream is silent are found, as REST's answers rise", async (dir) => {
  const { recorded, venue, busy, mute } = record(dir);
  const market = Object.assign(venue.markets.get("BTCUSDT")!, { tradeId: 9000 });
  await recorded.start().until(5, busy);
  await recorded.clock.run(5);
  mute((stream) => stream.includes("aggTrade"));
  market.tradeId = 0;
  await recorded.until(70, busy);
  await recorded.stop();
  assert.match(recorded.gaps()[0], /^trades silent-stream 5 [45]\d/);
  assert.equal(recorded.network.dialed.length, 2);
});

dirTest("a spot snapshot takes its time from the Date header where our clock is far off", async (dir) => {
  const { recorded, venue } = record(dir);
  const { onRequest } = venue;
  venue.onRequest = async (url) => {
    const answer = await onRequest.call(venue, url);
    delete answer.body.serverTime;
    return { ...answer, headers: { date: new Date(recorded.venueNow()).toUTCString() } };
  };
  recorded.clock.wallOffset += 3_600_000;
  await recorded.start().until(2);
  await recorded.stop();
  const [{ tsExchangeNs }] = await recorded.store.readBooks("BINANCE", "BTCUSDT");
  assert.ok(T0 <= tsExchangeNs && tsExchangeNs < T0 + 2n * SECOND, `${tsExchangeNs - T0}`);
});
