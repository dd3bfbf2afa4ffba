import assert from "node:assert/strict";
import { test } from "node:test";
import { renderView } from "../../mod.ts";
import { EPOCH_NS, feed, OPEN, record, type Tick } from "../support/feeds.ts";
import { captureOf } from "../support/packets.ts";

/** Orders that are placed, moved, traded against and cancelled, a second apart. */
const TICKS: Tick[] = Array.from({ length: 120 }, (_, i) => {
  const id = 1 + Math.floor(i / 4);
  return {
    type: i % 8 === 7 ? "X" : "NMTM"[i % 4],
    seq: i + 1,
    time: OPEN + BigInt(i) * 1_000_000_000n,
    id,
    side: "BS"[id % 3 % 2],
    price: id % 3 % 2 ? 101 + i % 7 : 100 - i % 7,
    quantity: i % 4 === 2 ? 3 : 10 + i,
  };
});

async function pictureOf(input: Uint8Array) {
  const page = await renderView({ feed: input, tokens: [7] }, { onWarning() {} });
  return JSON.parse(page.match(/\(window, (\{.*\}), false\);/)![1]);
}

/** Each group has the messages that its test lets through, and the second lags by five. */
function captureWith(...tests: ((seq: number) => boolean)[]) {
  const packets = tests.flatMap((has, side) =>
    TICKS.filter(({ seq }) => has(seq!)).map((tick) => ({
      at: tick.seq! + 5.5 * side,
      payload: record(tick, false),
      group: 1 + side,
      ns: tick.time! + EPOCH_NS + 5n,
    }))
  );
  return captureOf(packets.sort((a, b) => a.at - b.at), { hasNanos: true });
}

test("two groups that each lose messages give the picture of the clean feed", async () => {
  const [first, second] = [(seq: number) => seq % 5 !== 3, (seq: number) => seq % 5 !== 1];
  const clean = await pictureOf(feed(TICKS));
  assert.deepEqual(
    [clean.gaps, clean.columns.reduce((sum, { bought, sold }) => sum + bought + sold, 0)],
    [[], 30 * 3],
  );
  // Column by column, as the difference of two whole pictures takes minutes to print.
  const merged = await pictureOf(captureWith(first, second));
  assert.deepEqual(
    { ...merged, columns: merged.columns.length },
    { ...clean, columns: clean.columns.length },
  );
  clean.columns.forEach((column, i) => assert.deepEqual(merged.columns[i], column, `column ${i}`));
  assert.notDeepEqual((await pictureOf(captureWith(first))).columns, clean.columns);
});
