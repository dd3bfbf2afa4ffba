import assert from "node:assert/strict";
import { exportSource } from "../../mod.ts";
import { dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, type Tick } from "../support/feeds.ts";
import { readTable } from "../support/lake.ts";

const MIDNIGHT = BigInt(Date.parse("2025-12-30T00:00Z")) * 1_000_000n;
const at = (second: number) => MIDNIGHT - EPOCH_NS + BigInt(second) * 1_000_000_000n;

/** After midnight, token 7 goes on with an order and token 8 with a trade alone. Token 9 is new. */
const TICKS: Tick[] = [
  { type: "N", id: 1, price: 100, quantity: 5, time: at(-9) },
  { type: "N", id: 2, price: 200, quantity: 6, time: at(-8) },
  { type: "N", id: 3, price: 400, quantity: 7, side: "S", time: at(-7) },
  { type: "N", id: 4, price: 500, quantity: 8, token: 8, time: at(-6) },
  { type: "X", id: 2, price: 200, quantity: 6, time: at(-5) },
  { type: "M", id: 1, price: 100, quantity: 4, time: at(-4) },
  { type: "N", id: 5, price: 100, quantity: 9, time: at(0) },
  { type: "T", id: 0, price: 600, quantity: 1, token: 8, time: at(1) },
  { type: "N", id: 6, price: 700, quantity: 2, token: 9, time: at(2) },
  { type: "X", id: 3, price: 400, quantity: 7, side: "S", time: at(3) },
  { type: "N", id: 7, price: 300, quantity: 3, time: at(86_400) },
];

async function booksIn(out: string, format: string) {
  const books: Record<string, string[]> = {};
  for (const row of await readTable(out, format, "book")) {
    (books[`${row.symbol} ${row.day}`] ??= []).push(
      `${row.side} ${row.price}x${row.size ?? row.amount}${row.is_snapshot === "true" ? "!" : ""}`,
    );
  }
  return books;
}

for (const [format, partition] of [["tardis"], ["parquet", "symbol"], ["parquet", "date"]] as const) {
  dirTest(
    `${format}${
      partition ? ` by ${partition}` : ""
    }: after midnight, a feed's book opens as the day before left it`,
    async (out) => {
      await exportSource({ feed: feed(TICKS) }, { format, partition, out, onWarning: assert.fail });
      assert.deepEqual(await booksIn(out, format), {
        "7 2025-12-29": ["bid 1x5!", "bid 2x6", "ask 4x7", "bid 2x0", "bid 1x4"],
        "7 2025-12-30": ["bid 1x4!", "ask 4x7!", "bid 1x13", "ask 4x0"],
        "7 2025-12-31": ["bid 1x13!", "bid 3x3"],
        "8 2025-12-29": ["bid 5x8!"],
        "8 2025-12-30": ["bid 5x8!"],
        "9 2025-12-30": ["bid 7x2!"],
      });
    },
  );
}

dirTest("a range that begins within a day has the book of a token that is quiet in it", async (out) => {
  await exportSource(
    { feed: feed(TICKS) },
    { format: "tardis", out, fromNs: at(2) + EPOCH_NS, toNs: at(2) + EPOCH_NS },
  );
  assert.deepEqual(await booksIn(out, "tardis"), {
    "7 2025-12-30": ["bid 1x13!", "ask 4x7!"],
    "8 2025-12-30": ["bid 5x8!"],
    "9 2025-12-30": ["bid 7x2!"],
  });
});
