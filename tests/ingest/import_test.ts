import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { bars, exportSource, readSource } from "../../mod.ts";
import { Row } from "../../lib/core/row.ts";
import { RowList } from "../../lib/host/row_list.ts";
import { Spool } from "../../lib/host/spool.ts";
import { sortRows } from "../../lib/importers/staging/sort_rows.ts";
import { zipOf } from "../importers/csv_support.ts";
import { all, csvRows, dirTest, textOf, until } from "../support/basics.ts";
import { fails, output, run, start } from "../support/cli.ts";
import { feed } from "../support/feeds.ts";
import { aggRow, DAY, fileIn, MIDNIGHT, msSince, Shown, tardisBook } from "./support.ts";

const archive = (dir: string, day: string, rows: string[]) =>
  fileIn(dir, `ABC-aggTrades-2024-03-${day}.csv`, rows);
const bookFile = (dir: string, day: string, rows: string[]) =>
  fileIn(dir, `binance_incremental_book_L2_2024-03-${day}_ABC.csv`, tardisBook(rows));
const TARDIS_TRADES = "exchange,symbol,timestamp,local_timestamp,id,side,price,amount";
const tardisTrade = (ms: number, id: string, symbol = "ABC", exchange = "bitmex") =>
  `${exchange},${symbol},${MIDNIGHT + ms}000,${MIDNIGHT + ms + 5}000,${id},buy,2.5,1`;

dirTest("trades are sorted by id, doubles are dropped, and only a missing id is a gap", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const rows = [
    aggRow(4),
    aggRow(4),
    aggRow(1),
    aggRow(5, 5000, 0),
    aggRow(2),
    aggRow(6),
    aggRow(3),
    aggRow(1),
  ];
  const { notes, symbols } = await shown.import(
    archive(dir, "01", [...rows, aggRow(6, 6001, 60), aggRow(9)]),
  );
  assert.equal(await shown.ids(), "1 2 3 4 6 6 9");
  assert.equal(await shown.volumes(), "13 72 0");
  assert.deepEqual(shown.gaps(), ["trades skipped-trade-id 6001 9000 ids 7-8"]);
  assert.deepEqual(shown.spans(), ["trades ids 1000 6001"]);
  assert.deepEqual([symbols[0].trades, symbols[0].gaps], [7, 1]);
  for (
    const note of [/^2 duplicate/, /^4 trades that were out of order/, /^1 different trades under an id/]
  ) {
    assert.ok(notes.some((each) => note.test(each)), `${note} in ${notes}`);
  }
});

test("the sort on disk equals a stable sort in memory", async () => {
  await fc.assert(
    fc.property(fc.array(fc.nat(20), { maxLength: 90 }), async (keys) => {
      const id = { venue: "V", symbol: "S" };
      const spool = new Spool("unused", undefined);
      const rows = keys.map((price, seq) => Object.assign(new Row(id), { price, seq }));
      const order = (a: Row, b: Row) => Number(a.price) - Number(b.price);
      const left = rows.toReversed();
      const limits = { blockRows: 5, lists: 3 };
      const sorted = await sortRows(
        { next: () => left.pop() },
        order,
        () => new RowList(spool, id),
        async () => {},
        limits,
      );
      const seqs = [];
      for (let row; (row = sorted.next());) seqs.push(row.seq);
      assert.deepEqual(seqs, rows.toSorted(order).map(({ seq }) => seq));
    }),
    { seed: 1 },
  );
});

