import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { bookTypesOf, buildBooks } from "../../lib/binary/books/build_books.ts";
import { FeedRows } from "../../lib/binary/books/feed_rows.ts";
import { TokenSorter } from "../../lib/binary/books/token_sorter.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { Instant } from "../../lib/core/time.ts";
import { EPOCH_NS, feed, OPEN, orders, record } from "../support/feeds.ts";

const unixNs = (seq: number) => OPEN + EPOCH_NS + 1000n * BigInt(seq);
const cursorOf = (input, options = {}) =>
  new FeedRows(input, { priceScale: 2, nameOf: (token) => `t${token}`, onWarning: assert.fail, ...options });

/** The rows of each fill. */
async function fillsOf(cursor: FeedRows) {
  const fills: string[] = [];
  while (await cursor.fill()) {
    const rows = [];
    for (let row; (row = cursor.next());) rows.push(`${row.id.symbol}#${row.seq}${row.isTrade ? "T" : ""}`);
    if (rows.length > 0) fills.push(rows.join(" "));
  }
  await cursor.close();
  return fills;
}

test("books take the outright types of a selection", () => {
  assert.deepEqual(
    [undefined, "all", "orders", "trades", "heartbeats"].map((type) => bookTypesOf({ type })),
    ["NMXT", "NMXT", "NMX", "T", ""],
  );
});

test("reading ends when every chosen token is past the time, and says what was lost until then", async () => {
  const input = [feed(orders(1, 1, 2, 3)), Buffer.alloc(20, 0xee)];
  const [until, said] = [new Instant(unixNs(2), "exchange"), []];
  const options = { tokens: [7], onWarning: (text) => said.push(text) };
  const { levels } = await buildBooks(input, options, until);
  assert.deepEqual(levels, new Map([[7, [Float64Array.of(100, 2), Float64Array.of()]]]));
  assert.deepEqual(await fillsOf(cursorOf(input, { ...options, until })), ["t7#1 t7#2"]);
  assert.deepEqual(said.splice(0), Array(2).fill("Stream 1 has 1 duplicate (dropped)."));
  await fillsOf(cursorOf(input[0], { ...options, tokens: [8] }));
  assert.match(said.join("\n"), /Token 8 does not occur/);
});

test("rows come file by file, or token by token, or as trades alone", async () => {
  const files = [
    feed([{ type: "N", id: 1, token: 8 }, { type: "N", id: 2 }]),
    feed([{ type: "T", seq: 3, id: 1, token: 8 }], false),
  ];
  assert.deepEqual(await fillsOf(cursorOf(files)), ["t8#1 t7#2", "t8#3T t8#3"]);
  assert.deepEqual(await fillsOf(cursorOf(files, { isByToken: true })), ["t8#1 t8#3T t8#3 t7#2"]);
  assert.deepEqual(await fillsOf(cursorOf(files, { tradesOnly: true })), ["t8#3T"]);
  const seqs = Array.from({ length: 300 }, (_, i) => i + 1);
  assert.deepEqual(await fillsOf(cursorOf(feed(orders(...seqs)), { isByToken: true })), [
    seqs.map((seq) => `t7#${seq}`).join(" "),
  ]);
});

test("a feed claims the span of all its streams, and owns their gaps", async () => {
  const claims = [];
  const ticks = [[2, 1, 5], [1, 1, 3], [1, 2, 4], [2, 2, 9]].map(([stream, seq, us]) => (
    { type: "N", stream, seq, time: OPEN + BigInt(1000 * us) }
  ));
  const cursor = cursorOf(feed(ticks), { onClaim: (claim) => claims.push(claim) });
  await fillsOf(cursor);
  assert.deepEqual(claims.at(-1), {
    stream: "trades",
    evidence: "ids",
    from: { exchange: unixNs(3), receive: 0n },
    to: { exchange: unixNs(9), receive: 0n },
  });
  assert.deepEqual([undefined, "stream 2", "stream 3"].map((detail) => cursor.hasStreamOf({ detail })), [
    true,
    true,
    false,
  ]);
});

test("annulments are counted on the console by default", async () => {
  const [{ warn }, said] = [console, []];
  console.warn = (text) => said.push(text);
  try {
    assert.deepEqual(
      await fillsOf(cursorOf(feed([{ type: "C" }, { type: "C" }]), { onWarning: undefined })),
      [],
    );
  } finally {
    console.warn = warn;
  }
  assert.match(said.join("\n"), /^Annulments \(type C\) in the feed: 2\.[^\n]*$/);
});

const selectedOf = (bytes: Buffer, count: number, trailer: number) => (
  { view: viewOf(bytes), offsets: new Int32Array(count), count, trailer }
);

test("a wire record gets no receive time from the record that had its slot", () => {
  const sorter = new TokenSorter();
  const captured = record({ type: "N", seq: 1 });
  sorter.add(selectedOf(captured, 3, 9));
  assert.deepEqual([sorter.take().count, sorter.hasSorted], [3, false]);
  const wire = record({ type: "N", seq: 2 }, false);
  sorter.add(selectedOf(captured, 1, 9));
  sorter.add(selectedOf(wire, 2, 0));
  const { view, offsets, count, trailer } = sorter.take();
  assert.deepEqual(
    [Array.from(offsets.subarray(0, count), (at) => Buffer.from(view.buffer, at, 47)), trailer],
    [[captured, Buffer.concat([wire], 47), Buffer.concat([wire], 47)], 9],
  );
});

test("the sorter is full when another scan might not fit", () => {
  const [sorter, bytes] = [new TokenSorter(), record({ type: "N" })];
  for (let scan = 1; scan < 64; scan++) sorter.add(selectedOf(bytes, 2 ** 14, 9));
  assert.equal(sorter.isFull, false);
  sorter.add(selectedOf(bytes, 1, 9));
  assert.equal(sorter.isFull, true);
});
