import assert from "node:assert/strict";
import { Neighbours } from "../../../lib/persist/read/neighbours.ts";
import { readCoverage } from "../../../lib/persist/read/read_coverage.ts";
import { readStoredBook } from "../../../lib/persist/read/stored_book.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { ID, T0, trade, writeStore } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";
import { at } from "../../support/frames.ts";
const second = (time?: bigint) => time === undefined ? "" : Number(time - T0) / 1e9;
/** The keys of a moment, whose exchange time is `behind` seconds before its receive time. */
const moment = (key: string, at?: number, behind = 0) =>
  at === undefined ? {} : { [`${key}_ns`]: ns(at), [`${key}_exchange_ns`]: ns(at - behind) };
const period = (
  stream: string,
  after_seq: number,
  until_seq: number,
  from?: number,
  to?: number,
  more = {},
) =>
  jsonOf({
    stream,
    period: 1,
    evidence: "ids",
    after_seq,
    until_seq,
    ...moment("from", from),
    ...moment("to", to),
    audits: 0,
    failed_audits: 0,
    ...more,
  });
const gap = (
  stream: string,
  from: number,
  to?: number,
  after_seq?: number,
  until_seq = after_seq,
  more = {},
) =>
  jsonOf({
    stream,
    cause: "x",
    from_ns: ns(from),
    to_ns: to && ns(to),
    after_seq,
    until_seq: to && until_seq,
    ...more,
  });
const trades = (...seqs: number[]) => seqs.map((seq) => tradeLine(seq));
const books = (...seqs: number[]) => seqs.map((seq) => bookLine(seq));
let folders = 0;
const stored = (dir: string, files, venue = "SIM") =>
  writeFiles(dir, files, { venue, symbol: `${++folders}` });

dirTest("evidence and the ends of the lines give each stream's claims", (dir) => {
  const recorded = (lines) => lines.map((line) => line.replace("}", ',"venue_seq":1}'));
  const lacking = (after: number, until: number, cause = "expired") =>
    gap("book", 0.5, 0.5, after, until, { cause });
  for (
    const [expected, files, venue] of [
      [
        "book assumed 1 4,trades assumed 1 4",
        { "book.jsonl": books(2, 4), "trades.jsonl": trades(1, 3) },
        "BINANCE",
      ],
      ["book ids 2 4,trades ids 1 3", {
        "book.jsonl": recorded(books(2, 4)),
        "trades.jsonl": recorded(trades(1, 3)),
      }, "BINANCE_US"],
      ...["XBINANCE", "BINANCEX"].map((
        venue,
      ) => ["trades assumed 1 3", { "trades.jsonl": recorded(trades(1, 3)) }, venue]),
      ["trades assumed 0 3", { "trades.jsonl": trades(0, 3) }],
      ["trades assumed 0 0", { "trades.jsonl": trades(0) }],
      ["trades ids 1 9", { "trades.jsonl": trades(2, 3), evidence: [period("trades", -1, 3, 1, 9)] }],
      ["trades ids 1 3", { "trades.jsonl": trades(2, 3), evidence: [period("trades", -1, 4, 1, 9)] }],
      ["trades ids 1 5", { "trades.jsonl": trades(2, 5), evidence: [period("trades", -1, 2, 1, 3)] }],
      ["trades ids 1 4.5", {
        "trades.jsonl": [tradeLine(5, { ts_exchange_ns: ns(4) })],
        evidence: [period("trades", -1, 2, 1, 3, moment("to", 3, 0.5))],
      }],
      ["trades ids 1 3,trades assumed 3 5", {
        "trades.jsonl": trades(2, 5),
        evidence: [period("trades", -1, 2, 1, 3, { ended: true })],
      }],
      ["trades assumed 1 4,trades ids 4 9", {
        "trades.jsonl": trades(1, 5),
        evidence: [period("trades", 1, 5, 4, 9)],
      }],
      ["trades ids 1 3,trades assumed 3 6,trades ids 6 9", {
        "trades.jsonl": trades(2, 4, 7),
        evidence: [period("trades", -1, 2, 1, 3), period("trades", 4, 7, 6, 9, { period: 2 })],
      }],
      ["trades ids 1 3,trades ids 3 7", {
        "trades.jsonl": trades(2, 7),
        evidence: [
          period("trades", -1, 8, 1, 3),
          period("trades", 2, 2, undefined, undefined, { period: 2 }),
        ],
      }],
      ["trades ids 2 7", { "trades.jsonl": trades(2, 7), evidence: [period("trades", -1, -1)] }],
      ["", { evidence: [period("trades", -1, -1)] }],
      ["trades ids 1 4,trades liveness 4 9", {
        "trades.jsonl": trades(2),
        evidence: [period("trades", -1, 2, 1, 9, moment("proved", 4))],
      }],
      ["trades ids 1 10", {
        "trades.jsonl": trades(10),
        evidence: [period("trades", -1, 2, 1, 9, moment("proved", 4))],
      }],
      ...[[2.9, 2], [3, 3]].map((
        [from, start],
      ) => [`trades ids ${start} 9`, {
        "trades.jsonl": trades(2),
        evidence: [period("trades", -1, 2, from, 9)],
      }]),
      ...[["liveness", 2], ["ids", 2.5]].map((
        [evidence, start],
      ) => [`book assumed 2 2,trades ${evidence} ${start} 9`, {
        "book.jsonl": books(2),
        evidence: [period("trades", -1, -1, 2.5, 9, { evidence })],
      }]),
      ["trades ids 1 9", { evidence: [period("trades", -1, 5, 1, 9)], "gaps.jsonl": [lacking(4, 5)] }],
      ...[lacking(5, 6), lacking(3, 4), lacking(4, 5, "x")].map((
        line,
      ) => ["", { evidence: [period("trades", -1, 5, 1, 9)], "gaps.jsonl": [line] }]),
      ["trades ids 4 9", {
        "trades.jsonl": trades(5),
        evidence: [period("trades", -1, 5, 1, 9)],
        "gaps.jsonl": [gap("book", 2, 4, 0, 3, { cause: "retention" })],
      }],
      ["trades ids 6 9", {
        "segments/00000001.removed": jsonOf({ book_seq: -1, trades_seq: 6, ts_recv_ns: ns(6) }),
        evidence: [period("trades", -1, 2, 1, 3), period("trades", 2, 6, 3, 9, { period: 2 })],
      }],
    ]
  ) {
    const coverage = readCoverage(stored(dir, files, venue));
    const spans = coverage.streams.flatMap((stream) => coverage.spans(stream, "receive"));
    assert.equal(
      spans.map(({ stream, evidence, fromNs, toNs }) =>
        `${stream} ${evidence} ${second(fromNs)} ${second(toNs)}`
      ).join(),
      expected,
      JSON.stringify(files),
    );
  }
  const startOf = (files, stream) =>
    second(readCoverage(stored(dir, files)).spans(stream, "exchange")[0].fromNs);
  assert.equal(startOf({ "book.jsonl": books(3), evidence: [period("book", -1, 3, 1, 9)] }, "book"), 3);
  assert.equal(
    startOf({
      "trades.jsonl": [tradeLine(8, { ts_exchange_ns: ns(6) })],
      "segments/00000001.removed": jsonOf({ book_seq: -1, trades_seq: 6, ts_recv_ns: ns(6) }),
      evidence: [period("trades", -1, 8, 1, 9)],
    }, "trades"),
    4,
  );
});

