import assert from "node:assert/strict";
import { test } from "node:test";
import {
  additionsOf,
  extentOfStream,
  firstLineIn,
  lastLineIn,
  latestTrade,
  rangesBetween,
} from "../../../lib/persist/read/additions.ts";
import { lostRangeOf, placeLoss } from "../../../lib/persist/read/lost_additions.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { jsonOf, ns } from "../../support/store_files.ts";
import { addition, book, logOf, mark, moment, second, span, stored, trade } from "./fixtures.ts";

const NAMED = { ids: [7n, 9n], firstDay: 3, lastDay: 4 };

dirTest(
  "an interrupted addition holds the lines that it has, and claims less than their last instant",
  (dir) => {
    const held = (...additions) =>
      withView(
        stored(dir, {
          book: [book(2, 102)],
          trades: [trade(1, 101), trade(3, 13), trade(4, 14), trade(5, 15)],
          additions: logOf(...additions),
        }),
        additionsOf,
      );
    const extents = { book: [12, 19], trades: [13, 19] };
    const spans = [[10, 14], [14, 15], [15, 19]].map(([from, to]) => span("trades", from, to, NAMED));
    spans.push(span("book", 12, 19));
    const to = { receive: ns(15.5) - 1n, exchange: ns(15) - 1n };
    const cut = addition(
      2,
      5,
      { trades: [13, 15] },
      { wasCut: true, spans: [spans[0], span("trades", 14, 15, { to, firstDay: 3 })] },
    );
    assert.deepEqual(held(addition(2, undefined, extents, { spans })), [cut]);
    assert.deepEqual(held(addition(2, 6, extents, { spans })), [cut]);
    for (const whole of [addition(2, 5, extents, { spans }), addition(8, 8, {}, { spans })]) {
      assert.deepEqual(held(whole), [whole]);
    }
    assert.deepEqual(held(addition(2, undefined, extents), addition(4, undefined, { book: [1, 2] })), [
      addition(2, 4, { trades: [13, 14] }, { wasCut: true }),
      addition(4, 5, {}, { wasCut: true, number: 2 }),
    ]);
    assert.deepEqual(held(addition(7, 9, extents, { spans })), [addition(7, 7, {}, { wasCut: true })]);
  },
);

dirTest("an addition claims nothing for the time of the lines that retention has removed", (dir) => {
  const spans = [[10, 14], [13, 15], [14, 16], [15, 17]].map(([from, to]) => span("trades", from, to, NAMED));
  const trimmed = [span("trades", 14, 15, { lastDay: 4 }), span("trades", 14, 16, { lastDay: 4 }), spans[3]];
  for (
    const [afterSeq, untilSeq, sharesAfterSeq, expected] of [
      [4, 6, undefined, spans],
      [5, 6, 4, spans],
      [4, 4, undefined, spans],
      [3, 5, undefined, trimmed],
      [5, 6, 3, trimmed],
      [4, 4, 3, trimmed],
      [2, 4, undefined, undefined],
    ]
  ) {
    const stated = addition(afterSeq, untilSeq, {}, { spans, sharesAfterSeq });
    const folder = stored(dir, {
      "1.removed": mark(2, 4, 14),
      trades: [trade(5), trade(6)],
      additions: logOf(stated),
    });
    assert.deepEqual(withView(folder, additionsOf), expected ? [{ ...stated, spans: expected }] : []);
  }
});

test("the ranges between additions leave out those without lines", () => {
  assert.deepEqual(rangesBetween([]), [[-1, Infinity]]);
  assert.deepEqual(rangesBetween([addition(2, 4), addition(4, 6), addition(7, 7), addition(9, 12)]), [
    [-1, 2],
    [6, 9],
    [12, Infinity],
  ]);
});

dirTest("the first and the last line within ranges", (dir) => {
  withView(stored(dir, { trades: [0, 2, 4, 6, 8].map((seq) => trade(seq)) }), (view) => {
    for (
      const [ranges, expected] of [
        [[[-1, Infinity]], [0, 8]],
        [[[0, 7]], [2, 6]],
        [[[2, 3], [3, 4], [6, 7]], [4, 4]],
        [[[0, 2], [4, 6], [8, Infinity]], [2, 6]],
        [[[4, 5], [8, 9]], [undefined, undefined]],
      ]
    ) {
      const ends = (stream) => [firstLineIn, lastLineIn].map((find) => find(view, stream, ranges)?.seq);
      assert.deepEqual([ends("trades"), ends("book")], [expected, [undefined, undefined]]);
    }
  });
});

