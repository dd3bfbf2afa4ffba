import assert from "node:assert/strict";
import { join as joinPath } from "node:path";
import { readAdditions } from "../../../lib/persist/format/addition_log.ts";
import { readGaps } from "../../../lib/persist/format/gap_log.ts";
import { join } from "../../../lib/persist/join/join.ts";
import { StoreWriter } from "../../../lib/persist/write/store_writer.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { dirTest, jsonLines, textOf } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { ns, watchedDisk } from "../../support/store_files.ts";
import { bidAt, gapIn, incomingOf, secondOf, span, tradeAt } from "./support.ts";

let stores = 0;
const NONE = { trades: 0, bookEvents: 0, knownTrades: 0, knownBookMessages: 0, gaps: 0 };
const WAY_ROUND = "Store it under another name with --as SIM/TEST.2, or in another --root.";
const snapshotAt = (second: number, ...prices: number[]) =>
  prices.map((price, i) => bidAt(second, price, { snapshot: true, more: i < prices.length - 1 }));

/** Joins `first` into a new store, then `second`, and tells what the second one did. */
async function joined(dir: string, first, second, options = {}) {
  const surroundings = { disk: watchedDisk().disk, clock: new SimulatedClock() };
  const store = new StoreWriter(joinPath(dir, `${stores++}`), {}, surroundings);
  const [writer, incoming, warnings] = [store.writerOf(ID), incomingOf(...second), []];
  const { folder } = writer;
  try {
    await join(writer, incomingOf(...first), { onWarning: assert.fail });
    const [seq, additions, gaps] = [writer.lastSeq, readAdditions(folder).length, readGaps(folder).length];
    const result = await join(writer, incoming, { onWarning: (text) => warnings.push(text), ...options });
    const addition = readAdditions(folder)[additions];
    const lines = (stream: string) =>
      jsonLines(textOf(folder.openStream(stream))).filter((line) => line.seq > seq);
    return {
      result,
      warnings,
      addition,
      covers: addition?.spans.map(({ stream, from, to, firstDay = "-", lastDay = "-" }) =>
        `${stream} ${secondOf(from.exchange)}/${secondOf(from.receive)} ${secondOf(to.exchange)}/${
          secondOf(to.receive)
        } ${firstDay} ${lastDay}`
      ),
      gaps: readGaps(folder).slice(gaps).map((gap) =>
        `${gap.stream} ${gap.cause} ${secondOf(gap.fromExchangeNs)} ${secondOf(gap.toExchangeNs)}`
      ),
      book: lines("book").map(({ seq, action, price, snapshot }) =>
        `${seq} ${action} ${price}${snapshot ? " snapshot" : ""}`
      ),
      trades: lines("trades").map(({ seq }) => seq),
    };
  } finally {
    await store.close();
    assert.equal(incoming.open, 0);
  }
}

dirTest(
  "the streams are numbered in order of arrival, with a trade before the change that it causes",
  async (dir) => {
    const events = [...snapshotAt(1, 9, 8), bidAt(2, 7), bidAt(3, 6), tradeAt(2, 1), tradeAt(3.0005, 2)];
    const { result, book, trades, addition } = await joined(dir, [[]], [events]);
    assert.deepEqual(result, { ...NONE, trades: 2, bookEvents: 4 });
    assert.deepEqual(book, ["1 Upsert 9 snapshot", "1 Upsert 8 snapshot", "3 Upsert 7", "4 Upsert 6"]);
    assert.deepEqual([trades, addition.number, addition.afterSeq, addition.untilSeq], [[2, 5], 1, 0, 5]);
  },
);

dirTest(
  "an addition is late if either clock says so, and is noted only if it brings something",
  async (dir) => {
    const claim = span("trades", 20, 20, { evidence: "assumed" });
    const stored = [[tradeAt(20, 1)], [claim]];
    for (
      const [i, [incoming, expected]] of [
        [[[tradeAt(20, 2)]], [false, undefined]],
        [[[tradeAt(19, 2, { tsRecvNs: ns(21) })]], [true, undefined]],
        [[[tradeAt(21, 2, { tsRecvNs: ns(19) })]], [true, undefined]],
        [[[tradeAt(30, 2, { tsExchangeNs: 0n })]], [true, undefined]],
        [[[tradeAt(30, 2, { tsRecvNs: 0n })]], [true, undefined]],
        [[[tradeAt(20, 1), tradeAt(21, 2)]], [false, 0]],
        [stored, undefined],
        [[stored[0], [claim, span("trades", 20, 20)]], [false, 0]],
        [[[], [claim], [gapIn("trades", 30, 40)]], [false, undefined]],
      ].entries()
    ) {
      const { addition } = await joined(dir, stored, incoming);
      assert.deepEqual(addition && [addition.isLate, addition.sharesAfterSeq], expected, `case ${i}`);
    }
  },
);

