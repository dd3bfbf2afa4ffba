import assert from "node:assert/strict";
import { test } from "node:test";
import { DayCutter } from "../../lib/export/day_cutter.ts";
import { SheetRows, withFacts } from "../../lib/export/sheet_rows.ts";
import { Spool } from "../../lib/host/spool.ts";
import { DAY, DAY_NS, ID, listOf, rowOf, rowsOf, T0, textsOf } from "./rows.ts";

/** These few rows never leave the spool's memory. */
const spool = new Spool("", undefined);
const at = (day: number, ns: number) => BigInt(day) * DAY_NS + BigInt(ns);

function cutterOf(rows, clock = "exchange") {
  const cutter = new DayCutter(spool, clock);
  rowsOf(rows).forEach((row) => cutter.add(row));
  return cutter;
}

async function sheetsOf(cutter: DayCutter, keepsQuiet = false) {
  const sheets = {};
  for (const [{ id, table, day }, rows] of cutter.sheets(keepsQuiet)) {
    sheets[`${id.symbol} ${table} ${day - DAY}`] = await textsOf(rows);
  }
  return sheets;
}

test("each day's book opens with a snapshot that has the times of its earliest event", async () => {
  const other = { venue: "SIM", symbol: "OTHER" };
  const cutter = cutterOf([
    "10 bid 5.5x1 #1",
    rowOf("9 ask 99x1 #1", { id: other }),
    "11 bid 4x0.25 #2 @1",
    `${at(1, 30)} ask 7x3 #3`,
    `${at(1, 20)} buy 7x1 #4`,
    `${at(1, 20)} bid 5.5x0 #5`,
    `${at(2, 5)} sell 4x1 #6`,
  ]);
  assert.deepEqual(await sheetsOf(cutter), {
    "TEST book 0": ["10 bid 5.5x1 #1 snapshot", "11 bid 4x0.25 #2 @1"],
    "TEST trades 1": [`${at(1, 20)} buy 7x1 #4`],
    "TEST book 1": [
      `${at(1, 20)} bid 5.5x1 #3 snapshot opening`,
      `${at(1, 20)} bid 4x0.25 #3 @1 snapshot opening`,
      `${at(1, 30)} ask 7x3 #3`,
      `${at(1, 20)} bid 5.5x0 #5`,
    ],
    "TEST trades 2": [`${at(2, 5)} sell 4x1 #6`],
    "TEST book 2": [`${at(2, 5)} bid 4x0.25 #5 snapshot opening`, `${at(2, 5)} ask 7x3 #5 snapshot opening`],
    "OTHER book 0": ["9 ask 99x1 #1 snapshot"],
  });
  assert.deepEqual(cutter.ids, [ID, other]);
  assert.deepEqual(cutter.spanOf("book"), [T0 + 9n, T0 + at(1, 30)]);
  assert.deepEqual(cutter.spanOf("trades"), [T0 + at(1, 20), T0 + at(2, 5)]);
});

test("a table's span is from its earliest event to its latest, by the chosen clock", async () => {
  const rows = [at(1, 50), at(0, 90), at(2, 10), at(1, 5), at(1, 95), at(0, 80), at(2, 20), at(2, 15)]
    .map((time) => `${time} buy 1x1`);
  assert.deepEqual(cutterOf(rows).spanOf("trades"), [T0 + 80n, T0 + at(2, 20)]);
  assert.deepEqual(cutterOf(rows, "receive").spanOf("trades"), [T0 + 87n, T0 + at(2, 27)]);
  assert.equal(cutterOf(rows).spanOf("book"), undefined);
  assert.deepEqual(await sheetsOf(cutterOf(["-1 buy 1x1"])), { "TEST trades -1": ["-1 buy 1x1"] });
  assert.deepEqual(await sheetsOf(cutterOf(["-1 buy 1x1"], "receive")), { "TEST trades 0": ["-1 buy 1x1"] });
});

test("a day that begins with the source's own snapshot gets no other", async () => {
  const rows = ["1 bid 5x1 #1 snapshot", `${at(1, 1)} bid 5x2 #2 snapshot`];
  assert.deepEqual(await sheetsOf(cutterOf(rows)), { "TEST book 0": [rows[0]], "TEST book 1": [rows[1]] });
});

