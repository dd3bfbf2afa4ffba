import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import { indexClosedSegment } from "../../../lib/persist/index/indexer.ts";
import { findHoles } from "../../../lib/persist/read/holes.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { book, mark, OPENING, second, stored, trade } from "./fixtures.ts";

/** Lines from words: `3` was recorded, `o3` restates the book, and `p3` is a program's. `3+` is 30,000 bytes long. */
const linesOf = (make, words: string) =>
  words.split(" ").map((word) => {
    const seq = Number(word.match(/\d+/)[0]);
    return make(seq, seq, {
      ...!word.includes("p") && { venue_seq: seq },
      ...word.includes("o") && OPENING,
      ...word.includes("+") && { note: "x".repeat(30_000) },
    });
  });

/**
 * `commit` is a state and a segment, and then how many bytes more than the open files have it states.
 * `lost` are streams whose files are deleted after the closed segments were indexed.
 */
function copyOf(dir: string, { commit, lost, ...words }) {
  const files = Object.fromEntries(
    Object.entries(words).map(([name, text]) => [
      name,
      name.endsWith("book") ? linesOf(book, text) : name.endsWith("trades") ? linesOf(trade, text) : text,
    ]),
  );
  const folder = stored(dir, files);
  if (lost) withView(folder, (view) => view.segments.slice(0, -1).forEach((one) => indexClosedSegment(one)));
  for (const name of lost ?? []) rmSync(folder.closedStream(...name.split(".")));
  if (commit) {
    const [state, segment, ...more] = commit.split(" ");
    const sizes = [files.book, files.trades].map((lines = [], i) =>
      lines.join("").length + lines.length + Number(more[i] ?? 0)
    );
    writeFileSync(folder.file("commit"), `1 1 ${state} ${segment} ${sizes.join(" ")} 0\n`);
  }
  return folder;
}

/** Each hole as its stream, its numbers, its seconds and what is absent. */
function holesOf(folder, stated = []) {
  return withView(folder, (view) => findHoles(view, stated)).map(({ gap, missingPath }) => {
    const { stream, cause, detail } = gap;
    const id = detail.match(/^segments\/0+(\d)/)?.[1];
    const other = stream === "book" ? "trades" : "book";
    const what = {
      [`segments/0000000${id}.${stream}.jsonl.zst is absent`]: `file ${id}`,
      [`lines before ${stream}.jsonl are absent`]: "start",
      [`${stream}.jsonl ends before ${other}.jsonl`]: "end",
    }[detail];
    assert.equal(
      missingPath,
      id && cause === "missing" ? `${folder.closedStream(id, stream)}.zst` : undefined,
    );
    const seconds = `${second(gap.fromExchangeNs)}-${second(gap.toExchangeNs)}s`;
    return `${stream} ${gap.afterSequence}-${gap.untilSequence} ${seconds} ${what}${
      cause === "missing" ? "" : ` ${cause}`
    }`;
  });
}

function check(dir: string, cases) {
  for (const [files, ...expected] of cases) {
    assert.deepEqual(holesOf(copyOf(dir, files)), expected, JSON.stringify(files));
  }
}

const FIRST = { "1.book": "1", "1.trades": "2" };

dirTest("an absent segment is a hole in each stream that the symbol has", (dir) => {
  const next = { "2.book": "o1 3", "2.trades": "4" };
  const third = { "3.book": "o5 7", "3.trades": "8" };
  check(dir, [
    [{ ...FIRST, ...next }],
    [{ ...FIRST, ...third }, "book 2-6 1-5s file 2", "trades 2-6 2-8s file 2"],
    [
      { ...FIRST, ...third, "2.removed": mark(5, 6, 6) },
      "book 2-6 1-5s file 2 retention",
      "trades 2-6 2-8s file 2 retention",
    ],
    [next, "book 0-2 3-3s file 1", "trades 0-2 3-4s file 1"],
    [{ ...FIRST, ...next, lost: ["1.book", "1.trades"] }, "book 0-2 1-1s file 1", "trades 0-2 2-4s file 1"],
    [
      { ...FIRST, "2.book": "o1 3", lost: ["1.book", "1.trades"] },
      "book 0-2 1-1s file 1",
      "trades 0-2 2-3s file 1",
    ],
    [{ "1.removed": mark(1, 2, 2), ...next }],
    [{ "1.removed": mark(1, 2, 2), ...third }, "book 2-6 2-5s file 2", "trades 2-6 2-8s file 2"],
    [{ "1.trades": "0", "3.trades": "8" }, "trades 0-7 0-8s file 2"],
    [{ "2.trades": "0" }, "trades 0-0 0-0s file 1"],
  ]);
});

