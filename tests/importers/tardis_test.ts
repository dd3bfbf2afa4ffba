import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { descriptors } from "../../lib/adapters/factory.ts";
import { timesOf } from "../../lib/core/time.ts";
import { Row } from "../../lib/core/row.ts";
import { format } from "../../lib/export/tardis.ts";
import { tardisCsv } from "../../lib/importers/tardis.ts";
import { exportSource } from "../../mod.ts";
import { csvRows, DATA, dataTest, dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed } from "../support/feeds.ts";
import { collect, Collector, fileOf } from "./csv_support.ts";

const START = "exchange,symbol,timestamp,local_timestamp";
const TRADES = `${START},id,side,price,amount`;
const BOOK = `${START},is_snapshot,side,price,amount`;
const QUOTES = `${START},ask_amount,ask_price,bid_price,bid_amount`;
const DAY = 19783;
const MIDNIGHT_US = DAY * 86_400_000_000;

/** `@5` stands for 5 microseconds after midnight on 2024-03-01. */
const timed = (text: string) => text.replace(/@(\d+)/g, (_, us) => String(MIDNIGHT_US + +us));
const csv = (...lines: string[]) => timed(`${lines.join("\n")}\n`);
const read = (...lines: string[]) => collect(tardisCsv, fileOf("x_any_2024-03-01_A.csv", csv(...lines)));
const same = (actual: string[], ...expected: string[]) => assert.deepEqual(actual, expected.map(timed));
const ns = (us: number) => BigInt(MIDNIGHT_US + us) * 1000n;

test("trades of many symbols keep their ids, sides, times and exact numbers", async () => {
  const { symbols, counts } = await read(
    TRADES,
    "binance-futures,A,@1,@502,41,buy,2.5,1e-7",
    "bitmex,B,@2,@503,ab-12,sell,-3,4",
    "binance-futures,A,@3,@1504,18446744073709551615,unknown,2.25,0.30000000000000004",
    "bitmex,B,@4,@1505,007,sell,3,0",
    "kraken,币/USD,@5,@1506,,buy,1,1e+21",
    "bitmex,B,@6,@1507,18446744073709551616,buy,3,1",
  );
  assert.deepEqual(symbols.map(({ facts }) => facts), [
    { venue: "BINANCE_USDM", symbol: "A", tradeIds: "rising", days: [DAY, DAY] },
    { venue: "BITMEX", symbol: "B", tradeIds: "unique", days: [DAY, DAY] },
    { venue: "KRAKEN", symbol: "币/USD", tradeIds: "none", days: [DAY, DAY] },
  ]);
  same(
    symbols.flatMap(({ trades }) => trades),
    "41 buy 2.5x0.0000001 @1 @502",
    "18446744073709551615 unknown 2.25x0.30000000000000004 @3 @1504",
    '"ab-12" sell -3x4 @2 @503',
    '"007" sell 3x0 @4 @1505',
    '"18446744073709551616" buy 3x1 @6 @1507',
    "- buy 1x1000000000000000000000 @5 @1506",
  );
  assert.deepEqual(counts, { "skipped trades of unknown size": 1 });
});

test("exchange ids become our venues, and one that stands for two is not guessed", async () => {
  const factsOf = async (id: string) => (await read(TRADES, `${id},A,@1,@2,1,buy,1,1`)).symbols[0].facts;
  const markets = [...descriptors.values()].flatMap(({ markets = {} }) => Object.values(markets));
  for (const { venue, tardisExchange = venue.toLowerCase() } of markets) {
    const facts = await factsOf(tardisExchange);
    assert.ok((facts.likelyVenues ?? [facts.venue]).includes(venue), venue);
  }
  for (const [id, venue] of [["bybit-spot", "BYBIT"], ["okex-swap", "OKX"], ["coinbase", "COINBASE"]]) {
    assert.equal((await factsOf(id)).venue, venue);
  }
  const { venue, likelyVenues } = await factsOf("bybit");
  assert.deepEqual([venue, likelyVenues], [undefined, ["BYBIT_LINEAR", "BYBIT_INVERSE"]]);
});

