import assert from "node:assert/strict";
import { test } from "node:test";
import type { Gap } from "../../lib/core/events.ts";
import { daysOfGap, inFileOrder, joinGaps, partOfGap, textOfGap } from "../../lib/export/day_gaps.ts";
import { DAY_NS, ID } from "./rows.ts";

type Time = number | bigint;

/** The exchange's clock is 3 ns behind the receiver's. */
const gap = (from: Time, to?: Time, fields: Partial<Gap> = {}): Gap => ({
  ...ID,
  stream: "book",
  cause: "disconnect",
  fromNs: BigInt(from),
  toNs: to === undefined ? undefined : BigInt(to),
  fromExchangeNs: BigInt(from) - 3n,
  toExchangeNs: to === undefined ? undefined : BigInt(to) - 3n,
  ...fields,
});
/** As the first release wrote it. */
const released = (from: Time, to?: Time) =>
  gap(from, to, { fromExchangeNs: undefined, toExchangeNs: undefined });

function join(existing: Gap[], fresh: Gap[], scope = {}) {
  const { gaps, outdated } = joinGaps(existing, fresh, {
    day: 0,
    clock: "receive",
    force: false,
    range: [100n, 900n],
    held: [200n, 800n],
    owns: () => true,
    hasHealed: () => false,
    ...scope,
  });
  return [gaps, outdated];
}

test("a gap's days end before its end, and an open one lasts as long as the data", () => {
  assert.deepEqual(daysOfGap(gap(DAY_NS, 3n * DAY_NS), "receive", 9), [1, 2]);
  assert.deepEqual(daysOfGap(gap(DAY_NS, 3n * DAY_NS + 1n), "receive", 9), [1, 3]);
  assert.deepEqual(daysOfGap(gap(DAY_NS, 3n * DAY_NS + 1n), "exchange", 9), [0, 2]);
  assert.deepEqual(daysOfGap(gap(DAY_NS, DAY_NS), "receive", 9), [1, 1]);
  assert.deepEqual(daysOfGap(gap(DAY_NS), "receive", 9), [1, 9]);
  assert.deepEqual(daysOfGap(gap(DAY_NS), "receive", 0), [1, 1]);
});

test("a gap is cut at midnight on both clocks, and only its last part can be open", () => {
  const part = (fromNs, toNs, fromExchangeNs, toExchangeNs) =>
    gap(fromNs, toNs, { fromExchangeNs, toExchangeNs });
  const [one, two, three] = [DAY_NS, 2n * DAY_NS, 3n * DAY_NS];
  const partsOf = (whole: Gap) => [1, 2, 3].map((day) => partOfGap(whole, day, [1, 3]));
  const start = [part(one + 1n, two, one - 2n, two), part(two, three, two, three)];
  assert.deepEqual(partsOf(gap(one + 1n)), [...start, part(three, undefined, three, undefined)]);
  assert.deepEqual(partsOf(gap(one + 1n, three + 1n)), [
    start[0],
    part(two, three, two, three - 2n),
    part(three, three + 1n, three - 2n, three - 2n),
  ]);
  // By the exchange's clock this one ends on day 0.
  assert.deepEqual(partOfGap(gap(50, one + 1n), 0, [0, 0]), gap(50, one + 1n));
});

test("gaps are ordered by their start, and then by all that a file says of them", () => {
  assert.equal(
    textOfGap(gap(10, 20, { firstMissingId: 4n, lastMissingId: 5n, detail: "why" })),
    "10,20,7,17,book,disconnect,4,5,why",
  );
  const sorted = [gap(9, 30), gap(10, 20), gap(10, 20, { stream: "trades" }), gap(10, 21), gap(100, 101)];
  for (const order of [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 4, 1, 0, 3]]) {
    assert.deepEqual(inFileOrder(order.map((i) => sorted[i])), sorted);
  }
});

