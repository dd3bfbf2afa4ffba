import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { FeedReader } from "../../lib/binary/feed_reader.ts";
import { FeedBatches } from "../../lib/binary/input/feed_batches.ts";
import { isRereadable, scanOptionsOf } from "../../lib/binary/input/feed_options.ts";
import { nameOfInput } from "../../lib/binary/input/parts.ts";
import { all, dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, OPEN, orders, record } from "../support/feeds.ts";
import { captureOf, snapshotOf } from "../support/packets.ts";

const beat = (lastSeq: number, stream = 1) => record({ type: "Z", lastSeq, stream });
const answer = (type: string) => Buffer.from(`\n\0\x01\0\0\0\0\0${type}S`);
const range = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, i) => first + i);

/** The numbers that were read, then the warnings, and then the error with its offset. */
async function outcome(input, options = {}) {
  const [seqs, said] = [[], []];
  try {
    const reader = new FeedReader(input, { onWarning: (text) => said.push(text), ...options });
    for await (const { seq } of reader) seqs.push(seq);
  } catch (error) {
    said.push(`${error.offset}: ${error.message}`);
  }
  return [seqs.join(), ...said];
}

test("tokens and the count to wait for are whole numbers within their bounds", () => {
  for (const token of [-1, 0.5, 2 ** 31]) {
    assert.throws(() => scanOptionsOf({ tokens: [1, token] }), new RegExp(`: ${token} is not a token`));
  }
  for (const reorder of [-1, 0.5, NaN]) assert.throws(() => scanOptionsOf({ reorder }), /is not a count/);
  const options = { tokens: [0, 2 ** 31 - 1], skipDamage: true, keepDuplicates: false, reorder: 0 };
  assert.deepEqual(scanOptionsOf(options), { ...options, types: "NMXGHJTKC" });
  assert.deepEqual(
    ["orders", "trades", "heartbeats", "all"].map((type) => scanOptionsOf({ type }).types),
    ["NMXGHJ", "TKC", "Z", "NMXGHJTKCZ"],
  );
});

dirTest("files, bytes and open files can be read again, and each input has a name", (dir) => {
  const [path, bytes] = [join(dir, "feed.bin"), new Uint8Array(1)];
  writeFileSync(path, "");
  assert.deepEqual(
    [path, join(dir, "absent"), bytes, { readSync() {} }, [path, bytes], "-", dir, new ReadableStream(), [
      path,
      "-",
    ]]
      .map(isRereadable),
    [true, true, true, true, true, false, false, false, false],
  );
  assert.deepEqual(
    ["a", ["-"], ["-", "b"], ["a", "b", "c"], [bytes, "b"]].map(nameOfInput),
    ['"a"', "standard input", "standard input and 1 more file", '"a" and 2 more files', "the feed"],
  );
});

dirTest(
  "only one unpacked file without groups is plain, and a wrong name is found before the work",
  async (dir) => {
    const [path, packed, absent] = ["feed.bin", "feed.gz", "absent"].map((name) => join(dir, name));
    writeFileSync(path, feed(orders(1, 2)));
    writeFileSync(packed, gzipSync(feed(orders(1))));
    const plainOf = async (input, options = {}) => {
      const batches = new FeedBatches(input, options);
      await batches.open();
      await batches.open();
      await batches.close();
      return batches.plain;
    };
    assert.deepEqual(await plainOf([path]), { path, size: 94 });
    assert.equal(await plainOf(path, { groups: ["239.1.1.1"] }), undefined);
    for (const input of [packed, [path, path], [path, "-"], feed(orders(1))]) {
      assert.equal(await plainOf(input), undefined);
    }
    assert.deepEqual(await outcome([path, absent]), [
      "",
      `0: Cannot read "${absent}": it does not exist; check the path.`,
    ]);
    assert.deepEqual(await outcome([]), ["", "undefined: A feed needs at least one file."]);
  },
);

test("bytes are no feed only if they hold no record of any kind", async () => {
  const [junk, start] = [Buffer.alloc(20, 0xee), feed(orders(1))];
  const skip = async (...parts: Buffer[]) =>
    (await outcome(Buffer.concat(parts), { skipDamage: true })).join(" ");
  assert.match(await skip(junk), /^ 20: .*not an NSE tick-by-tick feed \(no part of it holds a record\)/);
  const cut = async (...parts: Buffer[]) => (await outcome(Buffer.concat(parts))).join(" ");
  assert.match(await cut(start.subarray(0, 8)), /^ 0: .*\(it is shorter than one record\)/);
  assert.match(await cut(start.subarray(0, 9)), /^ In the feed, .* needs 47 bytes and has 9\./);
  for (const parts of [[beat(0)], [answer("Y")], [beat(0), answer("Y")]]) {
    assert.equal(await skip(...parts, junk), " Skipped 20 damaged bytes in 1 place.");
    assert.match(await cut(...parts, start.subarray(0, 8)), /^ In the feed, .* needs 9 bytes and has 8\./);
  }
  assert.deepEqual(await outcome([start.subarray(0, 8), start]), [
    "1",
    "In the feed, the last record, at byte 0, is cut off: it needs 9 bytes and has 8. Every whole record was read.",
  ]);
});

