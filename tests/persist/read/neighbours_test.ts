import assert from "node:assert/strict";
import { indexClosedSegment } from "../../../lib/persist/index/indexer.ts";
import { Neighbours } from "../../../lib/persist/read/neighbours.ts";
import { SymbolRows } from "../../../lib/persist/read/symbol_rows.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { watchedDisk } from "../../support/store_files.ts";
import { book, moment, stored, trade } from "./fixtures.ts";

const BLOCK = 1 << 16;

/** Two closed segments, in which each trade fills a block of the index. */
function withBlocks(dir: string, first: number[], second: number[]) {
  const watch = watchedDisk();
  const lines = (seqs: number[]) => seqs.map((seq) => trade(seq).padEnd(BLOCK - 1));
  const folder = stored(dir, { "1.trades": lines(first), "2.trades": lines(second) }, watch.disk);
  withView(folder, (view) => view.segments.slice(0, 2).forEach((segment) => indexClosedSegment(segment)));
  return { watch, folder };
}

dirTest("the line before a place is the end of a whole message, and bad lines are passed over", (dir) => {
  const folder = stored(dir, {
    "1.book": [book(1, 10, { venue_seq: 7, snapshot: true }), "{}", book(2, 20, { more: true }), book(3, 30)],
    "2.trades": [trade(4)],
    book: [book(5, 50)],
  });
  const line = (seq: number, more = {}) => ({
    seq,
    ...moment(10 * seq),
    venueSeq: undefined,
    isSnapshot: false,
    ...more,
  });
  withView(folder, (view) => {
    const lines = new Neighbours(view, "book", "sequence");
    assert.deepEqual([2, 3, 5].map((seq) => lines.around(seq)), [
      { before: line(1, { venueSeq: 7, isSnapshot: true }), after: line(3) },
      { before: line(3), after: line(5) },
      { before: line(5), after: undefined },
    ]);
  });
});

dirTest("a place is reached by the index, and the same place again costs no reading", (dir) => {
  const { watch, folder } = withBlocks(dir, [1, 2, 3], [4, 5, 6, 7, 8, 9, 10, 11]);
  withView(folder, (view) => {
    const lines = new Neighbours(view, "trades", "sequence");
    const blocksRead = [1, 4, 4, 10, 10, 11, 12, 3].map((seq) => {
      watch.bytesRead = 0;
      assert.equal(lines.around(seq).before.seq, Math.min(seq, 11));
      return Math.floor(watch.bytesRead / BLOCK);
    });
    // A cursor takes two blocks at a time. The last place needs the end of one segment and the start of the next.
    assert.deepEqual(blocksRead, [2, 2, 0, 2, 0, 0, 0, 3]);
  });
});

dirTest(
  "indexed lines are sorted where blocks or segments are out of order, and a skipped block ends a range",
  (dir) => {
    for (
      const [first, second, query, expected] of [
        [[1, 2, 3], [3, 4, 5], {}, "1 2 3 3 4 5"],
        [[1, 2, 3], [4, 5, 6], { fromSequence: 3, toSequence: 4 }, "3 4 past"],
        [[1, 2, 3], [4, 5, 6], { toSequence: 3 }, "1 2 3 past"],
        [[1, 2, 3], [4, 5, 6], { fromSequence: 5 }, "5 6"],
        [[1, 9, 3], [4, 5, 6], { toSequence: 6 }, "1 3 4 5 6 past"],
        [[1, 3, 2], [4, 5, 6], {}, "1 2 3 4 5 6"],
        [[1, 2, 5], [3, 4, 6], { fromSequence: 2 }, "2 3 4 5 6"],
      ]
    ) {
      const { watch, folder } = withBlocks(dir, first, second);
      const [rows, seen] = [new SymbolRows(folder, query), []];
      rows.refresh();
      for (let row; (row = rows.next());) seen.push(row.seq);
      assert.equal(seen.join(" ") + (rows.isPastRange ? " past" : ""), expected);
      rows.close();
      assert.equal(watch.openFiles, 0);
    }
  },
);
