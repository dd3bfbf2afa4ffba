// Every column of every output, against literals. In these fixtures no two columns are alike, so that a swap shows.
import assert from "node:assert/strict";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { LoopbackServer } from "../../lib/testing/loopback_server.ts";
import { serveView } from "../../lib/view/view.ts";
import { RollingStore } from "../../mod.ts";
import { csvRows, dirTest, jsonLines, textOf } from "../support/basics.ts";
import { output } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { level, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { feed, OPEN } from "../support/feeds.ts";

const ID = { venue: "XV", symbol: "ABC" };
const exchangeNs = (second: number) => T0 + BigInt(second) * SECOND + 123_456_789n;
const recvNs = (second: number) => T0 + BigInt(second + 2) * SECOND + 654_321_987n;
/** The two times of an event, in nanoseconds and in Tardis's microseconds. */
const ns = (second: number) => `${1767571200 + second}123456789,${1767571202 + second}654321987`;
const us = (second: number) => `${1767571200 + second}123456,${1767571202 + second}654321`;
const lines = (text: string) => text.trim().split(/\s*\n\s*/);

async function writeFixture(root: string) {
  const at = (second: number, venueSeq: number, price: bigint, size: bigint) => ({
    ...ID,
    price,
    size,
    priceScale: 2,
    sizeScale: 1,
    venueSequence: BigInt(venueSeq),
    tsExchangeNs: exchangeNs(second),
    tsRecvNs: recvNs(second),
  });
  const store = new RollingStore(root);
  store.append([
    level(11, { ...at(1, 501, 10025n, 75n), snapshot: true, more: true }),
    level(11, { ...at(1, 501, 9950n, 14n), level: 1, snapshot: true, more: true }),
    level(11, { ...at(1, 501, 10175n, 32n), side: "Ask", snapshot: true }),
    trade(12, { ...at(2, 902, 10175n, 6n), aggressor: "Ask" }),
    trade(13, { ...at(3, 903, 10025n, 21n), aggressor: "Bid" }),
    trade(14, { ...at(4, 904, 10350n, 4n), aggressor: "Unknown" }),
    trade(15, { ...at(5, 905, 10100n, 13n), aggressor: "Ask" }),
    level(16, { ...at(6, 506, 10225n, 47n), side: "Ask", level: 1 }),
  ]);
  store.appendGap({
    ...ID,
    stream: "both",
    cause: "disconnect",
    detail: "a reset",
    firstMissingId: 906n,
    lastMissingId: 909n,
    fromNs: recvNs(6),
    toNs: recvNs(70),
    fromExchangeNs: exchangeNs(6),
    toExchangeNs: exchangeNs(70),
  });
  store.append([
    level(17, { ...at(70, 517, 9950n, 0n), action: "Delete", level: 1, snapshot: true, more: true }),
    level(17, { ...at(70, 517, 10025n, 88n), snapshot: true }),
    trade(18, { ...at(81, 910, 100125n, 25n), priceScale: 3, sizeScale: 2, aggressor: "Bid" }),
  ]);
  await store.close();
  return store;
}

/** Checks a command's CSV, and that its JSON Lines have the same values under the same names. */
async function prints(words: string[], expected: string) {
  const [csv, jsonl] = await Promise.all(
    ["csv", "jsonl"].map((format) => output([...words, "--format", format])),
  );
  assert.deepEqual(lines(csv), lines(expected));
  const filled = (row: object) =>
    Object.entries(row).map(([key, value]) => [key, String(value ?? "")]).filter(([, text]) => text);
  assert.deepEqual(jsonLines(jsonl).map(filled), csvRows(csv).map(filled));
}

dirTest("the columns of replay, book, list and verify", async (dir) => {
  const store = await writeFixture(dir);
  const source = ["XV/ABC", "--root", dir];
  await prints(
    ["replay", ...source],
    `
    seq,kind,side,price,size,ts_exchange_ns,ts_recv_ns,action,level,venue,symbol,venue_seq,trade_id,filled
    11,book,Bid,100.25,7.5,${ns(1)},Upsert,0,XV,ABC,501,,
    11,book,Bid,99.5,1.4,${ns(1)},Upsert,1,XV,ABC,501,,
    11,book,Ask,101.75,3.2,${ns(1)},Upsert,0,XV,ABC,501,,
    12,trade,Ask,101.75,0.6,${ns(2)},,,XV,ABC,902,,
    13,trade,Bid,100.25,2.1,${ns(3)},,,XV,ABC,903,,
    14,trade,Unknown,103.5,0.4,${ns(4)},,,XV,ABC,904,,
    15,trade,Ask,101,1.3,${ns(5)},,,XV,ABC,905,,
    16,book,Ask,102.25,4.7,${ns(6)},Upsert,1,XV,ABC,506,,
    17,book,Bid,99.5,0,${ns(70)},Delete,1,XV,ABC,517,,
    17,book,Bid,100.25,8.8,${ns(70)},Upsert,0,XV,ABC,517,,
    18,trade,Bid,100.125,0.25,${ns(81)},,,XV,ABC,910,,`,
  );
  await prints(
    ["book", ...source],
    `
    symbol,side,price,size
    ABC,Bid,100.25,8.8
    ABC,Ask,101.75,3.2
    ABC,Ask,102.25,4.7`,
  );
  assert.deepEqual(
    lines(await output(["book", ...source, "--snapshots"])).map((line) => line.split(",").slice(0, 12).join())
      .filter((_, i) => i === 0 || i === 6),
    [
      "local_ts,exch_ts,mid_price,bid_price_0,bid_qty_0,ask_price_0,ask_qty_0,bid_price_1,bid_qty_1,ask_price_1,ask_qty_1,bid_price_2",
      `${recvNs(6)},${exchangeNs(6)},101,100.25,7.5,101.75,3.2,99.5,1.4,102.25,4.7,0`,
    ],
  );
  const { isStale, gaps, sequence, tsRecvNs } = store.readBook("XV", "ABC", { atNs: recvNs(30) });
  assert.deepEqual(
    [isStale, gaps.map(({ cause }) => cause), sequence, tsRecvNs],
    [true, ["disconnect"], 16n, recvNs(6)],
  );
  // The gap takes 64 of the 80 seconds.
  await prints(
    ["verify", ...source],
    `
    venue,symbol,status,events,ts_first_ns,ts_last_ns,coverage_percent,gaps,book_percent,book_evidence,trades_percent,trades_evidence,audits,failed_audits
    XV,ABC,ok,11,${recvNs(1)},${recvNs(81)},20,1,20,assumed,20,assumed,0,0`,
  );
  const folder = join(dir, "XV/ABC");
  const bytes = ["book", "trades", "gaps"].reduce(
    (sum, name) => sum + statSync(join(folder, `${name}.jsonl`)).size,
    0,
  );
  await prints(
    ["list", ...source],
    `
    venue,symbol,streams,from_ns,to_ns,events,bytes,gaps,book_events,trades,segments,is_estimate,coverage_percent
    XV,ABC,book gaps trades,${recvNs(1)},${recvNs(81)},11,${bytes},1,6,5,1,false,20`,
  );
  assert.deepEqual(
    lines(textOf(folder, "trades.jsonl"))[1],
    `{"schema":1,"seq":13,"price":10025,"size":21,"aggressor":"Bid","ts_exchange_ns":${
      exchangeNs(3)
    },"ts_recv_ns":${recvNs(3)},"price_scale":2,"size_scale":1,"venue_seq":903}`,
  );
});

dirTest("the columns of bars, footprints and profiles", async (dir) => {
  await writeFixture(dir);
  const words = ["bars", "XV/ABC", "--root", dir];
  const header =
    "time,open,high,low,close,volume,buy_volume,sell_volume,delta,cvd,vwap,trades,has_gap,symbol";
  // The first bar's notional is 444.275. The last trade widens both scales after that bar has ended.
  const first = "101.75,103.5,100.25,101,4.4,1.9,2.1,-0.2,-0.2,100.9715909091,4";
  const last = "100.125,100.125,100.125,100.125,0.25,0,0.25,-0.25,-0.45,100.125,1";
  for (const size of [["--trades", "4"], ["--volume", "4.4"]]) {
    await prints(
      [...words, ...size],
      `${header}
      ${exchangeNs(2)},${first},false,ABC
      ${exchangeNs(81)},${last},true,ABC`,
    );
  }
  // A time bar is still open when the scale widens, so its VWAP has one more decimal.
  await prints(
    [...words, "--interval", "10s", "--clock", "receive"],
    `${header}
    1767571200000000000,${first.replace("9091,", "90909,")},true,ABC
    1767571280000000000,${last},true,ABC`,
  );
  await prints(
    [...words, "--interval", "2s", "--footprint"],
    `
    time,price,volume,buy_volume,sell_volume,delta,trades,has_gap,symbol
    1767571202000000000,101.75,0.6,0.6,0,0.6,1,false,ABC
    1767571202000000000,100.25,2.1,0,2.1,-2.1,1,false,ABC
    1767571204000000000,103.5,0.4,0,0,0,1,false,ABC
    1767571204000000000,101,1.3,1.3,0,1.3,1,false,ABC
    1767571280000000000,100.125,0.25,0,0.25,-0.25,1,true,ABC`,
  );
  await prints(
    [...words, "--profile"],
    `
    price,volume,buy_volume,sell_volume,delta,trades,poc,value_area,has_gap,symbol
    103.5,0.4,0,0,0,1,false,false,true,ABC
    101.75,0.6,0.6,0,0.6,1,false,false,true,ABC
    101,1.3,1.3,0,1.3,1,false,true,true,ABC
    100.25,2.1,0,2.1,-2.1,1,true,true,true,ABC
    100.125,0.25,0,0.25,-0.25,1,false,false,true,ABC`,
  );
});

dirTest("the columns of a Tardis export", async (dir) => {
  await writeFixture(join(dir, "data"));
  await output(["export", "XV/ABC", "--format", "tardis", "--out", "out"], { cwd: dir });
  const file = (type: string) =>
    lines(String(gunzipSync(readFileSync(join(dir, `out/xv_${type}_2026-01-05_ABC.csv.gz`)))));
  assert.deepEqual(
    file("trades"),
    lines(`
    exchange,symbol,timestamp,local_timestamp,id,side,price,amount
    xv,ABC,${us(2)},902,buy,101.75,0.6
    xv,ABC,${us(3)},903,sell,100.25,2.1
    xv,ABC,${us(4)},904,unknown,103.5,0.4
    xv,ABC,${us(5)},905,buy,101,1.3
    xv,ABC,${us(81)},910,sell,100.125,0.25`),
  );
  assert.deepEqual(
    file("incremental_book_L2"),
    lines(`
    exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount
    xv,ABC,${us(1)},true,bid,100.25,7.5
    xv,ABC,${us(1)},true,bid,99.5,1.4
    xv,ABC,${us(1)},true,ask,101.75,3.2
    xv,ABC,${us(6)},false,ask,102.25,4.7
    xv,ABC,${us(70)},false,bid,99.5,0
    xv,ABC,${us(70)},true,bid,100.25,8.8`),
  );
  assert.deepEqual(
    file("gaps"),
    lines(`
    exchange,symbol,from_timestamp,to_timestamp,stream,cause,from_exchange_timestamp,to_exchange_timestamp,detail,first_missing_id,last_missing_id
    xv,ABC,1767571208654321,1767571272654322,both,disconnect,1767571206123456,1767571270123457,a reset,906,909`),
  );
});

dirTest("the columns of a Parquet export", async (dir) => {
  await writeFixture(join(dir, "data"));
  await output(["export", "XV/ABC", "--format", "parquet", "--out", "out"], { cwd: dir });
  const table = async (name: string) => {
    const from =
      `read_parquet('${dir}/out/${name}/venue=XV/symbol=ABC/date=2026-01-05/*.parquet', hive_partitioning = false)`;
    const columns = await duck(`DESCRIBE FROM ${from}`);
    const values = columns.map(([column, type]) => type === "TIMESTAMP_NS" ? `epoch_ns(${column})` : column);
    return [columns.map(([column]) => column), ...await duck(`SELECT ${values} FROM ${from}`)].map(String);
  };
  assert.deepEqual(
    await table("trades"),
    lines(`
    seq,ts_exchange,ts_recv,side,price,size,venue_seq
    12,${ns(2)},buy,101.75,0.6,902
    13,${ns(3)},sell,100.25,2.1,903
    14,${ns(4)},unknown,103.5,0.4,904
    15,${ns(5)},buy,101,1.3,905
    18,${ns(81)},sell,100.125,0.25,910`),
  );
  assert.deepEqual(
    await table("book"),
    lines(`
    seq,ts_exchange,ts_recv,side,price,size,venue_seq,level,action,is_snapshot
    11,${ns(1)},bid,100.25,7.5,501,0,upsert,true
    11,${ns(1)},bid,99.5,1.4,501,1,upsert,true
    11,${ns(1)},ask,101.75,3.2,501,0,upsert,true
    16,${ns(6)},ask,102.25,4.7,506,1,upsert,false
    17,${ns(70)},bid,99.5,0,517,1,delete,true
    17,${ns(70)},bid,100.25,8.8,517,0,upsert,true`),
  );
  assert.deepEqual(
    await table("gaps"),
    lines(`
    ts_from,ts_to,stream,cause,first_missing_id,last_missing_id,detail,ts_exchange_from,ts_exchange_to
    ${recvNs(6)},${recvNs(70)},both,disconnect,906,909,a reset,${exchangeNs(6)},${exchangeNs(70)}`),
  );
});

dirTest("the columns of parse, and of a feed's book and bars", async (dir) => {
  const path = join(dir, "feed.bin");
  const ticks = [
    { type: "N", seq: 21, id: 301, side: "B", price: 10025, quantity: 75 },
    { type: "N", seq: 22, id: 302, side: "S", price: 10175, quantity: 32 },
    { type: "N", seq: 22, id: 302, side: "S", price: 10175, quantity: 32 },
    { type: "M", seq: 23, id: 302, side: "S", price: 10185, quantity: 38 },
    { type: "T", seq: 24, id: 0, sellId: 302, price: 10185, quantity: 6 },
    { type: "T", seq: 32, id: 301, sellId: 409, price: 10025, quantity: 19 },
    { type: "N", seq: 33, id: 303, side: "B", price: 9950, quantity: 14 },
  ];
  writeFileSync(
    path,
    feed(ticks.map((tick) => ({ ...tick, stream: 4, token: 26_000, time: OPEN + BigInt(tick.seq) * 1000n }))),
  );
  // NSE counts from 1980-01-01 in India, which is 315,513,000 s after the Unix epoch.
  const times = (seq: number) => `17669799000000${seq}000,17669799000000${seq}005`;
  await prints(
    ["parse", path],
    `
    seq,stream,type,token,side,price,quantity,order_id,buy_order_id,sell_order_id,ts_exchange_ns,ts_recv_ns,missed
    21,4,N,26000,B,10025,75,301,,,${times(21)},0
    22,4,N,26000,S,10175,32,302,,,${times(22)},0
    23,4,M,26000,S,10185,38,302,,,${times(23)},0
    24,4,T,26000,,10185,6,,0,302,${times(24)},0
    32,4,T,26000,,10025,19,,301,409,${times(32)},0
    33,4,N,26000,B,9950,14,303,,,${times(33)},0`,
  );
  assert.deepEqual(lines(await output(["parse", path, "--summary", "--format", "csv"])), [
    "total_messages,total_orders,total_trades,gaps,missing,duplicates",
    "6,4,2,1,7,1",
  ]);
  await prints(
    ["book", path],
    `
    symbol,side,price,size
    26000,Bid,100.25,56
    26000,Bid,99.5,14
    26000,Ask,101.85,32`,
  );
  await prints(
    ["bars", path],
    `
    time,open,high,low,close,volume,buy_volume,sell_volume,delta,cvd,vwap,trades,has_gap,symbol
    1766979900000000000,101.85,101.85,100.25,100.25,25,6,19,-13,-13,100.634,2,true,26000`,
  );
});

dirTest("the columns of fugle", async () => {
  const data = [
    { date: "2026-01-05", open: 1.5, high: 4, low: 1, close: 2, volume: 5 },
    { date: "2026-01-06", open: 6, high: 9, low: 3, close: 7, volume: 8 },
  ];
  const server = await LoopbackServer.start({ onRequest: () => ({ body: { symbol: "2330", data } }) });
  const ask = (format: string) =>
    output(["fugle", "candles", "2330", "--rest-endpoint", server.httpUrl, "--format", format], {
      env: { FUGLE_API_KEY: "not-a-secret" },
    });
  const [csv, jsonl] = await Promise.all(["csv", "jsonl"].map(ask)).finally(() => server.close());
  assert.deepEqual(
    [csv, jsonLines(jsonl)],
    ["date,open,high,low,close,volume\n2026-01-05,1.5,4,1,2,5\n2026-01-06,6,9,3,7,8\n", data],
  );
});

dirTest("the columns of a picture", async (dir) => {
  const at = (second: number) => ({ tsRecvNs: T0 + BigInt(second) * SECOND, tsExchangeNs: T0 });
  await writeStore(dir, [
    level(1, { price: 900n, size: 2n, ...at(0) }),
    level(2, { side: "Ask", price: 1100n, size: 3n, ...at(0) }),
    ...[["Ask", 1100n, 4n], ["Bid", 900n, 5n], ["Unknown", 1000n, 6n]].map(([aggressor, price, size], i) =>
      trade(3 + i, { aggressor, price, size, ...at(1) })
    ),
    level(6, { price: 900n, size: 7n, ...at(100) }),
  ]);
  const server = await serveView({ root: dir, venue: "SIM", symbol: "TEST" });
  const picture = await fetch(`${server.url}/picture?columns=16&rows=20`).then((answer) => answer.json())
    .finally(() => server.close());
  const { heat, ...first } = picture.columns[0];
  assert.deepEqual(first, {
    bids: [["9.00", "2"]],
    asks: [["11.00", "3"]],
    bought: 4,
    sold: 5,
    other: 6,
    prices: [11, 9, 10],
    cumulativeDelta: -1,
  });
  assert.deepEqual(
    [heat.filter(Boolean), picture.columns.at(-1).bids, picture.firstMs],
    [
      [2, 3],
      [[
        "9.00",
        "7",
      ]],
      Date.UTC(2026, 0, 5),
    ],
  );
});
