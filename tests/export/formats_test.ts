import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { exportSource, formatDecimal, readSource, sampleFeed } from "../../mod.ts";
import { all, csvRows, dirTest } from "../support/basics.ts";
import { fails, output, run } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { level, NaiveBook, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";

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
        `SELECT seq, price, size, epoch_ns(ts_recv), venue, symbol, date FROM ${table(name)} ${
          name === "book" ? "WHERE NOT is_snapshot OR (seq = 1 AND date = '2026-01-05')" : ""
        }`,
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
  assert.match((await run(words, { cwd: dir })).stderr, /"lake" has the [\d,]+ events and 1 gap already/);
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
  const { files } = await exportSource(
    { root: dir, ...id },
    { format: "tardis", out: join(dir, "out"), fromNs },
  );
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
  assert.deepEqual(
    [csvRows(unzipped(files[0]))[0].symbol, readdirSync(join(dir, "out")).length],
    ["'=SUM(A1),../b", 1],
  );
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