dirTest("a segment without a stream's file had one if its index or the recorder's numbers say so", (dir) => {
  const open = { book: "o5 6", trades: "7", commit: "closed 3" };
  check(dir, [
    [{ ...FIRST, "2.book": "o1 3 4 5", ...open }],
    [{ ...FIRST, "2.book": "o1 3 5", ...open }, "trades 2-5 2-7s file 2"],
    [{ ...FIRST, "2.book": "o1 4 5", ...open }, "trades 2-5 2-7s file 2"],
    [{ ...FIRST, "2.book": "o1 3 4", ...open, book: "o4 6" }, "trades 2-5 2-7s file 2"],
    [{ ...FIRST, "2.book": "o1", ...open, book: "o1 3", trades: "4" }],
    [{ ...FIRST, "2.book": "po1 p3 p5", ...open }],
    [{ ...FIRST, "2.book": "o1 3 5", ...open, lost: [] }],
    [
      { ...FIRST, "2.book": "o1 3 4 5", "2.trades": "4", ...open, lost: ["2.trades"] },
      "trades 2-5 2-7s file 2",
    ],
    [{ ...FIRST, "2.trades": "3 4", ...open }, "book 2-5 1-5s file 2"],
    [{ ...FIRST, "2.book": "o1 3 4" }],
    [{ ...FIRST, "2.book": "o1 3 5" }, "trades 2-5 2-5s file 2"],
    [{ "1.book": "1 3" }],
    [{ "1.book": "2 3", book: "o3 4", trades: "5" }, "trades 0-3 2-5s file 1"],
  ]);
});

dirTest(
  "lines between the closed segments and the open one are missed by their numbers or the commit",
  (dir) => {
    const later = { ...FIRST, book: "o5 7", trades: "8" };
    const onlyTrades = { "1.trades": "1 2", trades: "5" };
    const program = { "1.trades": "p1", trades: "p5" };
    const indexed = { ...program, "2.trades": "p2 p3", lost: ["2.trades"], commit: "idle 3" };
    const both = ["book 2-6 1-5s file 2", "trades 2-6 2-8s file 2"];
    check(dir, [
      ...["closed 3", "idle 2", "closed 2 0 1", undefined].map((commit) => [{ ...later, commit }, ...both]),
      [{ ...later, commit: "closed 2" }],
      [{ ...later, trades: "3" }, "book 2-5 1-5s file 2", "trades 3-7 3-7s end"],
      [{ ...FIRST, book: "o5 6" }, "book 2-5 1-5s file 2", "trades 2-5 2-6s file 2"],
      [{ ...FIRST, book: "o1 3", trades: "4", commit: "idle 2" }],
      [{ ...FIRST, book: "o1 4", trades: "5", commit: "idle 2" }, "trades 2-3 2-5s start"],
      [
        { ...FIRST, book: "4", trades: "5", commit: "idle 2" },
        "book 2-3 1-4s start",
        "trades 2-3 2-5s start",
      ],
      [onlyTrades, "trades 2-4 2-5s file 2"],
      [{ ...onlyTrades, "1.trades": "0" }, "trades 0-4 0-5s file 2"],
      [{ ...onlyTrades, trades: "3" }],
      [{ ...onlyTrades, commit: "idle 2" }, "trades 2-4 2-5s start"],
      [{ ...onlyTrades, commit: "idle 2", evidence: "" }, "trades 2-4 2-5s start", "book 2-5 1-5s end"],
      [{ trades: "5", commit: "idle 1" }],
      [{ trades: "5", commit: "idle 2" }, "trades 0-4 5-5s file 1"],
      [{ trades: "1", commit: "idle 2" }],
      [{ ...program, commit: "closed 3" }, "trades 1-4 1-5s file 2"],
      ...["idle 3", "closed 3 0 1", "idle 2", undefined].map((commit) => [{ ...program, commit }]),
      [{ "1.trades": "p1", commit: "idle 3" }, "trades 1-1 1-1s file 2"],
      [indexed, "trades 1-4 1-5s file 2"],
      [{ ...indexed, trades: "p3" }],
    ]);
  },
);

