import assert from "node:assert/strict";
import { test } from "node:test";
import { compareEvents } from "../../lib/export/compare_rows.ts";
import { timeInDay } from "../../lib/export/exporter.ts";
import { RowJoin } from "../../lib/export/join_rows.ts";
import { DAY, ID, rowOf, rowsOf, textOfRow } from "./rows.ts";

const eventsOf = (rows) => (visit) =>
  rowsOf(rows).forEach((row) => visit(row, timeInDay(row, DAY, "exchange")));
const compare = (old, now) => compareEvents(eventsOf(old), eventsOf(now));
/** "2:7" is a trade at price 7 in second 2. */
const bySecond = (text: string) =>
  text.split(" ").filter(Boolean).map((word) => `${word.split(":")[0]}500000000 buy ${word.split(":")[1]}x1`);
const trades = (...times: number[]) => times.map((time) => `${time} buy 1x1`);

test("events are compared as sets with repeats, and the first second that differs is named", async () => {
  const cases = [
    ["", "", "same", 0],
    ["1:1 1:2 2:3", "2:3 1:2 1:1", "same", 0],
    ["1:1", "1:1 10:2 9:3", "fewer", 9],
    ["1:1 10:2 9:3", "1:1", "more", 9],
    ["1:1 2:2", "1:1 2:3", "different", 2],
    ["1:1", "2:1", "different", 1],
    ["1:1 2:1", "2:2", "different", 1],
    ["1:1 1:1", "1:2 1:2", "different", 1],
    ["1:1 1:2 1:3 1:4 1:5 1:6 2:1", "1:6 1:5 1:2 1:4 1:1 2:1", "more", 1],
    ["1:6 1:5 1:2 1:4 1:1 2:1", "1:1 1:2 1:3 1:4 1:5 1:6 2:1", "fewer", 1],
    ["1:1 1:1", "1:1 1:2 1:3", "different", 1],
    ["1:1 1:1", "1:1 1:2 1:1", "fewer", 1],
    ["1:1 1:2 1:3", "1:1 1:4", "different", 1],
  ] as const;
  for (const [old, now, relation, second] of cases) {
    const expected = { relation, time: second * 1e9 };
    assert.deepEqual(await compare(bySecond(old), bySecond(now)), expected, `${old} and ${now}`);
  }
});

test("every value of a row tells it from another, but its snapshot mark does not", async () => {
  const { exchangeMs, recvMs } = rowOf("5 bid 1x1");
  const variants = [
    {},
    ...["seq", "venueSeq", "price", "size"].flatMap((name) =>
      [2, 2n ** 60n, 2n ** 60n + 1n, 2n ** 53n].map((value) => ({ [name]: value }))
    ),
    { venueSeq: 0 },
    { venueSeq: 1 },
    ...["", "a1", "b1", "a2", "1a"].map((tradeId) => ({ tradeId })),
    { exchangeMs: exchangeMs + 1 },
    { recvMs: recvMs + 1 },
    { exchangeNanosInMs: 6 },
    { exchangeNanosInMs: 6, recvNanosInMs: 11 },
    ...["recvNanosInMs", "level", "side", "priceScale", "sizeScale"].map((name) => ({ [name]: 1 })),
    { side: 2 },
    { isDelete: true },
  ].map((fields) => rowOf("5 bid 1x1", fields));
  for (const a of variants) {
    for (const b of variants) {
      assert.equal((await compare([a], [b])).relation, a === b ? "same" : "different");
    }
  }
  assert.equal((await compare(["5 bid 1x1"], ["5 bid 1x1 snapshot"])).relation, "same");
});

async function join(old: string[], now: string[], held: [number, number], table = "trades") {
  const rowJoin = new RowJoin(rowsOf(old), rowsOf(now), { id: ID, table, day: DAY }, "exchange", held);
  const { relation, isNews } = await rowJoin.compare();
  const rows: string[] = [];
  await rowJoin.writeTo({ add: (row) => rows.push(textOfRow(row)) }, table);
  const verdict = [relation, isNews && "news", rowJoin.isCovered && "covered"].filter(Boolean).join(" ");
  return { verdict, rows };
}
const NOTHING: [number, number] = [Infinity, -Infinity];