dirTest("files in any order, and repeated, give the same store", async (dir) => {
  const files = [
    archive(dir, "01", [aggRow(1), aggRow(2)]),
    archive(dir, "02", [aggRow(3, DAY + 1000), aggRow(4, DAY + 2000)]),
    archive(dir, "03", [aggRow(5, 2 * DAY + 1000)]),
    bookFile(dir, "01", ["500 true bid 1 1", "500 true ask 9 1", "1500 false bid 2 2"]),
    bookFile(dir, "02", [
      `${DAY + 500} true bid 3 3`,
      `${DAY + 500} true ask 8 8`,
      `${DAY + 1500} false ask 7 7`,
    ]),
    bookFile(dir, "03", [`${2 * DAY + 500} true bid 4 4`, `${2 * DAY + 1500} false ask 6 6`]),
  ];
  const commands = fc.array(fc.shuffledSubarray(files, { minLength: 1, maxLength: 2 }), { maxLength: 5 });
  const orders = await fc.sample(fc.tuple(commands, fc.shuffledSubarray(files, { minLength: 6 })), {
    seed: 2,
    numRuns: 8,
  });
  for (const [i, [some, rest]] of orders.entries()) {
    const shown = new Shown(join(dir, `store${i}`));
    for (const paths of [...some, ...rest]) await shown.import(paths);
    assert.equal((await shown.ids()).replaceAll("f", ""), "1 2 3 4 5");
    assert.deepEqual(shown.gaps(), []);
    assert.deepEqual(
      [1000, 2000, DAY + 1000, DAY + 2000, undefined].map((ms) => shown.book(ms)),
      ["1x1 / 9x1", "2x2 1x1 / 9x1", "3x3 / 8x8", "3x3 / 7x7 8x8", "4x4 / 6x6"],
    );
    // A reader that knows only Upsert and Delete ends with the last book too.
    const levels = new Map();
    const events = await shown.store.readEvents("BINANCE", "ABC");
    for (const event of events.filter((each) => each.kind === "book")) {
      event.action === "Delete" ? levels.delete(event.price) : levels.set(event.price, event.size);
    }
    assert.deepEqual([...levels].sort(), [[4n, 4n], [6n, 6n]]);
    const times = events.map(({ tsRecvNs }) => msSince(tsRecvNs));
    assert.deepEqual(times, times.toSorted((a, b) => a - b));
  }
});

dirTest("a day that is left out is a gap until it comes", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import([archive(dir, "03", [aggRow(5, 2 * DAY)]), archive(dir, "01", [aggRow(1), aggRow(2)])]);
  assert.deepEqual(shown.gaps(), [`trades not-imported 2000 ${2 * DAY} ids 3-4`]);
  await shown.import(archive(dir, "02", [aggRow(3, DAY), aggRow(4, DAY + 1)]));
  assert.deepEqual([await shown.ids(), shown.spans()], ["1 2 3 4 5", [`trades ids 1000 ${2 * DAY}`]]);
});

dirTest("an archive fills the ids that it has of a gap, and its trades say so", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, "01", [1, 2, 8, 9].map((id) => aggRow(id))));
  const lines = textOf(shown.root, "BINANCE/ABC/trades.jsonl");
  await shown.import(archive(dir, "01", [1, 2, 3, 4, 7, 8].map((id) => aggRow(id))));
  assert.equal(await shown.ids(), "1 2 3f 4f 7f 8 9");
  assert.deepEqual([...new Set(shown.gaps())], ["trades skipped-trade-id 4000 7000 ids 5-6"]);
  assert.ok(textOf(shown.root, "BINANCE/ABC/trades.jsonl").startsWith(lines));
  const made = await all(bars({ root: shown.root, venue: "BINANCE", symbol: "ABC" }, { intervalMs: 2000 }));
  assert.deepEqual(made.map(({ volume, hasGap }) => `${volume}${hasGap ? "*" : ""}`), [
    "1*",
    "5",
    "4*",
    "7*",
    "17*",
  ]);
});

dirTest("two kinds of trade id for one time are refused, and the way round works", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, "01", [1, 2, 3, 4].map((id) => aggRow(id))));
  const singles = fileIn(dir, "t.csv", [
    TARDIS_TRADES,
    ...[1, 2, 3, 4].map((i) => tardisTrade(i * 1000, `90${i}`, "ABC", "binance")),
  ]);
  await assert.rejects(shown.import(singles), /two kinds of trade id.*--as BINANCE\/ABC\.2/);
  assert.equal(await shown.ids(), "1 2 3 4");
  await shown.import(singles, { as: "BINANCE/ABC.2" });
  assert.equal(await new Shown(shown.root, "BINANCE", "ABC.2").ids(), "901 902 903 904");
});

