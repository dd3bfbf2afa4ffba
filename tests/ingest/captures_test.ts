import assert from "node:assert/strict";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { dirTest } from "../support/basics.ts";
import { DAY, fileIn, MIDNIGHT, Shown } from "./support.ts";

const frame = (channel: string, ms: number, data: object) =>
  JSON.stringify({ stream: `abc@${channel}`, data: { E: MIDNIGHT + ms, s: "ABC", ...data } });
const diff = (ms: number, pu: number, u: number, b: string[][] = []) =>
  frame("depth@0ms", ms, { U: pu + 1, u, pu, b, a: [] });
const trade = (ms: number, id: number, key = "t", q = "1") =>
  frame(key === "t" ? "trade" : "aggTrade", ms, { [key]: id, p: "2.50", q, T: MIDNIGHT + ms, m: false });
const snapshot = (ms: number, id: number, bid = "1") =>
  JSON.stringify({ lastUpdateId: id, E: MIDNIGHT + ms, bids: [[bid, "1"]], asks: [["9", "1"]] });
const hft = (lines: [number, string][]) => lines.map(([ms, body]) => `${MIDNIGHT + ms + 3}000789 ${body}`);
const seconds = (ms: number) => ((MIDNIGHT + ms) / 1000).toFixed(3);

dirTest(
  "hftbacktest: a day without a snapshot goes on from the day before, once that is there",
  async (dir) => {
    const shown = new Shown(join(dir, "store"), "BINANCE_USDM");
    const first = fileIn(
      dir,
      "abc_20240301",
      hft([
        [100, diff(100, 8, 9, [["5", "5"]])],
        [200, diff(200, 9, 12, [["2", "2"]])],
        [250, snapshot(150, 10)],
        [300, trade(300, 1)],
        [310, frame("bookTicker", 310, {})],
        [DAY - 90, trade(DAY - 90, 4)],
        [DAY - 50, diff(DAY - 50, 12, 13, [["3", "3"]])],
      ]),
    );
    const second = fileIn(
      dir,
      "abc_20240302",
      hft([
        [DAY + 10, diff(DAY + 10, 13, 14, [["1", "0"]])],
        [DAY + 20, trade(DAY + 20, 5)],
        [DAY + 30, diff(DAY + 30, 14, 15, [["4", "4"]])],
      ]),
    );
    assert.deepEqual((await shown.import(second)).notes, [
      "2 book diffs that have no snapshot to go on from",
    ]);
    assert.deepEqual((await shown.import(first)).notes, ["1 bookTicker frames"]);
    assert.equal(shown.book(), "3x3 2x2 1x1 / 9x1");
    await shown.import(second);
    assert.deepEqual([shown.book(), await shown.ids(), shown.gaps()], ["4x4 3x3 2x2 / 9x1", "1 4 5", []]);
    assert.deepEqual(shown.spans(), [`book ids 150 ${DAY + 30}`, `trades assumed 300 ${DAY + 20}`]);
    assert.equal((await shown.trades())[0].tsRecvNs, 1709251200303000789n);
  },
);

dirTest("hftbacktest: a receive time may have 16 digits or 19", async (dir) => {
  const shown = new Shown(join(dir, "store"), "BINANCE_USDM");
  await shown.import([
    fileIn(dir, "abc_20240301.dat.gz", gzipSync(`1709251200104321 ${trade(100, 1)}\n`)),
    fileIn(dir, "abc_20240302.gz", gzipSync(`1709337600104321987 ${trade(DAY + 100, 2)}\n`)),
  ]);
  assert.deepEqual((await shown.trades()).map(({ tsExchangeNs, tsRecvNs }) => [tsExchangeNs, tsRecvNs]), [
    [1709251200100000000n, 1709251200104321000n],
    [1709337600100000000n, 1709337600104321987n],
  ]);
});

