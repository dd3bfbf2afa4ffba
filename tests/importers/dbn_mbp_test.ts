import assert from "node:assert/strict";
import { test } from "node:test";
import {
  BAD_RECV,
  CHANNEL_GAP,
  DAY,
  dbn,
  LAST,
  mbo,
  mbp,
  NO_SIZE,
  NO_TIME,
  ns,
  read,
  SNAPSHOT,
  trade,
} from "./dbn_support.ts";

const [MBP_1, MBP_10, TBBO, TRADES, MIXED] = [1, 2, 3, 4, 0xffff].map((schema) => ({ schema }));

test("trades are exact at the smallest scale so far, and equal ones are not taken for repeats", async () => {
  const texts = [
    "B 5214 1",
    "B 5214 1",
    "A 5214.25 2",
    "N -37.6 3",
    "B 0 4",
    "B 9223372036.85 5",
    "A 9007190.000000001 6",
    "A -9223372036.854775808 4294967294",
  ];
  const { first } = await read(dbn(texts.map((text) => trade(1, text)), TRADES));
  assert.deepEqual(first.rows.map((row) => [row.side, row.price, row.priceScale, row.size]), [
    [1, 5214, 0, 1],
    [1, 5214, 0, 1],
    [0, 521425, 2, 2],
    [2, -3760, 2, 3],
    [1, 0, 2, 4],
    [1, 922337203685, 2, 5],
    [0, 9007190000000001, 9, 6],
    [0, -9223372036854775808n, 9, 4294967294],
  ]);
  assert.deepEqual(first.facts, { venue: "GLBX.MDP3", symbol: "ABC", tradeIds: "none", days: undefined });
  assert.ok(first.rows.every((row) => row.venueSeq === undefined && row.tradeId === undefined));
  assert.deepEqual([first.messages, first.reached.book], [[], []]);
});

test("times are exact, and an undefined one is replaced and counted", async () => {
  const { first, counts } = await read(dbn([
    trade(0, "B 1 1", { exchangeNs: 1709251200999999999n, recvNs: 1709251201001000000n }),
    trade(2, "B 1 1", { exchangeNs: NO_TIME }),
    trade(3, "B 1 1", { recvNs: NO_TIME }),
    trade(4, "B 1 1", { recvNs: NO_TIME, exchangeNs: 0n }),
    trade(5, "B 1 1", { flags: BAD_RECV }),
  ], TRADES));
  assert.deepEqual(first.rows.map((r) => [r.exchangeMs, r.exchangeNanosInMs, r.recvMs, r.recvNanosInMs]), [
    [1709251200999, 999999, 1709251201001, 0],
    [1709251202000, 0, 1709251202000, 0],
    [1709251202999, 999993, 1709251202999, 999993],
    [1709251202999, 999993, 1709251202999, 999993],
    [1709251204999, 999993, 1709251205000, 0],
  ]);
  assert.deepEqual(Object.values(counts), [2, 2, 1]);
  const timeless = trade(1, "B 1 1", { recvNs: NO_TIME, exchangeNs: NO_TIME });
  await assert.rejects(read(dbn([timeless], TRADES)), /the first record has no time/);
});

test("a trade without a price or a size is a gap, and one of size 0 is only counted", async () => {
  const texts = ["B 1 1", "B - 1", `B 1 ${NO_SIZE}`, "A 2 2", "B 1 0"];
  const { first, counts } = await read(dbn(texts.map((text, i) => trade(i + 1, text)), TRADES));
  assert.deepEqual([first.events, first.gaps], [["1 buy 1x1", "4 sell 2x2"], ["trades bad-message 1..4"]]);
  assert.deepEqual(counts, { "skipped trades without a price or a size": 2, "skipped trades of size 0": 1 });
});

