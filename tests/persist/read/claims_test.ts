import assert from "node:assert/strict";
import { readCoverage } from "../../../lib/persist/read/read_coverage.ts";
import { readStoredBook } from "../../../lib/persist/read/stored_book.ts";
import { dirTest } from "../../support/basics.ts";
import { jsonOf, ns } from "../../support/store_files.ts";
import { addition, book, logOf, mark, second, span, stored, trade } from "./fixtures.ts";

const times = (key: string, at?: number) =>
  at === undefined ? {} : { [`${key}_ns`]: ns(at + 0.5), [`${key}_exchange_ns`]: ns(at) };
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
    period: after_seq + 2,
    evidence: "ids",
    after_seq,
    until_seq,
    ...times("from", from),
    ...times("to", to),
    audits: 0,
    failed_audits: 0,
    ...more,
  });
const gap = (cause: string, after_seq: number, until_seq: number, from: number, to: number) =>
  jsonOf({ stream: "trades", cause, after_seq, until_seq, ...times("from", from), ...times("to", to) });
const trades = (...seqs: number[]) => seqs.map((seq) => trade(seq));

dirTest(
  "added lines are no sign of another writer, and removed or lost ones end the claims before them",
  (dir) => {
    const around = [period("trades", -1, 2, 1, 3), period("trades", 6, 9, 8, 10)];
    const additions = logOf(addition(2, 5, { trades: [3, 5] }));
    const one = (until: number) => [period("trades", -1, until, 1, 20)];
    for (
      const [expected, files] of [
        ["ids 1-3, ids 8-10", { trades: trades(2, 3, 5, 7, 9), evidence: around, additions }],
        ["ids 1-3, assumed 3-8, ids 8-10", { trades: trades(2, 3, 5, 6, 9), evidence: around, additions }],
        ["ids 1-3, ids 8-10", {
          trades: trades(1, 2, 4, 6, 9),
          evidence: around,
          additions: logOf(addition(3, 6, { trades: [4, 6] })),
        }],
        ["ids 1-3, ids 8-10", {
          trades: trades(2, 5, 9),
          evidence: around,
          additions: logOf(addition(2, 9)),
        }],
        ["ids 1-20", { trades: trades(2, 5), evidence: one(5), additions }],
        ["ids 1-2", { trades: trades(2, 5), evidence: one(6), additions }],
        ["ids 1-30", { trades: trades(30), evidence: one(5), "gaps.jsonl": [gap("expired", 4, 5, 4, 5)] }],
        ["ids 1-20", { trades: trades(2), evidence: one(5), "gaps.jsonl": [gap("expired", 4, 5, 4, 5)] }],
        ["ids 4-20", { trades: trades(5), evidence: one(5), "gaps.jsonl": [gap("damaged", 0, 3, 4, 4)] }],
        ["ids 1-20", { trades: trades(5), evidence: one(5), "gaps.jsonl": [gap("damaged", 0, 3, 3, 4)] }],
        ["ids 1-20", { trades: trades(5), evidence: one(5), "gaps.jsonl": [gap("restart", 0, 3, 4, 4)] }],
        ["ids 3-3, ids 8-10", {
          "1.removed": mark(-1, 2, 3),
          trades: trades(3),
          evidence: [around[0], period("trades", 2, 3, 8, 10)],
        }],
        ["ids 30-30", { "1.removed": mark(-1, 5, 30), evidence: [around[0], period("trades", 2, 5, 8, 10)] }],
      ]
    ) {
      const { claims } = readCoverage(stored(dir, files));
      assert.equal(
        claims.map(({ evidence, from, to }) => `${evidence} ${second(from.exchange)}-${second(to.exchange)}`)
          .join(", "),
        expected,
        JSON.stringify(files),
      );
    }
    const startOf = (afterSeq: number) =>
      readCoverage(stored(dir, { trades: trades(2), evidence: [period("trades", afterSeq, 2, 2.5, 9)] }))
        .claims.at(-1).from;
    assert.deepEqual([-1, 0].map((afterSeq) => second(startOf(afterSeq).receive)), [2.5, 3]);
  },
);

