import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  AdapterError,
  createAdapter,
  formatDecimal,
  MockAdapter,
  readRecorderConfig,
  Recorder,
  registerProvider,
  RollingStore,
} from "../../mod.ts";
import { CircuitBreaker } from "../../lib/recorder/circuit_breaker.ts";
import { csvRows, dataTest, dirTest, jsonLines, PROJECT, textOf, until } from "../support/basics.ts";
import { readCapture, serveCapture } from "../support/captures.ts";
import { fails, output, start } from "../support/cli.ts";
import { brief, level, NaiveBook, trade } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";

for (const [market, venue] of [["spot", "BINANCE"], ["usdm", "BINANCE_USDM"]] as const) {
  dataTest(`the real ${market} capture is stored as expected.json says`, async (dir) => {
    const { expected, symbols } = readCapture(market);
    const server = await serveCapture(market);
    const store = new RollingStore(dir, { onWarning() {} });
    const flags = [
      "--provider",
      "binance",
      "--market",
      market,
      "--endpoint",
      server.wsUrl,
      "--rest-endpoint",
      server.httpUrl,
      "--root",
      dir,
    ];
    const recorder = start(["record", ...flags, "--symbol", symbols.join()]);
    try {
      await until("every book is whole", async () => {
        for (const symbol of symbols) {
          const isWhole = (await store.readBooks(venue, symbol)).at(-1)?.venueSequence ===
            BigInt(expected[symbol].book.finalUpdateId);
          if (!isWhole || (await store.readTrades(venue, symbol)).length < expected[symbol].trades.count) {
            return false;
          }
        }
        return true;
      });
    } finally {
      assert.equal((await recorder.stop("SIGINT").finally(() => server.close())).code, 0);
    }
    for (const symbol of symbols) {
      const { trades: sums, book } = expected[symbol];
      const events = await store.readEvents(venue, symbol);
      const trades = events.filter((event) => event.kind === "trade");
      const total = (list) =>
        formatDecimal(
          list.reduce((sum, { size, sizeScale }) => sum + size * 10n ** BigInt(8 - sizeScale), 0n),
          8,
        );
      const buys = trades.filter(({ aggressor }) => aggressor === "Ask");
      assert.deepEqual(
        [trades.length, total(trades), buys.length, total(buys)],
        [sums.count, sums.quantity, sums.buyCount, sums.buyQuantity],
        symbol,
      );
      const [bids, asks] = NaiveBook.of(events).both();
      assert.deepEqual(
        [bids.length, asks.length, bids.slice(0, 10), asks.slice(0, 10)],
        [book.bidLevels, book.askLevels, book.topBids, book.topAsks],
        symbol,
      );
    }
    const rows = csvRows(await output(["book", `${venue}/${symbols[0]}`, "--format", "csv", "--root", dir]));
    assert.deepEqual(rows.map(({ price, size }) => [price, size]), [
      ...expected[symbols[0]].book.topBids,
      ...expected[symbols[0]].book.topAsks,
    ]);
    await output(["verify", "--strict", "--root", dir]);
  });
}

dirTest("without a symbol it records BTCUSDT, says so, and ends well on SIGTERM", async (dir) => {
  const venue = await new FakeBinance().listen();
  const recorder = start(["record", ...venue.flags], { cwd: dir });
  await until("the snapshot is stored", () => textOf(dir, "data/BINANCE/BTCUSDT/book.jsonl"));
  venue.trade();
  await until("the trade is stored", () => textOf(dir, "data/BINANCE/BTCUSDT/trades.jsonl"));
  const { code, stdout, stderr } = await recorder.stop();
  await venue.server.close();
  assert.deepEqual([code, stdout], [0, ""]);
  assert.match(stderr, /No --symbol was given, so BTCUSDT[^]*Stored 10 book events, 1 trade and 0 gaps/);
});

