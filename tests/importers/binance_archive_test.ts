import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { binanceArchive } from "../../lib/importers/binance_archive.ts";
import { DATA, dataTest, dirTest } from "../support/basics.ts";
import { collect, fileOf } from "./csv_support.ts";

const AGG = "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n";
const NAME = "ABCUSDT-aggTrades-2024-03-01.csv";
const read = (text: string, name = NAME) => collect(binanceArchive, fileOf(name, text));
const dayOf = (date: string) => Date.parse(date) / 86_400_000;

test("every layout gives the same trade, and says what its ids prove", async () => {
  const futures = ["BINANCE_USDM", "BINANCE_COINM"];
  const layouts: [string, string, string[]][] = [
    ["7,2.50,3.0,90,91,1709251200010,true", "consecutive", futures],
    [`${AGG}7,2.50,3.0,90,91,1709251200010,true`, "consecutive", futures],
    ["7,2.50000000,3.00000000,90,91,1709251200010,True,False", "consecutive", ["BINANCE"]],
    ["7,2.5,3,7.5,1709251200010000,True,False", "consecutive", ["BINANCE"]],
    ["7,2.5,3,7.5,1709251200010,true", "rising", futures],
    ["id,price,qty,quote_qty,time,is_buyer_maker\n7,2.5,3,7.5,1709251200010,true", "rising", [futures[0]]],
    ["id,price,qty,base_qty,time,is_buyer_maker\n7,2.5,3,1.2E-7,1709251200010,true", "rising", [futures[1]]],
  ];
  for (const [text, tradeIds, likelyVenues] of layouts) {
    const [{ trades, facts }] = (await read(`${text}\n`, "renamed.csv")).symbols;
    assert.deepEqual(trades, ["7 sell 2.5x3 1709251200010000 1709251200010000"], text);
    assert.deepEqual(facts, { symbol: undefined, days: undefined, tradeIds, likelyVenues }, text);
  }
});

test("the name gives the symbol and the days, and never the market", async () => {
  const names: [string, string | undefined, string[] | undefined, string[]][] = [
    [NAME, "ABCUSDT", ["2024-03-01", "2024-03-01"], ["BINANCE_USDM"]],
    ["ABCUSD_PERP-aggTrades-2024-02 (1).csv", "ABCUSD_PERP", ["2024-02-01", "2024-02-29"], ["BINANCE_COINM"]],
    ["ABCUSDT_240329-aggTrades-2024-03-01.head.csv", "ABCUSDT_240329", undefined, ["BINANCE_USDM"]],
    ["ABCUSDT-aggTrades-2023-02-30.csv", "ABCUSDT", undefined, ["BINANCE_USDM"]],
  ];
  for (const [name, symbol, dates, likelyVenues] of names) {
    const [{ facts }] = (await read(AGG, name)).symbols;
    assert.deepEqual(facts, { symbol, days: dates?.map(dayOf), likelyVenues, tradeIds: "consecutive" });
  }
});

test("numbers are exact, with exponents and beyond 2^53, and times may be microseconds", async () => {
  const { symbols: [{ trades }] } = await read(`${AGG}1,9.37E-4,1.2E7,1,1,1735689599750,false
9007199254740993,0.1,123456789012345678.00000001,2,2,1735689600123456,true
3,1e-12,9007199254740991,3,3,1735689600123999,false
`);
  assert.deepEqual(trades, [
    "1 buy 0.000937x12000000 1735689599750000 1735689599750000",
    "9007199254740993 sell 0.1x123456789012345678.00000001 1735689600123456 1735689600123456",
    "3 buy 0.000000000001x9007199254740991 1735689600123999 1735689600123999",
  ]);
});

test("voided rows and those without a size are counted, and keep their ids", async () => {
  const { symbols: [{ trades }], counts } = await read(`1,0.00000000,0.00000000,-1,-1,1709251200010,True,True
2,2.5,0.0,5,5,1709251200020,False,True
`);
  assert.deepEqual(trades.map((trade) => trade.split(" ", 3).join(" ")), ["1 sell 0x0", "2 buy 2.5x0"]);
  assert.deepEqual(counts, { "skipped voided trades": 1, "skipped trades of unknown size": 1 });
});