test("a cut-off record goes on in the next file only if that makes it sound", async () => {
  const bytes = feed(orders(1, 2, 3));
  const lost =
    "In the feed, the last record, at byte 47, is cut off: it needs 47 bytes and has 20. Every whole record was read.";
  const [head, progress] = [bytes.subarray(0, 67), []];
  const parts = [head, bytes.subarray(67, 70), bytes.subarray(70), feed(orders(4))];
  assert.deepEqual(await outcome(parts, { onProgress: (done) => progress.push(done) }), ["1,2,3,4"]);
  assert.deepEqual([...new Set(progress)], [47, 141, 188]);
  assert.deepEqual(await outcome([head, Buffer.concat([beat(1), feed(orders(2))])]), ["1,2", lost]);
  assert.deepEqual(
    await outcome([head, Buffer.concat([Buffer.alloc(30, 0xee), feed(orders(2))])], { skipDamage: true }),
    [
      "1,2",
      lost,
      "Skipped 30 damaged bytes in 1 place.",
    ],
  );
});

test("a long wait ends over several scans without a loss, also at a file's end", async () => {
  const seqs = range(1, 4000);
  const waiting = feed(orders(1, ...seqs.slice(2, -2)));
  assert.deepEqual(await outcome(Buffer.concat([waiting, feed(orders(2, 3999, 4000))])), [seqs.join()]);
  assert.deepEqual(await outcome([waiting, feed(orders(2, 3999), false), feed(orders(4000))]), [seqs.join()]);
  assert.deepEqual(await outcome(waiting), [
    [1, ...seqs.slice(2, -2)].join(),
    "Stream 1 has 1 gap (1 message missing).",
  ]);
});

test("a snapshot may follow its stream's heartbeat, and names its stream in two bytes", async () => {
  const snapshot = snapshotOf(258, 5, [{ type: "N", id: 1 }]);
  const ticks = feed([{ type: "N", stream: 258, seq: 6 }]);
  assert.deepEqual(await outcome([beat(5, 258), snapshot, ticks]), ["0,6"]);
  assert.deepEqual((await all(new FeedReader(snapshot))).map(({ stream }) => stream), [258]);
  assert.match((await outcome([ticks, snapshot])).at(-1), /comes after other messages of stream 258/);
  assert.match(
    (await outcome(Buffer.concat([answer("Y"), snapshot]))).at(-1),
    /not an NSE tick-by-tick feed/,
  );
});

test("a capture's messages state their wire length, and its summary has groups only with packets", async () => {
  const ticks = [{ type: "N", seq: 1 }, { type: "T", seq: 2 }, { type: "Z", lastSeq: 2 }];
  const payloads = ticks.map((tick) => ({ payload: record(tick, false) }));
  const messages = await all(new FeedReader(captureOf(payloads), { type: "all" }));
  assert.deepEqual(messages.map(({ length }) => length), [38, 45, 13]);
  const summaryOf = (input) => new FeedReader(input, { onWarning() {} }).summary();
  const { groups, skippedPackets } = await summaryOf(captureOf([{ payload: Buffer.from("other") }]));
  assert.deepEqual([groups, skippedPackets], [[], 1]);
  assert.deepEqual(
    await summaryOf(feed([{ type: "G", stream: 10 }, { type: "K", stream: 9 }, { type: "C", stream: 9 }])),
    {
      totalMessages: 3,
      totalOrders: 1,
      totalTrades: 1,
      types: { G: 1, K: 1, C: 1 },
      layout: "capture",
      firstNs: OPEN + EPOCH_NS + 1000n,
      lastNs: OPEN + EPOCH_NS + 3000n,
      streams: [[9, 2, 3], [10, 1, 1]].map(([stream, firstSeq, lastSeq]) => (
        { stream, firstSeq, lastSeq, gaps: 0, missing: 0, duplicates: 0, late: 0, restarts: 0 }
      )),
      tokens: [{ token: 7, messages: 3 }],
      otherRecords: 0,
      damagedBytes: 0,
    },
  );
});

test("a feed of heartbeats alone is read, and warnings go to the console by default", async () => {
  assert.deepEqual(await outcome(beat(4), { type: "heartbeats" }), ["0"]);
  const [{ warn }, said] = [console, []];
  console.warn = (text) => said.push(text);
  try {
    await all(new FeedReader(feed(orders(1, 1)), { keepDuplicates: true }));
  } finally {
    console.warn = warn;
  }
  assert.deepEqual(said, ["Stream 1 has 1 duplicate (kept)."]);
});

test("a feed without any of the groups asked for is refused", async () => {
  assert.deepEqual(await outcome(feed(orders(1)), { groups: ["239.1.1.1"] }), [
    "1",
    "undefined: Cannot read the feed: it has no messages for the group 239.1.1.1; only a packet capture has groups, so leave out --group.",
  ]);
});

test("a cut-off record does not go on past an empty capture or snapshot", async () => {
  const bytes = feed(orders(1, 2));
  for (const empty of [captureOf([]), snapshotOf(2, 0, [])]) {
    const [seqs, ...said] = await outcome([bytes.subarray(0, 67), empty, bytes.subarray(67)], {
      skipDamage: true,
    });
    assert.deepEqual([seqs, /at byte 47, is cut off/.test(said[0])], ["1", true]);
  }
});