dirTest("an open file that ends before the other is a hole if the other's numbers jump", (dir) => {
  const commit = "idle 1";
  const long = { book: "2+ 4+ 5+ 6+ 7+", trades: "1" };
  check(dir, [
    [{ book: "1 3 4", trades: "2", commit }],
    [{ book: "1 3 5", trades: "2", commit }, "trades 2-5 2-5s end"],
    [{ book: "3 5", trades: "1", commit }, "trades 1-5 1-5s end"],
    [{ book: "1 3 5", trades: "2", commit: "closed 1" }],
    [{ book: "1 3 5", trades: "2" }],
    [{ book: "p1 p3 p5", trades: "p2", commit }],
    [{ book: "1", trades: "2 4", commit }, "book 1-4 1-4s end"],
    [{ book: "1", trades: "3 4", commit }, "book 1-4 1-4s end", "trades 0-2 1-3s start"],
    [{ trades: "1 3", commit }],
    [{ trades: "1 3", commit: "idle 1 9 0" }, "book 0-3 1-3s end"],
    [{ "1.removed": mark(0, 1, 1), trades: "2 4", commit: "idle 2" }, "book 1-4 2-4s end"],
    // What a sound commit vouches for is not read, but for its last 64 KiB.
    [{ ...long, commit }],
    [{ ...long, commit: "idle 1 0 1" }, "trades 1-7 1-7s end"],
    [{ ...long, book: "2+ 3+ 5+ 6+ 7+ 8+", commit: "idle 1 -175000 0" }, "trades 1-8 1-8s end"],
    [{ ...long, book: "2+ 3+ 4+ 5+ 7+", commit }, "trades 1-7 1-7s end"],
  ]);
});

dirTest("a hole is not told where a stated gap of a fitting cause holds its numbers", (dir) => {
  const folder = copyOf(dir, { book: "1 3 5", trades: "2", commit: "idle 1" });
  for (
    const [change, count] of [
      ...["missing", "damaged", "retention", "expired", "restart"].map((cause) => [{ cause }, 0]),
      [{ cause: "disconnect" }, 1],
      [{ stream: "both" }, 0],
      [{ stream: "book" }, 1],
      [{ afterSequence: 3n }, 1],
      [{ untilSequence: 4n }, 1],
      [{ afterSequence: 1n, untilSequence: undefined }, 0],
    ]
  ) {
    const gap = { stream: "trades", cause: "missing", afterSequence: 2n, untilSequence: 5n, ...change };
    assert.equal(holesOf(folder, [{ cause: "other" }, gap]).length, count);
  }
});

dirTest(
  "an open file is left over if it repeats what is closed, and a program's only word for word",
  (dir) => {
    const [recorded, program] = [{ "1.trades": "1 2" }, { "1.trades": "p1", "2.trades": "p2 p3" }];
    const bookless = { ...FIRST, "2.trades": "4" };
    for (
      const [isLeftOver, ...cases] of [
        [
          true,
          { ...recorded, trades: "2" },
          { ...recorded, trades: "1", commit: "idle 2" },
          { ...recorded, trades: "2", commit: "idle 1" },
          { ...recorded, trades: "2", commit: "idle 2 0 1" },
          { ...program, trades: "p2" },
          { ...program, trades: "p1", lost: [] },
          { ...program, trades: "p2", lost: [] },
          { "1.book": "p1", "2.trades": "p2", trades: "p2" },
          { "1.book": "5", "1.trades": "1", trades: "3" },
          { "1.removed": mark(1, 4, 4), trades: "4" },
          { "1.book": "1 2", book: "o1" },
          { ...bookless, book: "o1 o1 3" },
          { ...bookless, book: "o1 4" },
        ],
        [
          false,
          { ...recorded, trades: "3" },
          { ...recorded, trades: "2", commit: "idle 2" },
          { ...program, trades: "p3" },
          { ...program, trades: "p2", commit: "idle 3" },
          { "1.removed": mark(1, 4, 4), trades: "5" },
          { ...bookless, book: "o1 5" },
          { ...bookless, book: "o1" },
          { ...bookless, book: "po1 p1" },
          { ...bookless, "2.book": "o1", book: "o1 3" },
        ],
      ]
    ) {
      for (const files of cases) {
        withView(copyOf(dir, files), ({ openSegment }) => {
          const open = openSegment.open[files.book ? "book" : "trades"];
          assert.deepEqual(
            [open.isLeftOver, open.end === 0],
            [isLeftOver, isLeftOver],
            JSON.stringify(files),
          );
        });
      }
    }
  },
);

dirTest("behind a segment that cannot be read, only its index can show that lines are absent", (dir) => {
  for (const [lost, expected] of [[undefined, []], [[], ["trades 1-4 1-5s file 3"]]]) {
    const folder = copyOf(dir, { "1.trades": "1", "2.trades": "2", trades: "5", lost });
    rmSync(folder.closedStream(2, "trades"));
    writeFileSync(`${folder.closedStream(2, "trades")}.zst`, "damaged");
    assert.deepEqual(holesOf(folder), expected);
  }
});
