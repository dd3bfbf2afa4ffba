import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { BarBuilder } from "../../lib/analytics/bar_builder.ts";
import { bars } from "../../lib/analytics/bars.ts";
import { volumeProfiles } from "../../lib/analytics/profile.ts";
import { loadEvent } from "../../lib/core/convert.ts";
import { formatDecimal, parseDecimal } from "../../lib/core/decimal.ts";
import { Row } from "../../lib/core/row.ts";
import { all, dirTest } from "../support/basics.ts";
import { ID, T0, trade, writeStore } from "../support/events.ts";
import { since } from "../support/frames.ts";
import { Calendar } from "../../lib/core/calendar.ts";
import { Intervals } from "../../lib/core/intervals.ts";

const ns = (ms: number) => T0 + BigInt(ms * 1e6);

/** Trades are exchange time, price, size and more; each is received 100 ms later. */
function built({ intervalMs, ...rule }: Record<string, unknown>, trades, hasEveryTrade = (..._) => true) {
  const bars = [];
  const calendar = new Calendar({});
  const intervals = intervalMs && new Intervals({ unit: "ms", count: intervalMs }, calendar);
  const builder = new BarBuilder(
    ID,
    { footprint: false, byExchange: true, calendar, intervals, ...rule },
    { hasEveryTrade },
    (bar) => bars.push(bar),
  );
  const emittedAfter = trades.map(([ms, price = 1, size = 1, more = {}]) => {
    builder.add(
      loadEvent(
        new Row(ID),
        trade(1, {
          tsExchangeNs: ns(ms),
          tsRecvNs: ns(ms + 100),
          price: BigInt(price),
          size: BigInt(size),
          priceScale: 0,
          ...more,
        }),
      ),
    );
    return bars.length;
  });
  builder.finish();
  return {
    bars,
    builder,
    emittedAfter,
    counts: bars.map((bar) => `${since(bar.timeNs)}:${bar.trades}`).join(" "),
  };
}

test("a time bar takes trades for a minute past its end, and later ones go into the oldest open bar", () => {
  const { counts, emittedAfter, builder } = built(
    { intervalMs: 1000 },
    [0, 999, 1000, 3000, 2000, 1999, 61_000, 5, 62_000, 999, 62_000].map((ms) => [ms]),
  );
  assert.deepEqual(
    [counts, emittedAfter.join(""), builder.lateTrades],
    ["0:3 1000:3 2000:1 3000:1 61000:1 62000:2", "00000000111", 1],
  );
  assert.equal(built({ intervalMs: 1000, byExchange: false }, [[899], [900]]).counts, "0:1 1000:1");
});

test("a bar by count or volume has its first trade's time, and ends when it is full", () => {
  const trades = [[0.5, 1, 1], [1, 1, 2], [2, 1, 24, { sizeScale: 1 }], [3, 1, 1, { sizeScale: 1 }], [4]];
  assert.equal(built({ trades: 2 }, trades).counts, "0.5:2 2:2 4:1");
  assert.equal(
    built({ volume: parseDecimal("2.5"), byExchange: false }, trades).counts,
    "100.5:2 102:2 104:1",
  );
});

test("a finer trade widens the open bar, its footprint and the running delta", () => {
  const { bars } = built({ trades: 5, footprint: true }, [
    [0, 5, 1],
    [0, 7, 2, { aggressor: "Bid" }],
    [0, 3, 4, { aggressor: "Unknown" }],
    [0, 45, 10, { priceScale: 1, sizeScale: 1 }],
    [0, 5, 2],
    ...Array(4).fill([1, 6, 0]),
    [1, 4, 0, { sizeScale: 2 }],
  ]);
  const { open, high, low, close, volume, buyVolume, sellVolume, vwap, footprint } = bars[0];
  assert.deepEqual(
    [open, high, low, close, volume, buyVolume, sellVolume, vwap],
    [50n, 70n, 30n, 50n, 100n, 40n, 20n, { units: 4_550_000_000n, scale: 9 }],
  );
  assert.deepEqual(
    footprint.map(({ price, volume, delta, trades }) => [price, volume, delta, trades].join()),
    ["70,20,-20,1", "50,30,30,2", "45,10,10,1", "30,40,0,1"],
  );
  assert.deepEqual([bars[1].cumulativeDelta, bars[1].vwap.units], [200n, 4_000_000_000n]);
});

