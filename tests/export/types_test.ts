import assert from "node:assert/strict";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sampleFeed } from "../../lib/binary/sample_feed.ts";
import { exportSource, type MarketEvent, readSource } from "../../mod.ts";
import { all, csvRows, DATA, dataTest, dirTest } from "../support/basics.ts";
import { fails, output, run } from "../support/cli.ts";
import { ID, level, randomEvents, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { filesIn } from "../support/lake.ts";
import { ALL_TYPES, contentsOf, linesOf, naiveTops, rowsOfType, TOP_TYPES } from "./tops.ts";

const HOUR = 3600n * SECOND;
const QUOTES = "sim_quotes_2026-01-05_TEST.csv.gz";

async function stored(dir: string, events: Iterable<MarketEvent>, name = "store") {
  const list = [...events];
  await writeStore(join(dir, name), list);
  return { root: join(dir, name), venue: list[0].venue, symbol: list[0].symbol };
}
const write = (source, out: string, more = {}) =>
  exportSource(source, { format: "tardis", out, onWarning: assert.fail, ...more });
const at = (venue: string, events: Iterable<MarketEvent>) => [...events].map((e) => ({ ...e, venue }));

dataTest("book_snapshot_5 equals the rows of Tardis's own code, but for one exchange time", async (dir) => {
  const nameOf = (type: string) => `binance-futures_${type}_2023-04-04_BTCUSDT.csv.gz`;
  const folder = join(DATA, "imports/tardis/derived");
  const source = join(folder, nameOf("incremental_book_L2"));
  await output(["export", source, "--format", "tardis", "--types", "book_snapshot_5", "--out", dir]);
  const theirs = linesOf(folder, nameOf("book_snapshot_5"));
  assert.equal(theirs.length, 1 + 435);
  // Two of the venue's messages arrived in one microsecond. In an incremental file that makes them one message,
  // which has the later one's exchange time. Tardis's code saw the venue's own, and wrote the earlier one's.
  const expected = theirs.with(
    2,
    theirs[2].replace("1680652700594000,1680652700600379", "1680652700610000,1680652700600379"),
  );
  assert.deepEqual(contentsOf(dir), { [nameOf("book_snapshot_5")]: expected });
});

dirTest("quotes has a row for each whole message that changes the best levels", async (dir) => {
  const source = await stored(dir, [
    level(1, { price: -5n, size: 2n }),
    level(2, { side: "Ask", price: 10_100n, size: 3n, more: true }),
    level(2, { price: 9950n, size: 4n }),
    level(3, { price: 9000n }),
    trade(4),
    level(5, { price: 99_500n, priceScale: 3, size: 40n, sizeScale: 1 }),
    level(6, { side: "Ask", price: 10_100n, size: 0n, action: "Delete" }),
  ]);
  await write(source, join(dir, "out"), { types: ["quotes"] });
  assert.deepEqual(contentsOf(join(dir, "out")), {
    [QUOTES]: [
      "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount",
      "sim,TEST,1767571201000000,1767571201000000,,,-0.05,2",
      "sim,TEST,1767571202000000,1767571202000000,3,101,99.5,4",
      "sim,TEST,1767571206000000,1767571206000000,,,99.5,4",
    ],
  });
});

dirTest("each type equals a naive twin, from a store and from a feed", async (dir) => {
  const events = [...randomEvents(500, 3, 500n * SECOND)];
  await write(await stored(dir, events), join(dir, "a"), { types: TOP_TYPES });
  const feed = { feed: sampleFeed(600), tokens: [26000] };
  const ticks = await all(readSource(feed));
  await write(feed, join(dir, "b"), { types: TOP_TYPES });
  for (const type of TOP_TYPES) {
    assert.deepEqual(rowsOfType(join(dir, "a"), type), naiveTops(events, type));
    assert.deepEqual(rowsOfType(join(dir, "b"), type), naiveTops(ticks, type, (e) => e.tsExchangeNs));
    assert.ok(rowsOfType(join(dir, "b"), type).length > 5);
  }
});

dirTest("other types add files, and a day is finished only for the types that it has", async (dir) => {
  const [source, out] = [await stored(dir, randomEvents(60, 1, HOUR)), join(dir, "out")];
  const again = async (types?: string[]) => {
    const { changedFiles, skippedDays } = await write(source, out, { types, skipExisting: true });
    return [changedFiles, skippedDays];
  };
  assert.deepEqual(await again(), [6, 0]);
  assert.deepEqual(await again(["trades", "quotes"]), [3, 0]);
  assert.deepEqual(await again(["quotes"]), [0, 3]);
  assert.deepEqual(await again(), [0, 3]);
  assert.deepEqual(await again(ALL_TYPES), [6, 0]);
  // This is what a kill between two files of a day leaves.
  rmSync(join(out, QUOTES));
  assert.deepEqual(await again(ALL_TYPES), [1, 2]);
  await write(source, join(dir, "once"), { types: ALL_TYPES });
  assert.deepEqual(contentsOf(out), contentsOf(join(dir, "once")));
});

dirTest("other levels and a damaged file need --force, which leaves other types alone", async (dir) => {
  const [old, now] = [1, 2].map((seed) => [level(0), ...randomEvents(40, seed), level(41)]);
  const [out, types] = [join(dir, "out"), ["quotes"]];
  await write(await stored(dir, old), out, { types: TOP_TYPES });
  const source = await stored(dir, now, "other");
  await assert.rejects(write(source, out, { types }), /has other rows .* --force/);
  assert.deepEqual(rowsOfType(out, "quotes"), naiveTops(old, "quotes"));
  await write(source, out, { types, force: true });
  assert.deepEqual(rowsOfType(out, "quotes"), naiveTops(now, "quotes"));
  assert.deepEqual(rowsOfType(out, "book_snapshot_5"), naiveTops(old, "book_snapshot_5"));
  writeFileSync(join(out, QUOTES), "no gzip");
  await assert.rejects(write(source, out, { types }), /cannot be read as an earlier export/);
  await write(source, out, { types, force: true });
  assert.deepEqual(rowsOfType(out, "quotes"), naiveTops(now, "quotes"));
});

dirTest("a copy that ends within an instant takes none of that instant's rows away", async (dir) => {
  const { tsExchangeNs, tsRecvNs } = level(2);
  const events = [level(1), level(2, { price: 1n }), level(3, { size: 9n, tsExchangeNs, tsRecvNs })];
  const out = join(dir, "out");
  await write(await stored(dir, events), out, { types: ALL_TYPES });
  await write(await stored(dir, events.slice(0, 2), "copy"), out, { types: ALL_TYPES, force: true });
  assert.equal(rowsOfType(out, "incremental_book_L2").length, 3);
  assert.deepEqual(rowsOfType(out, "quotes"), naiveTops(events, "quotes"));
});

dirTest("a session starts with the levels that it finds, and joins the rest of its day", async (dir) => {
  const events = [1, 2, 3, 4, 5].map((hour) => level(hour * 3600, { size: BigInt(hour) }));
  const [source, out, types] = [await stored(dir, events), join(dir, "out"), ["quotes"]];
  await write(source, out, { types, session: "02:30-04:00" });
  const us = (T0 + 3n * HOUR) / 1000n;
  assert.deepEqual(rowsOfType(out, "quotes"), [`${us},${us},,,100,2`, `${us},${us},,,100,3`]);
  await write(source, out, { types, session: "04:00-02:30" });
  assert.deepEqual(rowsOfType(out, "quotes"), naiveTops(events, "quotes"));
});

dirTest("each type is read back with its levels and its gaps", async (dir) => {
  const events = [...randomEvents(200, 5)];
  const store = await writeStore(join(dir, "store"), events);
  const gap = { fromNs: T0 + 50n * SECOND, toNs: T0 + 51n * SECOND, stream: "book", cause: "disconnect" };
  store.appendGap({ ...ID, ...gap });
  await store.close();
  const out = join(dir, "out");
  await write({ root: join(dir, "store"), ...ID }, out, { types: TOP_TYPES });
  for (const type of TOP_TYPES) {
    const [file, again] = [join(out, QUOTES.replace("quotes", type)), join(dir, type)];
    await run(["export", file, "--format", "tardis", "--types", type, "--out", again]);
    assert.deepEqual(rowsOfType(again, type), naiveTops(events, type));
    assert.deepEqual(rowsOfType(again, "gaps"), rowsOfType(out, "gaps"));
  }
  assert.equal(rowsOfType(out, "gaps").length, 1);
});

dirTest("--exchange is in every row and name, and stays text", async (dir) => {
  const store = await writeStore(join(dir, "data"), randomEvents(20));
  store.appendGap({ ...ID, fromNs: T0 + SECOND, toNs: T0 + 2n * SECOND, stream: "both", cause: "restart" });
  await store.close();
  const names = [
    ["deribit", "deribit", "deribit"],
    ['../a,"b', "%2E.%2Fa,%22b", '../a,"b'],
    ["=1", "=1", "'=1"],
  ];
  for (const [i, [exchange, inPath, inCell]] of names.entries()) {
    const [source, out] = [{ root: join(dir, "data"), ...ID }, join(dir, `out${i}`)];
    await write(source, out, { exchange, types: ALL_TYPES, toNs: T0 + 9n * SECOND });
    await write(source, out, { exchange, types: ALL_TYPES });
    assert.deepEqual(
      filesIn(out),
      [...ALL_TYPES, "gaps"].map((type) => `${inPath}_${type}_2026-01-05_TEST.csv.gz`).sort(),
    );
    const rows = Object.values(contentsOf(out)).flatMap((lines) => csvRows(lines.join("\n")));
    assert.deepEqual([...new Set(rows.map((row) => row.exchange))], [inCell]);
  }
});

dirTest("two venues' same symbol never shares files, in one export or in two", async (dir) => {
  const [a, b] = [
    await stored(dir, at("A", randomEvents(60, 1, HOUR))),
    await stored(dir, at("B", randomEvents(60, 1, HOUR))),
  ];
  await assert.rejects(write([a, b], join(dir, "both"), { exchange: "x" }), /"A\/TEST" and "B\/TEST"/);
  assert.ok(!existsSync(join(dir, "both")));
  // The venues' own ids are "a" and "b".
  for (const [i, [first, second]] of [["x", "x"], [undefined, "a"], ["b", undefined]].entries()) {
    const out = join(dir, `out${i}`);
    await write(a, out, { exchange: first });
    const before = contentsOf(out);
    for (const more of [{}, { force: true }, { skipExisting: true }, { types: ["quotes"] }]) {
      await assert.rejects(write(b, out, { exchange: second, ...more }), /not to the venue "B"/);
    }
    assert.deepEqual(contentsOf(out), before);
  }
  const other = await stored(dir, at("B", randomEvents(9)).map((e) => ({ ...e, symbol: "OTHER" })));
  await write([a, other], join(dir, "both"), { exchange: "x", types: ["quotes"], toNs: T0 + 20n * HOUR });
  assert.deepEqual(
    filesIn(join(dir, "both")),
    ["OTHER", "TEST"].map((s) => `x_quotes_2026-01-05_${s}.csv.gz`),
  );
});

dirTest("wrong types and exchanges are refused, and so are both with Parquet", async (dir) => {
  const [source, out] = [await stored(dir, randomEvents(5)), join(dir, "out")];
  await assert.rejects(write(source, out, { types: ["quote"] }), /Did you mean quotes\?/);
  await assert.rejects(write(source, out, { types: [] }), /one or more of trades/);
  for (const exchange of ["", " ", "a\nb", "x".repeat(65)]) {
    await assert.rejects(write(source, out, { exchange }), /--exchange cannot be/);
  }
  for (const flag of ["--types", "--exchange"]) {
    const args = ["export", "--root", source.root, "--format", "parquet", "--out", out, flag, "trades"];
    await fails(args, 2, new RegExp(`${flag} is for --format tardis`));
  }
  assert.ok(!existsSync(out));
});

dirTest("quotes shows a new best level that has the old one's digits and more decimals", async (dir) => {
  const source = await stored(dir, [
    level(1, { size: 5n }),
    level(2, { size: 5n, sizeScale: 1 }),
    level(3, { size: 0n, action: "Delete", more: true }),
    level(3, { price: 10_000n, priceScale: 3, size: 5n, sizeScale: 1 }),
  ]);
  await write(source, join(dir, "out"), { types: ["quotes"] });
  assert.deepEqual(linesOf(join(dir, "out"), QUOTES).slice(1), [
    "sim,TEST,1767571201000000,1767571201000000,,,100,5",
    "sim,TEST,1767571202000000,1767571202000000,,,100,0.5",
    "sim,TEST,1767571203000000,1767571203000000,,,10,0.5",
  ]);
});