test("a bad row is refused with its line", async () => {
  const rows = {
    "2,2.5,-3,1,1,1709251200010,true": /must be above 0/,
    "2,0,3,1,1,1709251200010,true": /must be above 0/,
    "2,2.5,3,1,1,1709251200,true": /neither milliseconds nor microseconds/,
    "2,2.5,3,1,1,1709251200010123456,true": /neither milliseconds nor microseconds/,
    "2,,3,1,1,1709251200010,true": /price is empty/,
    "2,NaN,3,1,1,1709251200010,true": /price is "NaN", which is not a number/,
    "2,1e-40,3,1,1,1709251200010,true": /out of range/,
    "-2,2.5,3,1,1,1709251200010,true": /not a whole number/,
    "2,2.5,3,1,1,1709251200010,truer": /must be false or true/,
    "2,2.5,3,1,1": /5 cells where 7 are expected/,
    "2,2,5,3,1,1,1709251200010,true": /8 cells where 7 are expected/,
  };
  for (const [row, message] of Object.entries(rows)) {
    const text = `${AGG}1,2.5,3,1,1,1709251200010,true\n${row}\n`;
    await assert.rejects(read(text), message);
    await assert.rejects(read(text), /Cannot read "ABCUSDT-aggTrades-2024-03-01.csv", line 3: .*; /);
  }
  await assert.rejects(read("x,2.5,3,1,1,1709251200010,true\n2,2.5,3,1,1,1709251200010,true\n"), /line 1:/);
});

test("other kinds are refused by name, and other formats are left alone", async () => {
  const kinds = {
    "1709251200000,1,2,1,2,9,1709251259999,9,3,4,4,0": /klines/,
    "open_time,open,high,low,close,volume,close_time,quote_volume,count": /klines/,
    "calc_time,funding_interval_hours,last_funding_rate": /fundingRate/,
    "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty": /bookTicker/,
    "timestamp,percentage,depth,notional": /bookDepth/,
  };
  for (const [line, message] of Object.entries(kinds)) await assert.rejects(read(`${line}\n`), message);
  for (const text of ["", "a,b,c\n1,2,3\n", '1709251200010000 {"a":1,"b":true}\n', "DBN\x03\0\0"]) {
    assert.equal(binanceArchive.recognizes(fileOf(NAME, text)), false);
  }
});

dirTest("where ids prove nothing, a file that is cut off has a gap to the end of its days", async (dir) => {
  const rows = Array.from({ length: 5000 }, (_, i) => `${i},2.5,3,7.5,${1709251200000 + i},true\n`);
  for (const [date, end] of [["2024-03-01", "2024-03-02"], ["2024-03", "2024-04-01"]]) {
    const path = join(dir, `ABCUSDT-trades-${date}.csv.gz`);
    writeFileSync(path, gzipSync(rows.join("")).subarray(0, -500));
    const { symbols: [{ trades, gaps }], warnings } = await collect(binanceArchive, path);
    assert.match(warnings.join(), /cut off/);
    assert.deepEqual(gaps.map((gap) => [gap.cause, gap.fromNs, gap.toNs]), [
      [
        "cut-off",
        BigInt(1709251200000 + trades.length - 1) * 1_000_000n,
        BigInt(Date.parse(end)) * 1_000_000n,
      ],
    ]);
  }
});

dataTest("the real archive files give the results of their README", async () => {
  const folder = join(DATA, "imports/binance-archive");
  const files = {
    "BTCUSD_PERP-aggTrades-2026-05-08.zip": [105280, "2589631", "2329440", "79972.8", "80153.7"],
    "PEPEUSDT-aggTrades-2024-10-27.head.csv.gz": [
      2000,
      "195946777543",
      "344942303874",
      "0.00000908",
      "0.00000897",
    ],
    "ETHUSDT-trades-2024-04-20.head.csv.gz": [1999, "797.781", "420.587", "3054.91", "3056.52"],
  };
  for (const [name, expected] of Object.entries(files)) {
    const { symbols: [got], warnings } = await collect(binanceArchive, join(folder, name));
    const prices = [0, -1].map((i) => got.trades.at(i)!.split(/[ x]/)[2]);
    assert.deepEqual([got.trades.length, got.volume("buy"), got.volume("sell"), ...prices], expected);
    assert.deepEqual([got.facts.symbol, warnings], [name.split("-")[0], []]);
  }
  await assert.rejects(collect(binanceArchive, join(folder, "BTCUSDT-1h-2026-05-08.zip")), /klines/);
  await assert.rejects(
    collect(binanceArchive, join(folder, "BTCUSDT-fundingRate-2026-04.zip")),
    /fundingRate/,
  );
});
