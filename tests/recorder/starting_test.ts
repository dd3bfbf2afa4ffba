import assert from "node:assert/strict";
import { dirTest } from "../support/basics.ts";
import { MockAdapter } from "../../lib/adapters/mock/mock_adapter.ts";
import { Unattended } from "../support/unattended.ts";

dirTest(
  "every bad symbol is named at once, the good ones are recorded, and the run then fails",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT", "BBBUSDT", "OLDUSDT"]);
    venue.markets.get("OLDUSDT")!.status = "SETTLING";
    await run.start({ symbols: ["AAAUSDT", "BBBUSTD", "OLDUSDT", "*EUR", "ZZZZZZZ"] }, { durationMs: 3000 })
      .pass(2, venue.play);
    const bad = [
      'No trading symbol matches "*EUR". The nearest names are AAAUSDT, BBBUSDT.',
      'BINANCE has no symbol "BBBUSTD". Did you mean BBBUSDT?',
      "The contract OLDUSDT has expired (status SETTLING).",
      'BINANCE has no symbol "ZZZZZZZ".',
    ];
    assert.deepEqual(run.complaints, bad.map((text) => `error: ${text} The rest is recorded.`));
    assert.deepEqual(
      [run.health.healthy, run.health.sources[0].missing],
      [true, [
        "*EUR",
        "BBBUSTD",
        "OLDUSDT",
        "ZZZZZZZ",
      ]],
    );
    await run.pass(5, venue.play);
    assert.equal(run.outcome, bad.join(" "));
    assert.deepEqual([run.stored, (await run.trades("AAAUSDT")).length], [["AAAUSDT"], 3]);
  },
);

dirTest(
  "a strict run, the library's default, and one without a good symbol fail at once and store nothing",
  async (root) => {
    for (const [strict, good] of [[true, ["AAAUSDT"]], [undefined, ["AAAUSDT"]], [false, []]] as const) {
      const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
      const sources = [{ symbols: [...good, "X1"] }, { market: "usdm", symbols: [...good, "X2"] }];
      await run.start(sources, { strict }).pass(3, venue.play);
      assert.equal(run.outcome, 'BINANCE has no symbol "X1". BINANCE_USDM has no symbol "X2".');
      assert.deepEqual([run.stored, run.log, run.clock.time < 1000], [[], [], true]);
    }
  },
);

dirTest(
  "the library records an expired contract with a warning, unless it is told how strict to be",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT", "OLDUSDT"]);
    venue.markets.get("OLDUSDT")!.status = "SETTLING";
    await run.start({ symbols: ["AAAUSDT", "OLDUSDT"] }, { strict: undefined, durationMs: 1000 }).pass(5);
    assert.deepEqual([run.outcome, run.stored], ["ok", ["AAAUSDT", "OLDUSDT"]]);
  },
);

dirTest("a fault that may pass is tried again for some seconds, and any other is not", async (root) => {
  const cases = [
    // The status, its Retry-After, how long it lasts, the outcome, and when that comes at the earliest and the latest.
    [503, undefined, 3000, /^ok$/, 4000, 7000],
    [503, "20", 1, /^ok$/, 21_000, 23_000],
    [429, "45", 1, /^ok$/, 46_000, 48_000],
    [503, undefined, Infinity, /HTTP 503/, 5000, 10_000],
    [418, "7200", Infinity, /banned.*try again in 2 h/, 0, 100],
    [451, undefined, Infinity, /does not serve this location/, 0, 100],
    [404, undefined, Infinity, /HTTP 404/, 0, 100],
  ] as const;
  for (const [status, retryAfter, lastsMs, outcome, earliestMs, latestMs] of cases) {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
    const headers = retryAfter && { "retry-after": retryAfter };
    venue.intercept = () => run.clock.time < lastsMs + 2 ? { status, headers, body: "" } : undefined;
    await run.start({ symbols: ["AAAUSDT"] }, { durationMs: 1000 }).pass(60, venue.play);
    assert.match(run.outcome!, outcome);
    assert.ok(
      earliestMs <= run.clock.time && run.clock.time <= latestMs,
      `${status} ended at ${run.clock.time}`,
    );
  }
});

dirTest("a refused socket at the start is tried again, with one warning", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
  run.network.isRefusing = true;
  await run.start({ symbols: ["AAAUSDT"] }).pass(2);
  run.network.isRefusing = false;
  await run.pass(4, venue.play);
  assert.deepEqual([await run.stop(), run.stored], ["ok", ["AAAUSDT"]]);
  assert.deepEqual(run.complaints, [
    "warning: Cannot connect to ws://venue.invalid/stream: refused. Check the network, or the endpoint. Trying again.",
  ]);
});

dirTest(
  "with wait, it outlasts a ban and waits for a listing, and the duration counts from there",
  async (root) => {
    const { venue, run, asked } = Unattended.ofBinance(root, ["AAAUSDT"]);
    venue.intercept = () =>
      run.clock.time < 100 ? { status: 418, headers: { "retry-after": "120" }, body: "" } : undefined;
    await run.start({ symbols: ["newusdt"] }, { wait: true, durationMs: 40_000 }).pass(119);
    assert.deepEqual([asked("Info").length, run.health.healthy], [1, false]);
    await run.pass(100);
    venue.list("NEWUSDT");
    await run.pass(39, venue.play);
    assert.deepEqual(
      [run.outcome, run.stored, run.health.sources[0].missing],
      [undefined, ["NEWUSDT"], undefined],
    );
    assert.equal((await run.pass(35, venue.play)).outcome, "ok");
    assert.equal(run.complaints.filter((line) => line.includes("has no symbol")).length, 1);
  },
);