dirTest("a capture's lost diff is a gap up to the next snapshot, or up to its end", async (dir) => {
  const shown = new Shown(join(dir, "store"), "BINANCE_USDM");
  const { notes } = await shown.import(fileIn(dir, "abc.txt", [
    ...hft([
      [100, snapshot(100, 10)],
      [200, diff(200, 10, 11)],
      [300, diff(300, 12, 13)],
      [400, snapshot(400, 13, "2")],
    ]),
    "1709251200450000000 {torn",
    ...hft([
      [500, diff(500, 13, 14, [["3", "3"]])],
      [550, snapshot(550, 14, "7")],
      [600, diff(600, 20, 21, [["4", "4"]])],
    ]),
  ]));
  assert.deepEqual(shown.gaps(), ["book lost-diff 200 400 ids 12-12", "book lost-diff 500 600 ids 15-20"]);
  assert.equal(shown.book(), "3x3 2x1 / 9x1");
  assert.match(shown.warnings.join(), /abc.txt", line 5, cannot be used/);
  assert.equal(notes.length, 3);
});

dirTest("cryptofeed: its files are merged by time, and name their market", async (dir) => {
  const shown = new Shown(join(dir, "store"), "BINANCE_USDM");
  const info = { symbols: [{ symbol: "ABC", filters: [{ filterType: "PRICE_FILTER", tickSize: "0.001" }] }] };
  const frames = [
    [100, trade(100, 1, "a")],
    [110, trade(110, 70)],
    [120, diff(120, 9, 11, [["2", "2"]])],
    [200, trade(200, 2, "a", "0")],
    [300, trade(300, 3, "a")],
    [400, trade(400, 6, "a")],
  ] as const;
  await shown.import([
    fileIn(dir, "BINANCE_FUTURES.ws.1.0", [
      `wss://fstream.binance.com/stream?streams=abc@aggTrade <-> ${seconds(50)}`,
      `wss://fstream.binance.com/stream <- ${seconds(60)}: {}`,
      ...frames.map(([ms, body]) => `${seconds(ms)}: ${body}`),
    ]),
    fileIn(dir, "BINANCE_FUTURES.http.0.0", [
      `https://fapi.binance.com/fapi/v1/depth?symbol=ABC&limit=1000 -> ${seconds(150)}: ${
        snapshot(110, 10)
      } header: {"a": "b"}`,
    ]),
    fileIn(dir, "BINANCE_FUTURES.0", [
      `https://fapi.binance.com/fapi/v1/exchangeInfo -> ${seconds(0)}: ${JSON.stringify(info)}`,
      "configuration: {}",
    ]),
  ], { as: undefined });
  assert.deepEqual([await shown.ids(), shown.book()], ["1 3 6", "2x2 1x1 / 9x1"]);
  assert.deepEqual(shown.gaps(), ["trades skipped-trade-id 300 400 ids 4-5"]);
  assert.deepEqual([(await shown.trades())[0].priceScale, shown.warnings], [3, []]);
});

dirTest("frames without a header: the addresses tell the market, or else the user must", async (dir) => {
  const line = (url: string, id: number) =>
    JSON.stringify({ t: seconds(id), kind: "ws", url, body: trade(id, id, "a") });
  const shown = new Shown(join(dir, "store"));
  const hosts = [
    "stream.binance.com:9443",
    "stream.binance.us",
    "fstream.binance.com",
    "dstream.binance.com",
  ];
  const lines = hosts.map((host, i) => line(`wss://${host}/stream`, i + 1));
  await shown.import(fileIn(dir, "a.jsonl", [...lines, '{"t":"1709251201","kind":"new"}']), {
    as: undefined,
  });
  const venues = ["BINANCE", "BINANCE_US", "BINANCE_USDM", "BINANCE_COINM"];
  assert.deepEqual(await Promise.all(venues.map((venue) => new Shown(shown.root, venue).ids())), [
    "1",
    "2",
    "3",
    "4",
  ]);
  const local = fileIn(dir, "b.jsonl", [line("ws://127.0.0.1:9/stream", 2)]);
  await assert.rejects(
    shown.import(local, { as: undefined }),
    /does not say whose frames it has; add --provider binance/,
  );
  await assert.rejects(
    shown.import(local, { as: undefined, provider: "binance" }),
    /does not name its market/,
  );
  await shown.import(local, { as: undefined, provider: "binance", market: "spot" });
  assert.equal(await shown.ids(), "1 2");
});