dirTest("another version of a stored trade is reported, and the stored one stays", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, "01", [aggRow(1), aggRow(2), aggRow(3)]));
  await shown.import(archive(dir, "01", [aggRow(1), aggRow(2, 2000, 20), aggRow(3)]));
  assert.equal(await shown.volumes(), "4 2 0");
  assert.match(shown.warnings.join(), /disagree about 1 trade \(id 2\)/);
});

dirTest("text ids are kept, tell a repeat, and come back from an export with its gaps", async (dir) => {
  const shown = new Shown(join(dir, "store"), "BITMEX");
  const trades = [[1000, "a-1"], [1000, "b 2"], [1000, "a-1"], [9000, "d"], [3000, "c"]] as const;
  const book = tardisBook([
    "500 true bid 1 1",
    "600 false ask 9 1",
    "8000 true bid 2 2",
    "9500 false ask 7 1",
  ]);
  await shown.import([
    fileIn(dir, "trades.csv", [TARDIS_TRADES, ...trades.map(([ms, id]) => tardisTrade(ms, id))]),
    fileIn(dir, "book.csv", book),
  ]);
  assert.deepEqual((await shown.trades()).map(({ tradeId }) => tradeId), ["a-1", "b 2", "c", "d"]);
  assert.deepEqual([shown.gaps(), shown.book()], [["book disconnect 600 8000"], "2x2 / 7x1"]);
  const source = { root: shown.root, venue: "BITMEX", symbol: "ABC" };
  const { files } = await exportSource(source, { format: "tardis", out: join(dir, "out"), onWarning() {} });
  const back = new Shown(join(dir, "back"), "BITMEX");
  await back.import([...files], { as: undefined });
  assert.deepEqual(
    await back.store.readEvents("BITMEX", "ABC"),
    await shown.store.readEvents("BITMEX", "ABC"),
  );
  assert.deepEqual([back.gaps(), back.spans()], [shown.gaps(), shown.spans()]);
});

dirTest(
  "a repeat of a text id is dropped anywhere in a long file, a thousand trades later too",
  async (dir) => {
    const ids = Array.from({ length: 2500 }, (_, i) => `t-${i}`);
    const sent = ids.flatMap((id, i) => [id, ...[1, 500, 999].flatMap((back) => ids[i - back] ?? [])]);
    const shown = new Shown(join(dir, "store"), "BITMEX");
    await shown.import(fileIn(dir, "t.csv", [TARDIS_TRADES, ...sent.map((id) => tardisTrade(1000, id))]));
    assert.deepEqual((await shown.trades()).map(({ tradeId }) => tradeId), ids);
  },
);

dirTest(
  "equal trades without ids are counted: a stored one stands for one of a file's, and no more",
  async (dir) => {
    const shown = new Shown(join(dir, "store"), "BITMEX");
    for (const [inFile, inStore] of [[1, 1], [3, 3], [3, 3], [2, 3], [4, 4]]) {
      await shown.import(fileIn(dir, "t.csv", [TARDIS_TRADES, ...Array(inFile).fill(tardisTrade(1000, ""))]));
      assert.equal(await shown.volumes(), `${inStore} 0 0`);
    }
  },
);

dirTest("the rest of a day's book goes on from its start, whatever was imported in between", async (dir) => {
  const rows = [
    "500 true bid 1 1",
    "500 true ask 9 1",
    "1500 false bid 2 2",
    "2500 false ask 8 3",
    "3500 false bid 1 0",
  ];
  const files = {
    start: fileIn(dir, "start.csv", tardisBook(rows.slice(0, 3))),
    whole: fileIn(dir, "whole.csv", tardisBook(rows)),
    later: fileIn(dir, "later.csv", tardisBook([`${DAY} true bid 4 4`, `${DAY + 1000} false ask 6 6`])),
  };
  for (const order of ["start later whole", "later start whole", "start whole later", "whole later start"]) {
    const shown = new Shown(join(dir, order));
    for (const name of order.split(" ")) await shown.import(files[name]);
    assert.deepEqual(
      [2000, 3000, 3500, DAY + 500, undefined].map((ms) => shown.book(ms)),
      ["2x2 1x1 / 9x1", "2x2 1x1 / 8x3 9x1", "2x2 / 8x3 9x1", "4x4 / ", "4x4 / 6x6"],
      order,
    );
  }
});

