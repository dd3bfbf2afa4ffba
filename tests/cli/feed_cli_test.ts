import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { Contracts, FeedReader, OrderBookBuilder, readSource, sampleFeed } from "../../mod.ts";
import { all, csvRows, DATA, dataTest, dirTest, jsonLines, textOf } from "../support/basics.ts";
import { fails, output, run, start } from "../support/cli.ts";
import { brief } from "../support/events.ts";
import { feed, OPEN, orders, type Tick } from "../support/feeds.ts";

const nse = (name: string) => join(DATA, "nse", name);

function saved(dir: string, content: Uint8Array | string, name = "feed.bin") {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

dataTest("parse matches the decoded real packets as capture, wire and pcap", async () => {
  const expected = csvRows(textOf(nse("fo-2016-05-20.decoded.csv"))).map((
    row,
  ) => [
    row.seq_no,
    row.stream_id,
    row.msg_type,
    row.token,
    row.side,
    row.price,
    row.quantity,
    row.order_id,
    row.buy_order_id,
    row.sell_order_id,
    `${row.exch_unix_ms}000000`,
  ]);
  const texts = await Promise.all(
    ["capture.bin", "wire.bin", "pcap"].map((ending) =>
      output(["parse", nse(`fo-2016-05-20.${ending}`), "--format", "csv"])
    ),
  );
  for (const text of texts) {
    assert.deepEqual(csvRows(text).map((row) => Object.values(row).slice(0, 11)), expected);
  }
  // The capture's packets bear the exchange's times.
  assert.deepEqual(
    csvRows(texts[2]),
    csvRows(texts[1]).map((row) => ({ ...row, ts_recv_ns: row.ts_exchange_ns })),
  );
  assert.match(
    await output(["parse", nse("fo-2016-05-20.wire.bin"), "--summary"]),
    /^Total Messages: 5000\nTotal Orders: 4987\nTotal Trades: 13\n[^]*482 {2}token 47958/,
  );
});

dataTest("parse matches the real records of 2025 and 2026", async () => {
  const rows = jsonLines(await output(["parse", nse("real-records.bin"), "--format", "jsonl"]));
  const id = (text?: string) => text === undefined ? null : Number(text);
  assert.deepEqual(
    rows,
    jsonLines(textOf(nse("real-records.jsonl"))).map((real) => ({
      seq: real.seq_no,
      stream: real.stream_id,
      type: real.msg_type,
      token: real.token,
      side: real.side ?? null,
      price: real.price,
      quantity: real.quantity,
      order_id: id(real.order_id),
      buy_order_id: id(real.buy_order_id),
      sell_order_id: id(real.sell_order_id),
      ts_exchange_ns: real.exch_unix_ns,
      ts_recv_ns: real.local_ts,
      missed: +real.flag,
    })),
  );
  assert.equal(
    await output(["book", nse("real-records.bin"), "--token", "12842", "--format", "csv"]),
    "symbol,side,price,size\n12842,Bid,200,3\n12842,Ask,200,4\n",
  );
});

dataTest("the real books and aggressors are as worked out independently", async () => {
  const builder = new OrderBookBuilder();
  await builder.applyAll(new FeedReader(nse("fo-2016-05-20.wire.bin")));
  assert.deepEqual([builder.orderCount, builder.unknownOrders], [1975, 1750 + 174]);
  const tradesOf = async (name: string) =>
    (await all(readSource({ feed: nse(name) }, { onWarning() {} }))).filter((event) =>
      event.kind === "trade"
    );
  assert.deepEqual((await tradesOf("real-records.bin")).map(brief), [
    "trade Bid 200 x 5",
    "trade Bid 200 x 3",
  ]);
  assert.deepEqual(
    (await tradesOf("fo-2016-05-20.pcap")).map((trade) => trade.aggressor === "Unknown"),
    Array(11).fill(false),
  );
});

dataTest("real contract files name their tokens", async () => {
  const read = (name: string) => Contracts.read(nse(`contracts/${name}`));
  const master = await read("NSE_FO_contract_01102026.excerpt.csv");
  assert.deepEqual([...master].map(({ name, lotSize }) => [name, lotSize]), [
    ["BANKNIFTY-2026-10-27-FUT", 30],
    ["NIFTY-2026-10-27-FUT", 65],
    ["NIFTY-2026-10-06-17350-CE", 65],
  ]);
  assert.deepEqual([master.find("nifty26octfut")[0].token, master.find("NIFTY").length], [48704, 2]);
  assert.equal((await read("cm_contract_stream_info.2017-05-25.excerpt.csv")).size, 83);
  assert.equal((await read("NSE_CM_security_09112026.header.csv")).size, 0);
  await assert.rejects(read("fo_spd_contract_stream_info.2017-05-25.excerpt.csv"), /lists spreads/);
  const contracts = nse("contracts/fo_contract_stream_info.2026-08-19.excerpt.csv");
  assert.match(
    await output([
      "parse",
      nse("real-records.bin"),
      "--contracts",
      contracts,
      "--token",
      "011NSETEST",
      "--format",
      "csv",
    ]),
    /\n346,1,N,36687,.*,011NSETEST-\d{4}-/,
  );
});

const STREAM_FILE =
  "1471629996,2,\nC,1,7,OPTIDX,M&M,1475159400,22250,CE\nC,1,8,FUTIDX,NIFTY,1475159400,0,XX,\n";

dirTest("contract files are read as people save them", async (dir) => {
  const forms = [
    STREAM_FILE,
    `\uFEFF${STREAM_FILE.replaceAll("\n", "\r\n").trimEnd()}`,
    Buffer.from(`\uFEFF${STREAM_FILE}`, "utf16le"),
    Buffer.from(STREAM_FILE.replaceAll(",", "\t"), "utf16le").swap16(),
    `Contracts, August;;\n\n${STREAM_FILE.replaceAll(",", "; ").toLowerCase()};;;\n`,
    gzipSync(STREAM_FILE),
    "Export\ntckrsymb;OptnTp;FININSTRMID;StrkPric;XpryDt\nM&M;CE;7;2.225000E+04;1475159400\nNIFTY;XX;8;-1;1475159400\n",
  ];
  for (const form of forms) {
    const contracts = await Contracts.read(saved(dir, form));
    assert.deepEqual([...contracts].map(({ token, name }) => [token, name]), [
      [7, "M&M-2026-09-29-222.5-CE"],
      [8, "NIFTY-2026-09-29-FUT"],
    ]);
  }
  await assert.rejects(
    Contracts.read(saved(dir, STREAM_FILE.replace("22250", "lots"))),
    /line 2 of .*strike is "lots"/,
  );
  await assert.rejects(
    Contracts.read(saved(dir, STREAM_FILE.replace("1475159400", "1.48E+09"))),
    /line 2 .*spreadsheet has rounded/,
  );
  await assert.rejects(
    Contracts.read(saved(dir, Buffer.from(STREAM_FILE.replace("M&M", "MÉM"), "latin1"))),
    /line 2 has a character that is not UTF-8/,
  );
  const grouped = await Contracts.read(saved(dir, STREAM_FILE.replace("22250", "7.260.000")));
  assert.equal(grouped.get(7)!.strike, "72600");
  await assert.rejects(Contracts.read(saved(dir, "hello")), /is not a contract file/);
  await assert.rejects(
    Contracts.read(saved(dir, gzipSync(Buffer.alloc(129 << 20)))),
    /more than the limit of 128/,
  );
});

const STORY: Tick[] = [
  { type: "X", id: 9 },
  { type: "N", id: 1, price: 10_001, quantity: 10 },
  { type: "N", id: 2, side: "S", price: 10_010, quantity: 5 },
  { type: "G", id: 3, price: -200 },
  { type: "M", id: 2, side: "S", price: 10_000, quantity: 4 },
  { type: "T", id: 1, sellId: 2, price: 10_001, quantity: 4 },
  { type: "N", id: 4, token: 8, side: "S", price: 55 },
];

dirTest("book prints final books, a book at a time, and snapshots", async (dir) => {
  const path = saved(dir, feed(STORY));
  const book = (...flags: string[]) => output(["book", path, "--format", "csv", ...flags]);
  assert.equal(await book(), "symbol,side,price,size\n7,Bid,100.01,6\n8,Ask,0.55,1\n");
  assert.equal(await book("--segment", "cd", "--token", "8"), "symbol,side,price,size\n8,Ask,0.0000055,1\n");
  assert.equal(
    await book("--at", "2025-12-29T09:15:00.000003+05:30", "--raw"),
    "symbol,side,price,size\n7,Bid,10001,10\n7,Ask,10010,5\n",
  );
  assert.match(
    await book("--contracts", saved(dir, STREAM_FILE, "c.csv"), "--token", "m&m"),
    /\nM&M-2026-09-29-222.5-CE,Bid,100.01,6\n$/,
  );
  const snapshots = csvRows(await book("--snapshots", "--token", "7"));
  assert.equal(Object.keys(snapshots[0]).length, 23);
  assert.deepEqual(snapshots.map((row) => Object.values(row).slice(2, 8).join()), [
    "0,100.01,10,0,0,0",
    "100.05,100.01,10,100.1,5,0",
    "100,100.01,10,100,4,0",
    "0,100.01,6,0,0,0",
  ]);
  assert.equal(csvRows(await book("--snapshots", "--raw"))[0].exch_ts, String(OPEN + 2000n));
});

dirTest("a feed yields events, with the aggressor by each rule", async () => {
  const events = await all(readSource({ feed: feed(STORY), tokens: [7] }));
  assert.deepEqual(events.map(brief), [
    "Upsert Bid 100.01 x 10",
    "Upsert Ask 100.1 x 5",
    "Delete Ask 100.1 x 0",
    "Upsert Ask 100 x 4",
    "trade Bid 100.01 x 4",
    "Upsert Bid 100.01 x 6",
    "Delete Ask 100 x 0",
  ]);
  const aggressor = async (...ticks: Tick[]) =>
    (await all(readSource({ feed: feed(ticks) }))).find((event) => event.kind === "trade")!.aggressor;
  const [buy, sell] = [{ type: "N", id: 1 }, { type: "N", id: 2, side: "S" }];
  const match = { type: "T", id: 1, sellId: 2 };
  assert.equal(await aggressor(sell, { ...match, id: 0 }), "Ask");
  assert.equal(await aggressor(buy, { ...match, sellId: 0 }), "Bid");
  assert.equal(await aggressor(buy, match), "Bid");
  assert.equal(await aggressor({ ...buy, time: OPEN }, { ...match, time: OPEN }), "Ask");
  assert.equal(await aggressor(buy, sell, { ...buy, type: "M" }, match), "Ask");
  assert.equal(await aggressor(match), "Unknown");
});

dirTest("parse reads standard input, filters, limits and reports faults", async (dir) => {
  const input = gzipSync(sampleFeed(3000));
  const rows = csvRows(
    await output([
      "parse",
      "-",
      "--token",
      "26000,2885",
      "--type",
      "trades",
      "--limit",
      "7",
      "--format",
      "csv",
    ], { input }),
  );
  assert.deepEqual(
    [rows.length, [...new Set(rows.map((row) => row.type))], rows.some((row) => row.token === "26009")],
    [7, ["T"], false],
  );
  assert.equal(
    jsonLines(await output(["parse", "-", "--summary", "--format", "jsonl"], { input }))[0].total_messages,
    3000,
  );
  const cut = saved(dir, feed(orders(1, 2, 3)).subarray(0, 100));
  const lenient = await run(["parse", cut, "--format", "csv"]);
  assert.deepEqual([lenient.code, csvRows(lenient.stdout).length], [0, 2]);
  assert.match(lenient.stderr, /^warning: .*byte 94/);
  await fails(["parse", cut, "--strict"], 1, /byte 94/);
  await fails(["parse", cut, "--token", "26000"], 0, /Token 26000 does not occur.* 7 \(2\)/);
  await fails(
    ["parse", saved(dir, readFileSync(new URL(import.meta.url)))],
    1,
    /not an NSE tick-by-tick feed/,
  );
  await fails(["parse", join(dir, "none.bin")], 1, /none.bin.*does not exist/);
  await fails(["parse", dir], 1, /is a folder/);
  assert.match(await output(["parse", saved(dir, ""), "--summary"]), /^Total Messages: 0\n/);
});

dirTest("a closed pipe ends quietly", async (dir) => {
  const { child, done } = start(["parse", saved(dir, sampleFeed(100_000)), "--format", "csv"]);
  child.stdout.once("data", () => child.stdout.destroy());
  const { code, stderr } = await done;
  assert.deepEqual([code, stderr], [0, ""]);
});