test("a book starts at its first snapshot, and a later snapshot ends a gap", async () => {
  const { symbols: [{ messages, gaps }], counts } = await read(
    BOOK,
    "x,A,@0,@500,false,bid,30,9",
    "x,A,@1000,@1500,true,ask,21,1",
    "x,A,@1000,@1500,true,bid,20,2",
    "x,A,@2000,@2500,false,bid,20.5,3",
    "x,A,@9000,@9500,true,ask,19,4",
    "x,A,@9000,@9500,true,bid,17,6",
    "x,A,@9000,@9500,true,bid,18,5",
    "x,A,@9000,@9500,true,bid,17,0",
    "x,A,@9600,@9700,true,bid,16,1",
  );
  same(
    messages,
    "snapshot @1000 @1500 ask 21x1 bid 20x2",
    "diff @2000 @2500 bid 20.5x3",
    "snapshot @9000 @9500 ask 19x4 bid 18x5",
    "snapshot @9600 @9700 bid 16x1",
  );
  assert.deepEqual(
    gaps.map((gap) => [gap.stream, gap.fromExchangeNs, gap.fromNs, gap.toExchangeNs, gap.toNs]),
    [
      ["book", ns(2000), ns(2500), ns(9000), ns(9500)],
      ["book", ns(9000), ns(9500), ns(9600), ns(9700)],
    ],
  );
  assert.deepEqual(counts, { "skipped rows before the first snapshot": 1 });
});

test("a message is a symbol's rows of one local_timestamp, whatever their other time", async () => {
  const { symbols: [a, b], warnings } = await read(
    BOOK,
    "x,A,@1,@10,true,bid,20,2",
    "x,B,@1,@10,false,bid,5,1",
    "x,A,@1,@10,true,ask,21.25,0.5",
    "x,A,@3,@20,false,bid,20,0",
    "x,A,@4,@20,false,bid,19,1",
    "x,A,@2,@20,false,ask,22,1",
    "x,A,@4,@30,false,bid,18,1",
  );
  same(
    a.messages,
    "snapshot @1 @10 bid 20x2 ask 21.25x0.5",
    "diff @4 @20 bid 20x0 bid 19x1 ask 22x1",
    "diff @4 @30 bid 18x1",
  );
  assert.deepEqual([a.gaps, b.messages], [[], []]);
  assert.match(warnings.join(), /no snapshot for 1 symbol/);
});

test("quotes and snapshots become a first snapshot and what changes after it", async () => {
  const { symbols: [quotes] } = await read(
    QUOTES,
    "x,A,@1,@11,1,21,20,2",
    "x,A,@2,@12,1,21,20.5,3",
    "x,A,@3,@13,1.0,21,20.50,3",
    "x,A,@4,@14,,,20.5,0.25",
  );
  same(
    quotes.messages,
    "snapshot @1 @11 bid 20x2 ask 21x1",
    "diff @2 @12 bid 20x0 bid 20.5x3",
    "diff @4 @14 ask 21x0 bid 20.5x0.25",
  );
  same(quotes.reached, "book @3 @13");
  const levels = [0, 1].flatMap((n) =>
    ["asks", "bids"].map((side) => `${side}[${n}].price,${side}[${n}].amount`)
  );
  const header = [START, ...levels].join();
  const { symbols: [top] } = await read(
    header,
    "x,A,@1,@11,21,1,20,2,22,3,19,4",
    "x,A,@2,@12,22,3,20,2,23,5,,",
  );
  same(
    top.messages,
    "snapshot @1 @11 bid 20x2 bid 19x4 ask 21x1 ask 22x3",
    "diff @2 @12 bid 19x0 ask 21x0 ask 23x5",
  );
  assert.deepEqual([quotes.gaps, top.gaps], [[], []]);
  await assert.rejects(read(header, "x,A,@1,@11,22,1,20,2,21,3,19,4"), /line 2: .*not in order/);
});

test("bad rows and other types are refused", async () => {
  const cases: [string[], RegExp][] = [
    [[TRADES, "x,A,1709251200000,@1,1,buy,1,1"], /line 2: the time 1709251200000 is not microseconds/],
    [[TRADES, "x,,@1,@1,1,buy,1,1"], /line 2: .*symbol is empty/],
    [[TRADES, "x,A,@1,@1,1,bid,1,1"], /must be sell or buy or unknown/],
    [[TRADES, "x,A,@1,@1,1,buy,1,-1"], /negative/],
    [[TRADES, "x,A,@1,@1,1.23457E+11,buy,1,1"], /id is "1.23457E\+11", which a spreadsheet has rounded/],
    [[TRADES, "binance,A,@1,@1,1,buy,1,1", "binance,A,@1,@1,,buy,1,1"], /line 3: the id is not a whole/],
    [[BOOK, "x,A,@1,@2000000,true,bid,1,1", "x,A,@1,@1,false,bid,1,1"], /line 3: .*out of order/],
    [[QUOTES, "x,A,@1,@1,,21,20,2"], /only one of price and amount/],
    [[TRADES, "binance,A,@1,@1,41.0,buy,1,1"], /line 2: the id is not a whole/],
    [[`${START},id,side,price`], /line 1: the header lacks the column amount/],
    [[`${START},funding_timestamp,funding_rate`], /derivative_ticker/],
    [[`${START},type,strike_price,bid_price,ask_price`], /options_chain/],
  ];
  for (const [lines, message] of cases) await assert.rejects(read(...lines), message);
  const liquidations = fileOf("x_liquidations_2024-03-01_A.csv", csv(TRADES));
  await assert.rejects(collect(tardisCsv, liquidations), /liquidations, which is not read/);
});