dirTest(
  "a gap without exchange times gets them from the lines, and those of a recorder also correct its start",
  (dir) => {
    /** A recorded line: its number, and when it happened and was received. */
    const line = (make) => (seq: number, happened: number, received: number, more = {}) =>
      make(seq, { ts_exchange_ns: ns(happened), ts_recv_ns: ns(received), venue_seq: seq, ...more });
    const [book, trade] = [line(bookLine), line(tradeLine)];
    const late = [book(1, 0, 0.5), book(2, 10, 20)];
    for (
      const [expected, bookLines, tradeLines, stated, venue] of [
        ["10.25 30 10 29.75", [...late, book(3, 29.75, 30)], [], gap("book", 20, 31, 2)],
        ["10.25 29 10 28.75", [...late, book(3, 29.75, 30)], [], gap("book", 20, 29, 2)],
        [
          "10.25 30 10 29.75",
          [
            ...late,
            book(3, 1, 30, { snapshot: true }),
            book(4, 1, 30, { snapshot: true, more: true }),
            book(4, 1, 30, { snapshot: true }),
            book(5, 40, 40.25),
          ],
          [],
          gap("book", 20, 30, 2),
        ],
        ["10.5  10 ", late, [], gap("book", 20, undefined, 2)],
        ["10.5 25 10 24.5", late, [], gap("book", 19, 25, 2)],
        ["18.9 25 8.9 15", late, [], gap("book", 18.9, 25, 2)],
        ["11.5  10 ", [book(1, 0, 0.5), book(2, 10, 11.5)], [], gap("book", 12, undefined, 2)],
        ["20 21 10 11", late, [], gap("book", 20, 21)],
        ["20  10 ", [book(2, 10, 20, { venue_seq: undefined })], [], gap("book", 20, undefined, 2)],
        ["20  20 ", [book(2, 10, 20, { ts_exchange_ns: 0 })], [], gap("book", 20, undefined, 2)],
        ["3 19 2.5 9", late, [], gap("book", 3, 19)],
        ["5 6 5 6", [], [], gap("book", 5, 6, 0)],
        ["15  15 ", late, [trade(0, 0, 0), trade(3, 15, 20)], gap("both", 20, undefined, 3)],
        ["10  10 ", late, [trade(0, 0, 0), trade(3, 15, 20)], gap("both", 20, undefined, 3), "BINANCE"],
        ["10  10 ", late, [trade(0, 0, 0)], gap("both", 20, undefined, 2)],
        ["20 25 10 15", [], [trade(1, 10, 20), trade(2, 40, 40)], gap("trades", 20, 25, 1), "BINANCE"],
        ["10 25 10 25", [], [trade(1, 10, 20), trade(2, 40, 40)], gap("trades", 20, 25, 1)],
        [
          "10 25 10 25",
          [],
          [trade(1, 10, 20), trade(2, 40, 40, { venue_seq: 9 })],
          gap("trades", 20, 25, 1),
          "BINANCE",
        ],
        [
          "10 40 10 40",
          [],
          [trade(1, 10, 20), trade(2, 40, 40)],
          gap("trades", 20, 25, 1, 1, { first_missing_id: 5 }),
          "BINANCE",
        ],
      ]
    ) {
      const { gaps: [placed] } = readCoverage(
        stored(dir, { "book.jsonl": bookLines, "trades.jsonl": tradeLines, "gaps.jsonl": [stated] }, venue),
      );
      assert.equal(
        [placed.fromNs, placed.toNs, placed.fromExchangeNs, placed.toExchangeNs].map(second).join(" "),
        expected,
        stated,
      );
    }
  },
);

