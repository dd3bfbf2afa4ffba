import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { Levels } from "../../../lib/book/levels.ts";
import { Block, encodeBlock } from "../../../lib/persist/index/blocks.ts";
import { encodeCheckpoint } from "../../../lib/persist/index/checkpoint.ts";
import { indexClosedSegment } from "../../../lib/persist/index/indexer.ts";
import { bookAt, bookInRange } from "../../../lib/persist/read/book_at.ts";
import { markAt } from "../../../lib/persist/read/segment.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { ns } from "../../support/store_files.ts";
import { addition, book, logOf, OPENING, second, stored } from "./fixtures.ts";

/** Indexes up to 12 lines, two to a block. Each checkpoint has one ask, whose size is its number, to show that it was used. */
function withSmallBlocks(dir: string, lines: string[]) {
  const folder = stored(dir, { book: lines });
  const [blocks, checkpoints] = [[], []];
  withView(folder, ({ openSegment }) => {
    const cursor = openSegment.lines("book");
    for (let count = 1, position = 0; count <= 6 && cursor.advance(); count++) {
      const [block, levels] = [new Block(), new Levels()];
      block.start = cursor.lineStart;
      block.note(cursor.row, 1);
      cursor.advance();
      block.note(cursor.row, 1);
      block.mark = markAt(openSegment.file("book"), block.end = cursor.lineEnd);
      levels.sides[1].set(200, count);
      checkpoints.push(encodeCheckpoint(levels, block.end));
      block.checkpoint = [position, checkpoints.at(-1).length];
      position += block.checkpoint[1];
      blocks.push(encodeBlock("book", block));
    }
  });
  mkdirSync(folder.file("index"));
  writeFileSync(folder.index(1, "blocks"), Buffer.concat(blocks));
  writeFileSync(folder.index(1, "checkpoints"), Buffer.concat(checkpoints));
  return folder;
}

const told = ({ book, last, nextExchangeNs }) => {
  assert.equal(book.sides[0].sizeAt(0), last?.seq);
  return [book.sides[1].sizeAt(0) ?? 0, last?.seq, second(nextExchangeNs)];
};

dirTest("a book starts from the last checkpoint that leaves a whole block before its moment", (dir) => {
  // Lines 1 to 5 are of seconds 101 to 105, and lines 6 to 12 of 16 to 22.
  const lines = Array.from({ length: 12 }, (_, i) => book(i + 1, i + (i < 5 ? 101 : 11)));
  withView(withSmallBlocks(dir, lines), (view) => {
    for (
      const [range, at, expected] of [
        [[-1, 5], undefined, [1, 5, ""]],
        [[-1, 6], undefined, [2, 6, ""]],
        [[-1, 5], 100, [0, undefined, ""]],
        [[-1, 5], 104, [0, 4, 105]],
        [[-1, 5], 104.001, [1, 4, 105]],
        [[-1, 5], 200, [1, 5, ""]],
        [[5, 12], 10, [1, 5, 16]],
        [[5, 12], 17, [1, 7, 18]],
        [[5, 12], 20, [3, 10, 21]],
        [[5, 12], undefined, [5, 12, ""]],
        [[5, 7], 20, [1, 7, ""]],
        [[5, 8], 20, [3, 8, ""]],
        [[6, 12], 17, [2, 7, 18]],
        [[11, 12], 21.5, [4, 11, 22]],
        [[5, 5], undefined, [1, 5, ""]],
        [[6, 6], undefined, [2, 6, ""]],
      ]
    ) {
      assert.deepEqual(told(bookInRange(view, range, at && ns(at), "exchange")), expected, `${range} ${at}`);
    }
    assert.deepEqual(bookInRange(view, [5, 12], ns(20)).last, {
      seq: 9,
      recvNs: ns(19.5),
      exchangeNs: ns(19),
    });
  });
});

dirTest("no checkpoint serves lines that are out of order, within the index or behind it", (dir) => {
  for (
    const [seqs, expected] of [
      [[1, 2, 3, 4, 6, 5], [0, 6]],
      [[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 12], [0, 13]],
      [[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 13], [0, 14]],
      [[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 12, 13], [5, 13]],
      [[0, 0], [0, 0]],
    ]
  ) {
    const folder = withSmallBlocks(dir, seqs.map((seq) => book(seq, seq, { size: seq || 1 })));
    const { book: { sides }, last } = withView(folder, bookAt);
    assert.deepEqual([sides[1].sizeAt(0) ?? 0, last.seq], expected, `${seqs}`);
  }
});

dirTest("a book comes from the segment that holds its moment, and later ones are not opened", (dir) => {
  const folder = stored(dir, {
    "1.book": [book(1, 10), book(2, 20)],
    "2.book": [book(3, 30, OPENING), book(4, 40)],
    "3.book": [book(5, 50, OPENING), book(6, 60)],
  });
  withView(folder, (view) => view.segments.slice(0, 3).forEach((segment) => indexClosedSegment(segment)));
  const seqAt = (range, at?: number) =>
    withView(folder, (view) => bookInRange(view, range, at && ns(at), "exchange").last?.seq);
  assert.deepEqual([seqAt([-1, 5]), seqAt([-1, 6], 50), seqAt([5, 6], 45)], [5, 5, 5]);
  writeFileSync(
    folder.closedStream(3, "book"),
    `${book(5, 50, OPENING)}\n${book(6, 60)}\n`.replace("{", "["),
  );
  assert.deepEqual(
    [seqAt([-1, 4]), seqAt([-1, 6], 49.999), seqAt([4, 6], 45), seqAt([-1, 6], 29)],
    [4, 4, 4, 2],
  );
});

dirTest("the book of a moment is that of the last line in time, whether recorded or late", (dir) => {
  const folder = stored(dir, {
    book: [10, 40, 20, 30, 5, 25, 50].map((at, i) => book(i + 1, at)),
    additions: logOf(
      addition(2, 4, { book: [20, 30] }),
      addition(4, 4, { trades: [1, 2] }),
      addition(4, 6, { book: [5, 25] }),
    ),
  });
  withView(folder, (view) => {
    const seqs = (times, base?) => times.map((at) => bookAt(view, at && ns(at), base).last?.seq);
    const times = [4, 5, 10, 20, 25, 30, 39, 40, 50, undefined];
    assert.deepEqual(seqs(times, "exchange"), [undefined, 5, 1, 3, 6, 4, 4, 2, 7, 7]);
    assert.deepEqual(seqs(times), [undefined, undefined, 5, 1, 3, 6, 4, 4, 2, 7]);
    assert.equal(bookAt(view, ns(4)).book.count, 0);
  });
});

dirTest("late runs are tried from the latest in time, however they are stored", (dir) => {
  const times = [30, 2, 36, 1, 20];
  const folder = stored(dir, {
    book: [book(1, 10), ...times.map((at, i) => book(i + 2, at))],
    additions: logOf(...times.map((at, i) => addition(i + 1, i + 2, { book: [at, at] }))),
  });
  assert.deepEqual(
    [1, 2, 19, 29, 35, 39].map((at) => withView(folder, (view) => bookAt(view, ns(at), "exchange").last.seq)),
    [5, 3, 1, 6, 2, 4],
  );
});