dirTest("trades of another kind are refused, and a few disputed ones are warned of", async (dir) => {
  const claim = [span("trades", 20, 23, { ids: [1n, 4n] })];
  const sized = (...sizes: bigint[]) => [sizes.map((size, i) => tradeAt(20 + i, i + 1, { size })), claim];
  const stored = sized(1n, 1n, 1n, 1n);
  const refusal = (time: string) => ({
    message: `FILE and SIM/TEST have different trades for the same time${time}. ` +
      "They may have two kinds of trade id, such as single and aggregate trades, and joining them would count volume twice. " +
      WAY_ROUND,
  });
  await assert.rejects(joined(dir, stored, sized(1n, 2n, 2n, 2n)), refusal(""));
  await assert.rejects(
    joined(dir, stored, [[tradeAt(21.5, 90)]]),
    refusal(", from 2026-01-05T00:00:21.500Z"),
  );
  const few = await joined(dir, stored, sized(1n, 2n, 2n));
  assert.deepEqual(few.result, { ...NONE, knownTrades: 1 });
  assert.deepEqual(few.warnings, [
    "FILE and SIM/TEST disagree about 2 trades (id 2, 3). The stored ones stay.",
  ]);
  const fetched = await joined(dir, stored, [[tradeAt(21.5, 90)]], { hasSameIds: true });
  assert.deepEqual([fetched.result, fetched.warnings], [{ ...NONE, trades: 1 }, []]);
});

dirTest("a trade that touches a gap far from every stored line is filled", async (dir) => {
  const stored = [[], [], [gapIn("trades", 30, 40), gapIn("book", 50, 60)]];
  for (const [second, isFilled] of [[29, false], [30, true], [40, true], [41, false], [55, false]]) {
    await joined(dir, stored, [[tradeAt(second, 1)]]);
    const [line] = jsonLines(textOf(dir, `${stores - 1}`, "SIM/TEST/trades.jsonl"));
    assert.equal(line.filled ?? false, isFilled, `second ${second}`);
  }
});

const STORED_BOOK = [[...snapshotAt(20, 9, 8), bidAt(30, 7)], [span("book", 20, 30)]];

dirTest("a book is stored only for the times in which the store has none", async (dir) => {
  const days = { firstDay: 4, lastDay: 5 };
  const around = await joined(dir, STORED_BOOK, [
    [
      ...snapshotAt(10, 9),
      bidAt(15, 8),
      bidAt(20, 8, { tsRecvNs: ns(22) }),
      bidAt(30, 7),
      bidAt(35, 6),
      bidAt(36, 5),
    ],
    [span("book", 10, 36, days), span("book", 22, 28), span("trades", 22, 28)],
  ]);
  // The first snapshot deletes two stored levels, so the stretch after the stored book must restate its four.
  assert.deepEqual(
    [around.result, around.warnings],
    [{ ...NONE, bookEvents: 3 + 1 + 4 + 1, knownBookMessages: 2 }, []],
  );
  assert.deepEqual(around.covers, ["book 10/10 20/22 4 -", "book 30/30 36/36 - 5", "trades 22/22 28/28 - -"]);

  const continued = await joined(dir, STORED_BOOK, [
    [...STORED_BOOK[0], bidAt(35, 6)],
    [span("book", 20, 35, days)],
  ]);
  assert.deepEqual([continued.book, continued.covers], [["3 Upsert 6"], ["book 30/30 35/35 - 5"]]);

  const other = await joined(dir, STORED_BOOK, [
    [...snapshotAt(25, 9, 5), bidAt(35, 6)],
    [span("book", 25, 35)],
  ]);
  assert.deepEqual(other.book.toSorted(), [
    "3 Delete 7 snapshot",
    "3 Delete 8 snapshot",
    "3 Upsert 5 snapshot",
    "3 Upsert 6 snapshot",
    "3 Upsert 9 snapshot",
  ]);
  assert.deepEqual([other.covers, other.warnings], [["book 35/35 35/35 - -"], []]);
});

