import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { rowsInTime } from "../../../lib/persist/read/timed_rows.ts";
import { dirTest } from "../../support/basics.ts";
import { jsonOf, ns, watchedDisk } from "../../support/store_files.ts";
import { addition, book, logOf, OPENING, stored, trade } from "./fixtures.ts";

function drain(rows, show = (row) => row.seq) {
  const seen = [];
  rows.refresh();
  for (let row; (row = rows.next());) seen.push(show(row));
  return seen.join(" ");
}

function read(folder, query = {}, show?) {
  const rows = rowsInTime(folder, query);
  try {
    return drain(rows, show) + (rows.isPastRange ? " past" : "");
  } finally {
    rows.close();
  }
}

dirTest("late lines come where they belong in time, in any range and by either clock", (dir) => {
  const watch = watchedDisk();
  const folder = stored(dir, {
    trades: [
      ...[10, 50, 20, 40, 30, 35, 41, 45].map((at, i) => trade(i + 1, at)),
      trade(9, 5, { ts_recv_ns: ns(42) }),
      trade(10, 60),
    ],
    additions: logOf(
      addition(2, 4, { trades: [20, 40] }),
      addition(4, 6, { trades: [30, 35] }),
      addition(6, 6),
      addition(6, 8, { trades: [41, 45] }),
      { ...addition(8, 9), extents: { trades: Array(2).fill({ exchange: ns(5), receive: ns(42) }) } },
    ),
  }, watch.disk);
  for (
    const [query, expected] of [
      [{}, "1 3 5 6 4 7 9 8 2 10"],
      [{ timeBase: "exchange" }, "9 1 3 5 6 4 7 8 2 10"],
      [{ fromNs: ns(35.5), toNs: ns(41.5) }, "6 4 7 past"],
      [{ fromNs: ns(35), toNs: ns(41), timeBase: "exchange" }, "6 4 7 past"],
      [{ fromSequence: 4, toSequence: 6 }, "5 6 4 past"],
      [{ streams: ["book"] }, ""],
    ]
  ) assert.deepEqual([read(folder, query), watch.openFiles], [expected, 0], jsonOf(query));

  const rows = rowsInTime(folder, { fromNs: ns(45) });
  assert.equal(drain(rows), "8 2 10");
  assert.equal(watch.openFiles, 1, "late lines that have been read hold no file");
  appendFileSync(folder.openStream("trades"), `${trade(11, 70)}\n`);
  assert.deepEqual([drain(rows), drain(rows)], ["11", ""]);
  rows.close();
  const unfinished = rowsInTime(folder, { fromNs: ns(20) });
  unfinished.refresh();
  assert.equal(unfinished.next().seq, 3);
  unfinished.close();
  assert.equal(watch.openFiles, 0);
});

dirTest(
  "within a millisecond, the order is by nanosecond, then trades first, then by id and number",
  (dir) => {
    const id = (venue_seq: number) => ({ venue_seq });
    for (
      const [files, at, expected] of [
        [{ trades: [trade(1, 7.000002, id(1)), trade(2, 7.000001, id(2))] }, 7.000001, "2 1"],
        [{ trades: [trade(1, 7.000001, id(2)), trade(2, 7.000002, id(1))] }, 7.000002, "1 2"],
        [{ trades: [trade(1, 7, id(9)), trade(2, 7, id(8))] }, 7, "2 1"],
        [{ trades: [trade(1, 7, id(8)), trade(2, 7, id(9))] }, 7, "1 2"],
        [{ trades: [trade(1, 7, id(8)), trade(2, 7)] }, 7, "2 1"],
        [{ trades: [trade(1, 7), trade(2, 7), trade(3, 7)] }, 7, "1 2 3"],
        [{ book: [book(1, 7)], trades: [trade(2, 7, id(9))] }, 7, "2 1"],
        [{ book: [book(1, 6, { more: true }), book(1, 8)], trades: [trade(2, 7)] }, 7, "1 1 2"],
      ]
    ) {
      const folder = stored(dir, { ...files, additions: logOf(addition(1, 2, { trades: [at, at] })) });
      assert.deepEqual(
        [read(folder), read(folder, { timeBase: "exchange" })],
        [expected, expected],
        jsonOf(files),
      );
    }
  },
);