dirTest(
  "with wait, a refused region still fails at once, and a symbol that never came fails the run",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
    await run.start({ symbols: ["NEVER"] }, { wait: true }).pass(5);
    assert.deepEqual([run.outcome, await run.stop()], [undefined, 'BINANCE has no symbol "NEVER".']);
    venue.intercept = () => ({ status: 451, body: "" });
    assert.match((await run.start({ symbols: ["AAAUSDT"] }, { wait: true }).pass(1)).outcome!, /HTTP 451/);
  },
);

dirTest(
  "a provider that cannot start leaves the others running, and joins them if it can later",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
    const sources = [
      { symbols: ["AAAUSDT"] },
      { market: "us", symbols: ["AAAUSDT"], restEndpoint: "http://down.invalid" },
      { provider: "fugle", symbols: ["2330"], credentials: { keyIdEnv: "NOT_SET_ANYWHERE" } },
    ];
    venue.intercept = (url) =>
      url.host === "down.invalid" && run.clock.time < 20_000 ? { status: 500, body: "" } : undefined;
    await run.start(sources).pass(15, venue.play);
    assert.deepEqual(run.store.listVenues(), ["BINANCE"]);
    assert.equal((await run.trades("AAAUSDT")).length, 14);
    assert.deepEqual(run.health.sources.map(({ degraded, failed }) => [degraded, failed]), [
      [false, false],
      [true, false],
      [true, true],
    ]);
    assert.match(
      run.complaints.join("\n"),
      /error: fugle cannot start. .*NOT_SET_ANYWHERE.* The rest is recorded.\nerror: binance cannot start. .*HTTP 500.*tried again.$/,
    );
    await run.pass(30, venue.play);
    assert.deepEqual(run.store.listVenues(), ["BINANCE", "BINANCE_US"]);
    assert.match(await run.stop(), /^Fugle needs the API key[^.]*\.$/);
    assert.throws(() => run.start(sources, { strict: true }), /Fugle needs the API key/);
  },
);

dirTest(
  "only the needed part of exchangeInfo is asked for, and an endpoint keeps its query",
  async (root) => {
    const cases = [
      ["spot", ["aaa-usdt", "BBBUSDT"], ['?symbols=["AAAUSDT","BBBUSDT"]&showPermissionSets=false&via=1']],
      ["spot", ["*USDT"], ["?showPermissionSets=false&via=1"]],
      [
        "spot",
        ["AAAUSDT", "X"],
        ['?symbols=["AAAUSDT","X"]&showPermissionSets=false&via=1', "?showPermissionSets=false&via=1"],
      ],
      ["us", ["AAAUSDT"], ['?symbols=["AAAUSDT"]&via=1']],
      ["coinm", ["AAAUSDT"], ["?via=1"]],
    ] as const;
    for (const [market, symbols, queries] of cases) {
      const { run, asked } = Unattended.ofBinance(root, ["AAAUSDT", "BBBUSDT"]);
      const addresses = {
        endpoint: "ws://venue.invalid/stream/?timeUnit=MICROSECOND",
        restEndpoint: "http://venue.invalid/?via=1",
      };
      await run.start({ market, symbols, ...addresses }).pass(1);
      await run.stop();
      assert.deepEqual(asked("/exchangeInfo").map(({ search }) => decodeURIComponent(search)), queries);
      assert.equal(run.network.dialed[0].url, "ws://venue.invalid/stream?timeUnit=MICROSECOND");
      assert.match(asked("/depth")[0].href, /v\d\/depth\?symbol=AAAUSDT&limit=1000&via=1$/);
    }
  },
);

for (
  const [name, reply] of [["a page of HTML", { body: "<html>" }], ["an empty 202", { status: 202, body: "" }]]
) {
  dirTest(`${name} in place of the list is tried again`, async (root) => {
    const { venue, run, asked } = Unattended.ofBinance(root, ["AAAUSDT"]);
    venue.intercept = () => asked("/exchangeInfo").length < 3 ? reply : undefined;
    await run.start({ symbols: ["AAAUSDT"] }).pass(5, venue.play);
    assert.deepEqual([await run.stop(), run.stored], ["ok", ["AAAUSDT"]]);
  });
}

dirTest("a strict start waits out one provider's outage, though another is ready", async (root) => {
  const { venue, run, asked } = Unattended.ofBinance(root, ["AAAUSDT"]);
  venue.intercept = () => asked("/exchangeInfo").length < 3 ? { status: 503, body: "" } : undefined;
  const slow = Object.assign(new MockAdapter(), {
    subscribe: ({ symbol }) =>
      new Promise((resolve) => run.clock.after(100, () => resolve({ venue: "X", symbol }))),
  });
  await run.start([{ symbols: ["AAAUSDT"] }, { provider: "own", symbols: ["A"], adapter: slow }], {
    strict: true,
  })
    .pass(5, venue.play);
  assert.equal(await run.stop(), "ok");
  assert.ok((await run.trades("AAAUSDT")).length > 0);
});

dirTest("a start that hangs is reported, holds up no other provider, and fails the run", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
  const adapter = Object.assign(new MockAdapter(), { connect: () => new Promise(() => {}) });
  const hanging = { provider: "own", symbols: ["A"], adapter };
  await run.start([{ symbols: ["AAAUSDT"] }, hanging], { durationMs: 5000 }).pass(7, venue.play);
  assert.equal(run.outcome, "The run ended before own had started.");
  await run.start(hanging).pass(21);
  assert.deepEqual(run.complaints, ["warning: own is slow to start. Waiting for its answer."]);
  assert.equal(await run.stop(), "The run ended before own had started.");
});