dirTest("a stream's extent and its latest trade go by time, wherever late lines are stored", (dir) => {
  const line = (seq: number, at: number, venue_seq: number) => trade(seq, at, { venue_seq });
  const recorded = [line(1, 20, 50), line(2, 30, 60)];
  const late = (from: number, to: number, more = {}) => addition(2, 4, { trades: [from, to] }, more);
  for (
    const [trades, stated, extent, latestSeq] of [
      [[...recorded, line(3, 10, 70), line(4, 15, 71)], late(10, 15), [10, 30], 2],
      [[...recorded, line(3, 25, 1), line(4, 35, 2)], late(25, 35), [20, 35], 4],
      [[...recorded, line(3, 25, 55), line(4, 30, 61)], late(25, 30), [20, 30], 4],
      [[...recorded, line(3, 25, 55), line(4, 30, 60)], late(25, 30), [20, 30], 2],
      [[...recorded, line(3, 25, 55), line(4, 30, 59)], late(25, 30), [20, 30], 2],
      [[...recorded, line(3, 10, 1), line(4, 15, 2)], late(10, 15, { isLate: false }), [20, 15], 4],
      [[line(3, 10, 1), line(4, 15, 2)], late(10, 15), [10, 15], 4],
      [[...recorded, line(5, 40, 70)], late(10, 45), [10, 45], 5],
      [recorded, addition(2, 2), [20, 30], 2],
    ]
  ) {
    withView(stored(dir, { trades, additions: logOf(stated) }), (view) =>
      assert.deepEqual(
        [
          extentOfStream(view, "trades"),
          extentOfStream(view, "book"),
          latestTrade(view, additionsOf(view))?.seq,
        ],
        [extent.map(moment), undefined, latestSeq],
        jsonOf(stated),
      ));
  }
});

test("only a loss or a part that was never copied stands for stored lines", () => {
  for (const cause of ["missing", "damaged", "retention", "expired"]) {
    assert.deepEqual(
      [[3n, 4n], [3n], [3n, 3n], [undefined, 4n]].map(([afterSequence, untilSequence]) =>
        lostRangeOf({ cause, afterSequence, untilSequence })
      ),
      [{ afterSeq: 3, untilSeq: 4 }, { afterSeq: 3 }, undefined, undefined],
    );
  }
  assert.equal(lostRangeOf({ cause: "restart", afterSequence: 3n, untilSequence: 4n }), undefined);
});

dirTest("a loss lies at the times of the recorded and the added lines that it took", (dir) => {
  // Lines 4 to 7 were added, and are of seconds 14 to 17. The others were recorded, at 101 to 109.
  const trades = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((seq) => trade(seq, seq + (seq > 3 && seq < 8 ? 10 : 100)));
  const added = (more = {}) => [addition(3, 7, { trades: [13, 18] }, more)];
  const knowing = (...knownLosses) => ({ additions: added({ knownLosses }) });
  const two = (one, other) => ({
    additions: [addition(3, 5, { trades: one }), addition(5, 7, { trades: other })],
  });
  const spans = [span("trades", 105, 106), span("trades", 120, 130)];
  withView(stored(dir, { trades }), (view) => {
    for (
      const [after, until, expected, { additions = added(), stream = "trades", provedTo } = {}] of [
        [1, 2, "trades 50-300"],
        [1, 2, "both 50-300", { stream: "both" }],
        [4, 6, "trades 14-17"],
        [4, 6, "trades 14-17", { stream: "both" }],
        [4, 6, "", { stream: "book" }],
        [3, 5, "trades 13-16"],
        [5, 7, "trades 15-18"],
        [2, 4, "trades 13-15, trades 102-108"],
        [2, 4, "trades 13-15, book 50-300, trades 102-108", { stream: "both" }],
        [0, 4, "trades 13-15, trades 50-108"],
        [6, 8, "trades 16-18, trades 103-109"],
        [6, 9, "trades 16-18, trades 103-300"],
        [6, 9, "trades 16-18, trades 103-150", { provedTo: moment(150) }],
        [5, undefined, "trades 15-18, trades 50-"],
        [0, 1, "trades 13-18", { additions: [addition(0, 1, { trades: [13, 18] })] }],
        [4, 6, "", knowing({ afterSeq: 1, untilSeq: 2 }, { afterSeq: 4, untilSeq: 6 })],
        [4, 6, "", knowing({ afterSeq: 4 })],
        [4, 6, "trades 14-17", knowing({ afterSeq: 4, untilSeq: 5 }, { afterSeq: 3, untilSeq: 6 })],
        [7, 8, "trades 103-105, trades 106-109", { additions: added({ spans }) }],
        [6, 8, "trades 16-18, trades 103-109", { additions: added({ spans }) }],
        [6, 8, "trades 103-105, trades 106-109", {
          additions: added({ spans, knownLosses: [{ afterSeq: 6 }] }),
        }],
        [3, 7, "trades 10-19", two([10, 15], [10, 19])],
        [3, 7, "trades 10-19", two([12, 19], [10, 19])],
        [3, 7, "trades 10-15, trades 12-19", two([12, 19], [10, 15])],
      ]
    ) {
      const gap = {
        ...view.folder.id,
        stream,
        cause: "damaged",
        fromNs: ns(50.5),
        fromExchangeNs: ns(50),
        afterSequence: BigInt(after),
        ...until && { toNs: ns(300.5), toExchangeNs: ns(300), untilSequence: BigInt(until) },
      };
      const placed = placeLoss(view, gap, additions, () => provedTo);
      assert.equal(
        placed.map((each) => `${each.stream} ${second(each.fromExchangeNs)}-${second(each.toExchangeNs)}`)
          .join(", "),
        expected,
        `${after} ${until} ${jsonOf(additions)}`,
      );
    }
  });
});
