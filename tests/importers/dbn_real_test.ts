import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { formatDecimal } from "../../lib/core/decimal.ts";
import { DATA, dataTest } from "../support/basics.ts";
import { type Collected, read } from "./dbn_support.ts";

// The expected values are those of the README beside the files.

const real = (name: string) => read(readFileSync(join(DATA, "imports/dbn", `${name}.dbn.zst`)));
const volumes = ({ rows }: Collected) =>
  [1, 0, 2].map((side) => rows.reduce((sum, row) => sum + (row.side === side ? Number(row.size) : 0), 0));
const topOf = ({ levels }: Collected) => levels.flatMap((side) => side.slice(0, 1)).join(" / ");

const FILES: [name: string, symbol: string, trades: number[], top: string, isPartial?: boolean][] = [
  ["esm4.mbo", "GLBX.MDP3/ESM4", [5, 6, 0, 0], "5214x28 / 5214.25x17"],
  ["esh4.head.mbo", "GLBX.MDP3/ESH4", [223, 322, 217, 44], "4804.75x1 / 4805x7"],
  ["esu4.trades", "GLBX.MDP3/ESU4", [120, 142, 111, 0], ""],
  ["esu4.mbp-1", "GLBX.MDP3/ESU4", [120, 142, 111, 0], "5529x24 / 5529.25x6"],
  ["nvda.mbo", "XNAS.ITCH/NVDA", [0, 0, 0, 0], "512.01x1 / 539x17", true],
  ["test_data.mbo.v1", "GLBX.MDP3/ESH1", [0, 0, 0, 0], "", true],
  ["test_data.mbo.v2", "GLBX.MDP3/ESH1", [0, 0, 0, 0], "", true],
  ["test_data.mbo.v3", "GLBX.MDP3/ESH1", [0, 0, 0, 0], "", true],
  ["test_data.mbp-10.v2", "GLBX.MDP3/ESH1", [0, 0, 0, 0], "3720.25x24 / 3720.5x10"],
];

for (const [name, symbol, trades, top, isPartial = false] of FILES) {
  dataTest(`the real DBN file ${name} gives its trades and its book`, async () => {
    const { first, symbols, warnings, counts } = await real(name);
    assert.deepEqual([symbols.size, `${first.facts.venue}/${first.facts.symbol}`], [1, symbol]);
    assert.deepEqual([[first.rows.length, ...volumes(first)], topOf(first)], [trades, top]);
    assert.deepEqual(first.rawGaps.map((gap) => gap.cause), isPartial ? ["partial-book"] : []);
    assert.equal(warnings.length, +isPartial);
    if (!isPartial) assert.deepEqual(counts, {});
    assert.ok([...first.rows, ...first.messages].every((event) => event.priceScale <= 2));
  });
}

dataTest(
  "the real book from mbo is Databento's own mbp-10, and mbp-1 has the same trades as trades",
  async () => {
    assert.deepEqual((await real("nvda.mbo")).events, (await real("nvda.mbp-10")).events);
    assert.deepEqual(
      (await real("nvda.mbp-1")).first.events.slice(0, 3).map((event) => event.split(" ").at(-1)),
      [
        "B502x2",
        "B512.01x1",
        "A539x17",
      ],
    );
    const tradesOf = async (name: string) =>
      (await real(name)).first.events.filter((event) => /buy|sell/.test(event));
    assert.deepEqual(await tradesOf("esu4.mbp-1"), await tradesOf("esu4.trades"));
  },
);

dataTest("the real trades add up to Databento's minute volumes, whose own file is refused", async () => {
  const minutes = [0, 0, 0, 0];
  for (const row of (await real("esu4.trades")).first.rows) {
    minutes[Math.floor((row.recvMs - Date.parse("2024-07-01T23:58Z")) / 60_000)] += Number(row.size);
  }
  assert.deepEqual(minutes, [18, 23, 175, 37]);
  await assert.rejects(real("esu4-nqu4.ohlcv-1m"), /schema ohlcv-1m/);
});

dataTest("the fill of a hidden order leaves no phantom in the book", async () => {
  const { first } = await read(readFileSync(join(DATA, "../cases/import/dbn-fill/abc.mbo.dbn")));
  assert.deepEqual(first.rows.map((row) => formatDecimal(row.price, row.priceScale)), ["100"]);
  assert.deepEqual([volumes(first), first.levels, first.gaps], [[7, 0, 0], [["99x5"], ["100x7"]], []]);
});
