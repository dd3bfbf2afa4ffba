import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { format as parquet } from "../../lib/export/parquet.ts";
import { ParquetFile, textColumn } from "../../lib/export/parquet_file.ts";
import { format as tardis } from "../../lib/export/tardis.ts";
import { dirTest } from "../support/basics.ts";
import { DAY, ID, rowOf, rowsOf } from "./rows.ts";

const sheetOf = (table, id = ID) => ({ id, table, day: DAY });
const facts = { clock: "exchange", restated: [[0, 2]] };

async function fileOf(dir: string, write): Promise<string> {
  const chunks: Uint8Array[] = [];
  await write((bytes) => chunks.push(bytes.slice()));
  writeFileSync(join(dir, "file"), Buffer.concat(chunks));
  return join(dir, "file");
}
const fileOfRows = (dir, format, sheet, rows, decimals?) =>
  fileOf(dir, (append) => format.writeRows(append, sheet, { facts, decimals }, rowsOf(rows)));
const linesOf = (path: string) => gunzipSync(readFileSync(path)).toString().trimEnd().split("\n").slice(1);
const plain = (rows) => rows.map((row) => ({ ...row }));

async function rowsIn(format, path: string, sheet) {
  const rows: object[] = [];
  await format.readRows(path, sheet, (row) => rows.push({ ...row }));
  return rows;
}

dirTest("Parquet gives back every value of a row, with the shortest scale", async (dir) => {
  const tables = {
    trades: [
      rowOf("1002003 sell 1.5x0.001 #1", { venueSeq: 0 }),
      rowOf("5 buy -2x30", { seq: 2n ** 63n, venueSeq: 2n ** 64n - 1n, exchangeMs: 0, exchangeNanosInMs: 0 }),
      rowOf("0 unknown 1x1 #3", { price: -(10n ** 25n) - 1n, recvMs: 0, recvNanosInMs: 4 }),
    ],
    book: ["1 bid 5.25x1 #1 @3 snapshot", "2 ask 6x0 #2 @1"].map((text) => rowOf(text)),
  };
  for (const [table, rows] of Object.entries(tables)) {
    const path = await fileOfRows(dir, parquet, sheetOf(table), rows, table === "book" ? 11 : undefined);
    assert.deepEqual(await rowsIn(parquet, path, sheetOf(table)), plain(rows));
    assert.deepEqual(await parquet.readHead(path), { facts, decimals: table === "book" ? 11 : 9 });
  }
  const removal = rowOf("2 ask 6x7", { isDelete: true, price: 600, priceScale: 2 });
  const path = await fileOfRows(dir, parquet, sheetOf("book"), [removal]);
  assert.deepEqual(await rowsIn(parquet, path, sheetOf("book")), plain([rowOf("2 ask 6x0")]));
});

dirTest("a Parquet file with other columns is refused", async (dir) => {
  const trades = await fileOfRows(dir, parquet, sheetOf("trades"), ["1 buy 1x1"]);
  await assert.rejects(rowsIn(parquet, trades, sheetOf("book")), /it has other columns/);
  for (const names of [["a"], ["seq", "ts_exchange", "ts_recv", "side", "price", "size", "venue_seq"]]) {
    const path = await fileOf(dir, (append) => {
      const file = new ParquetFile(append, names.map(textColumn), "commonest");
      for (const name of names) file.text(name);
      file.endRow();
      file.finish();
    });
    assert.deepEqual(await parquet.readHead(path), { facts: undefined, decimals: undefined });
    await assert.rejects(rowsIn(parquet, path, sheetOf("trades")), /it has other columns/);
    await assert.rejects(parquet.readGaps(path, sheetOf("gaps")), /it has other columns/);
  }
});

dirTest("gaps come back whole, and Tardis rounds them outwards", async (dir) => {
  const whole = {
    ...ID,
    stream: "trades",
    cause: "sequence",
    fromNs: 5999n,
    toNs: 8001n,
    fromExchangeNs: 2000n,
    toExchangeNs: 4000n,
    firstMissingId: 0n,
    lastMissingId: 2n ** 64n - 1n,
    detail: "a, b",
  };
  const open = { ...ID, stream: "both", cause: "restart", fromNs: 9000n };
  const blanks = Object.fromEntries(Object.keys(whole).map((key) => [key, undefined]));
  for (const [format, rounded] of [[parquet, {}], [tardis, { fromNs: 5000n, toNs: 9000n }]] as const) {
    const path = await fileOf(
      dir,
      (append) => format.writeGaps(append, sheetOf("gaps"), { facts }, [whole, open]),
    );
    assert.deepEqual(await format.readGaps(path, sheetOf("gaps")), [
      { ...whole, ...rounded },
      { ...blanks, ...open, fromExchangeNs: 9000n },
    ]);
    assert.deepEqual((await format.readHead(path)).facts, facts);
  }
  assert.deepEqual(linesOf(join(dir, "file")), [
    'sim,TEST,5,9,trades,sequence,2,4,"a, b",0,18446744073709551615',
    "sim,TEST,9,,both,restart,9,,,,",
  ]);
});