test("a source's trades replace those of its own stretch, and no others", async () => {
  const cases = [
    [[10, 20], [10, 20], [10, 20], "same covered", [10, 20]],
    [[9, 10, 20], [10, 20], [10, 20], "same", [9, 10, 20]],
    [[10, 20, 21], [10, 20], [10, 20], "same", [10, 20, 21]],
    [[10, 40], [20, 30], [15, 35], "fewer news", [10, 20, 30, 40]],
    [[20], [10, 20, 30], [20, 20], "fewer news covered", [10, 20, 30]],
    [[20], [30, 10, 20], NOTHING, "fewer news covered", [30, 10, 20]],
    [[14, 15, 20, 35, 36], [20], [15, 35], "more", [14, 20, 36]],
    [[15, 35], [], [15, 35], "more covered", []],
    [[15, 35], [], [16, 34], "same news", [15, 35]],
    [[15, 35], [], NOTHING, "same news", [15, 35]],
    [[15], [16], [10, 20], "different news covered", [16]],
    // The source has only some of the events of its first or last instant.
    [[10, 10, 20], [10, 20], [10, 20], "same", [10, 10, 20]],
    [[10, 20, 20], [10, 20], [10, 20], "same", [10, 20, 20]],
    [[10, 10, 20], [10, 20], [9, 20], "more covered", [10, 20]],
  ] as const;
  for (const [old, now, held, verdict, times] of cases) {
    assert.deepEqual(
      await join(trades(...old), trades(...now), [...held]),
      { verdict, rows: trades(...times) },
      `${old} and ${now}`,
    );
  }
});

test("parts of a book that join up are written without a snapshot between them", async () => {
  const early = ["10 bid 5x1 #3 snapshot opening", "10 ask 7x2 #4"];
  const late = ["20 bid 5x1 #4 snapshot opening", "20 ask 7x2 #4 snapshot opening", "20 bid 4x3 #5 @1"];
  const expected = { verdict: "fewer news", rows: [...early, late[2]] };
  assert.deepEqual(await join(early, late, [15, 25], "book"), expected);
  assert.deepEqual(await join(late, early, [5, 15], "book"), expected);
});

test("where parts of a book do not join up, the later one restates it and removes what has gone", async () => {
  const early = ["10 bid 6x1 #1 snapshot", "11 bid 5x1 #2 @1"];
  const late = ["20 bid 5x9 #7 snapshot opening", "20 ask 7.5x2 #7 snapshot opening", "21 ask 8x3 #8 @1"];
  const rows = [...early, "20 bid 6x0 #7 snapshot opening", ...late];
  assert.deepEqual((await join(early, late, [15, 25], "book")).rows, rows);
  assert.deepEqual((await join(late, early, [5, 15], "book")).rows, rows);
  // The file goes on after the source's stretch, from a book that the source's rows do not give.
  assert.deepEqual(
    (await join([...early, "30 ask 9x1 #5"], ["11 bid 5x2 #2 snapshot"], [11, 20], "book")).rows,
    [
      early[0],
      "11 bid 5x2 #2 snapshot",
      "30 bid 6x1 #4 snapshot opening",
      "30 bid 5x1 #4 @1 snapshot opening",
      "30 ask 9x1 #5",
    ],
  );
});

test("a snapshot needs no book before it, and what it fails to remove is removed after it", async () => {
  const late = ["20 bid 5x9 #7 snapshot", "21 bid 5x8 #8"];
  const { rows } = await join(["10 bid 6x1 #1 snapshot"], late, [15, 25], "book");
  assert.deepEqual(rows.slice(0, 2), ["10 bid 6x1 #1 snapshot", late[0]]);
  assert.deepEqual(rows.slice(2), [
    "21 bid 6x0 #7 snapshot opening",
    "21 bid 5x9 #7 snapshot opening",
    late[1],
  ]);
});

test("rows that only restate a book count for its extent, though they are no events", async () => {
  const [at5, at10, at30] = [5, 10, 30].map((time) => `${time} bid 5x1 #3 snapshot opening`);
  const event = "20 ask 7x2 #4";
  const cases = [
    [[at10, event], [at5, event], [20, 25], "same news covered", [at5, event]],
    [[at5, event], [at10, event], [10, 25], "same", [at5, event]],
    [[event, at30], [event], [10, 25], "same", [event, at30, "30 ask 7x2 #3 snapshot opening"]],
    [[event, at30], [event], [10, 30], "same covered", [event]],
    [[], [at10], NOTHING, "same news covered", [at10]],
    [[at5, event], [at30], NOTHING, "same news", [at5, event, "30 ask 7x0 #3 snapshot opening", at30]],
    [[at10, event], [at5], NOTHING, "same news", [at5, event]],
  ] as const;
  for (const [old, now, held, verdict, rows] of cases) {
    assert.deepEqual(
      await join([...old], [...now], [...held], "book"),
      { verdict, rows },
      `${old} and ${now}`,
    );
  }
});

test("a file's event outside the source's stretch is not covered, though the source restates its book there", async () => {
  const restated = ["5 bid 5x1 snapshot opening", "40 bid 5x1 snapshot opening"];
  for (const event of ["10 ask 7x1", "30 ask 7x1"]) {
    assert.equal((await join([event], restated, [15, 25], "book")).verdict, "same news");
  }
});
