import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { fitsPattern } from "../../lib/core/pattern.ts";
import { readRecorderConfig } from "../../lib/recorder/config_file.ts";
import { LoopbackServer } from "../../lib/testing/loopback_server.ts";
import { listInstruments } from "../../mod.ts";
import { csvRows, dirTest, jsonLines } from "../support/basics.ts";
import { fails, output, run, start } from "../support/cli.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { FakeCqg } from "../support/fake_cqg.ts";

test("symbols lists Binance's instruments in order, in each format and as a library call", async () => {
  const venue = await new FakeBinance(["ETHUSDT", "BTCUSDT", "ETHBTC"]).listen();
  await using _ = venue.server;
  venue.markets.get("ETHBTC")!.status = "BREAK";
  const symbols = (...words: string[]) => ["symbols", ...venue.flags, ...words];
  const [csv, jsonl, text, partly] = await Promise.all([
    output(symbols("--format", "csv")),
    output(symbols("--format", "jsonl", "eth/*", "--market", "usdm")),
    output(symbols("btcusdt")),
    fails(
      symbols("*USTD,?TCUSDT", "--format", "csv"),
      1,
      /No symbol matches "\*USTD". The nearest names are BTCUSDT, ETHUSDT, ETHBTC\./,
    ),
  ]);
  assert.equal(
    csv,
    "symbol,status,tick,step,name\nBTCUSDT,TRADING,0.01,1,\nETHBTC,BREAK,0.01,1,\nETHUSDT,TRADING,0.01,1,\n",
  );
  assert.deepEqual(jsonLines(jsonl).map(({ symbol, tick, step }) => [symbol, tick, step]), [
    ["ETHBTC", "0.01", "1"],
    ["ETHUSDT", "0.01", "1"],
  ]);
  assert.match(text, /^symbol +status +tick +step\nBTCUSDT +TRADING +0.01 +1\n$/);
  assert.deepEqual(csvRows(partly.stdout).map(({ symbol }) => symbol), ["BTCUSDT"]);
  const config = { provider: "binance", restEndpoint: venue.server.httpUrl };
  let failures = 1;
  venue.intercept = () => failures-- > 0 ? { status: 503, body: "" } : undefined;
  assert.deepEqual(await listInstruments(config, { symbols: ["*BTC"] }), [{
    symbol: "ETHBTC",
    status: "BREAK",
    state: "closed",
    tick: "0.01",
    step: "1",
  }]);
  await assert.rejects(
    listInstruments(config, { symbols: ["BTC"] }),
    /No symbol matches "BTC". The nearest names are ETHBTC, BTCUSDT/,
  );
  assert.equal(venue.server.connections, 0);
});

test("symbols lists Fugle's tickers, resolves CQG's names, and says who cannot", async () => {
  const cqg = new FakeCqg();
  await using server = await LoopbackServer.start({
    onFrame: cqg.onFrame,
    onRequest: ({ pathname, search }, headers) =>
      headers["x-api-key"] !== "key"
        ? { status: 401, body: "" }
        : { body: { data: [{ symbol: search, name: pathname }, { symbol: "1", name: "=one" }] } },
  });
  const env = { FUGLE_API_KEY: "key", CQG_USER: "user", CQG_PASSWORD: "password" };
  const fugle = [
    "symbols",
    "--provider",
    "fugle",
    "--rest-endpoint",
    `${server.httpUrl}?via=1`,
    "--format",
    "csv",
  ];
  const names = ["symbols", "--provider", "cqg", "--endpoint", server.wsUrl, "--format", "csv"];
  const [stocks, night, resolved] = await Promise.all([
    output(fugle, { env }),
    output([...fugle, "--market", "afterhours"], { env }),
    fails([...names, "EP", "NONE"], 1, /No symbol matches "NONE"/, { env }),
    fails(fugle, 1, /HTTP 401.*Check the key/, { env: { FUGLE_API_KEY: "wrong" } }),
    fails([...names, "E*"], 2, /CQG has no list/, { env }),
    fails(
      ["symbols", "--provider", "rithmic", "--endpoint", server.wsUrl],
      2,
      /rithmic cannot list its symbols/,
    ),
    fails(
      ["record", "--provider", "cqg", "--endpoint", server.wsUrl, "--symbol", "E*"],
      2,
      /cqg cannot list/,
      { env },
    ),
  ]);
  assert.equal(
    stocks,
    "symbol,status,tick,step,name\n1,LISTED,,,'=one\n?type=EQUITY&via=1,LISTED,,,/marketdata/v1.0/stock/intraday/tickers\n",
  );
  assert.deepEqual(csvRows(night).map(({ symbol }) => symbol), [
    "1",
    ...["FUTURE", "OPTION"].map((type) => `?type=${type}&session=AFTERHOURS&via=1`),
  ]);
  assert.equal(resolved.stdout, "symbol,status,tick,step,name\nEP,LISTED,0.0078125,,F.US.EPH27\n");
  assert.equal(cqg.received.some((message) => message.marketDataSubscriptions), false);
});