test("a day that is begun late opens with the book that the nearest later day found", async () => {
  const sheets = await sheetsOf(cutterOf([
    "1 bid 5x1 #1",
    `${at(4, 1)} bid 5x2 #2`,
    `${at(5, 1)} bid 5x3 #3`,
    `${at(3, 1)} buy 5x1 #4`,
    `${at(2, 1)} buy 5x1`,
  ]));
  assert.deepEqual([2, 3, 5].map((day) => sheets[`TEST book ${day}`][0]), [
    `${at(2, 1)} bid 5x1 snapshot opening`,
    `${at(3, 1)} bid 5x1 #3 snapshot opening`,
    `${at(5, 1)} bid 5x2 #2 snapshot opening`,
  ]);
});

test("a source's restated book opens the day, or stays in its place once the day's book has begun", async () => {
  const restated = ["5 bid 5x1 #3 snapshot opening more", "5 ask 7x2 #3 snapshot opening"];
  const rows = [...restated, "8 buy 7x1 #4", "9 bid 5x4 #5 snapshot opening", "10 ask 7x1 #6"];
  assert.deepEqual(
    (await sheetsOf(cutterOf([...rows, "12 ask 7x6 #9 snapshot opening"]), true))["TEST book 0"],
    [
      "8 bid 5x4 #3 snapshot opening",
      "8 ask 7x2 #3 snapshot opening",
      "10 ask 7x1 #6",
      "12 ask 7x6 #9 snapshot opening",
    ],
  );
  assert.deepEqual(await sheetsOf(cutterOf(restated)), {});
  assert.deepEqual(await sheetsOf(cutterOf(restated), true), {
    "TEST book 0": ["5 bid 5x1 #3 snapshot opening", restated[1]],
  });
  const nextDay = await sheetsOf(cutterOf([...restated, `${at(1, 1)} bid 5x2 #4`]), true);
  assert.deepEqual(Object.keys(nextDay), ["TEST book 1"]);
});

test("a sheet's facts tell its restated and promoted rows again", async () => {
  const lists = [
    [],
    ["1 bid 5x1", "2 bid 5x2 opening", "3 bid 5x3 opening"],
    ["4 bid 5.125x4 snapshot", "5 bid 5x5 opening", "6 bid 5x6"],
  ];
  const rows = new SheetRows(...lists.map((list) => listOf(spool, list)));
  assert.deepEqual([rows.count, rows.decimals], [6, 3]);
  assert.deepEqual(rows.facts, { restated: [[1, 2], [4, 1]], promoted: true });
  const written = await textsOf(rows);
  assert.deepEqual(written, ["1 bid 5x1 snapshot", ...lists.flat().slice(1)]);
  const inFile = written.map((text) => text.replace(" opening", ""));
  const readWith = (facts) =>
    textsOf({ forEach: (visit) => rowsOf(inFile).forEach(withFacts(facts, visit)) });
  assert.deepEqual(await readWith(rows.facts), lists.flat());
  assert.deepEqual(await readWith(undefined), inFile);
  assert.equal(new SheetRows(listOf(spool, []), listOf(spool, lists[2])).facts.promoted, false);
});

test("rows whose times step back and forth over midnight each join their own day", async () => {
  const [first, late] = [["1 bid 5x1 #1 snapshot", "2 bid 5x4 #4"], `${at(1, 1)} buy 5x1 #5`];
  const sheets = await sheetsOf(
    cutterOf([first[0], `${at(3, 1)} bid 5x2`, `${at(2, 1)} bid 5x3`, first[1], late]),
  );
  assert.deepEqual([sheets["TEST book 0"], sheets["TEST trades 1"]], [first, [late]]);
  // Day 3 is begun by a trade, and has its first book row only after day 2 has had one.
  const rows = [`${at(3, 1)} buy 5x1`, first[0], `${at(2, 1)} bid 5x2`, `${at(3, 2)} bid 5x3`, late];
  assert.deepEqual((await sheetsOf(cutterOf(rows)))["TEST book 1"], [
    `${at(1, 1)} bid 5x1 #4 snapshot opening`,
  ]);
});