dirTest("a book that is cut off has no half message, and a gap to the end of its day", async (dir) => {
  const rows = Array.from(
    { length: 9000 },
    (_, i) => `x,A,@1,@${1 + Math.floor(i / 90)},${i < 90},bid,${i},1`,
  );
  const path = join(dir, "x_incremental_book_L2_2024-03-01_A.csv.gz");
  writeFileSync(path, gzipSync(csv(BOOK, ...rows)).subarray(0, -999));
  const { symbols: [{ messages, gaps }] } = await collect(tardisCsv, path);
  assert.ok(messages.length > 50 && messages.every((message) => message.split("bid").length === 91));
  assert.deepEqual(gaps.map((gap) => [gap.cause, gap.fromNs, gap.toNs]), [
    ["cut-off", ns(messages.length), ns(86_400_000_000)],
  ]);
});

dirTest("our own export comes back with its messages and its gaps, and no others", async (dir) => {
  const id = { venue: "BINANCE_USDM", symbol: "A" };
  const head = {
    facts: { clock: "receive", whole: { source: "", tables: ["book", "trades", "gaps"] } },
  } as const;
  const paths: Record<string, string> = {};
  async function write(table: "book" | "trades" | "gaps", rows: [number, number, Partial<Row>][]) {
    const [sheet, chunks] = [{ id, table, day: DAY }, [] as number[]];
    const append = (bytes: Uint8Array) => void chunks.push(...bytes);
    if (table === "gaps") format.writeGaps(append, sheet, head, gaps.map((gap) => ({ ...id, ...gap })));
    else {
      await format.writeRows(append, sheet, head, {
        forEach: (visit) =>
          rows.forEach(([sent, got, row]) =>
            visit(Object.assign(new Row(id), timesOf(ns(sent), ns(got)), row))
          ),
      });
    }
    writeFileSync(paths[table] = join(dir, format.pathOf(sheet)), new Uint8Array(chunks));
  }
  const span = { fromNs: ns(21), toNs: ns(50), fromExchangeNs: ns(3), toExchangeNs: ns(4) };
  const gaps = [
    { stream: "book", cause: "lost-diff", ...span, detail: '-1, "so"\nthey said' },
    {
      stream: "both",
      cause: "restart",
      ...span,
      toNs: undefined,
      toExchangeNs: undefined,
      detail: undefined,
    },
  ] as const;
  await write("gaps", []);
  await write("trades", [[1, 2, { isTrade: true, tradeId: "=a,b", price: 5, size: 1 }]]);
  await write("book", [
    [1, 10, { snapshot: true, price: 20, size: 2 }],
    [2, 20, { price: 19, size: 1 }],
    [3, 20, { price: 18, size: 1 }],
    [4, 50, { snapshot: true, price: 20, isDelete: true }],
    [4, 50, { snapshot: true, price: 18, isDelete: true }],
    [4, 50, { snapshot: true, price: 19, size: 7 }],
  ]);
  const [book] = (await collect(tardisCsv, paths.book)).symbols;
  same(
    book.messages,
    "snapshot @1 @10 bid 20x2",
    "diff @2 @20 bid 19x1",
    "diff @3 @20 bid 18x1",
    "snapshot @4 @50 bid 19x7",
  );
  assert.deepEqual([book.facts, book.gaps], [{ ...id, tradeIds: "none", days: [DAY, DAY] }, gaps]);
  const [trades] = (await collect(tardisCsv, paths.trades)).symbols;
  same(trades.trades, '"=a,b" sell 5x1 @1 @2');
  assert.deepEqual(trades.gaps, [gaps[1]]);
  assert.deepEqual((await collect(tardisCsv, paths.gaps)).symbols[0].gaps, gaps);
  writeFileSync(
    paths.gaps,
    csv("exchange,symbol,from_timestamp,to_timestamp,stream,cause", "binance-futures,A,@1,@2,both,old"),
  );
  assert.deepEqual((await collect(tardisCsv, paths.trades)).symbols[0].gaps.map(({ cause }) => cause), [
    "old",
  ]);
  rmSync(paths.gaps);
  assert.match((await collect(tardisCsv, paths.trades)).warnings.join(), /no gaps file lies beside it/);
});