dirTest("a symbol has the streams of its lines, its evidence and its additions", (dir) => {
  for (
    const [files, expected] of [
      [{}, []],
      [{ book: [book(0)] }, ["book"]],
      [{ evidence: [period("book", -1, -1)] }, ["book"]],
      [{ trades: trades(1), additions: logOf(addition(0, 1, { trades: [1, 1] })) }, ["trades"]],
      [{ additions: logOf(addition(0, 0, {}, { spans: [span("book", 1, 2)] })) }, ["book"]],
    ]
  ) assert.deepEqual(readCoverage(stored(dir, files)).streams, expected);
});

dirTest("a loss at the end of a symbol with additions reaches to its own stream's last evidence", (dir) => {
  const { gaps } = readCoverage(stored(dir, {
    trades: [trade(1, 11), trade(2, 5)],
    additions: logOf(addition(1, 2, { trades: [5, 5] })),
    evidence: [period("trades", -1, 3, 10, 20), period("book", -1, -1, 10, 30)],
    "gaps.jsonl": [gap("damaged", 2, 3, 5, 5)],
  }));
  assert.deepEqual(
    gaps.map((each) => [each.cause, second(each.fromExchangeNs), second(each.toExchangeNs)]),
    [["damaged", 11, 20]],
  );
});

dirTest(
  "a gap without exchange times takes the clocks' difference from the first line that the venue timed",
  (dir) => {
    const line = (seq: number, at: number, more = {}) => book(seq, at, { venue_seq: seq, ...more });
    const last = line(1, 10, { ts_recv_ns: ns(20) });
    const snapshots = (count: number) =>
      Array.from({ length: count }, (_, i) => line(2 + i, 28, { ts_recv_ns: ns(30), snapshot: true }));
    for (
      const [lines, toNs, expected] of [
        [[last, ...snapshots(3), line(9, 40)], 30, [10.5, 30, 10, 29.5]],
        [[last, ...snapshots(4), line(9, 40)], 30, [12, 30, 10, 28]],
        [[last, line(2, 14.5)], 20, [10.5, 15, 10, 14.5]],
        [[last, line(2, 10)], 20, [10.5, 20, 10, 10]],
      ]
    ) {
      const stated = {
        stream: "book",
        cause: "x",
        from_ns: ns(20),
        to_ns: ns(toNs),
        after_seq: 1,
        until_seq: 1,
      };
      const [placed] = readCoverage(stored(dir, { book: lines, "gaps.jsonl": [jsonOf(stated)] })).gaps;
      assert.deepEqual(
        [placed.fromNs, placed.toNs, placed.fromExchangeNs, placed.toExchangeNs].map(second),
        expected,
      );
    }
  },
);

dirTest("a book is fresh at its last line's arrival only within the network's jitter", (dir) => {
  const bookOf = (recvAt: number, atNs: bigint, timeBase?) =>
    readStoredBook(
      stored(dir, {
        book: [book(1, 10), book(2, 20, { ts_recv_ns: ns(recvAt) })],
        evidence: [period("book", -1, 2, 10, 20), period("trades", -1, -1, 10, 50)],
      }),
      { atNs, timeBase },
    );
  assert.deepEqual(
    [20.5, 21.499, 21.5].map((at) => bookOf(at, ns(at)).isStale),
    [false, false, true],
  );
  assert.equal(bookOf(21, ns(21), "exchange").isStale, true);
  const empty = readStoredBook(stored(dir, {}), { atNs: ns(1) });
  assert.deepEqual(
    [empty.bids, empty.sequence, empty.tsRecvNs, empty.isStale, empty.isPastEnd, empty.lateMs],
    [[], undefined, undefined, false, false, 0],
  );
});