dirTest("the market is never guessed, and symbols are never mixed", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const [own, other] = [
    archive(dir, "01", [aggRow(1)]),
    fileIn(dir, "XYZ-aggTrades-2024-03-02.csv", [aggRow(7, DAY)]),
  ];
  await assert.rejects(
    shown.import(own, { as: undefined }),
    /does not name its market; add --as BINANCE_USDM\/ABC/,
  );
  await assert.rejects(
    shown.import([own, other], { as: "BINANCE/ABC" }),
    /ABC, XYZ cannot all be stored as BINANCE\/ABC/,
  );
  await assert.rejects(
    shown.import(fileIn(dir, "x.csv", [aggRow(1)])),
    /does not name its symbol; add --as BINANCE\/SYMBOL/,
  );
  await assert.rejects(
    shown.import([own, fileIn(dir, "notes.txt", "Hello")]),
    /notes.txt" is of no known format/,
  );
  await assert.rejects(
    shown.import(own, { symbols: ["ABD"] }),
    /No file has the symbol "ABD"; they have ABC/,
  );
  await assert.rejects(shown.import(own, { market: "usdm" }), /--market needs --provider/);
  assert.deepEqual(shown.store.listVenues(), []);
  await shown.import(own, { as: "binance_us/abc" });
  await shown.import([own, other], { as: undefined, provider: "binance", market: "coinm", symbols: ["X*"] });
  assert.deepEqual(["BINANCE_US", "BINANCE_COINM"].map((venue) => shown.store.listSymbols(venue)), [
    ["ABC"],
    ["XYZ"],
  ]);
});

dirTest("a bad file stores nothing of itself, and the others come in", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const files = [
    archive(dir, "01", [aggRow(1), "2,x,1,1,1,1709251202000,true"]),
    archive(dir, "02", [aggRow(3, DAY)]),
  ];
  await assert.rejects(shown.import(files), /03-01.csv", line 2/);
  assert.equal(await shown.ids(), "3");
  fileIn(dir, "ABC-aggTrades-2024-03-02.csv.CHECKSUM", "0".repeat(64));
  await assert.rejects(shown.import(files[1]), /does not match its .CHECKSUM/);
});

dirTest("a feed's chosen tokens become symbols, with its gaps", async (dir) => {
  const ticks = [
    { type: "N", seq: 1, id: 1, price: 100, quantity: 5 },
    { type: "N", seq: 2, id: 2, side: "S", price: 110, quantity: 4 },
    { type: "N", seq: 3, id: 3, token: 8 },
    { type: "T", seq: 6, id: 1, sellId: 9, price: 100, quantity: 2 },
  ];
  const path = fileIn(dir, "day.bin", feed(ticks, false));
  const shown = new Shown(join(dir, "store"), "NSE", "7");
  await fails(
    ["import", path, "--root", shown.root],
    1,
    /If it is an NSE feed, choose its instruments with --token/,
  );
  await output(["import", path, "--token", "7", "--root", shown.root]);
  await shown.import(path, { as: undefined, tokens: [7] });
  assert.deepEqual(
    [shown.book(), await shown.volumes(), shown.store.listSymbols("NSE")],
    ["1x3 / 1.1x4", "0 2 0", ["7"]],
  );
  const [gap, ...more] = shown.store.readGaps("NSE", "7");
  assert.deepEqual([gap.stream, gap.toExchangeNs! - gap.fromExchangeNs!, more], ["both", 3000n, []]);
});