dirTest(
  "the command records the good symbols and exits 1; the new flags are config keys too",
  async (dir) => {
    const venue = await new FakeBinance(["AAAUSDT", "BBBUSDT"]).listen();
    await using _ = venue.server;
    const record = (
      root: string,
      ...words: string[]
    ) => ["record", ...venue.flags, "--root", `${dir}/${root}`, "--duration", "500ms", ...words];
    writeFileSync(
      `${dir}/c.jsonc`,
      '{ "symbols": ["*USDT", "X"], "streams": ["book"], "strict": true, "wait": false }',
    );
    const [lenient] = await Promise.all([
      fails(
        record("lenient", "--symbol", "*USDT,X", "--streams", "book"),
        1,
        /no symbol "X".*\n(.*\n)*Stored 20 book events.*\nerror: BINANCE has no symbol "X".\n$/,
      ),
      fails(record("flag", "--symbol", "*USDT,X", "--strict"), 1, /^error: BINANCE has no symbol "X".\n$/),
      fails(record("file", "--config", `${dir}/c.jsonc`), 1, /^error: BINANCE has no symbol "X".\n$/),
      fails(record("x", "--streams", "trade"), 2, /Did you mean trades/),
      fails(record("x", "--streams", "trades", "--depth", "5"), 2, /--depth is for the book/),
    ]);
    assert.match(lenient.stderr, /Recording BINANCE\/AAAUSDT, BINANCE\/BBBUSDT/);
    assert.deepEqual(["flag", "file"].map((root) => readdirSync(`${dir}/${root}`)), [[], []]);
    assert.equal((await run(["verify", "--strict", "--root", `${dir}/lenient`])).code, 0);
    writeFileSync(`${dir}/c.jsonc`, '{ "provider": "mock", "streams": "trades", "wait": true }');
    const { wait, sources } = await readRecorderConfig(`${dir}/c.jsonc`);
    assert.deepEqual([wait, sources[0].streams], [true, ["trades"]]);
  },
);

test("paging waits out a 429, and has printed the rows before it by then", async () => {
  const trades = Array.from(
    { length: 7 },
    (_, i) => ({ price: 10 + i, size: 1, volume: i + 1, serial: i, ...i > 2 && { bid: 9 } }),
  );
  const printed: number[] = [];
  let calls = 0;
  await using server = await LoopbackServer.start({
    onRequest({ searchParams }) {
      if (++calls === 2) return { status: 429, headers: { "retry-after": "1" }, body: { statusCode: 429 } };
      if (calls === 3) printed.push(csvRows(command.output.stdout).length);
      return { body: { data: trades.slice(Number(searchParams.get("offset"))).slice(0, 3) } };
    },
  });
  const command = start([
    "fugle",
    "trades",
    "2330",
    "--all",
    "--format",
    "csv",
    "--rest-endpoint",
    server.httpUrl,
  ], { env: { FUGLE_API_KEY: "key" } });
  const { code, stdout, stderr } = await command.done;
  assert.deepEqual(
    [code, printed, stderr],
    [0, [3], "warning: Fugle's rate limit is reached; going on in 1.0 s.\n"],
  );
  assert.deepEqual(csvRows(stdout).map(({ price, bid }) => `${price} ${bid}`), [
    "10 ",
    "11 ",
    "12 ",
    "13 9",
    "14 9",
    "15 9",
    "16 9",
  ]);
});

test("a pattern fits whole names, whatever their case and separators", () => {
  const names = ["BTCUSDT", "BTC-USD", "ETHBTC", "B", "币USDT"];
  const cases = {
    "*usdt": "BTCUSDT 币USDT",
    "btc/*": "BTCUSDT BTC-USD",
    "*BTC*": "BTCUSDT BTC-USD ETHBTC",
    "?": "B",
    "?USDT": "币USDT",
    "B*T*T": "BTCUSDT",
    "B**": "BTCUSDT BTC-USD B",
    "B.*": "",
    USDT: "",
  };
  for (const [pattern, fitting] of Object.entries(cases)) {
    assert.equal(names.filter((name) => fitsPattern(pattern, name)).join(" "), fitting, pattern);
  }
  assert.deepEqual(["BTCUSD_PERP", "BTCUSDT"].map((name) => fitsPattern("*_*", name)), [true, false]);
  assert.equal(fitsPattern(`${"*A".repeat(40)}B`, "A".repeat(200)), false);
});
