import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportSource, type MarketEvent } from "../../mod.ts";
import { dirTest, PROJECT, until } from "../support/basics.ts";
import { fails, output, run, start } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { ID, level, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { feed } from "../support/feeds.ts";
import { filesIn, FORMATS, readLake, readTable } from "../support/lake.ts";
import { jsonOf } from "../support/store_files.ts";

const at = (hour: number) => T0 + BigInt(hour * 3600) * SECOND;
const timed = (hour: number) => ({ tsExchangeNs: at(hour), tsRecvNs: at(hour) });
/** A trade at each of these hours from the first midnight, whose size is its hour. */
const tradesAt = (hours: number[], fields = {}) =>
  hours.map((hour) => trade(hour, { ...timed(hour), size: BigInt(hour), ...fields }));
const gapOf = (from: number, to?: number) => ({
  ...ID,
  stream: "both" as const,
  cause: "disconnect",
  fromNs: at(from),
  fromExchangeNs: at(from),
  ...to && { toNs: at(to), toExchangeNs: at(to) },
});

for (const format of FORMATS) {
  const lakeTest = (name: string, body: (lake: ReturnType<typeof lakeIn>, dir: string) => unknown) =>
    dirTest(`${format}: ${name}`, (dir) => body(lakeIn(dir), dir));
  const lakeIn = (dir: string) => {
    const out = join(dir, "lake");
    const warnings: string[] = [];
    let stores = 0;
    const unit = format === "tardis" ? 1000n : 1n;
    const hourOf = (time: string) =>
      time === "null" ? "open" : Number((BigInt(time) * unit - T0) / SECOND) / 3600;
    const from = (source, options = {}) =>
      exportSource(source, { format, out, onWarning: (text) => warnings.push(text), ...options });
    return {
      out,
      warnings,
      from,
      /** Exports a new store. */
      async add(events: MarketEvent[], options = {}, gaps: ReturnType<typeof gapOf>[] = []) {
        const root = join(dir, `store${stores++}`);
        const store = await writeStore(root, events);
        for (const gap of gaps) store.appendGap(gap);
        await store.close();
        return from({ root, ...ID }, options);
      },
      sizes: async () =>
        (await readTable(out, format, "trades")).map((row) => row.size ?? row.amount).join(" "),
      book: async () =>
        (await readTable(out, format, "book")).map((row) =>
          `${hourOf(row.ts_recv ?? row.local_timestamp)}h ${row.price}x${row.size ?? row.amount}${
            row.is_snapshot === "true" ? "!" : ""
          }`
        ).join(", "),
      gaps: async () =>
        (await readTable(out, format, "gaps")).map((row) =>
          `${hourOf(row.ts_from ?? row.from_timestamp)}-${hourOf(row.ts_to ?? row.to_timestamp)}`
        ).join(" "),
      stamps: () => filesIn(out).map((name) => `${name} ${statSync(join(out, name)).ino}`),
    };
  };

  lakeTest("other rows need force, which replaces only its own range", async (lake) => {
    await lake.add(tradesAt([9, 24, 33, 35, 40]));
    const other = [
      ...tradesAt([9, 24]),
      ...tradesAt([33, 34], { size: 7n }),
      ...tradesAt([40], { size: 8n }),
    ];
    const before = lake.stamps();
    await assert.rejects(
      lake.add([...tradesAt([5]), ...other]),
      /2026-01-06.* has other rows .* from 2026-01-06T09:00:00.000Z on; use --force/,
    );
    assert.equal((await lake.add(other, { fromNs: at(0), toNs: at(24), force: true })).changedFiles, 0);
    assert.equal(lake.stamps()[1], before[1]);
    await lake.add(other, { fromNs: at(30), toNs: at(36), force: true });
    assert.equal(await lake.sizes(), "9 24 7 7 40");
    await lake.add(tradesAt([1, 60]), { force: true });
    assert.equal(await lake.sizes(), "1 60");
  });

  lakeTest("a source with less takes nothing away, and one with more adds to it", async (lake) => {
    await lake.add(tradesAt([1, 2, 4, 5]));
    const before = lake.stamps();
    await lake.add(tradesAt([1, 5]));
    assert.deepEqual(lake.stamps(), before);
    await lake.add(tradesAt([4, 5, 6]), { force: true });
    await lake.add(tradesAt([2, 3, 4]));
    assert.equal(await lake.sizes(), "1 2 3 4 5 6");
    await assert.rejects(
      lake.add([...tradesAt([1, 3]), trade(4, timed(3.5)), ...tradesAt([6])]),
      /other rows/,
    );
  });

  lakeTest("rows of one instant or second may be parted by retention, but not swapped", async (lake) => {
    const some = (...seqs: number[]) =>
      seqs.map((seq) => trade(seq, { ...timed(seq < 4 ? 1 : 2), size: BigInt(seq) }));
    await lake.add(some(1, 2, 3, 4));
    await lake.add(some(3, 4, 5, 6));
    assert.equal(await lake.sizes(), "1 2 3 4 5 6");
    await assert.rejects(lake.add(some(1, 2, 3, 4, 7)), /other rows/);
  });

  lakeTest("parts of a day with a hole between them each have their book", async (lake) => {
    const levels = [[100, 5], [99, 3], [100, 0], [98, 4], [97, 1]].map(([price, size], i) =>
      level(i + 1, {
        ...timed(i + 1),
        price: BigInt(price),
        priceScale: 0,
        size: BigInt(size),
        action: size ? "Upsert" : "Delete",
      })
    );
    await lake.add(levels, { fromNs: at(5) });
    assert.equal(await lake.book(), "5h 99x3!, 5h 98x4!, 5h 97x1");
    await lake.add(levels, { toNs: at(2) });
    assert.equal(
      await lake.book(),
      `1h 100x5!, 2h 99x3, 5h 100x0${format === "parquet" ? "!" : ""}, 5h 99x3!, 5h 98x4!, 5h 97x1`,
    );
    await lake.add(levels, { fromNs: at(3), toNs: at(4) });
    assert.equal(await lake.book(), "1h 100x5!, 2h 99x3, 3h 100x0, 4h 98x4, 5h 97x1");
    await lake.add(levels.with(1, { ...levels[1], size: 2n }), { fromNs: at(2), toNs: at(4), force: true });
    assert.equal(await lake.book(), "1h 100x5!, 2h 99x2, 3h 100x0, 4h 98x4, 5h 99x3!, 5h 98x4!, 5h 97x1");
  });

  lakeTest("a gap grows and ends without a flag, and goes only with force", async (lake) => {
    await lake.add(tradesAt([1, 30]), {}, [gapOf(2, 3), gapOf(20)]);
    assert.equal(await lake.gaps(), "2-3 20-24 24-open");
    await lake.add(tradesAt([1, 30, 51]), {}, [gapOf(2, 4), gapOf(20, 50)]);
    await lake.add(tradesAt([1, 30]), {}, [gapOf(2, 4), gapOf(20)]);
    assert.deepEqual([await lake.gaps(), lake.warnings], ["2-4 20-24 24-48 48-50", []]);
    await lake.add(tradesAt([1, 30, 51]), {}, [gapOf(2, 3)]);
    assert.equal(await lake.gaps(), "2-4 20-24 24-48 48-50");
    assert.match(
      lake.warnings[0],
      /keeps 2 gaps that the source no longer has, from 2026-01-05T02:00.*--force/,
    );
    await lake.add(tradesAt([1, 30, 51]), { force: true, toNs: at(47) }, [gapOf(2, 3)]);
    assert.equal(await lake.gaps(), "2-3 48-50");
  });

  lakeTest("a feed's streams go into one folder in turn, with force too", async (lake, dir) => {
    const streams = [1, 2].map((stream) =>
      [1, 2, 5].map((seq) => ({ type: "N", stream, token: stream, seq, id: 10 * stream + seq }))
    );
    await exportSource({ feed: feed(streams.flat()) }, { format, out: join(dir, "once"), onWarning() {} });
    for (const [i, force] of [[1, false], [0, false], [1, true], [0, false]] as const) {
      await lake.from({ feed: feed(streams[i]) }, { force });
    }
    assert.deepEqual(await readLake(lake.out, format), await readLake(join(dir, "once"), format));
    const details = async () => (await readTable(lake.out, format, "gaps")).map((row) => row.detail);
    assert.deepEqual(await details(), ["stream 1", "stream 2"]);
    await lake.from(
      { feed: feed([1, 2, 3, 4, 5].map((seq) => ({ ...streams[0][0], seq, id: 10 + seq }))) },
      { force: true },
    );
    assert.deepEqual(await details(), ["stream 2"]);
  });

  lakeTest("only whole days are skipped", async (lake, dir) => {
    const source = { root: join(dir, "data"), ...ID };
    const nightly = async () => (await lake.from(source, { skipExisting: true })).skippedDays;
    await writeStore(source.root, [level(0, timed(0)), ...tradesAt([1, 23, 25, 47, 49])]);
    await lake.from(source, { toNs: at(25) });
    assert.deepEqual([await nightly(), await nightly()], [1, 3]);
    const store = await writeStore(source.root, tradesAt([50]));
    assert.equal(await nightly(), 2, "the last day has grown");
    store.appendGap(gapOf(26, 27));
    await store.close();
    assert.deepEqual([await nightly(), await lake.gaps()], [2, "26-27"]);
    rmSync(join(lake.out, filesIn(lake.out).find((name) => /trades.*01-05/.test(name))!));
    assert.deepEqual([await nightly(), await lake.sizes()], [2, "1 23 25 47 49 50"]);
    const path = join(source.root, "SIM/TEST/trades.jsonl");
    writeFileSync(path, readFileSync(path, "utf8").replace('"size":25', '"size":26'));
    assert.equal(await nightly(), 3, "a finished day is not read");
  });

  lakeTest("a file that is no export's, or one of the other clock, is in the way", async (lake) => {
    const late = [trade(1, { tsExchangeNs: at(24) - SECOND, tsRecvNs: at(24) }), ...tradesAt([30])];
    const { files } = await lake.add(late);
    await assert.rejects(
      lake.add(late, { timeBase: "exchange" }),
      /by the receive clock; add --clock receive/,
    );
    writeFileSync(files[0], "notes");
    await assert.rejects(lake.add(late), /cannot be read as an earlier export.*--force/);
    await lake.add(late, { force: true });
    assert.equal(await lake.sizes(), "1 30");
    await lake.add(late, { timeBase: "exchange", force: true });
    assert.deepEqual((await readTable(lake.out, format, "trades")).map((row) => row.day), [
      "2026-01-05",
      "2026-01-06",
    ]);
  });

  lakeTest(
    "a gap that ends at midnight has no part in the next day, and a file that goes counts as changed",
    async (lake) => {
      await lake.add(tradesAt([1, 30]), {}, [gapOf(20, 24)]);
      assert.equal(await lake.gaps(), "20-24");
      assert.equal(
        (await lake.add(tradesAt([1, 30]), { force: true, fromNs: at(19), toNs: at(25) })).changedFiles,
        1,
      );
    },
  );

  lakeTest("rows that are alike count each", async (lake) => {
    const some = (...sizes: number[]) => sizes.map((size) => trade(1, { ...timed(1), size: BigInt(size) }));
    await lake.add(some(1, 1));
    await assert.rejects(lake.add(some(1, 2, 3)), /other rows/);
  });

  lakeTest("a day's snapshot has all earlier days and no later one", async (lake) => {
    const bid = (seq: number, hour: number) => level(seq, { ...timed(hour), size: BigInt(seq) });
    await lake.add([bid(1, 1), trade(2, timed(25)), trade(3, timed(49)), bid(4, 73), bid(5, 71)]);
    assert.equal(await lake.book(), "1h 100x1!, 25h 100x1!, 49h 100x1!, 71h 100x5, 73h 100x1!, 73h 100x4");
  });

  lakeTest("a nightly job reads a day again when its damage or its gap has gone", async (lake, dir) => {
    const source = { root: join(dir, "data"), ...ID };
    await writeStore(source.root, tradesAt([1, 2, 3, 50]));
    const [path, gaps] = ["trades", "gaps"].map((name) => join(source.root, `SIM/TEST/${name}.jsonl`));
    const sound = readFileSync(path, "utf8");
    writeFileSync(path, sound.replace('"seq":2', '"seq":?'));
    await lake.from({ ...source, skipDamage: true }, { skipExisting: true });
    assert.deepEqual([await lake.sizes(), await lake.gaps()], ["1 3 50", "1-3"]);
    writeFileSync(path, sound);
    await lake.from(source, { skipExisting: true });
    assert.deepEqual([await lake.sizes(), await lake.gaps()], ["1 2 3 50", ""]);
    writeFileSync(
      gaps,
      `${jsonOf({ schema: 1, from_ns: at(1), to_ns: at(2), stream: "both", cause: "restart" })}\n`,
    );
    await lake.from(source, { skipExisting: true });
    rmSync(gaps);
    await lake.from(source, { skipExisting: true });
    assert.equal(await lake.gaps(), "1-2");
    await lake.from(source, { skipExisting: true, force: true });
    assert.equal(await lake.gaps(), "");
  });

  lakeTest("a killed export and rivals leave every row once", async (lake, dir) => {
    await writeStore(join(dir, "data"), randomEvents(30_000, 1, 5n * SECOND));
    const types = format === "tardis" ? ["--types", "trades,incremental_book_L2,quotes"] : [];
    const words = (out: string) => ["export", "--format", format, "--out", out, ...types];
    const doomed = start(words("lake"), { cwd: dir });
    await until("it has begun", () => filesIn(lake.out).some((name) => name.endsWith(".partial")));
    assert.equal((await doomed.stop("SIGKILL")).code, null);
    assert.deepEqual(await readLake(lake.out, format), []);
    const ranges = [["--to", "2026-01-05T12:00"], ["--from", "2026-01-05T11:00"], ["--date", "2026-01-06"]];
    await Promise.all(
      [words("once"), ...ranges.map((range) => [...words("lake"), ...range])].map((args) =>
        output(args, { cwd: dir })
      ),
    );
    assert.deepEqual(filesIn(lake.out), filesIn(join(dir, "once")));
    for (const name of filesIn(lake.out)) {
      const [ours, theirs] = [lake.out, join(dir, "once")].map((out) => `FROM '${join(out, name)}'`);
      assert.deepEqual(
        await duck(`(${ours} EXCEPT ALL ${theirs}) UNION ALL (${theirs} EXCEPT ALL ${ours})`),
        [],
      );
    }
  });
}

dirTest("export takes symbols, a venue or the store, and goes on past one that fails", async (dir) => {
  const ids = [["A", "X"], ["A", "Y"], ["B", "X"], ["C", "Z"]];
  await writeStore(
    join(dir, "data"),
    ids.flatMap(([venue, symbol]) => tradesAt([1, 2, 3], { venue, symbol })),
  );
  const exported = async (out: string, ...sources: string[]) => {
    const { code } = await run(["export", ...sources, "--format", "tardis", "--out", out], { cwd: dir });
    return `${code} ${readdirSync(join(dir, out)).map((name) => name.replace(/_.*_|\..*/g, "")).sort()}`;
  };
  assert.deepEqual(await Promise.all([exported("1"), exported("2", "A"), exported("3", "A/Y", "Z", "a/y")]), [
    "0 aX,aY,bX,cZ",
    "0 aX,aY",
    "0 aY,cZ",
  ]);
  const path = join(dir, "data/A/Y/trades.jsonl");
  writeFileSync(path, readFileSync(path, "utf8").replace('"seq":2', '"seq":?'));
  await fails(
    ["export", "--format", "tardis", "--out", "4"],
    1,
    /line 2 of .*Y.trades.jsonl[^]*Of 4 sources, 1 could not be exported \(A\/Y\)/,
    { cwd: dir },
  );
  assert.equal(readdirSync(join(dir, "4")).length, 3);
  await output(["export", "--format", "tardis", "--out", "4", "--skip-damage"], { cwd: dir });
  assert.deepEqual((await readTable(join(dir, "4"), "tardis", "gaps")).map((row) => row.symbol + row.cause), [
    "Ydamaged",
  ]);
});

dirTest("a day that needs more decimals widens the symbol's other days", async (dir) => {
  const out = join(dir, "lake");
  await writeStore(dir, [
    ...tradesAt([1]),
    ...tradesAt([25], { price: 5n, priceScale: 12 }),
    ...tradesAt([49]),
  ]);
  for (const day of [0, 1, 2]) {
    await exportSource(
      { root: dir, ...ID },
      { format: "parquet", out, fromNs: at(24 * day), toNs: at(24 * day + 23) },
    );
  }
  assert.deepEqual(await duck(`SELECT price FROM '${out}/trades/**/*.parquet' ORDER BY seq`), [
    ["100"],
    ["0.000000000005"],
    ["100"],
  ]);
  assert.deepEqual(
    await duck(`SELECT DISTINCT scale FROM parquet_schema('${out}/**/*.parquet') WHERE name = 'price'`),
    [["12"]],
  );
});

for (const format of FORMATS) {
  dirTest(`${format}: what the first release exported is brought up to date without a flag`, async (dir) => {
    const fixture = join(PROJECT, "tests/fixtures/released_export");
    cpSync(join(fixture, format), join(dir, "lake"), { recursive: true });
    const source = { root: join(fixture, "store"), ...ID };
    await exportSource(source, { format, out: join(dir, "lake"), fromNs: at(33), onWarning: assert.fail });
    for (const out of ["lake", "once"]) {
      await exportSource(source, { format, out: join(dir, out), onWarning: assert.fail });
    }
    assert.deepEqual(await readLake(join(dir, "lake"), format), await readLake(join(dir, "once"), format));
  });
}

dirTest("a day that the first release wrote in parts becomes one file", async (dir) => {
  const fixture = join(PROJECT, "tests/fixtures/released_export");
  const folder = join(dir, "trades/venue=SIM/symbol=TEST/date=2026-01-05");
  cpSync(join(fixture, "parts"), folder, { recursive: true });
  await exportSource(
    { root: join(fixture, "store"), ...ID },
    { format: "parquet", out: dir, fromNs: at(20), toNs: at(23) },
  );
  assert.deepEqual(readdirSync(folder), ["part-0000.parquet"]);
  assert.deepEqual(await duck(`SELECT size FROM '${folder}/*.parquet'`), [["2"], ["12"], ["22"]]);
});