dirTest("a gap and a torn end are told once, however many late runs there are", (dir) => {
  const told = [];
  const folder = stored(dir, {
    trades: `${trade(1, 20)}\n${trade(2, 10)}\n{`,
    additions: logOf(addition(1, 2, { trades: [10, 10] })),
    "gaps.jsonl": [jsonOf({ stream: "trades", cause: "x", from_ns: ns(21), to_ns: ns(22) })],
  });
  read(folder, { onGap: ({ cause }) => told.push(cause), onWarning: () => told.push("torn") });
  assert.deepEqual(told, ["torn", "x"]);
});

dirTest("where a reader comes from other lines than the stored ones, it gets a snapshot", (dir) => {
  const level = (seq: number, at: number, price: number, more = {}) => book(seq, at, { price, ...more });
  const gone = { size: 0, action: "Delete" };
  const show = (row) =>
    row.isTrade
      ? `t${row.seq}`
      : `${row.snapshot ? "s" : ""}${row.seq}:${row.price}x${row.size}${row.more ? "+" : ""}`;
  // In stored order, the books are {1}, {1, 2}, {3}, {3, 4}, {1, 2, 5} and {1, 2, 5, 6}.
  const folder = stored(dir, {
    book: [
      level(1, 10, 1),
      level(2, 40, 2),
      level(3, 20, 1, { ...gone, more: true }),
      level(3, 20, 2, { ...gone, more: true }),
      level(3, 20, 3),
      level(4, 30, 4),
      level(5, 50, 3, { ...gone, more: true }),
      level(5, 50, 4, { ...gone, more: true }),
      level(5, 50, 1, { size: 1, more: true }),
      level(5, 50, 2, { size: 2, more: true }),
      level(5, 50, 5),
      level(6, 60, 6),
    ],
    trades: [trade(7, 70)],
    additions: logOf(addition(2, 4, { book: [20, 30] })),
  });
  const [into3, into2, into5] = [
    "s3:1x0+ s3:3x3",
    "s2:4x0+ s2:3x0+ s2:2x2+ s2:1x1",
    "s5:5x5+ s5:2x2+ s5:1x1",
  ];
  for (
    const [query, expected] of [
      [{}, `1:1x1 ${into3} 4:4x4 ${into2} ${into5} 6:6x6 t7`],
      [{ fromNs: ns(20.5), toNs: ns(25) }, `${into3} past`],
      [{ fromNs: ns(30.5), toNs: ns(45) }, `4:4x4 ${into2} past`],
      [{ fromNs: ns(40), toNs: ns(45), timeBase: "exchange" }, `${into2} past`],
      [{ fromNs: ns(55) }, "6:6x6 t7"],
      [{ fromSequence: 4 }, "4:4x4 5:3x0+ 5:4x0+ 5:1x1+ 5:2x2+ 5:5x5 6:6x6 t7"],
      [{ fromSequence: 2, toSequence: 3 }, "3:1x0+ 3:2x0+ 3:3x3 s2:3x0+ s2:2x2+ s2:1x1 past"],
      [{ streams: ["trades"] }, "t7"],
    ]
  ) assert.equal(read(folder, query, show), expected, jsonOf(query));

  const opened = stored(dir, {
    book: [level(1, 10, 1, OPENING), level(2, 40, 2), level(3, 50, 3)],
    additions: logOf(addition(2, 3, { book: [50, 50] })),
  });
  assert.equal(read(opened, {}, show), "s1:1x1 2:2x2 3:3x3");
});

dirTest("late runs that follow one another are read in one pass, which begins only when it is due", (dir) => {
  const watch = watchedDisk();
  const runs = [[20, 30], [30, 40], [41, 50], [45, 46]];
  const folder = stored(dir, {
    trades: [10, 90, ...runs.flat()].map((at, i) => trade(i + 1, at)),
    additions: logOf(...runs.map((ends, i) => addition(2 * i + 2, 2 * i + 4, { trades: ends }))),
  }, watch.disk);
  const { open } = watch.disk;
  let passes;
  watch.disk.open = (path, mode) => {
    if (path.endsWith("trades.jsonl")) passes++;
    return open(path, mode);
  };
  for (
    const [query, expected] of [
      [{}, "1/1 3/2 4/2 5/2 6/2 7/2 9/3 10/3 8/3 2/3"],
      [{ fromNs: ns(51) }, "2/1"],
    ]
  ) {
    const rows = rowsInTime(folder, query);
    passes = 0;
    assert.equal(drain(rows, (row) => `${row.seq}/${passes}`), expected);
    rows.close();
  }
});