dirTest("a start that cannot work gets a plain message", async (dir) => {
  const venue = await new FakeBinance().listen();
  const words = ["record", ...venue.flags, "--root", dir];
  await fails(
    [...words, "--symbol", "BTCUSTD"],
    1,
    /BINANCE has no symbol "BTCUSTD". Did you mean BTCUSDT\?/,
  );
  venue.intercept = () => ({ status: 451, body: { code: 0, msg: "restricted" } });
  await fails(words, 1, /does not serve this location \(HTTP 451\); in the USA, use --market us/);
  await venue.server.close();
  await fails(words, 1, /Cannot reach http:\/\/127.0.0.1.*Check the network/);
  await fails(["record", "--provider", "binanse"], 2, /Did you mean binance\?/);
  await fails(
    ["record", "--provider", "fugle", "--symbol", "2330", "--endpoint", "ws://127.0.0.1:1"],
    1,
    /set the environment variable FUGLE_API_KEY/,
  );
  await fails(["record", "--provider", "cqg", "--symbol", "EP"], 1, /CQG needs an endpoint/);
  const { stderr } = await fails(
    ["record", "--provider", "rithmic", "--symbol", "X", "--endpoint", "mock://", "--key-env", "hunter2"],
    1,
    /takes the name of an environment variable/,
  );
  assert.ok(!stderr.includes("hunter2"));
  assert.deepEqual(readdirSync(dir), []);
});

