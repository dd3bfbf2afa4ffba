import assert from "node:assert/strict";
import { readdirSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { mergeStores } from "../../mod.ts";
import { dirTest } from "../support/basics.ts";
import { fails, run } from "../support/cli.ts";
import { aggRow, fileIn, MIDNIGHT, msSince, Shown, tardisBook } from "./support.ts";

/** A spot capture of some seconds. In each, the trade of that id is made, and the bid 1 gets that size. */
async function recording(
  dir: string,
  name: string,
  aheadMs: number,
  spans: number[][],
  changed = (text: string) => text,
) {
  const lines = spans.flatMap(([first, last]) =>
    Array.from({ length: last - first + 1 }, (_, i) => {
      const [id, E] = [first + i, MIDNIGHT + (first + i) * 1000];
      return [
        { stream: "abc@depth", data: { E, U: id, u: id, b: [["1", `${id}`]], a: [] } },
        ...i === 0 ? [{ lastUpdateId: id, bids: [["1", `${id}`]], asks: [["9", "9"]] }] : [],
        { stream: "abc@aggTrade", data: { E, T: E, a: id, p: "2", q: `${id}`, m: true } },
      ].map((body) => changed(`${E + 20 + aheadMs}000 ${JSON.stringify(body)}`));
    }).flat()
  );
  await new Shown(join(dir, name)).import(fileIn(dir, `${name}.txt`, lines));
  return join(dir, name);
}

const filesOf = (root: string) =>
  readdirSync(root, { recursive: true }).map((name) => `${name} ${statSync(join(root, `${name}`)).mtimeMs}`);

dirTest(
  "only what both stores missed is a gap, on the first one's clock, and a second merge adds nothing",
  async (dir) => {
    const roots = [
      await recording(dir, "a", 0, [[1, 3], [6, 8], [13, 14]]),
      await recording(dir, "b", -3_600_000, [[2, 6], [8, 10]]),
    ];
    const [shown, before] = [new Shown(join(dir, "out")), roots.map(filesOf)];
    const words = ["merge", ...roots, "--out", shown.root];
    assert.match((await run(words)).stderr, /^BINANCE\/ABC: stored 12 trades, \d+ book events, 2 gaps\.\n$/);
    assert.match((await run(words)).stderr, /^BINANCE\/ABC: stored nothing new; it had 12 trades/);
    await shown.verify();
    assert.equal(await shown.ids(), "1 2 3 4 5 6 7 8 9 10 13 14");
    assert.deepEqual(shown.gaps(), [
      "book lost-diff 10000 13000",
      "trades skipped-trade-id 10000 13000 ids 11-12",
    ]);
    for (const second of [1, 3, 4, 6, 7, 9, 10, 13]) {
      assert.equal(
        shown.book(second * 1000 + 500),
        `1x${second} / 9x9`,
      );
    }
    for (const event of await shown.store.readEvents("BINANCE", "ABC")) {
      assert.equal(msSince(event.tsRecvNs) - msSince(event.tsExchangeNs), 20);
    }
    assert.deepEqual(roots.map(filesOf), before);
  },
);

dirTest("stores that disagree about an id are reported, and the first is taken", async (dir) => {
  const changed = (text: string) => text.replace('"q":"3"', '"q":"30"').replace('["9","9"]', '["9","8"]');
  const roots = [await recording(dir, "a", 0, [[1, 4]]), await recording(dir, "b", 0, [[2, 6]], changed)];
  const shown = new Shown(join(dir, "out"));
  await mergeStores(roots, { out: shown.root, onWarning: (message) => shown.warnings.push(message) });
  assert.deepEqual(
    [await shown.volumes(), shown.book(4500), shown.book()],
    ["0 21 0", "1x4 / 9x9", "1x6 / 9x8"],
  );
  assert.match(
    shown.warnings.join(),
    /about the book of BINANCE\/ABC at id 4.*about 1 trade of BINANCE\/ABC \(id 3\)/,
  );
});

dirTest("over minutes each trade comes once, where an id has two trades or two times", async (dir) => {
  const ids = Array.from({ length: 200 }, (_, i) => i + 1);
  const pairs = ids.flatMap((id) => [aggRow(id), aggRow(id, id * 1000 + 500, 1000 + id)]);
  const cases = [
    { stores: [pairs, pairs], sizes: ids.flatMap((id) => [id, 1000 + id]), warning: /^$/ },
    {
      stores: [0, 1].map((lateMs) => ids.map((id) => aggRow(id, id * 1000 + lateMs))),
      sizes: ids,
      warning: /disagree about 200 trades/,
    },
  ];
  for (const [i, { stores, sizes, warning }] of cases.entries()) {
    const roots = stores.map((_, j) => join(dir, `in${i}${j}`));
    for (const [j, rows] of stores.entries()) {
      await new Shown(roots[j]).import(fileIn(dir, "ABC-aggTrades-2024-03-01.csv", rows));
    }
    const shown = new Shown(join(dir, `out${i}`));
    await mergeStores(roots, { out: shown.root, onWarning: (message) => shown.warnings.push(message) });
    assert.deepEqual([(await shown.trades()).map(({ size }) => Number(size)), shown.gaps()], [sizes, []]);
    assert.match(shown.warnings.join(), warning);
  }
});

dirTest("a venue without ids gets whole spans from one store, and a gap at the seam", async (dir) => {
  const roots = [];
  for (const [name, seconds] of [["a", [1, 2, 3]], ["b", [2, 3, 4, 5]]] as const) {
    const trades = seconds.map((s) =>
      `binance,ABC,${MIDNIGHT + s * 1000}000,${MIDNIGHT + s * 1000 + 5}000,,buy,2,${s}`
    );
    await new Shown(roots[roots.push(join(dir, name)) - 1]).import([
      fileIn(dir, "t.csv", ["exchange,symbol,timestamp,local_timestamp,id,side,price,amount", ...trades]),
      fileIn(dir, "b.csv", tardisBook(seconds.map((s, i) => `${s * 1000} ${i === 0} bid ${s} 1`))),
    ]);
  }
  const shown = new Shown(join(dir, "out"));
  await mergeStores(roots, { out: shown.root });
  assert.deepEqual(
    [await shown.volumes(), shown.book(3500), shown.book()],
    ["15 0 0", "3x1 2x1 1x1 / ", "5x1 4x1 3x1 2x1 / "],
  );
  assert.deepEqual(shown.gaps(), ["book seam 3000 4000", "trades seam 3000 3000.000001"]);
});

dirTest("merge refuses two kinds of id, and an output that would touch an input", async (dir) => {
  const [a, b] = [await recording(dir, "a", 0, [[1, 6]]), new Shown(join(dir, "b"))];
  await b.import(
    fileIn(dir, "ABC-aggTrades-2024-03-01.csv", [1, 2, 3, 4, 5, 6].map((i) => aggRow(900 + i, i * 1000))),
  );
  symlinkSync(a, join(dir, "link"));
  await Promise.all([
    fails(["merge", a, b.root, "--out", join(dir, "out")], 1, /different trade ids.*count volume twice/),
    fails(["merge", a, b.root, "--out", join(dir, "link/x")], 2, /would change the store/),
    fails(["merge", a, join(dir, "none"), "--out", join(dir, "out")], 1, /none" has no symbols/),
    fails(["merge", a, "--out", join(dir, "out")], 2, /two stores or more/),
  ]);
});