test("a gap that the source lacks is judged only where the source has data and the range has its start", () => {
  const cases: [Gap, object, "stays" | "outdated" | "goes"][] = [
    [gap(300, 400), {}, "outdated"],
    [gap(300, 400), { force: true }, "goes"],
    [gap(300, 400), { force: true, owns: () => false }, "stays"],
    [gap(300, 400), { force: true, held: undefined }, "stays"],
    [gap(800, 850), {}, "outdated"],
    [gap(801, 850), {}, "stays"],
    [gap(801, 850), { force: true }, "stays"],
    [gap(801, 850), { clock: "exchange" }, "outdated"],
    [gap(150, 200), {}, "outdated"],
    [gap(150, 199), {}, "stays"],
    [gap(100, 300), {}, "outdated"],
    [gap(100, 300), { force: true }, "goes"],
    [gap(99, 300), {}, "stays"],
    [gap(99, 300), { force: true }, "stays"],
    [gap(300), {}, "goes"],
    [gap(801), {}, "stays"],
    [gap(300, 400, { cause: "damaged" }), {}, "goes"],
    [gap(300, 400, { cause: "not-imported" }), {}, "goes"],
    [gap(100, 901), { hasHealed: () => true }, "goes"],
    [gap(100, 902), { hasHealed: () => true }, "outdated"],
    [gap(99, 901), { hasHealed: () => true }, "stays"],
    [gap(801, 850), { hasHealed: () => true }, "stays"],
  ];
  for (const [old, scope, fate] of cases) {
    const expected = [fate === "goes" ? [] : [old], fate === "outdated" ? [old] : []];
    assert.deepEqual(join([old], [], scope), expected, `${textOfGap(old)} ${Object.keys(scope)}`);
  }
});

test("a gap that has grown or ended takes the place of what it was, and one that has shrunk needs force", () => {
  const uncut = released(300, DAY_NS + 1n);
  const cases: [Gap, Gap, object, "replaced" | "kept" | "outdated" | "both"][] = [
    [gap(300, 400), gap(300, 400), {}, "kept"],
    [gap(300, 400), gap(300, 401), {}, "replaced"],
    [gap(300), gap(300, 400), {}, "replaced"],
    [gap(300, 400), gap(300, 400, { detail: "more" }), {}, "replaced"],
    [gap(300, 400), gap(300, 399), {}, "outdated"],
    [gap(300, 400), gap(300, 399), { force: true }, "replaced"],
    [gap(300, 400), gap(300), {}, "kept"],
    [gap(300, 400), gap(300), { force: true }, "replaced"],
    [gap(300, 400), gap(350, 400), { hasHealed: () => true }, "replaced"],
    [gap(300, 400), gap(301, 400), {}, "both"],
    [gap(300, 400), gap(300, 401, { stream: "trades" }), {}, "both"],
    [gap(300, 400), gap(301, 402, { fromExchangeNs: 297n }), {}, "both"],
    [gap(300, 400), gap(301, 402, { fromExchangeNs: 297n }), { clock: "exchange" }, "replaced"],
    [gap(300, 400), gap(300, 399, { toExchangeNs: 397n }), { clock: "exchange" }, "replaced"],
    [released(300, 400), gap(300, 450), {}, "replaced"],
    [released(300, 400), gap(250, 400), { clock: "exchange" }, "replaced"],
    [released(300, 400), gap(350, 450), {}, "both"],
    [released(300, DAY_NS), gap(300, DAY_NS), {}, "replaced"],
    [uncut, gap(300, DAY_NS), { range: [0n, DAY_NS + 1n] }, "replaced"],
    [uncut, gap(300, DAY_NS), { range: [0n, DAY_NS], force: true }, "kept"],
  ];
  for (const [old, now, scope, fate] of cases) {
    const expected = { replaced: [[now], []], kept: [[old], []], outdated: [[old], [old]] }[fate] ??
      [[old, now], [old]];
    assert.deepEqual(join([old], [now], scope), expected, `${textOfGap(old)} and ${textOfGap(now)}`);
  }
});

test("each of several gaps meets its own counterpart, and twins are counted", () => {
  assert.deepEqual(
    join([gap(500, 600), gap(210, 220)], [gap(210, 220), gap(210, 220), gap(300, 310), gap(500, 550)]),
    [[gap(210, 220), gap(210, 220), gap(300, 310), gap(500, 600)], [gap(500, 600)]],
  );
});
