import assert from "node:assert/strict";
import { test } from "node:test";
import { ContractHandler, serverMsOf, venueMsOf } from "../../../lib/adapters/cqg/market_data.ts";
import { Shortfalls } from "../../../lib/adapters/cqg/shortfalls.ts";
import { LagWatch } from "../../../lib/adapters/shared/lag_watch.ts";
import { TRADE } from "../../../lib/binary/decode/layout.ts";
import { SymbolOutput } from "../../../lib/adapters/shared/symbol_output.ts";
import { STREAMS } from "../../../lib/core/events.ts";
import { ASK, BID } from "../../../lib/core/row.ts";
import { quote } from "../../support/fake_cqg.ts";
import { at, Frames } from "../../support/frames.ts";

const [TRADE, BEST_BID, BEST_ASK, BID, ASK] = [0, 1, 2, 3, 4];

function contract({ depth = undefined as number | undefined, streams = STREAMS, ...metadata } = {}) {
  const frames = new Frames({ book: "liveness", trades: "liveness" });
  const { id, proofs } = frames.output;
  Object.assign(frames, { output: new SymbolOutput(id, frames.outbox, frames.timeline, proofs, streams) });
  const warnings: string[] = [];
  const lag = new LagWatch(frames.timeline);
  const shortfalls = new Shortfalls(frames.output, (text) => warnings.push(text));
  const handler = new ContractHandler(
    frames.output,
    { correctPriceScale: 1, ...metadata },
    depth,
    shortfalls,
    lag,
  );
  let seq = 0;
  const take = () => frames.take().map((line) => line.replace(/ \(.*| #\d+/, ""));
  const hear = (ms: number) => (frames.ms = ms, lag.onFrame(at(ms)));
  const apply = (ms: number, quotes, more = {}) => {
    hear(ms);
    const unusable = handler.apply({ quotes, ...more }, at(0), () => ++seq);
    return unusable ? [...take(), `${unusable} unusable`] : take();
  };
  const grant = (ms: number, level: number) => (hear(ms), handler.grant(level, () => ++seq), take());
  return {
    frames,
    warnings,
    handler,
    apply,
    grant,
    snapshot: (ms, quotes, more = {}) => apply(ms, quotes, { isSnapshot: true, ...more }),
  };
}

test("a price scale is above 0 and exact, and a snapshot may change it", () => {
  for (const correctPriceScale of [undefined, 0, -1, NaN, Infinity]) {
    assert.throws(() => contract({ correctPriceScale }), /is not above 0/);
  }
  for (
    const [correctPriceScale, price] of [
      [0.1, "0.3"],
      [2 ** -24, "0.000000178813934326171875"],
      [1e21, "3000000000000000000000"],
    ]
  ) {
    assert.deepEqual(contract({ correctPriceScale }).snapshot(1, [quote(BID, 3, 1)]), [
      `snapshot @1 B${price}x1`,
    ]);
  }
  const { frames, apply, snapshot } = contract({ volumeScale: { significand: 5, exponent: -1 } });
  snapshot(1, [], { correctPriceScale: 0.25 });
  assert.equal(frames.output.priceScale, 2);
  assert.deepEqual(apply(2, [{ type: ASK, scaledPrice: 3, scaledVolume: 3 }], { correctPriceScale: 9 }), [
    "diff @2 A0.75x1.5",
  ]);
  assert.deepEqual(contract().apply(2, [{ type: TRADE, scaledPrice: 3, scaledVolume: 3 }]), [
    "trade @2 U3x3",
  ]);
});

test("a quote's time holds for those after it, and a snapshot is as of now", () => {
  const timed = (quoteUtcTime: number, each: object) => ({ quoteUtcTime, ...each });
  const quotes = [
    timed(5, quote(9, 0, 0)),
    { salesCondition: 2, ...quote(TRADE, 7, 1) },
    quote(BID, 6, 1),
    timed(8, { salesCondition: 5, ...quote(TRADE, 6, 1) }),
    { scaledPrice: 1 },
  ];
  const { frames, apply, snapshot } = contract({ marketDataDelay: 3 });
  assert.deepEqual(apply(20, quotes), ["trade @5 A7x1", "trade @8 B6x1", "diff @5 B6x1"]);
  assert.deepEqual(
    [frames.evidence("trades")[1], frames.evidence("book")[1], frames.output.delayMs],
    [20, undefined, 3],
  );
  assert.deepEqual(
    [snapshot(30, quotes), apply(40, []), frames.evidence("book")[1]],
    [["snapshot @27 B6x1"], [], 30],
  );
  assert.deepEqual([apply(50, [quote(TRADE, 1, 0)]), frames.evidence("book")[1]], [[], 50]);
  assert.deepEqual(
    [
      { quotes },
      { quotes, isSnapshot: true },
      {},
      { quotes: [timed(-200, {})] },
      { quotes: [timed(1e14, {})] },
    ].map((data) => venueMsOf(data, 100)),
    [108, undefined, undefined, 0, 1e13],
  );
});

test("without depth the best quotes make the book, which is a gap until depth comes", () => {
  const { warnings, apply, snapshot } = contract();
  assert.deepEqual(snapshot(10, [quote(BEST_BID, 9, 0), {}]), ["snapshot @10"]);
  assert.deepEqual(apply(20, [quote(BEST_BID, 9, 1), quote(BEST_ASK, 11, 1)]), [
    "book no-depth 10.. 10..",
    "snapshot @20 B9x1 A11x1",
  ]);
  assert.deepEqual(apply(30, [quote(BEST_BID, 8, 2), quote(BEST_ASK, 11, 0)]), ["diff @30 B9x0 A11x0 B8x2"]);
  assert.deepEqual(apply(35, [quote(TRADE, 8, 1), { type: BEST_BID }]), ["trade @35 U8x1", "1 unusable"]);
  assert.deepEqual(snapshot(37, [quote(BEST_ASK, 12, 1)]), ["snapshot @37 B8x0 A12x1"]);
  assert.deepEqual(apply(40, [quote(BID, 7, 1), quote(BEST_BID, 6, 1)]), [
    "book no-depth 10..40 10..40",
    "snapshot @40 A12x0 B7x1",
  ]);
  assert.deepEqual(apply(50, [quote(BEST_BID, 6, 1)]), []);
  assert.equal(snapshot(60, [quote(BEST_BID, 6, 1)]).length, 2);
  assert.deepEqual(
    [snapshot(70, []), warnings.length],
    [["book no-depth 50..70 50..70", "snapshot @70 B6x0"], 1],
  );
});

test("each granted level gives its own streams, and a gap in the others", () => {
  const quotes = [quote(TRADE, 1, 1), quote(BEST_BID, 2, 1), quote(BID, 3, 1)];
  for (
    const [level, gap, effect, book] of [
      [3, "book", /bid and ask only$/, ["snapshot @20 B2x1"]],
      [1, "book", /no book$/, []],
      [2, "book", /no book$/, []],
      [5, "both", /no trades$/, []],
    ]
  ) {
    const { frames, warnings, apply, grant } = contract();
    assert.deepEqual(grant(10, level), [`${gap} no-depth 0.. 0..`]);
    assert.match(warnings.join(), effect);
    assert.equal(frames.evidence("trades")[0], level === 5 ? undefined : 10);
    assert.deepEqual(apply(20, quotes).slice(1), book);
  }
  const { frames, grant, snapshot } = contract();
  snapshot(10, quotes);
  assert.deepEqual([grant(15, 7), frames.evidence("trades")[1]], [[], 10]);
  assert.deepEqual(grant(20, 6), ["both no-depth 10.. 10..", "snapshot @20 B3x0"]);
  assert.deepEqual(grant(30, 3), ["book no-depth 10.. 10..", "both no-depth 10..30 10..30"]);
  assert.deepEqual([snapshot(40, quotes), grant(50, 1)], [["snapshot @40 B2x1"], []]);
  grant(60, 4);
  assert.deepEqual(snapshot(70, quotes), ["book no-depth 10..70 10..70", "snapshot @70 B2x0 B3x1"]);
});

test("a level without a volume is a gap until each such price is stated, or a snapshot comes", () => {
  const { apply, snapshot } = contract();
  snapshot(10, []);
  assert.deepEqual(apply(20, [{ type: BID, scaledPrice: 5 }, quote(BID, 6, -1)]), [
    "book no-volume 10.. 10..",
    "2 unusable",
  ]);
  assert.deepEqual(apply(30, [quote(BID, 5, 1), quote(ASK, 6, 0)]), ["diff @30 B5x1 A6x0"]);
  assert.equal(apply(40, [quote(BID, 6, 1)])[0], "book no-volume 10..40 10..40");
  apply(50, [{ type: BID, volume: { significand: 1 } }]);
  assert.equal(snapshot(60, [])[0], "book no-volume 40..60 40..60");
});

test("trades without a volume are one gap until 5 s of sound ones, and the next time 20 s", () => {
  const { apply } = contract();
  const gapsAt = (ms: number, isSound = true) =>
    apply(ms, [isSound ? quote(TRADE, 1, 1) : { type: TRADE }]).filter((line) => line.includes("no-volume"))
      .join();
  assert.deepEqual(
    [gapsAt(0), gapsAt(1000, false), gapsAt(6000), gapsAt(6001)],
    ["", "trades no-volume 0.. 0..", "", "trades no-volume 0..6001 0..6001"],
  );
  assert.deepEqual([gapsAt(9000), gapsAt(10_000, false), gapsAt(30_000), gapsAt(30_001)].map(Boolean), [
    false,
    true,
    false,
    true,
  ]);
});

test("collapsing is a gap in the book, from level 3 in the trades too, and a depth limit cuts the book", () => {
  const { apply, snapshot } = contract({ depth: 1 });
  assert.deepEqual(snapshot(10, [quote(BID, 9, 1), quote(BID, 8, 1)], { collapsingLevel: 2 }), [
    "book collapsed 0.. 0..",
    "snapshot @10 B9x1",
  ]);
  assert.deepEqual(apply(20, [quote(BID, 9, 0)], { collapsingLevel: 3 }), [
    "both collapsed 10.. 10..",
    "diff @20 B9x0 B8x1",
  ]);
  assert.deepEqual(apply(30, [quote(BID, 7, 1)]), [
    "book collapsed 0..30 0..30",
    "both collapsed 10..30 10..30",
  ]);
});

test("a new depth limit cuts or extends a book of depth at once, and no other", () => {
  const levels = [quote(BID, 9, 1), quote(BID, 8, 2), quote(BID, 7, 3)];
  const setDepth = ({ handler, frames }, depth: number) => {
    let calls = 0;
    handler.setDepth(depth, () => 70 + ++calls);
    return [...frames.take(), calls];
  };
  const whole = contract({ correctPriceScale: 0.5 });
  whole.snapshot(10, levels);
  assert.deepEqual([1, 1, 3].map((depth) => setDepth(whole, depth)), [
    ["diff #71 @10 B4x0 B3.5x0", 1],
    [0],
    ["diff #71 @10 B4x2 B3.5x3", 1],
  ]);
  const early = contract();
  assert.deepEqual([setDepth(early, 1), early.snapshot(10, levels)], [[0], ["snapshot @10 B9x1"]]);
  const best = contract();
  best.snapshot(10, [quote(BEST_BID, 9, 1)]);
  assert.deepEqual(setDepth(best, 1), [0]);
});

test("where only trades are wanted, a level without depth is enough, and book quotes are not judged", () => {
  const { warnings, grant, apply } = contract({ streams: ["trades"] });
  assert.deepEqual(apply(5, [quote(BEST_BID, 9, 1), { type: BID }]), []);
  assert.deepEqual([grant(10, 1), warnings], [[], []]);
  assert.deepEqual(
    [grant(20, 5), warnings],
    [["trades no-depth 5.. 5.."], ["CQG granted level 5 for TEST, not 4: it has no book and no trades"]],
  );
});

test("each sales condition has its aggressor", () => {
  const quotes = [0, 1, 2, 3, 4, 5].map((salesCondition) => ({ salesCondition, ...quote(TRADE, 1, 1) }));
  assert.equal(contract().apply(1, quotes).map((line) => line.split(" ")[2][0]).join(""), "UBAUAB");
});

test("a message's time is that of its last live quote, plus the delay, or the server's own", () => {
  const { handler } = contract({ marketDataDelay: 3 });
  assert.deepEqual([{ quotes: [{ quoteUtcTime: 5 }] }, {}].map((data) => handler.sentMsOf(data, 100)), [
    108,
    undefined,
  ]);
  assert.deepEqual(
    [{ pong: { pongUtcTime: 5 } }, { logonResult: { serverTime: 7 } }, {}].map((each) =>
      serverMsOf(each, 100)
    ),
    [105, 107, undefined],
  );
});