dirTest("a file is a source for every command, with no store and no market", async (dir) => {
  const content = [aggRow(3), aggRow(1), aggRow(2), aggRow(61), aggRow(62), aggRow(63, 130_000)].join("\n") +
    "\n";
  const zip = fileIn(
    dir,
    "ABC-aggTrades-2024-03-01.zip",
    zipOf([{ name: "ABC-aggTrades-2024-03-01.csv", content }]),
  );
  const sum = fileIn(
    dir,
    "ABC-aggTrades-2024-03-01.zip.CHECKSUM",
    createHash("sha256").update(readFileSync(zip)).digest("hex"),
  );
  const book = fileIn(
    dir,
    "book.gz",
    gzipSync(tardisBook(["500 true bid 1 1", "600 false ask 9 2"]).join("\n") + "\n"),
  );
  const both = fileIn(dir, "both.csv", [TARDIS_TRADES, tardisTrade(1, "a"), tardisTrade(2, "b", "XYZ")]);
  const options = { cwd: dir, env: { TMPDIR: dir } };
  const csv = async (...words: string[]) => csvRows(await output([...words, "--format", "csv"], options));
  const [made, late, levels, replayed, chosen, imported] = await Promise.all([
    csv("bars", zip),
    csv("bars", zip, "--from", "2024-03-01T00:01:02Z"),
    csv("book", book),
    csv("replay", zip, book),
    csv("bars", both, "--token", "XYZ"),
    run(["import", zip, sum, "--as", "BINANCE", "--root", "store"], options),
    csv("bars", both).then((rows) => assert.deepEqual(rows.map(({ symbol }) => symbol), ["ABC", "XYZ"])),
    fails(["bars", zip, "--reorder", "5"], 2, /--reorder is for feed files/, options),
    fails(["import", zip, "--strict"], 2, /--strict is for NSE feeds/, options),
    output(["export", both, "--format", "tardis", "--out", "out"], options),
    output(["view", book, "--out", "picture.html"], options),
  ]);
  assert.deepEqual(made.map((bar) => `${bar.volume} ${bar.has_gap}`), ["6 true", "123 true", "63 true"]);
  assert.deepEqual(late.map(({ volume }) => volume), ["62", "63"]);
  assert.deepEqual(levels.map(({ side, price, size }) => side + price + size), ["Bid11", "Ask92"]);
  assert.deepEqual(replayed.map(({ venue, venue_seq }) => venue + venue_seq).slice(1, 4), [
    "BINANCE",
    "UNKNOWN1",
    "UNKNOWN2",
  ]);
  assert.deepEqual(chosen.map(({ symbol }) => symbol), ["XYZ"]);
  assert.match(imported.stderr, /BINANCE\/ABC: stored 6 trades, 1 gap\.\n.*match their .CHECKSUM: 1\./s);
  assert.equal(
    readdirSync(join(dir, "out"), { recursive: true }).filter((name) => /_trades_.*gz$/.test(`${name}`))
      .length,
    2,
  );
  assert.deepEqual(readdirSync(dir).filter((name) => /^(orderflow-|data$)/.test(name)), []);
  assert.equal((await all(readSource({ file: zip }, { onWarning() {} }))).length, 6);
});

dirTest("a killed import leaves a sound store, and the same command finishes it", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  await shown.import(archive(dir, "02", [aggRow(150_001, DAY)]));
  const path = archive(dir, "01", Array.from({ length: 150_000 }, (_, i) => aggRow(i + 1, i >> 1, 1)));
  const words = ["import", path, "--as", "BINANCE", "--root", shown.root];
  const doomed = start(words);
  const lines = join(shown.root, "BINANCE/ABC/trades.jsonl");
  await until("lines are written", () => existsSync(lines) && statSync(lines).size > 500_000);
  await doomed.stop("SIGKILL");
  await shown.verify();
  assert.match(shown.gaps().join(), /^trades not-imported \d+.* 86400000$/);
  await output(words);
  await shown.verify();
  const made = await all(bars({ root: shown.root, venue: "BINANCE", symbol: "ABC" }, { intervalMs: DAY }));
  assert.deepEqual([made.map(({ volume }) => volume), shown.gaps()], [[150_000n, 150_001n], []]);
  assert.deepEqual(readdirSync(shown.root), ["BINANCE"]);
});
