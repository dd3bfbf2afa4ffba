import assert from "node:assert/strict";
import { mkdirSync, readdirSync } from "node:fs";
import { constants, gzipSync } from "node:zlib";
import { exportSource } from "../../mod.ts";
import { dbn, mbo, mbp } from "../importers/dbn_support.ts";
import { dirTest } from "../support/basics.ts";
import { aggRow, DAY, fileIn, MIDNIGHT, Shown, tardisBook } from "./support.ts";

const tardisTrades = (times: number[]) => [
  "exchange,symbol,timestamp,local_timestamp,id,side,price,amount",
  ...times.map((ms) => `binance,ABC,${MIDNIGHT + ms}000,${MIDNIGHT + ms + 5}000,,buy,2,1`),
];

/** A gzip file that ends after some of its lines, in a folder of its own. */
function cutCopy(dir: string, name: string, lines: string[], kept: number) {
  mkdirSync(`${dir}/${kept}`, { recursive: true });
  const text = lines.slice(0, kept).join("\n") + "\n";
  return fileIn(`${dir}/${kept}`, `${name}.gz`, gzipSync(text, { finishFlush: constants.Z_SYNC_FLUSH }));
}

const TRADES = "binance_trades_2024-03-01_ABC.csv";
const FOUR_TRADES = tardisTrades([1000, 2000, 3000, 4000]);

dirTest(
  "a complete copy lifts the gap of a cut-off file, and another cut-off one shortens it",
  async (dir) => {
    const shown = new Shown(`${dir}/store`);
    const nextDay = fileIn(dir, "binance_trades_2024-03-02_ABC.csv", tardisTrades([DAY + 1000]));
    await shown.import([cutCopy(dir, TRADES, FOUR_TRADES, 2), nextDay]);
    assert.deepEqual(shown.gaps(), [`trades cut-off 1000 ${DAY}`]);
    await shown.import(cutCopy(dir, TRADES, FOUR_TRADES, 4));
    await shown.import(cutCopy(dir, TRADES, FOUR_TRADES, 3));
    assert.deepEqual(shown.gaps(), [`trades cut-off 3000 ${DAY}`]);
    await shown.import(fileIn(dir, TRADES, FOUR_TRADES));
    assert.deepEqual(shown.gaps(), []);
    assert.deepEqual(shown.spans(), [`trades assumed 1000 ${DAY + 1000}`]);
    assert.equal(await shown.volumes(), "5 0 0");
    assert.ok((await shown.trades()).every(({ filled }) => !filled));
  },
);

dirTest("a cut-off copy after the complete one leaves no gap", async (dir) => {
  const shown = new Shown(`${dir}/store`);
  await shown.import(fileIn(dir, TRADES, FOUR_TRADES));
  const { symbols } = await shown.import(cutCopy(dir, TRADES, FOUR_TRADES, 3));
  assert.deepEqual([symbols[0].gaps, shown.gaps()], [0, []]);
});

dirTest("a complete copy mends a cut-off book", async (dir) => {
  const shown = new Shown(`${dir}/store`);
  const name = "binance_incremental_book_L2_2024-03-01_ABC.csv";
  const lines = tardisBook(["1000 true bid 1 1", ...[2, 3, 4].map((n) => `${n}000 false bid ${n} 1`)]);
  await shown.import(cutCopy(dir, name, lines, 4));
  assert.equal(shown.gaps().length, 1);
  await shown.import(fileIn(dir, name, lines));
  assert.deepEqual([shown.gaps(), shown.book()], [[], "4x1 3x1 2x1 1x1 / "]);
});

async function exported(shown: Shown, out: string) {
  await exportSource(
    { root: shown.root, venue: "BINANCE", symbol: "ABC" },
    { format: "tardis", out, onWarning() {} },
  );
  return readdirSync(out).map((name) => `${out}/${name}`);
}

dirTest("an export's own trades do not lift the cut-off gap between them", async (dir) => {
  const [shown, copy] = [new Shown(`${dir}/store`), new Shown(`${dir}/copy`)];
  await shown.import(cutCopy(dir, TRADES, FOUR_TRADES, 2));
  await shown.import(fileIn(dir, "evening.csv", tardisTrades([8000, 9000])));
  const gaps = ["trades cut-off 1000 8000", `trades cut-off 9000 ${DAY}`];
  assert.deepEqual(shown.gaps(), gaps);
  await copy.import(await exported(shown, `${dir}/out`));
  assert.deepEqual(copy.gaps(), gaps);
});

dirTest("a store's own export brings its gaps with their ids, and doubles none", async (dir) => {
  const shown = new Shown(`${dir}/store`);
  await shown.import(fileIn(dir, "ABC-aggTrades-2024-03-01.csv", [aggRow(1), aggRow(4)]));
  const [files, fresh] = [await exported(shown, `${dir}/out`), new Shown(`${dir}/fresh`)];
  for (const store of [shown, fresh]) {
    await store.import(files);
    assert.deepEqual(store.gaps(), ["trades skipped-trade-id 1000 4000 ids 2-3"]);
  }
});

dirTest(
  "of books that come together the deepest whole one is taken, though it has fewer rows",
  async (dir) => {
    const shown = new Shown(`${dir}/store`, "X", "ABC");
    const ten = ["99 5 100 7", "98 1 101 2", ...Array(8).fill("- 0 - 0")];
    const seconds = [1, 2, 3, 4, 5, 6];
    await shown.import([
      fileIn(dir, "mbo.dbn", dbn(seconds.map((at) => mbo(at, `A B 50 1 ${at}`)), { schema: 0 })),
      fileIn(dir, "top.dbn", dbn(seconds.map((at) => mbp(at, "A", [`99 ${at} 100 7`])), { schema: 1 })),
      fileIn(dir, "ten.dbn", dbn([mbp(1, "A", ten), mbp(7, "A", ten)], { schema: 2 })),
    ]);
    assert.equal(shown.book(), "99x5 98x1 / 100x7 101x2");
  },
);

dirTest("a deep book that is left out in part gets a warning", async (dir) => {
  const shown = new Shown(`${dir}/store`);
  await shown.import(fileIn(dir, "quotes.csv", [
    "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount",
    ...[1000, 2000].map((ms) => `binance,ABC,${MIDNIGHT + ms}000,${MIDNIGHT + ms + 5}000,1,9,5,${ms}`),
  ]));
  const snapshot = [1, 2, 3, 4, 5].map((price) => `1000 true bid ${price} 1`);
  await shown.import(
    fileIn(dir, "deep.csv", tardisBook([...snapshot, "2000 false bid 5 2", "3000 false bid 5 3"])),
  );
  assert.match(shown.warnings.join(), /another book .* stored without 2 messages\. Store it under/);
});
