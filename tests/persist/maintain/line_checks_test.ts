import assert from "node:assert/strict";
import { test } from "node:test";
import { Row } from "../../../lib/core/row.ts";
import { parseLine } from "../../../lib/persist/format/line_parser.ts";
import { LineChecks } from "../../../lib/persist/maintain/line_checks.ts";
import { ID } from "../../support/events.ts";
import { bookLine, tradeLine } from "../../support/store_files.ts";

const book = (seq: number, fields = {}) => bookLine(seq, { venue_seq: 1, ...fields });
const trade = (seq: number, fields = {}) => tradeLine(seq, { venue_seq: 1, ...fields });

/** The kinds of the faults in some lines. A boolean among them starts a segment, which is continuous or not. */
function faultsIn(lines, gaps = [], additions = []) {
  const checks = new LineChecks(gaps, true, Infinity, additions);
  return lines.flatMap((line) => {
    if (typeof line === "boolean") return checks.startSegment(line) ?? [];
    const row = Object.assign(new Row(ID), { isTrade: line.includes("aggressor") });
    parseLine(line, row);
    return checks.check(row)?.kind ?? [];
  }).join();
}

test("a loss excuses the wrong lines of its own stream, from its first number to the one after its last", () => {
  const loss = (stream: string, afterSequence = 4n, untilSequence?: bigint, cause = "damaged") => [
    { stream, cause, afterSequence, untilSequence },
  ];
  const [badTrade, badLevel] = [[trade(5, { size: -1 })], [book(5, { size: -1 })]];
  assert.deepEqual(
    [
      loss("trades"),
      loss("trades", 5n, 9n),
      loss("both", 1n, 4n, "missing"),
      loss("trades", 6n, 9n),
      loss("trades", 1n, 3n),
      loss("trades", 1n, 9n, "disconnect"),
      loss("book"),
    ].map((gaps) => faultsIn(badTrade, gaps)),
    ["", "", "", "trade", "trade", "trade", "trade"],
  );
  assert.deepEqual([faultsIn(badLevel, loss("book")), faultsIn(badLevel, loss("trades"))], ["", "book"]);
  assert.deepEqual([[], loss("book")].map((gaps) => faultsIn([trade(5), trade(5)], gaps)), ["order", ""]);
});

test("added lines may cross the book, and an addition that was cut may lack its last numbers", () => {
  const within = (lines, wasCut: boolean) => ([afterSeq, untilSeq]) =>
    faultsIn(lines, [], [{ afterSeq, untilSeq, wasCut }]);
  const crossing = [book(4), book(5, { side: "Ask" })];
  assert.deepEqual([[4, 5], [5, 9], [1, 4]].map(within(crossing, false)), ["", "book", "book"]);
  assert.deepEqual([[0, 4], [4, 9], [0, 3]].map(within([trade(1), trade(5)], true)), ["", "order", "order"]);
  assert.equal(within([trade(1), trade(5)], false)([0, 4]), "order");
});

test("a segment is held against the one before it only if that was read to its end", () => {
  for (
    const [before, after, expected] of [
      [trade(1), trade(5), "order"],
      [book(1, { more: true }), book(2), "book"],
      [book(1), book(1, { opening: true, size: 7 }), "opening"],
    ]
  ) assert.deepEqual([true, false].map((flag) => faultsIn([before, flag, after])), [expected, ""]);
});