dirTest("a book that is left out is warned of, unless it is the stored one", async (dir) => {
  const warning = (outcome: string) => [
    `SIM/TEST has another book for the time of FILE, and two books cannot be mixed, so ${outcome}. ${WAY_ROUND}`,
  ];
  for (
    const [i, [events, expected]] of [
      [snapshotAt(25, 9, 8), []],
      [snapshotAt(30, 9, 8), []],
      [snapshotAt(30, 9, 8, 7), []],
      [snapshotAt(25, 9, 5), warning("none of this one is stored")],
      [[...snapshotAt(25, 9, 5), tradeAt(25, 1)], []],
      [[...snapshotAt(25, 9), bidAt(35, 1)], []],
      [[...snapshotAt(25, 9, 8, 7, 6), bidAt(35, 1)], []],
      [[...snapshotAt(25, 9, 8, 7, 6, 5), bidAt(35, 1)], warning("this one is stored without 1 message")],
      [[...snapshotAt(30, 9, 8, 7, 6, 5), bidAt(35, 1)], []],
    ].entries()
  ) assert.deepEqual((await joined(dir, STORED_BOOK, [events])).warnings, expected, `case ${i}`);
});

dirTest("a gap is stored once, and only where the store has no proof and no book of its own", async (dir) => {
  const ids = { firstMissingId: 5n, lastMissingId: 6n };
  const stated = gapIn("trades", 50, 60, ids);
  const stored = [[tradeAt(20, 1), tradeAt(30, 2)], [span("trades", 20, 30)], [stated]];
  const assumed = [stored[0], [span("trades", 20, 30, { evidence: "assumed" })]];
  const later = [
    [...snapshotAt(25, 9, 8), bidAt(35, 6), bidAt(40, 5)],
    [span("book", 35, 40), span("trades", 1, 99)],
  ];
  for (
    const [i, [first, incoming, expected]] of [
      [stored, [[], [], [stated, gapIn("trades", 50, 60), gapIn("trades", 50.0001, 60)]], []],
      [stored, [[], [], [{ ...stated, firstMissingId: 4n }]], ["trades disconnect 50 60"]],
      [stored, [[], [], [{ ...stated, cause: "restart" }]], ["trades restart 50 60"]],
      [stored, [[], [], [{ ...stated, stream: "book" }]], ["book disconnect 50 60"]],
      [stored, [[], [], [gapIn("trades", 25, 35), gapIn("trades", 26, 35)]], ["trades disconnect 30 35"]],
      [assumed, [[], [], [gapIn("trades", 25, 35)]], ["trades disconnect 25 35"]],
      [assumed, [[], [], [gapIn("trades", 25, 35, { cause: "cut-off" })]], ["trades cut-off 30 35"]],
      [
        STORED_BOOK,
        [...later, [[31, 34], [32, 35], [40, 41], [41, 42]].map((ends) => gapIn("book", ...ends))],
        ["book disconnect 32 35", "book disconnect 40 41"],
      ],
      [STORED_BOOK, [...later, [gapIn("trades", 21, 22)]], ["trades disconnect 21 22"]],
    ].entries()
  ) {
    const { gaps, result } = await joined(dir, first, incoming);
    assert.deepEqual([gaps, result.gaps], [expected, expected.length], `case ${i}`);
  }
});

dirTest("a long join stops when it is told to", async (dir) => {
  const events = Array.from({ length: 4100 }, (_, i) => tradeAt(i, i));
  const signal = AbortSignal.abort(new Error("stopped"));
  await assert.rejects(joined(dir, [[]], [events], { signal }), /stopped/);
  assert.equal(jsonLines(textOf(dir, `${stores - 1}`, "SIM/TEST/trades.jsonl")).length, 4096);
});

dirTest("a join of many messages needs no signal", async (dir) => {
  const events = Array.from({ length: 4097 }, (_, i) => tradeAt(i, i));
  assert.deepEqual((await joined(dir, [[]], [events])).result, { ...NONE, trades: 4097 });
});

dirTest("a book goes between two stored ones, but never among lines that nothing covers", async (dir) => {
  const [lines, claims] = STORED_BOOK;
  const stored = [[...lines, ...snapshotAt(50, 4), bidAt(60, 3)], [...claims, span("book", 50, 60)]];
  const between = await joined(dir, stored, [[...lines, bidAt(35, 6), bidAt(55, 5)], [span("book", 20, 55)]]);
  assert.deepEqual([between.result.knownBookMessages, between.covers], [3, ["book 30/30 50/50 - -"]]);

  for (
    const [times, known] of [
      [{}, 2],
      [{ tsRecvNs: ns(31) }, 1],
      [{ tsExchangeNs: ns(29), tsRecvNs: ns(31) }, 2],
    ]
  ) {
    const { result, warnings } = await joined(
      dir,
      [lines],
      [[...snapshotAt(25, 1), bidAt(30, 2, times), bidAt(35, 3)]],
    );
    assert.deepEqual([result.knownBookMessages, warnings], [known, []]);
  }
});
