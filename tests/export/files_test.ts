import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { Row } from "../../lib/core/row.ts";
import { forEachGzipLine, GzipFile, readGzipNote } from "../../lib/host/gzip_file.ts";
import { RowList } from "../../lib/host/row_list.ts";
import { Spool } from "../../lib/host/spool.ts";
import { format as tardis } from "../../lib/export/tardis.ts";
import { exportSource, type MarketEvent } from "../../mod.ts";
import { dirTest } from "../support/basics.ts";
import { duck } from "../support/duckdb.ts";
import { ID, level, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { filesIn } from "../support/lake.ts";

const rowOf = (fields: Partial<Row>) => Object.assign(new Row(ID), fields);

dirTest("rows wait on the disk, not in memory, and come back in their lists and in order", async (dir) => {
  const path = join(dir, "spool");
  const stop = new AbortController();
  const spool = new Spool(path, stop.signal);
  const lists = [0, 1, 2].map(() => new RowList(spool, ID));
  const expected: number[][] = [[], [], []];
  for (let seq = 0; seq < 30_000; seq++) {
    const index = seq % 1000 === 0 ? 2 : seq % 2;
    lists[index].add(rowOf({ seq }));
    expected[index].push(seq);
    assert.ok(spool.arena.length < 400_000);
  }
  assert.ok(statSync(path).size > 1_500_000);
  for (const [i, list] of lists.entries()) {
    const seqs: unknown[] = [];
    await list.forEach((row) => seqs.push(row.seq));
    assert.equal(seqs.join(), expected[i].join());
  }
  let visited = 0;
  await assert.rejects(lists[0].forEach(() => ++visited === 1 && stop.abort(new Error("enough"))), /enough/);
  assert.ok(visited < 5000);
  assert.throws(() => lists[1].rows().next(), /enough/);
  spool.close();
  assert.equal(existsSync(path), false);
});

dirTest("a row that has waited keeps each of its fields", (dir) => {
  const rows = [
    { isTrade: true, side: 2, venueSeq: 0, price: -5, priceScale: 1, exchangeMs: 3, exchangeNanosInMs: 4 },
    { opening: true, snapshot: true, level: 65_535, size: 1200, sizeScale: 5, recvMs: 5, recvNanosInMs: 6 },
    { opening: true, seq: 2n ** 60n },
    { isDelete: true, more: true, isFilled: true, tradeId: "a b%é", venueSeq: 2n ** 64n - 1n },
    { opening: true, price: -(10n ** 30n) },
    { size: 2n ** 53n + 1n, seq: 1, venueSeq: 2, price: 3 },
  ].map(rowOf);
  const spool = new Spool(join(dir, "spool"), undefined);
  const list = new RowList(spool, ID);
  for (const row of rows) list.add(row);
  const back: Row[] = [];
  for (let read = list.rows(), row; (row = read.next());) back.push(rowOf(row));
  spool.close();
  assert.deepEqual(back, rows);
  assert.deepEqual([list.count, list.decimals, list.restated], [6, 3, [[1, 2], [4, 1]]]);
});

function gzipWith(note: string, ...pieces: string[]) {
  const parts: Uint8Array[] = [];
  const file = new GzipFile((bytes) => parts.push(bytes), note);
  for (const piece of pieces) file.write(Buffer.from(piece));
  file.finish();
  return Buffer.concat(parts);
}

dirTest("a gzip header has a note only under our own name, and any reader passes over it", async (dir) => {
  const path = join(dir, "file.gz");
  const noteOf = (bytes: Uint8Array) => (writeFileSync(path, bytes), readGzipNote(path));
  const bytes = gzipWith("é".repeat(200), "one\nt", "wo\n\nthree");
  for (const at of [3, 12, 13]) assert.equal(noteOf(bytes.with(at, 0)), undefined, `byte ${at}`);
  assert.equal(noteOf(bytes), "é".repeat(200));
  assert.equal(gunzipSync(bytes).toString(), "one\ntwo\n\nthree");
  const lines: string[] = [];
  await forEachGzipLine(path, (line) => lines.push(line));
  assert.deepEqual(lines, ["one", "two", "", "three"]);
});

test("a note is as long as gzip's extra field allows, and no longer", () => {
  assert.equal(gunzipSync(gzipWith("x".repeat(65_531), "text")).toString(), "text");
  assert.throws(() => gzipWith("x".repeat(65_532)), /thousands of separate pieces; export the whole day/);
});

dirTest("a Tardis file reads back as its rows, and a line that is none is named", async (dir) => {
  const path = join(dir, "file.csv.gz");
  const read = async (table: "book" | "trades", ...lines: string[]) => {
    const fifth = table === "book" ? "is_snapshot" : "id";
    const header = `exchange,symbol,timestamp,local_timestamp,${fifth},side,price,amount`;
    writeFileSync(path, gzipSync([header, ...lines].join("\n")));
    const rows: Row[] = [];
    await tardis.readRows(path, { id: ID, table, day: 0 }, (row) => rows.push(rowOf(row)));
    return rows;
  };
  const times = { exchangeMs: 1, exchangeNanosInMs: 2000, recvMs: 3, recvNanosInMs: 4000 };
  assert.deepEqual(await read("book", 'x,"A,B",1002,3004,true,ask,1.5,0.25', "x,A,0,0,false,bid,7,0"), [
    rowOf({ ...times, snapshot: true, side: 1, price: 15, priceScale: 1, size: 25, sizeScale: 2 }),
    rowOf({ price: 7, isDelete: true }),
  ]);
  assert.deepEqual(await read("trades", "x,A,1002,3004,9,unknown,7,0"), [
    rowOf({ ...times, isTrade: true, venueSeq: 9, side: 2, price: 7 }),
  ]);
  for (const line of ["x,A,1,2,true,buy,1,1", "x,A,-1,2,true,bid,1,1", "x,A,1,noon,true,bid,1,1"]) {
    await assert.rejects(read("book", line), { message: `it has the line "${line}"` });
  }
  await assert.rejects(tardis.readRows(path, { id: ID, table: "trades", day: 0 }, () => {}), /other columns/);
});

const HOUR = 3600n * SECOND;
const timed = (hour: number) => ({
  tsExchangeNs: T0 + BigInt(hour) * HOUR,
  tsRecvNs: T0 + BigInt(hour) * HOUR,
});

/** Exports a new store each time, into one folder. */
function exporterIn(dir: string, common: { format: "parquet" | "tardis"; partition?: "date" }) {
  let stores = 0;
  return async (events: MarketEvent[], options = {}) => {
    const [root, { venue, symbol }] = [join(dir, `store${stores++}`), events[0]];
    await writeStore(root, events);
    return exportSource({ root, venue, symbol }, { ...common, out: join(dir, "lake"), ...options });
  };
}

dirTest("a row without one clock's time has the other's in Tardis, and none in Parquet", async (dir) => {
  for (const [lacked, nulls] of [["tsExchangeNs", "true,false"], ["tsRecvNs", "false,true"]]) {
    const events = [1, 2].map((seq) => trade(seq, { [lacked]: 0n }));
    const paths: string[] = [];
    for (const format of ["tardis", "parquet"] as const) {
      const add = exporterIn(join(dir, lacked + format), { format });
      await add(events.slice(0, 1));
      paths.push(...(await add(events)).files);
    }
    assert.deepEqual(gunzipSync(readFileSync(paths[0])).toString().trim().split("\n").slice(1), [
      "sim,TEST,1767571201000000,1767571201000000,1,buy,100,1",
      "sim,TEST,1767571202000000,1767571202000000,2,buy,100,1",
    ]);
    assert.deepEqual(
      (await duck(`SELECT ts_exchange IS NULL, ts_recv IS NULL FROM '${paths[1]}'`)).map(String),
      [nulls, nulls],
    );
  }
});

dirTest("Parquet takes 38 digits of either sign, and points to Tardis for more", async (dir) => {
  const add = exporterIn(dir, { format: "parquet" });
  const priced = (price: bigint) => [trade(1, { price, priceScale: 0, size: 1n, sizeScale: 20 })];
  for (const sign of [1n, -1n]) {
    await assert.rejects(add(priced(sign * 10n ** 18n), { force: true }), /38 digits; use --format tardis/);
    const { files } = await add(priced(sign * (10n ** 18n - 1n)), { force: true });
    assert.deepEqual(await duck(`SELECT price FROM '${files[0]}'`), [[`${sign * (10n ** 18n - 1n)}`]]);
  }
});

dirTest(
  "force takes a symbol out of a day's shared file, and removes a file that is left empty",
  async (dir) => {
    const add = exporterIn(dir, { format: "parquet", partition: "date" });
    const tradesOf = (symbol: string, ...hours: number[]) =>
      hours.map((hour) => trade(hour, { ...timed(hour), symbol }));
    const rows = async () =>
      (await duck(`SELECT symbol || seq FROM '${dir}/lake/trades/**/*.parquet'`)).join(" ");
    await add(tradesOf("B", 1, 25, 49));
    await add(tradesOf("A", 2, 26, 50));
    assert.equal(await rows(), "A2 B1 A26 B25 A50 B49");
    await add(tradesOf("A", 2, 50), { force: true });
    assert.equal(await rows(), "A2 B1 B25 A50 B49");
    await add(tradesOf("B", 1, 49), { force: true });
    assert.deepEqual([await rows(), filesIn(join(dir, "lake")).length], ["A2 B1 A50 B49", 2]);
  },
);

for (const partition of [undefined, "date"] as const) {
  dirTest(
    `by ${partition ?? "symbol"}, a foreign file stays where the source has nothing to put in its place`,
    async (dir) => {
      const add = exporterIn(dir, { format: "parquet", partition });
      const events = [1, 25, 49].map((hour) => trade(hour, timed(hour)));
      const path = (await add(events)).files.find((name) => name.includes("2026-01-06"))!;
      writeFileSync(path, "notes");
      await add([{ ...events[0], price: 5n, priceScale: 14 }, events[2], level(50, timed(50))], {
        force: true,
      });
      assert.equal(readFileSync(path, "utf8"), "notes");
      await assert.rejects(add([events[1]]), /cannot be read as an earlier export/);
      await add([events[1]], { force: true });
      assert.deepEqual(await duck(`SELECT seq, typeof(price) FROM '${path}'`), [["25", "DECIMAL(38,14)"]]);
    },
  );
}
