import assert from "node:assert/strict";
import { bars, formatDecimal, RollingStore, volumeProfiles } from "../../mod.ts";
import { all, csvRows, dirTest } from "../support/basics.ts";
import { output } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { ID, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { feed, OPEN } from "../support/feeds.ts";

const cells = (text: string, count: number) => csvRows(text).map((row) => Object.values(row).slice(0, count));

dirTest(
  "bars, footprints and profiles equal DuckDB's over the stored lines, sealed ones too",
  async (dir) => {
    await writeStore(dir, randomEvents(9000), { rotation: { maxBytes: 1_200_000 } });
    const trades =
      `(SELECT *, (row_number() OVER (ORDER BY seq) - 1) // 50 AS fifty, ts_exchange_ns // 60000000000 * 60000000000 AS minute,
    CASE WHEN side_unknown THEN 0 WHEN aggressor = 'Ask' THEN size ELSE 0 END AS buy, CASE WHEN side_unknown THEN 0 WHEN aggressor = 'Bid' THEN size ELSE 0 END AS sell
    FROM read_json(['${dir}/SIM/TEST/segments/*.trades.jsonl.zst', '${dir}/SIM/TEST/trades.jsonl'], union_by_name = true))`;
    const volumes = "sum(size) * 0.001, sum(buy) * 0.001, sum(sell) * 0.001, sum(buy - sell) * 0.001";
    const barsBy = (key: string, time: string) =>
      duck(
        `SELECT ${time}, arg_min(price, seq) * 0.01, max(price) * 0.01, min(price) * 0.01, arg_max(price, seq) * 0.01, ${volumes},
      sum(sum(buy - sell)) OVER (ORDER BY ${key}) * 0.001, (2 * sum(price * size) * 100000000 + sum(size)) // (2 * sum(size)) * 0.0000000001, count(*)
      FROM ${trades} GROUP BY ${key} ORDER BY ${key}`,
      );
    const ours = (...flags: string[]) =>
      output(["bars", "SIM/TEST", "--format", "csv", "--root", dir, ...flags]);
    assert.match(
      await ours(),
      /^time,open,high,low,close,volume,buy_volume,sell_volume,delta,cvd,vwap,trades,has_gap/,
    );
    assert.deepEqual(cells(await ours("--interval", "1m"), 12), await barsBy("minute", "minute"));
    assert.deepEqual(cells(await ours("--trades", "50"), 12), await barsBy("fifty", "min(ts_exchange_ns)"));
    assert.deepEqual(
      cells(await ours("--footprint"), 7),
      await duck(
        `SELECT minute, price * 0.01, ${volumes}, count(*) FROM ${trades} GROUP BY minute, price ORDER BY minute, price DESC`,
      ),
    );
    assert.deepEqual(
      cells(await ours("--profile"), 6),
      await duck(
        `SELECT price * 0.01, ${volumes}, count(*) FROM ${trades} GROUP BY price ORDER BY price DESC`,
      ),
    );
  },
);

dirTest("volume bars, late trades, changing scales and sums past 2^53", async (dir) => {
  const huge = 2n ** 62n;
  await writeStore(dir, [
    trade(1, { size: huge }),
    trade(61, { size: huge, price: 100_001n, priceScale: 3 }),
    trade(62, { size: 5n, sizeScale: 1, tsExchangeNs: T0 + 2n * SECOND, price: 9000n }),
  ]);
  const shown = async (options) =>
    (await all(bars({ root: dir, ...ID }, options))).map((
      bar,
    ) => [
      formatDecimal(bar.close, bar.priceScale),
      formatDecimal(bar.volume, bar.sizeScale),
      formatDecimal(bar.vwap.units, bar.vwap.scale),
    ]);
  assert.deepEqual(await shown({ intervalMs: 60_000 }), [
    ["90", `${huge}.5`, "100"],
    ["100.001", `${huge}`, "100.001"],
  ]);
  assert.deepEqual(await shown({ volume: `${huge}.1` }), [
    ["100.001", `${2n * huge}`, "100.0005"],
    ["90", "0.5", "90"],
  ]);
  await assert.rejects(shown({ trades: 0 }), /exactly one size/);
});

dirTest(
  "has_gap marks the bars that touch a gap or an end of the data, whatever the clocks' difference",
  async (dir) => {
    const skew = 5000n * SECOND;
    const store = new RollingStore(dir);
    store.append(
      [5, 15, 25, 45, 55, 65].map((second) =>
        trade(second, { tsRecvNs: T0 + BigInt(second) * SECOND + skew })
      ),
    );
    store.appendGap({
      ...ID,
      stream: "book",
      cause: "disconnect",
      fromNs: T0 + 27n * SECOND + skew,
      toNs: T0 + 42n * SECOND + skew,
    });
    await store.close();
    const marks = async (source, options) =>
      (await all(bars(source, { ...options, onWarning() {} }))).map((bar) => +bar.hasGap).join("");
    assert.equal(await marks({ root: dir, ...ID }, { intervalMs: 10_000 }), "101101");
    assert.equal(await marks({ root: dir, ...ID }, { trades: 1 }), "000100");
    const ticks = [1, 2, 3, 9, 10].map((seq, i) => ({
      type: "T",
      seq,
      sellId: 1,
      time: OPEN + BigInt(i) * SECOND + 500_000_000n,
    }));
    assert.equal(await marks({ feed: feed(ticks) }, { intervalMs: 1000 }), "10111");
  },
);

dirTest("the profile has its point of control and value area", async (dir) => {
  await writeStore(
    dir,
    [5n, 10n, 40n, 25n, 15n, 5n].map((size, i) => trade(i + 1, { size, price: BigInt(100 + i) })),
  );
  const [{ pointOfControl, valueAreaLow, valueAreaHigh }] = await volumeProfiles({ root: dir, ...ID });
  assert.deepEqual([pointOfControl, valueAreaLow, valueAreaHigh], [102n, 102n, 104n]);
});
