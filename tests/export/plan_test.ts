import assert from "node:assert/strict";
import { test } from "node:test";
import { spanAround } from "../../lib/core/spans.ts";
import { timesOf } from "../../lib/core/time.ts";
import { spanOfDay, timeInDay } from "../../lib/export/exporter.ts";
import { ALL_TIME, daysOf, overlapOf, Plan } from "../../lib/export/plan.ts";
import { DAY_NS, ID } from "./rows.ts";

const day = (number: number, ns = 0n) => BigInt(number) * DAY_NS + ns;
const MINUTE = 60_000_000_000n;

/** A source with events from day 1 to day 5. */
const planOf = (fields = {}, range = ALL_TIME, clock = "receive") =>
  new Plan(
    {
      id: ID,
      spans: { book: [day(1, 5n), day(4)], trades: [day(2), day(5, 9n)] },
      size: 10,
      gaps: [],
      hasHealed: () => false,
      ...fields,
    },
    range,
    clock,
  );
const books = (from: bigint, to: bigint, size = 10) => planOf({ spans: { book: [from, to] }, size });
const gap = (fromNs: bigint, toNs?: bigint) => ({ ...ID, stream: "book", cause: "restart", fromNs, toNs });

test("spans include both their ends", () => {
  assert.deepEqual(
    [[1n, 4n], [1n, 5n], [6n, 7n], [9n, 12n], [10n, 12n], undefined].map((span) => overlapOf([5n, 9n], span)),
    [undefined, [5n, 5n], [6n, 7n], [9n, 9n], undefined, undefined],
  );
  assert.deepEqual(spanAround(undefined, [5n, 6n], undefined, [1n, 2n], [3n, 4n]), [1n, 6n]);
  assert.equal(spanAround(), undefined);
  assert.deepEqual(daysOf([day(3, -1n), day(4)]), [2, 3, 4]);
  assert.deepEqual(daysOf(undefined), []);
  assert.deepEqual(spanOfDay(2), [day(2), day(3, -1n)]);
});

test("a time within a day is by one clock, and a row without that clock's time is at the start of day 0", () => {
  const times = timesOf(day(1, 2_000_003n), day(2, 4_000_005n));
  assert.equal(timeInDay(times, 1, "exchange"), 2_000_003);
  assert.equal(timeInDay(times, 1, "receive"), 86_400_004_000_005);
  assert.equal(timeInDay(timesOf(day(1), 0n), 0, "exchange"), 0);
  assert.equal(timeInDay(timesOf(day(1, -1n), 0n), 0, "exchange"), 86_399_999_999_999);
});

test("only a day that is wholly in the range, of a source with an outline, has a fingerprint", () => {
  const has = (plan: Plan) => plan.fingerprintOf(2, []) !== undefined;
  assert.ok(has(planOf({}, [day(2), day(3, -1n)])));
  assert.ok(!has(planOf({}, [day(2, 1n), day(3, -1n)])));
  assert.ok(!has(planOf({}, [day(2), day(3, -2n)])));
  assert.ok(!has(planOf({ spans: {} })));
  assert.ok(!has(new Plan(undefined, ALL_TIME, "receive")));
  assert.match(planOf().fingerprintOf(2, [])!, /^[\da-f]+$/);
});

test("a fingerprint changes with what may change its day, and with nothing else", () => {
  const of = (plan: Plan, ...gaps) => plan.fingerprintOf(2, gaps);
  const usual = of(planOf());
  assert.equal(of(books(day(2), day(3, MINUTE - 1n), 99)), usual);
  assert.equal(of(planOf(), gap(day(1), day(2, -1n)), gap(day(3))), usual);
  const [a, b] = [gap(day(2, 1n), day(2, 2n)), gap(day(2, 3n))];
  assert.equal(of(planOf(), a, b), of(planOf(), b, a));
  const others = [
    usual,
    of(planOf({}, ALL_TIME, "exchange")),
    of(books(day(2, 1n), day(5))),
    of(books(day(2), day(3, MINUTE - 2n))),
    of(books(day(2), day(3, MINUTE - 2n), 11)),
    of(books(day(2), day(3))),
    of(planOf(), a),
    of(planOf(), b),
    of(planOf(), { ...b, toNs: day(2, 4n) }),
  ];
  assert.equal(new Set(others).size, others.length);
});

test("a day is finished when each of its files is there and has the source's fingerprint", async () => {
  const finished = async (plan: Plan, wholes) => {
    const headIfAny = ({ table, day }) => Promise.resolve(day === 2 ? wholes[table] : undefined);
    return [...await plan.finishedDays({ headIfAny })];
  };
  const source = planOf().fingerprintOf(2, []);
  const file = (...tables: string[]) => ({ facts: { whole: { source, tables } } });
  const [both, stale] = [file("trades", "book"), { facts: { whole: { source: "old", tables: [] } } }];
  assert.deepEqual(await finished(planOf(), { trades: both, book: both }), [2]);
  assert.deepEqual(await finished(planOf(), { trades: both }), []);
  assert.deepEqual(await finished(planOf(), { trades: both, book: stale }), []);
  assert.deepEqual(await finished(planOf(), { trades: both, book: {} }), []);
  assert.deepEqual(await finished(planOf(), { trades: both, book: both, gaps: stale }), []);
  assert.deepEqual(await finished(books(day(1), day(5)), { trades: stale, book: file("book") }), [2]);
  assert.deepEqual(await finished(planOf({}, [day(2, 1n), day(9)]), { book: { facts: {} } }), []);
});

test("a pass takes about eight million events of whole days, and none that is skipped", () => {
  const end = ALL_TIME[1];
  const passes = (size: number, skipped: number[] = [], range = ALL_TIME) =>
    planOf({ size }, range).passes(new Set(skipped));
  assert.deepEqual(passes(8_000_000), [[0n, end]]);
  assert.deepEqual(passes(8_000_001), [[0n, day(5, -1n)], [day(5), end]]);
  assert.deepEqual(passes(20_000_000), [[0n, day(3, -1n)], [day(3), day(5, -1n)], [day(5), end]]);
  assert.deepEqual(passes(1e9, [], [day(2, 7n), day(3, 8n)]), [
    [day(2, 7n), day(3, -1n)],
    [day(3), day(3, 8n)],
  ]);
  assert.deepEqual(passes(10, [1, 3]), [[day(2), day(3, -1n)], [day(4), end]]);
  assert.deepEqual(passes(10, [1, 2, 3, 4, 5]), []);
  assert.deepEqual(passes(10, [], [day(7), day(8)]), [[day(7), day(8)]]);
});