dirTest("a config file runs several providers, with metrics, health and a JSON log", async (dir) => {
  const config = join(dir, "config.jsonc");
  writeFileSync(
    config,
    JSON.stringify({
      root: "unused",
      metrics: 0,
      log: "json",
      providers: [
        { provider: "mock", symbols: ['A"B'] },
        { provider: "rithmic", endpoint: "mock://", symbols: "CME/ESM6" },
      ],
    }),
  );
  const recorder = start(["record", "--config", config, "--root", join(dir, "store")], {
    env: { RITHMIC_USER: "u", RITHMIC_PASSWORD: "s3cret-word" },
    cwd: dir,
  });
  await until(
    "both are recorded",
    () => textOf(dir, "store/CME/ESM6/trades.jsonl") && textOf(dir, "store/SIM/A%22B/trades.jsonl"),
  );
  const [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(recorder.output.stderr)!;
  const [metrics, health] = [
    await (await fetch(`${origin}/metrics`)).text(),
    await fetch(`${origin}/healthz`),
  ];
  const { healthy, sources } = await health.json();
  const { code, stderr } = await recorder.stop();
  assert.deepEqual(
    [code, health.status, healthy, sources.map(({ provider }) => provider)],
    [0, 200, true, [
      "mock",
      "rithmic",
    ]],
  );
  assert.match(metrics, /^orderflow_events_total\{venue="SIM",symbol="A\\"B",stream="trades"\} [1-9]/m);
  assert.ok(jsonLines(stderr).every(({ time, level, message }) => time && level === "info" && message));
  assert.ok(![stderr, metrics, JSON.stringify(sources)].join().includes("s3cret-word"));
  assert.deepEqual(readdirSync(dir).sort(), ["config.jsonc", "store"]);
});

dirTest("config files are read as people save them, and a fault gets its line", async (dir) => {
  const read = (
    content: string | Uint8Array,
  ) => (writeFileSync(join(dir, "c"), content), readRecorderConfig(join(dir, "c")));
  const text = textOf(PROJECT, "examples/recorder.jsonc");
  const options = await read(text);
  assert.deepEqual(
    [options.sources.length, options.retention],
    [3, {
      maxTotalBytes: 200 * 2 ** 30,
      maxAgeMs: 90 * 86_400_000,
    }],
  );
  for (
    const form of [
      `\uFEFF${text.replaceAll("\n", "\r\n")}`,
      Buffer.from(`\uFEFF${text}`, "utf16le"),
      text.replace("maxBytes", "MAX_BYTES").replace("maxAge", "max-age").replace('"binance"', '"Binance"'),
    ]
  ) {
    assert.deepEqual(await read(form), options);
  }
  await assert.rejects(
    read(text.replace('"market"', '"markt"')),
    /line 10 of .*no setting "markt". Did you mean market\?/,
  );
  await assert.rejects(read(text.replace("90d", "long")), /line 5 of .*maxAge is wrong/);
  await assert.rejects(read(text.replace('"log": "json",', '"log": "json"')), /line 8 of .*comma expected/);
  await assert.rejects(
    read('{"password":"hunter2"}'),
    (error: Error) =>
      /secrets come only from the environment/.test(error.message) && !error.message.includes("hunter2"),
  );
  await assert.rejects(read("[".repeat(500_000)), /nests more than 64/);
});

test("the circuit breaker is off by default, opens after N failures, and closes on one success", () => {
  const [off, breaker] = [new CircuitBreaker(), new CircuitBreaker({ failures: 2, cooldownMs: 100 })];
  for (const each of [off, breaker]) each.failed(0), each.succeeded(), each.failed(1);
  assert.equal(breaker.isOpen, false);
  for (const each of [off, breaker]) each.failed(2);
  assert.deepEqual(
    [off.isOpen, off.allows(3), breaker.isOpen, breaker.allows(101), breaker.allows(102)],
    [false, true, true, false, true],
  );
  breaker.succeeded();
  assert.equal(breaker.isOpen, false);
});

dirTest("a registered provider is recorded, and its failures show in the aggregate health", async (dir) => {
  assert.throws(() => createAdapter({ provider: "own" }), { kind: "FeatureDisabled" });
  let isFailing = true;
  const adapter = new class extends MockAdapter {
    override poll() {
      if (isFailing) throw new AdapterError("Other", "Not now.");
      return super.poll();
    }
  }();
  registerProvider("own", () => adapter);
  const stop = new AbortController();
  const recorder = new Recorder({
    root: dir,
    sources: [{ provider: "own", symbols: ["TEST"] }],
    circuitBreaker: { failures: 3, cooldownMs: 50 },
    onLog() {},
  });
  const running = recorder.run(stop.signal);
  await until("the circuit is open", () => recorder.health().sources[0].circuitOpen);
  assert.equal(recorder.health().healthy, false);
  for (
    const event of [
      level(70),
      level(70, { price: 100_005n, priceScale: 3 }),
      trade(9, { aggressor: "Unknown" }),
    ]
  ) adapter.pushEvent(event);
  isFailing = false;
  await until("it is healthy", () => recorder.health().healthy);
  stop.abort();
  await running;
  const events = await new RollingStore(dir).readEvents("SIM", "TEST");
  assert.deepEqual(events.map((event) => `${event.sequence} ${event.venueSequence} ${brief(event)}`), [
    "1 70 Upsert Bid 100 x 1",
    "1 70 Upsert Bid 100.005 x 1",
    "2 9 trade Unknown 100 x 1",
  ]);
});

dirTest("a registered provider's descriptor gives it markets, defaults and config keys", async (dir) => {
  registerProvider("described", () => new MockAdapter(), {
    title: "Described",
    markets: {
      spot: { venue: "D", defaultSymbol: "A/B" },
      swap: { venue: "D_SWAP", defaultSymbol: "A-SWAP" },
    },
    defaultEndpoint: "ws://127.0.0.1:1",
    settings: { dataTier: { value: ["free", "paid"], help: "The tier" } },
  });
  const read = async (settings: object) => {
    writeFileSync(join(dir, "config.json"), JSON.stringify({ provider: "described", ...settings }));
    const [{ symbols, endpoint, dataTier }] = (await readRecorderConfig(join(dir, "config.json"))).sources;
    return [symbols.map(({ symbol }) => symbol), endpoint, dataTier];
  };
  assert.deepEqual(await read({ "data-tier": "paid" }), [["A/B"], "ws://127.0.0.1:1", "paid"]);
  assert.deepEqual(await read({ market: "swap" }), [["A-SWAP"], "ws://127.0.0.1:1", undefined]);
  await assert.rejects(read({ market: "options" }), /Described's market/);
  await assert.rejects(read({ dataTier: "gold" }), /line 1 of .*dataTier is wrong/);
  await assert.rejects(
    read({ provider: "mock", dataTier: "free" }),
    /--data-tier is for described, not for mock/,
  );
  registerProvider("second", () => new MockAdapter(), {
    title: "Second",
    markets: {},
    defaultSymbol: "S",
    settings: { dataTier: { value: ["gold"], help: "" } },
  });
  assert.deepEqual(
    [await read({ provider: "second", dataTier: "gold" }), (await read({ dataTier: "paid" }))[2]],
    [[["S"], undefined, "gold"], "paid"],
  );
  await assert.rejects(read({ dataTier: "gold" }), /--data-tier for described cannot be "gold"/);
  await read({
    silenceTimeout: "5s",
    depth: 7,
    keyEnv: "K",
    secretEnv: "S",
    restEndpoint: "http://127.0.0.1:2",
  });
  const [source] = (await readRecorderConfig(join(dir, "config.json"))).sources;
  assert.deepEqual(
    [source.silenceTimeoutMs, source.symbols[0].depthLevels, source.credentials, source.restEndpoint],
    [5000, 7, { keyIdEnv: "K", secretEnv: "S" }, "http://127.0.0.1:2"],
  );
});

dirTest("a registered adapter without pollGaps has no gaps", () => {
  const done = () => Promise.resolve();
  registerProvider(
    "gapless",
    () => ({ connect: done, subscribe: done, unsubscribe: done, close: done, poll: () => [] }),
  );
  assert.deepEqual(createAdapter({ provider: "gapless" }).pollGaps(), []);
});
