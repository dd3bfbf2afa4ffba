import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import {
  bars,
  exportSource,
  formatDecimal,
  readSource,
  RollingStore,
  sampleFeed,
  volumeProfiles,
} from "../../mod.ts";
import { all, csvRows, dirTest } from "../support/basics.ts";
import { fails, output } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { ID, level, NaiveBook, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";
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
  assert.deepEqual(await shown({ intervalMs: 60_000 }), [["90", `${huge}.5`, "100"], [
    "100.001",
    `${huge}`,
    "100.001",
  ]]);
  assert.deepEqual(await shown({ volume: `${huge}.1` }), [["100.001", `${2n * huge}`, "100.0005"], [
    "90",
    "0.5",
    "90",
  ]]);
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

const HOURLY = [...randomEvents(4000, 2, 50n * SECOND)];

dirTest("Parquet reads in DuckDB with exact decimals, nanoseconds, partitions and gaps", async (dir) => {
  const id = { venue: "A=B", symbol: "MXFA6/C6" };
  const events = [
    ...HOURLY,
    trade(4001, { price: -123_456_789_012n, priceScale: 11, size: 2n ** 63n - 1n, tsRecvNs: T0 + 1n }),
  ].map((event) => ({ ...event, ...id }));
  const store = await writeStore(join(dir, "data"), events, { rotation: {} });
  store.appendGap({ ...id, stream: "both", cause: "restart", fromNs: T0 + 1n, toNs: T0 + 2n });
  await store.close();
  const words = ["export", "A=B/MXFA6/C6", "--format", "parquet", "--out", "lake"];
  await output(words, { cwd: dir });
  const table = (name: string) =>
    `read_parquet('${dir}/lake/${name}/**/*.parquet', hive_partitioning = true)`;
  for (const [name, kind] of [["trades", "trade"], ["book", "book"]]) {
    assert.deepEqual(
      await duck(
        `SELECT seq, price, size, epoch_ns(ts_recv), venue, symbol, date FROM ${table(name)} ORDER BY ALL`,
      ).then((rows) => rows.map(String).sort()),
      events.filter((event) => event.kind === kind).map((e) =>
        [
          e.sequence,
          formatDecimal(e.price, e.priceScale),
          formatDecimal(e.size, e.sizeScale),
          e.tsRecvNs,
          e.venue,
          e.symbol,
          new Date(Number(e.tsRecvNs / 1_000_000n)).toISOString().slice(0, 10),
        ].join()
      ).sort(),
    );
  }
  assert.deepEqual(await duck(`SELECT DISTINCT typeof(price), typeof(ts_exchange) FROM ${table("book")}`), [[
    "DECIMAL(38,11)",
    "TIMESTAMP_NS",
  ]]);
  assert.deepEqual(await duck(`SELECT cause, epoch_ns(ts_to) FROM ${table("gaps")}`), [[
    "restart",
    String(T0 + 2n),
  ]]);
  await fails(words, 1, /part-0000.parquet" exists; use --force/, { cwd: dir });
  await output([...words, "--force"], { cwd: dir });
  assert.deepEqual(readdirSync(join(dir, "lake")).sort(), ["book", "gaps", "trades"]);
});

dirTest("a feed exports to Parquet in several row groups", async (dir) => {
  const source = { feed: sampleFeed(90_000) };
  const { events } = await exportSource(source, { format: "parquet", out: dir });
  const notional = (await all(readSource(source))).filter((event) => event.kind === "trade").reduce(
    (sum, { price, size }) => sum + price * size,
    0n,
  );
  assert.deepEqual(await duck(`SELECT count(*) FROM '${dir}/*/*/*/*/*.parquet'`), [[String(events)]]);
  assert.deepEqual(await duck(`SELECT sum(price * size) FROM '${dir}/trades/**/*.parquet'`), [[
    formatDecimal(notional, 2),
  ]]);
});

const unzipped = (path: string) => gunzipSync(readFileSync(path)).toString();

dirTest("each Tardis file starts with a snapshot, and ends at the day's book", async (dir) => {
  const id = { venue: "BINANCE_USDM", symbol: "BTCUSDT" };
  await writeStore(dir, HOURLY.map((event) => ({ ...event, ...id })));
  const fromNs = T0 + 40_000n * SECOND;
  const { files } = await exportSource({ root: dir, ...id }, {
    format: "tardis",
    out: join(dir, "out"),
    fromNs,
  });
  assert.equal(files.length, 6);
  for (const day of [5, 6, 7]) {
    const file = (type: string) =>
      unzipped(join(dir, `out/binance-futures_${type}_2026-01-0${day}_BTCUSDT.csv.gz`));
    assert.match(
      file("trades"),
      /^exchange,symbol,timestamp,local_timestamp,id,side,price,amount\nbinance-futures,BTCUSDT,\d{16},\d{16},\d+,(buy|sell|unknown),/,
    );
    assert.match(
      file("incremental_book_L2"),
      /^exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount\n.*,true,bid,/,
    );
    const loaded = new NaiveBook();
    for (const { side, price, amount } of csvRows(file("incremental_book_L2"))) {
      const levels = loaded.sides[side === "bid" ? "Bid" : "Ask"];
      amount === "0" ? levels.delete(price) : levels.set(price, amount);
    }
    assert.deepEqual(
      loaded.both(),
      NaiveBook.of(HOURLY.filter(({ tsRecvNs }) => tsRecvNs < T0 + BigInt(day - 4) * 86_400n * SECOND))
        .both(),
    );
  }
});

dirTest("a symbol stays text in an export's CSV", async (dir) => {
  const id = { venue: "X", symbol: "=SUM(A1),../b" };
  await writeStore(dir, [level(1, id)]);
  const { files } = await exportSource({ root: dir, ...id }, { format: "tardis", out: join(dir, "out") });
  assert.deepEqual([csvRows(unzipped(files[0]))[0].symbol, readdirSync(join(dir, "out")).length], [
    "'=SUM(A1),../b",
    1,
  ]);
});

dirTest("an interrupted or failing export leaves no file", async (dir) => {
  const bytes = sampleFeed(40_000);
  for (const format of ["parquet", "tardis"] as const) {
    const stop = new AbortController();
    const onProgress = (done: number) => done > 1e6 && stop.abort(new Error("stop"));
    await assert.rejects(
      exportSource({ feed: bytes }, { format, out: join(dir, "out"), signal: stop.signal, onProgress }),
      /stop/,
    );
    writeFileSync(join(dir, "bad.bin"), bytes.slice().fill(255, 1_500_000));
    await fails(
      ["export", join(dir, "bad.bin"), "--format", format, "--out", join(dir, "out")],
      1,
      /is damaged/,
    );
    assert.deepEqual([existsSync(join(dir, "out")), readdirSync(join(dir, "out"))], [true, []]);
  }
});