dirTest("a Tardis trade's id is a number only where it reads back the same", async (dir) => {
  const sheet = sheetOf("trades");
  const ids = [
    ...[0, 7, 120, 2n ** 64n - 1n].map((venueSeq) => ({ venueSeq })),
    ...["18446744073709551616", "007", "x1", "1x", "true", "a,b", "=1", "-a", "'a", "a'=b"].map((
      tradeId,
    ) => ({ tradeId })),
  ];
  const rows = ids.map((id) => rowOf("1002000 buy 1.5x0.25", { recvNanosInMs: 9000, ...id }));
  rows.push(rowOf("0 unknown 2x0", { recvNanosInMs: 0, venueSeq: 1 }));
  assert.deepEqual(await rowsIn(tardis, await fileOfRows(dir, tardis, sheet, rows), sheet), plain(rows));
  const path = await fileOfRows(dir, tardis, sheet, [
    rowOf("1002999 sell 3x4 #12"),
    rowOf("0 buy 3x4 #12", { venueSeq: 0 }),
  ]);
  assert.deepEqual(linesOf(path), [
    "sim,TEST,1767571200001002,1767571200001003,12,sell,3,4",
    "sim,TEST,1767571200000000,1767571200000000,0,buy,3,4",
  ]);
});

dirTest(
  "in a Tardis book, a removal is marked as a snapshot only before the first level, and reads back as one",
  async (dir) => {
    const sheet = sheetOf("book");
    const row = (text: string, fields = {}) => rowOf(text, { recvNanosInMs: 2000, ...fields });
    const path = await fileOfRows(dir, tardis, sheet, [
      row("0 bid 1x0 snapshot"),
      row("0 bid 2x0 snapshot"),
      row("0 ask 3x1.5 snapshot"),
      row("0 bid 4x9 snapshot", { isDelete: true }),
      row("0 bid 5x0 snapshot", { isDelete: false }),
      row("0 bid 6x1 snapshot"),
      row("0 bid 8x0"),
      row("0 ask 7x2"),
      row("0 bid 9x0"),
    ]);
    assert.equal(
      linesOf(path).map((line) => line.split(",")[4]).join(),
      "true,true,true,false,false,true,false,false,false",
    );
    const expected = [
      "bid 1x0 snapshot",
      "bid 2x0 snapshot",
      "ask 3x1.5 snapshot",
      "bid 4x0 snapshot",
      "bid 5x0 snapshot",
      "bid 6x1 snapshot",
      "bid 8x0",
      "ask 7x2",
      "bid 9x0",
    ];
    assert.deepEqual(await rowsIn(tardis, path, sheet), plain(expected.map((text) => row(`0 ${text}`))));
  },
);

dirTest("a Tardis file with another header, side or time is refused", async (dir) => {
  const read = (line: string, table = "trades") => {
    const header = "exchange,symbol,timestamp,local_timestamp,id,side,price,amount";
    writeFileSync(join(dir, "file"), gzipSync(`${header}\nsim,TEST,${line}\n`));
    return rowsIn(tardis, join(dir, "file"), sheetOf(table));
  };
  assert.equal((await read("0,0,1,sell,1,1")).length, 1);
  assert.deepEqual(await tardis.readHead(join(dir, "file")), { facts: undefined });
  await assert.rejects(read("0,0,1,bid,1,1", "book"), /it has other columns/);
  for (const line of ["0,0,1,bid,1,1", "-1,0,1,buy,1,1", "0,x,1,buy,1,1"]) {
    await assert.rejects(read(line), /it has the line/);
  }
});

test("a name is safe in a path, and Tardis has its own names for exchanges", () => {
  assert.deepEqual(
    [["BINANCE_USDM", "A/B"], ["BINANCE", "*"], ["MINE", "X"]].map(([venue, symbol]) =>
      tardis.pathOf(sheetOf("book", { venue, symbol }))
    ),
    [
      "binance-futures_incremental_book_L2_2026-01-05_A%2FB.csv.gz",
      "binance_incremental_book_L2_2026-01-05_ALL.csv.gz",
      "mine_incremental_book_L2_2026-01-05_X.csv.gz",
    ],
  );
  assert.equal(
    parquet.pathOf(sheetOf("gaps", { venue: "V=1", symbol: "A/B" })),
    "gaps/venue=V%3D1/symbol=A%2FB/date=2026-01-05/part-0000.parquet",
  );
});

dirTest("only names of the layout count as days, parts and partitions", (dir) => {
  const make = (folder: string, names: string[]) => {
    for (const name of names) mkdirSync(join(dir, folder, name), { recursive: true });
  };
  const { bundles, fixedScale } = parquet;
  const strays = ["xdate=2026-01-01", "date=2026-01-02.bak", "date=26-01-03"];
  make("trades/venue=SIM", ["old-date=1", "symbols"]);
  assert.equal(bundles!.partitionOf(dir), undefined);
  make("book/venue=SIM/symbol=TEST", ["date=2026-01-05", ...strays]);
  assert.equal(bundles!.partitionOf(dir), "symbol");
  assert.deepEqual(fixedScale!.sheetsOf(dir, ID), [sheetOf("book")]);
  make("trades/venue=SIM", ["date=2026-01-06"]);
  assert.equal(bundles!.partitionOf(dir), "date");
  assert.deepEqual(bundles!.bundlesOf(dir, "SIM"), [{ venue: "SIM", table: "trades", day: DAY + 1 }]);
  const parts = [0, 1, 2, 3, 4].map((i) => `part-000${i}.parquet`);
  make("day", [...[3, 0, 4, 1, 2].map((i) => parts[i]), `.${parts[0]}`, `${parts[0]}.crc`, "part-a.parquet"]);
  assert.deepEqual(parquet.partsOf!(`${dir}/day/${parts[0]}`), parts.map((name) => `${dir}/day/${name}`));
});
