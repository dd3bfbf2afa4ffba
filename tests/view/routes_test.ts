import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { findSources, renderView, sampleFeed, serveView } from "../../mod.ts";
import { heatFrame } from "../../lib/view/page/heatmap.ts";
import { heatTip } from "../../lib/view/page/panels.ts";
import { wallSpan, zonedTime } from "../../lib/view/page/text.ts";
import { dirTest } from "../support/basics.ts";
import { ID, level, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { feed, OPEN } from "../support/feeds.ts";

const MS0 = Number(T0 / 1_000_000n);
const HOUR_MS = 3_600_000;

async function serving(source, options, body: (get) => Promise<unknown>) {
  const server = await serveView(source, { onWarning() {}, ...options });
  const get = async (path: string) => {
    const response = await fetch(server.url + path);
    return response.headers.get("content-type")!.includes("json") ? response.json() : response.text();
  };
  await body(get).finally(() => server.close());
}

const firstPictureOf = (page: string) => JSON.parse(page.match(/\(window, (\{.*\}), \w+\);/)![1]);
const at = (ms: number) => ({ tsExchangeNs: BigInt(ms) * 1_000_000n, tsRecvNs: BigInt(ms) * 1_000_000n });
const cells = (rows) =>
  rows.map(({ price, sellVolume, buyVolume, volume }) => [price, sellVolume, buyVolume, volume]);

dirTest("the picker lists coverage a page at a time, past a damaged symbol", async (dir) => {
  const symbols = Array.from({ length: 53 }, (_, i) => `S${String(i).padStart(2, "0")}`);
  const store = await writeStore(
    dir,
    symbols.flatMap((symbol) => [level(1, { symbol }), level(101, { symbol })]),
  );
  const [fromNs, toNs] = [26n, 51n].map((seconds) => T0 + seconds * SECOND + 7n);
  store.appendGap({ ...ID, symbol: "S00", stream: "book", cause: "disconnect", fromNs, toNs });
  await store.close();
  writeFileSync(join(dir, "SIM/S01/gaps.jsonl"), "not a gap\nnor this\n");
  await serving(findSources(dir), {}, async (get) => {
    const { total, symbols: [first, damaged, ...rest] } = await get("/symbols");
    assert.deepEqual(
      [total, rest.length, rest.every(({ coverage }) => coverage.share === 1)],
      [53, 48, true],
    );
    assert.deepEqual(
      [first.coverage.share, first.coverage.strip],
      [0.75, "#".repeat(50) + ".".repeat(50) + "#".repeat(100)],
    );
    assert.match(damaged.error, /gaps\.jsonl/);
    const names = async (query: string) => (await get(`/symbols?${query}`)).symbols.map(({ name }) => name);
    assert.deepEqual(await names("offset=51"), ["SIM/S51", "SIM/S52"]);
    assert.deepEqual(await names("search=s5+sim&offset=1"), ["SIM/S51", "SIM/S52"]);
    assert.equal((await get("/picture?symbol=SIM/S52")).title, "SIM/S52");
    assert.match(await get("/picture"), /Name one of the symbols/);
    assert.match(await get("/?symbol=SIM/S99"), /has no "SIM\/S99"/);
  });
});

test("a feed's tokens are picked from, and a single one needs no choice", async () => {
  await serving({ feed: sampleFeed(500) }, {}, async (get) => {
    const { symbols } = await get("/symbols");
    assert.ok(symbols.length > 1 && symbols.every(({ messages }) => messages > 0));
    assert.match(await get("/"), /id="search"/);
    assert.equal(firstPictureOf(await get("/?symbol=NSE/26000")).title, "NSE/26000");
  });
  const one = feed([{ type: "N", seq: 1, time: OPEN, id: 1, side: "B", price: 100, quantity: 5 }]);
  assert.equal(firstPictureOf(await renderView({ feed: one })).title, "NSE/7");
  await assert.rejects(serveView({ feed: new Blob([one]).stream() }), /choose it with --token/);
});

dirTest("the footprint and the tooltip have exact numbers", async (dir) => {
  const huge = 9_007_199_254_740_993n;
  await writeStore(dir, [
    level(1, { price: 9_900n, size: huge }),
    trade(2, { price: 1000n, priceScale: 1, size: 3n }),
    trade(3, { price: 1001n, priceScale: 1, size: 2n, aggressor: "Bid" }),
    trade(11, { price: 10_005n, size: 15n, sizeScale: 1, aggressor: "Bid" }),
    trade(12, { price: 10_025n, size: 4n, aggressor: "Unknown" }),
    trade(19, { price: 10_005n, size: 7n }),
  ]);
  await serving({ root: dir, ...ID }, {}, async (get) => {
    const { interval, clock, isGrouped, bars, profile } = await get("/footprint?bars=2");
    assert.deepEqual([interval, clock, isGrouped], ["10s", "receive", false]);
    assert.deepEqual(
      bars.map((
        { fromMs, volume, delta, cumulativeDelta, rows },
      ) => [fromMs - MS0, volume, delta, cumulativeDelta, cells(rows)]),
      [
        [0, "5", "1", 1, [["100.10", "2", "0", "2"], ["100.00", "0", "3", "3"]]],
        [10_000, "12.5", "5.5", 6.5, [["100.25", "0", "0", "4"], ["100.05", "1.5", "7", "8.5"]]],
      ],
    );
    assert.deepEqual(
      [profile.valueAreaHigh, profile.pointOfControl, profile.valueAreaLow],
      ["100.10", "100.05", "100.00"],
    );
    assert.deepEqual([profile.hasGap, bars[0].hasGap], [false, true]);
    const grouped = await get("/footprint?rows=2");
    assert.deepEqual(
      [grouped.isGrouped, grouped.rowPrice, cells(grouped.profile.rows)],
      [true, "0.20", [
        ["100.20", "0", "0", "4"],
        ["100.00", "3.5", "10", "13.5"],
      ]],
    );
    const late = await get(`/footprint?from=${MS0 + 15_000}`);
    assert.deepEqual(late.bars.map(({ delta, cumulativeDelta }) => [delta, cumulativeDelta]), [["7", 6.5]]);
    const { resting, traded } = await get(
      `/point?at=${MS0 + 12_000}&low=98.9&high=99.1&from=${MS0 + 3000}&to=${MS0 + 12_000}`,
    );
    assert.deepEqual(resting, [{ side: "bid", low: "99.00", high: "99.00", size: String(huge) }]);
    assert.deepEqual([traded.count, traded.bought, traded.sold], [2, "0", "3.5"]);
    assert.deepEqual(traded.largest[0], {
      time: "2026-01-05T00:00:03.000000007Z",
      side: "sell",
      price: "100.1",
      size: "2",
    });
  });
  const saved = firstPictureOf(await renderView({ root: dir, ...ID }, { lastMs: 7500 }));
  assert.deepEqual(cells(saved.footprints[0].profile.rows), [
    ["100.25", "0", "0", "4"],
    ["100.05", "0", "7", "7"],
  ]);
});

dirTest("cumulative delta keeps its values, and starts again with each session of the zone", async (dir) => {
  // New York's clocks go forward on 2026-03-08, so 09:00 is 14:00 UTC on the 7th and 13:00 on the 8th.
  const hour = (hours: number) => Date.UTC(2026, 2, 7) + hours * HOUR_MS;
  await writeStore(
    dir,
    Array.from({ length: 48 }, (_, i) => trade(i + 1, { ...at(hour(i)), size: BigInt(i + 1) })),
  );
  const source = { root: dir, ...ID };
  const deltasOf = async (get, from: number, to: number) =>
    (await get(`/picture?from=${hour(from)}&to=${hour(to) - 1}&columns=${to - from}`)).columns.map((column) =>
      column.cumulativeDelta
    );
  await serving(source, {}, async (get) => {
    assert.deepEqual(await deltasOf(get, 0, 4), [1, 3, 6, 10]);
    assert.deepEqual(await deltasOf(get, 2, 5), [6, 10, 15]);
  });
  await serving(
    source,
    { timeZone: "America/New_York", session: "09:00-12:00", date: "2026-03-08" },
    async (get) => {
      assert.deepEqual(await deltasOf(get, 13, 18), [0, 15, 31, 48, 48]);
      assert.deepEqual(await deltasOf(get, 36, 41), [48, 38, 77, 117, 117]);
      assert.deepEqual(await deltasOf(get, 39, 40), [117]);
      const { fromMs, closed, zone, columns } = firstPictureOf(await get("/"));
      assert.deepEqual([fromMs, closed], [hour(29), [[hour(17), hour(37)], [hour(40), hour(61)]]]);
      assert.equal(columns.reduce((sum, { bought }) => sum + bought, 0), 117);
      assert.deepEqual([30, 31].map((hours) => zonedTime(zone, hour(hours))), [
        "2026-03-08 01:00:00.000 -05:00",
        "2026-03-08 03:00:00.000 -04:00",
      ]);
      const { bars } = await get(`/footprint?from=${hour(16)}&to=${hour(39)}&bars=24`);
      assert.deepEqual(bars.map((bar) => [bar.fromMs, bar.cumulativeDelta]), [
        [hour(16), 48],
        [hour(37), 38],
        [hour(38), 77],
      ]);
    },
  );
});

/** The tooltip in the middle of a saved page. */
async function middleTipOf(source) {
  const picture = firstPictureOf(await renderView(source));
  const { fromMs, toMs, zone } = picture;
  const frame = heatFrame({ fromMs, toMs, zone, width: 1000, priceBottom: 600 }, picture);
  return heatTip(frame, { x: 500, y: 300 }, undefined).map(([, left, right]) => `${left} ${right}`.trim());
}

dirTest("without a book, the price axis has the decimals and the span of the trades", async (dir) => {
  await writeStore(dir, [897n, 900n, 903n].map((price, i) => trade(i + 1, { price, priceScale: 8 })));
  const { lowPrice, rowPrice, rows, priceDecimals } = firstPictureOf(await renderView({ root: dir, ...ID }));
  const [low, high] = [lowPrice, lowPrice + rows * rowPrice].map((price) => price * 1e8);
  assert.equal(priceDecimals, 8);
  assert.ok(low > 880 && low < 897 && high > 903 && high < 920, `${low} to ${high}`);
  const [, price, resting] = await middleTipOf({ root: dir, ...ID });
  assert.match(price, /^price 0\.00000(899|900|901)$/);
  assert.equal(resting, "no book is recorded");
});

dirTest("a symbol without trades is not said to have traded 0", async (dir) => {
  await writeStore(dir, [level(1), level(9)]);
  assert.deepEqual((await middleTipOf({ root: dir, ...ID })).slice(3), ["no trades are recorded"]);
});

test("a span has its dates if it passes midnight in the zone", () => {
  const zone = { name: "+05:30", offsets: [[0, 5.5 * HOUR_MS]] };
  assert.deepEqual([18, 49].map((hours) => wallSpan(zone, MS0, MS0 + hours * HOUR_MS)), [
    "05:30:00.000 to 23:30:00.000",
    "01-05 05:30:00 to 01-07 06:30:00",
  ]);
});

dirTest("an address takes times in the zone, and a range that misses the data is refused", async (dir) => {
  await writeStore(dir, [trade(1), trade(600)]);
  const source = { root: dir, ...ID };
  await serving(source, { timeZone: "Asia/Kolkata" }, async (get) => {
    const { fromMs, toMs } = firstPictureOf(await get("/?from=2026-01-05T05:31&to=2026-01-05T00:02Z"));
    assert.deepEqual([fromMs - MS0, toMs - MS0], [60_000, 120_000]);
    assert.match(await get("/?from=noon"), /"noon" is not a time/);
    assert.match(await get(`/?from=${MS0 + 9000}&to=${MS0 + 5000}`), /ends before it begins/);
    assert.match(
      await get("/?chart=footprint&from=2026-01-06&to=2026-01-07"),
      /only from 2026-01-05T05:30:01.* to 2026-01-05T05:40:00.*open \/\?chart=footprint&from=0\./,
    );
  });
  await assert.rejects(renderView(source, { date: "2026-01-04" }), /SIM\/TEST has nothing in that range/);
});

dirTest("a footprint's early bars keep their prices when later trades have more decimals", async (dir) => {
  // The first bar must be finished before the finer price comes, so the trades are minutes apart.
  await writeStore(dir, [
    trade(1, { price: 1001n, priceScale: 1 }),
    trade(300, { price: 1002n, priceScale: 1 }),
    trade(590, { price: 10_025n, priceScale: 2 }),
  ]);
  await serving({ root: dir, ...ID }, {}, async (get) => {
    const { bars } = await get("/footprint?bars=10");
    assert.deepEqual(bars.map(({ rows }) => rows.map(({ price }) => price)), [["100.10"], ["100.20"], [
      "100.25",
    ]]);
  });
});