dirTest("a gap of a whole exported feed comes back for each of its symbols", async (out) => {
  const time = (second: number) => ns(second * 1e6) - EPOCH_NS;
  const ticks = feed([
    { type: "N", seq: 1, id: 1, price: 100, quantity: 5, time: time(1) },
    { type: "N", seq: 2, id: 2, price: 250, quantity: 6, token: 8, time: time(2) },
    { type: "N", seq: 9, id: 3, price: 400, quantity: 7, side: "S", time: time(3) },
  ]);
  await exportSource({ feed: ticks }, { format: "tardis", out, onWarning() {} });
  const intake = new Collector();
  for (const name of readdirSync(out).filter((name) => name.endsWith(".gz")).sort()) {
    await collect(tardisCsv, join(out, name), intake);
  }
  assert.deepEqual(
    intake.symbols.map((got) => [got.facts.symbol, got.top(), got.gaps.map((gap) => gap.cause)]),
    [
      ["7", "1x5 / 4x7", ["feed-gap"]],
      ["8", "2.5x6 / ", ["feed-gap"]],
    ],
  );
});

const real = (name: string) => join(DATA, "imports/tardis", name);

dataTest("the real Tardis files give the results of their README", async () => {
  const first = async (name: string) => {
    const { symbols, warnings } = await collect(tardisCsv, real(name));
    assert.deepEqual([symbols.length, symbols[0].gaps, warnings], [1, [], []], name);
    return symbols[0];
  };
  const trades = await first("binance-futures_trades_2020-02-22_BTCUSDT.csv.gz");
  assert.deepEqual(
    [trades.trades.length, trades.volume("buy"), trades.volume("sell")],
    [3000, "819.069", "530.784"],
  );
  assert.equal((await first("bitmex_trades_XBTUSD.csv")).volume("sell"), "2161");
  const tops = {
    "binance-futures_quotes_2020-02-22_BTCUSDT.csv.gz": "9678.77x0.031 / 9679.68x0.7",
    "binance-futures_book_snapshot_5_BTCUSDT.csv": "11657.07x10.881 / 11657.08x1.393",
    "binance-futures_book_snapshot_25_BTCUSDT.csv": "11657.07x10.881 / 11657.08x1.475",
    "deribit_incremental_book_L2_BTC-PERPETUAL.csv": " / 6421.5x18640",
  };
  for (const [name, top] of Object.entries(tops)) assert.equal((await first(name)).top(), top);
  await assert.rejects(
    first("derived/binance-futures_derivative_ticker_2023-04-04_BTCUSDT.csv.gz"),
    /ticker/,
  );
});

dataTest("the book from increments equals each of the snapshots that Tardis's own book gave", async () => {
  const path = (type: string) => real(`derived/binance-futures_${type}_2023-04-04_BTCUSDT.csv.gz`);
  const rows = csvRows(gunzipSync(readFileSync(path("book_snapshot_5"))).toString());
  const expected = new Map(rows.map((row) => [
    BigInt(row.local_timestamp),
    ["bids", "asks"].map((side) =>
      [0, 1, 2, 3, 4].map((n) => `${row[`${side}[${n}].price`]}x${row[`${side}[${n}].amount`]}`).join(" ")
    ).join(" / "),
  ]));
  for (const type of ["book_snapshot_5", "incremental_book_L2"]) {
    const tops = new Map<bigint, string>();
    const { symbols: [book] } = await collect(
      tardisCsv,
      path(type),
      new class extends Collector {
        override symbol(...args: Parameters<Collector["symbol"]>) {
          const got = super.symbol(...args);
          got.onMessage = (us) => expected.has(us) && tops.set(us, got.top(5));
          return got;
        }
      }(),
    );
    assert.deepEqual([tops.size, tops], [435, expected]);
    if (type === "book_snapshot_5") continue;
    assert.deepEqual([book.messages.length, ...book.levels.map((side) => side.size)], [979, 1317, 1291]);
  }
});