dirTest("the lines around a place are found in any order, across blocks and segments", async (dir) => {
  await writeStore(dir, Array.from({ length: 1500 }, (_, i) => trade(2 * i + 2)), {
    rotation: { maxBytes: 100_000 },
  });
  const watch = watchedDisk();
  withView(writeFiles(dir, {}, ID, watch.disk), (view) => {
    for (const key of ["sequence", "receive"] as const) {
      const lines = new Neighbours(view, "trades", key);
      for (
        const seq of [
          0,
          2,
          3,
          900,
          901,
          1300,
          2999,
          3000,
          1300,
          1299,
          5,
          ...Array.from({ length: 150 }, (_, i) => 20 * i + 7),
        ]
      ) {
        const { before, after } = lines.around(key === "sequence" ? seq : at(seq * 1000));
        assert.deepEqual(
          [before?.seq, after?.seq],
          [seq - seq % 2 || undefined, seq < 3000 ? seq - seq % 2 + 2 : undefined],
        );
      }
    }
    assert.ok(watch.bytesRead < 250_000 && watch.openFiles < 4, `${watch.bytesRead} ${watch.openFiles}`);
  });
});

dirTest("a stored book is stale in a gap and outside its evidence, and says how late its data was", (dir) => {
  const lines = [
    bookLine(10),
    bookLine(20),
    bookLine(30, { ts_exchange_ns: ns(23) }),
    bookLine(40, { ts_recv_ns: ns(40.5) }),
  ];
  const evidence = [period("book", -1, 40, 10, 40), period("trades", -1, -1, 10, 50)];
  const placed = (
    from: number,
    to?: number,
    after?: number,
    stream = "book",
  ) => [gap(stream, from, to, after, after, { ...moment("from", from), ...moment("to", to) })];
  for (
    const [expected, at, files] of [
      ["20 0", 24],
      ["20 0 late 1500", 24.5],
      ["40 0", 40.5],
      ["40 0 stale", 40.6],
      ["40 0 stale", 50],
      ["40 0 past", 50.1],
      ["40 0", undefined],
      [" 0 stale", 9],
      ["10 0", 12, { "gaps.jsonl": placed(12, 15, 10) }],
      ["10 1 stale", 13, { "gaps.jsonl": placed(12, 15, 10) }],
      ["10 1", 16, { "gaps.jsonl": placed(12, 15, 10) }],
      ["10 0", 13, { "gaps.jsonl": placed(12, 15, 10, "trades") }],
      ...[
        [16, 10, " stale"],
        [20, 10, ""],
        [20, 20, " stale"],
        [16, undefined, " stale"],
        [20, undefined, ""],
      ].map((
        [at, after, stale],
      ) => [`${at - at % 10} 1${stale}`, at, { evidence: [], "gaps.jsonl": placed(12, at, after) }]),
      ["40 1 stale", undefined, { "gaps.open": placed(12, undefined, 10) }],
      ["40 1 stale", undefined, { "gaps.jsonl": placed(39, 40, 40) }],
      ["20 0 late 2000", 24.5, { evidence: [period("book", -1, 40, 10, 45, moment("to", 45, -0.5))] }],
      ["20 0 late 1500", 24.5, { evidence: [period("book", -1, 40, 10, 45, moment("to", 45, -1))] }],
    ]
  ) {
    const book = readStoredBook(stored(dir, { "book.jsonl": lines, evidence, ...files }), {
      atNs: at && ns(at),
    });
    assert.equal(
      `${book.sequence ?? ""} ${book.gaps.length}${book.isStale ? " stale" : ""}${
        book.isPastEnd ? " past" : ""
      }${book.lateMs ? ` late ${book.lateMs}` : ""}`,
      expected,
      `${at} ${JSON.stringify(files)}`,
    );
  }
  const { lateMs, isPastEnd } = readStoredBook(stored(dir, { "book.jsonl": lines }), {
    atNs: ns(40.2),
    timeBase: "exchange",
  });
  assert.deepEqual([lateMs, isPastEnd], [0, true]);
});