test("mbp-1 gives a message for each event that changes the top, and its trades", async () => {
  const { first, warnings } = await read(dbn([
    mbp(1, "A", ["99 5 - 0"]),
    mbp(2, "A", ["99 5 100.5 7"]),
    mbp(3, "T B 100.5 7", ["99 5 100.5 7"], { flags: 0 }),
    mbp(3, "C", ["99 5 - 0"], { flags: 0 }),
    mbp(3, "A", ["99 5 101 2"]),
    mbp(4, "M", ["99 5 101 2"]),
    mbp(5, "C", ["99 4 101 2"], { flags: 0 }),
    mbp(6, "R", [`- ${NO_SIZE} - 0`], { flags: 0 }),
  ], MBP_1));
  assert.deepEqual(first.events, [
    "1 snapshot B99x5",
    "2 diff A100.5x7",
    "3 buy 100.5x7",
    "3 diff A100.5x0 A101x2",
    "5 diff B99x4",
    "6 diff B99x0 A101x0",
  ]);
  assert.deepEqual([first.gaps, warnings], [[], []]);
});

test("mbp-10 removes the level that falls out of the best ten", async () => {
  const ten = (bid: number) => Array.from({ length: 10 }, (_, i) => `${bid - i} ${bid - i} ${100 + i} 1`);
  const { first } = await read(dbn([mbp(1, "A", ten(98)), mbp(2, "A", ten(99))], MBP_10));
  assert.equal(first.events[1], "2 diff B89x0 B99x99");
  assert.deepEqual(first.levels.map((side) => [side.length, side[9]]), [[10, "90x90"], [10, "109x1"]]);
});

test("tbbo gives the book before each trade, and says that it has no other", async () => {
  const { first, warnings } = await read(dbn([
    mbp(1, "T B 100 7", ["99 5 100 7"], { flags: 0 }),
    mbp(1, "T B 101 1", ["99 5 101 3"], { flags: 0 }),
  ], TBBO));
  assert.deepEqual(first.events, [
    "1 snapshot B99x5 A100x7",
    "1 buy 100x7",
    "1 diff A100x0 A101x3",
    "1 buy 101x1",
  ]);
  assert.match(warnings.join(), /only just before each trade/);
});

test("the trade that a snapshot repeats is not counted again", async () => {
  const { first } = await read(dbn([
    mbp(1, "T B 100 1", ["99 5 100 7"]),
    mbp(DAY, "T B 100 1", ["99 5 100 7"], { flags: LAST | SNAPSHOT | BAD_RECV, exchangeNs: ns(1) }),
  ], MBP_1));
  assert.deepEqual([first.events, first.gaps], [["1 snapshot B99x5 A100x7", "1 buy 100x1"], []]);
});

test("in a book by price, a channel gap or a level without a size lasts until a sound record", async () => {
  const { first } = await read(dbn([
    mbp(1, "A", ["99 5 100 7"]),
    mbp(2, "A", ["99 6 100 7"], { flags: LAST | CHANNEL_GAP }),
    mbp(3, "A", ["99 7 100 7"], { flags: LAST | CHANNEL_GAP }),
    mbp(4, "A", ["99 8 100 7"]),
    mbp(5, "A", [`99 ${NO_SIZE} 100 7`]),
    mbp(6, "A", ["99 9 100 7"]),
  ], MBP_1));
  assert.deepEqual(first.gaps, ["book channel-gap 1..4", "trades channel-gap 1..4", "book bad-message 4..6"]);
  assert.equal(first.events[3], "4 snapshot B99x8 A100x7");
});

test("a mixed file gives each trade once, and a book from one schema", async () => {
  const { first, counts, warnings } = await read(dbn([
    mbo(1, "R", { flags: 0 }),
    mbo(1, "A B 99 5 1"),
    mbp(1, "A", ["98 1 - 0"]),
    trade(2, "A 99 1"),
    mbo(2, "T A 99 1"),
    mbp(2, "T A 99 1", ["98 1 - 0"]),
  ], MIXED));
  assert.deepEqual(first.events, ["1 snapshot B99x5", "2 sell 99x1"]);
  assert.deepEqual(counts, {
    "skipped book records of a second schema": 2,
    "skipped trades of a second schema": 2,
  });
  assert.equal(warnings.length, 2);
});