test("a bar asks about all the time that it stands for, on a clock that its source knows", () => {
  for (
    const [rule, asked] of [
      [{ intervalMs: 1000 }, "exchange 0 1000"],
      [{ intervalMs: 1000, byExchange: false }, "receive 0 1000"],
      [{ intervalMs: 1000, byExchange: false, hasOnlyExchangeCoverage: true }, "exchange -100 900"],
      [{ trades: 2 }, "exchange 10 20,exchange 20 50"],
    ]
  ) {
    const spans: string[] = [];
    const { bars } = built(
      rule,
      [[10], [20], [50], [40]],
      (base, span) => (spans.push([base, ...span.map(since)].join(" ")), false),
    );
    assert.deepEqual([spans.join(), bars[0].hasGap], [asked, true]);
  }
});

dirTest("the value area grows towards the larger neighbour, and upwards on a tie", async (dir) => {
  for (
    const [i, [sizes, percent, area]] of [
      [[1, 2, 5, 2], 70, "3 3 4"],
      [[1, 2, 5, 2], 71, "3 2 4"],
      [[5, 1, 5], 1, "3 3 3"],
      [[5, 3, 1], 100, "1 1 3"],
      [[1, 3, 5], 100, "3 1 3"],
      [[1, 4, 5, 3], 60, "3 2 3"],
    ].entries()
  ) {
    const root = join(dir, `${i}`);
    await writeStore(
      root,
      sizes.map((size, n) =>
        trade(n + 1, {
          price: BigInt((n + 1) * 10 ** n),
          priceScale: n,
          size: BigInt(size * (n % 2 ? 10 : 1)),
          sizeScale: n % 2,
        })
      ),
    );
    const [profile] = await volumeProfiles({ root, ...ID }, { valueAreaPercent: percent });
    assert.equal(
      [profile.pointOfControl, profile.valueAreaLow, profile.valueAreaHigh].map((price) =>
        formatDecimal(price, profile.priceScale)
      ).join(" "),
      area,
    );
  }
  for (const valueAreaPercent of [0, 101, 1.5]) {
    await assert.rejects(volumeProfiles({ root: dir, ...ID }, { valueAreaPercent }), { name: "UsageError" });
  }
  for (const size of [{}, { trades: 0 }, { intervalMs: 1.5 }, { trades: 1, volume: "1" }, { volume: "0" }]) {
    await assert.rejects(all(bars({ root: dir, ...ID }, size)), /exactly one size/);
  }
});

dirTest("bars go by exchange time unless told otherwise, and late trades are a warning", async (dir) => {
  await writeStore(
    dir,
    [1, 100, 1].map((second, i) =>
      trade(i + 1, { tsExchangeNs: ns(second * 1000), tsRecvNs: ns(200_000 + i) })
    ),
  );
  for (
    const [options, expected, late] of [
      [{}, "1000:1 100000:2", 1],
      [{ timeBase: "receive" }, "200000:3", 0],
      [{ toNs: ns(5000) }, "1000:2", 0],
    ]
  ) {
    const warnings: string[] = [];
    const made = await all(
      bars({ root: dir, ...ID }, { intervalMs: 1000, ...options, onWarning: (text) => warnings.push(text) }),
    );
    assert.deepEqual(
      [made.map((bar) => `${since(bar.timeNs)}:${bar.trades}`).join(" "), warnings.length, made[0].footprint],
      [expected, late, undefined],
    );
  }
  assert.equal((await volumeProfiles({ root: dir, ...ID }, { toNs: ns(5000) }))[0].levels[0].trades, 2);
});
