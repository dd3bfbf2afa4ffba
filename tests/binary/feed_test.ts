import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync, zstdCompressSync } from "node:zlib";
import * as fc from "fast-check";
import {
  FeedError,
  type FeedOptions,
  FeedReader,
  formatMessage,
  OrderBookBuilder,
  sampleFeed,
} from "../../mod.ts";
import { buildBooks } from "../../lib/binary/books/build_books.ts";
import { checkRecord } from "../../lib/binary/decode/record_check.ts";
import { FeedScanner } from "../../lib/binary/decode/scanner.ts";
import { SCAN_RUN_WASM } from "../../lib/binary/decode/scan_run_wasm.ts";
import { selectedBatches } from "../../lib/binary/decode/selected.ts";
import { decodeMessage } from "../../lib/binary/decode/feed_message.ts";
import { assemble } from "../../scripts/kernel.ts";
import { all, dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, naiveBooks, OPEN, orders, record, type Tick } from "../support/feeds.ts";

async function read(input, options: FeedOptions = {}) {
  const warnings: string[] = [];
  const messages = await all(new FeedReader(input, { ...options, onWarning: (text) => warnings.push(text) }));
  return { messages, seqs: messages.map((message) => message.seq), warnings: warnings.join("\n") };
}

const summaryOf = (input, options: FeedOptions = {}) =>
  new FeedReader(input, { onWarning() {}, ...options }).summary();

const EVERY_TYPE: Tick[] = [
  ...[..."NMXGHJ"].map((type) => ({
    type,
    id: 1_100_000_000_000_144,
    side: "S",
    price: -200,
    quantity: 75,
    token: 2 ** 20,
  })),
  ...[..."TKC"].map((type) => ({ type, id: 0, sellId: 2 ** 53 })),
  { type: "Z", lastSeq: 9 },
];

for (const capture of [true, false]) {
  test(`every message type decodes in the ${capture ? "capture" : "wire"} layout`, async () => {
    const { messages, warnings } = await read(feed(EVERY_TYPE, capture), { type: "all" });
    assert.equal(messages.map((message) => message.type).join(""), "NMXGHJTKCZ");
    const tsExchangeNs = OPEN + EPOCH_NS + 4000n;
    assert.deepEqual(messages[3], {
      kind: "order",
      type: "G",
      seq: 4,
      stream: 1,
      length: capture ? 47 : 38,
      token: 2 ** 20,
      price: -200,
      quantity: 75,
      side: "S",
      orderId: 1_100_000_000_000_144,
      tsExchangeNs,
      tsRecvNs: capture ? tsExchangeNs + 5n : undefined,
      missed: false,
    });
    assert.deepEqual(
      [messages[6].buyOrderId, messages[6].sellOrderId, messages[9].lastSeq, warnings],
      [0, 2 ** 53, 9, ""],
    );
    const summary = await summaryOf(feed(EVERY_TYPE, capture));
    assert.deepEqual(
      [summary.totalMessages, summary.totalOrders, summary.totalTrades, summary.types.Z, summary.layout],
      [9, 6, 2, 1, capture ? "capture" : "wire"],
    );
  });
}

test("padding, recovery answers, old contract records and OrderPulse's test files are read", async () => {
  const other = (type: string, length: number) =>
    Buffer.concat([Buffer.from([length, 0, 1, 0, 0, 0, 0, 0]), Buffer.from(type.padEnd(length - 8, "S"))]);
  const loose = record({ type: "N", seq: 2 });
  loose.writeUInt16LE(10, 0);
  loose.writeBigUInt64LE(55n, 17);
  const bytes = Buffer.concat([
    Buffer.from("   "),
    other("Y", 10),
    feed(orders(1)),
    other("C", 32),
    Buffer.from(" "),
    loose,
    Buffer.from("  "),
  ]);
  const { messages, warnings } = await read(bytes);
  assert.deepEqual([messages.map((message) => message.orderId), warnings], [[1, 55], ""]);
  assert.equal((await summaryOf(bytes)).otherRecords, 2);
});

test("a recovery snapshot reads as its orders", async () => {
  const header = Buffer.alloc(16);
  header.writeUInt16LE(10501, 0);
  header.writeUInt32LE(2, 6);
  header.writeUInt16LE(3, 14);
  const { messages } = await read(
    Buffer.concat([header, ...orders(5, 6).map((tick) => record(tick, false).subarray(8))]),
  );
  assert.deepEqual(messages.map(({ orderId, stream }) => [orderId, stream]), [[5, 3], [6, 3]]);
});

test("times in milliseconds are told from nanoseconds", async () => {
  const { messages } = await read(feed([{ type: "N", time: 1_148_204_256_774n }], false));
  assert.equal(messages[0].tsExchangeNs, 1_463_717_256_774_000_000n);
});

test("gaps and duplicates are counted for each stream, before any filter", async () => {
  const ticks = [
    ...orders(1, 2, 2, 6, 1, 4, 7),
    { type: "N", seq: 1, stream: 2, token: 9 },
    { type: "Z", lastSeq: 9 },
  ];
  const { streams, totalMessages } = await summaryOf(feed(ticks), { tokens: [9] });
  assert.equal(totalMessages, 1);
  assert.deepEqual(streams, [
    { stream: 1, firstSeq: 1, lastSeq: 9, gaps: 3, missing: 4, duplicates: 2, late: 1, restarts: 0 },
    { stream: 2, firstSeq: 1, lastSeq: 1, gaps: 0, missing: 0, duplicates: 0, late: 0, restarts: 0 },
  ]);
  const { seqs, warnings } = await read(feed(ticks));
  assert.deepEqual(seqs, [1, 2, 4, 6, 7, 1]);
  assert.match(warnings, /Stream 1 has 3 gaps \(4 messages missing\), 2 duplicates \(dropped\)/);
  assert.equal((await read(feed(ticks), { keepDuplicates: true })).seqs.length, 8);
});

test("a restart at the recovery site is no run of duplicates, and numbers may pass 2^31", async () => {
  const later = orders(1, 2, 3).map((tick) => ({ ...tick, time: OPEN + 10n ** 13n }));
  const high = orders(...Array.from({ length: 6 }, (_, i) => 2 ** 31 - 3 + i));
  const { streams: [stream], totalMessages } = await summaryOf(feed([...high, ...later]));
  assert.deepEqual([totalMessages, stream.restarts, stream.duplicates, stream.gaps], [9, 1, 0, 0]);
});

test("a cut-off record costs only itself, and fails under strict", async () => {
  for (const kept of [1, 8, 9, 46]) {
    const bytes = feed(orders(1, 2, 3)).subarray(0, 94 + kept);
    const { seqs, warnings } = await read(bytes);
    assert.deepEqual(seqs, [1, 2]);
    assert.match(warnings, /at byte 94, is cut off/);
    await assert.rejects(read(bytes, { strict: true }), { name: "FeedError", offset: 94 });
  }
});

test("damage stops with its offset after the whole records, or is skipped and measured", async () => {
  const whole = feed(orders(1, 2, 3, 4, 5));
  const bytes = Buffer.concat([whole.subarray(0, 94), Buffer.alloc(300_000, 0xee), whole.subarray(94)]);
  const seen: number[] = [];
  await assert.rejects(
    async () => {
      for await (const message of new FeedReader(bytes)) seen.push(message.seq);
    },
    (error: FeedError) =>
      error.offset === 94 && /damaged: its type byte is 0xee.*--skip-damage/.test(error.message),
  );
  assert.deepEqual(seen, [1, 2]);
  await assert.rejects(new FeedReader(bytes).selectAll(4), FeedError);
  const { seqs, warnings } = await read(bytes, { skipDamage: true });
  assert.deepEqual([seqs, warnings], [[1, 2, 3, 4, 5], "Skipped 300,000 damaged bytes in 1 place."]);
  for (const skipDamage of [false, true]) {
    await assert.rejects(
      read(Buffer.from("token,price\n".repeat(9)), { skipDamage }),
      /not an NSE tick-by-tick feed/,
    );
  }
});

test("an absent token gets the names of those that occur", async () => {
  assert.match(
    (await read(feed(orders(1, 2)), { tokens: [26000] })).warnings,
    /26000 does not occur.*NIFTY index.*are 7 \(2\)/,
  );
});

test("the cursor, selections and batches", async () => {
  await using reader = new FeedReader(sampleFeed(9000), { tokens: [26000] });
  const everything = (await reader.selectAll()).messages;
  assert.equal(everything.length, await reader.totalMessages());
  assert.deepEqual(await reader.nextMessage(), everything[0]);
  assert.deepEqual((await reader.nextMessages(2500)).messages, everything.slice(1, 2501));
  assert.equal((await reader.nextMessages(9000)).length, everything.length - 2501);
  assert.equal(await reader.nextMessage(), undefined);
  await reader.resetCursor();
  assert.deepEqual((await reader.nextMessages(2)).toList(1), [formatMessage(everything[0])]);
  assert.equal((await reader.selectOrders()).length, await reader.totalOrders());
  assert.equal((await reader.selectTrades()).length, await reader.totalTrades());
  assert.deepEqual((await reader.selectTrades(3)).messages.map(({ type }) => type), ["T", "T", "T"]);
  assert.ok((await reader.selectAll(0)).isEmpty);
  assert.deepEqual((await all(reader.batches(1000))).flatMap((batch) => batch.messages), everything);
});

test("messages format as OrderPulse's lines", async () => {
  const { messages } = await read(feed([{ type: "N", id: 99 }, { type: "T", id: 1, sellId: 2 }]));
  assert.deepEqual(messages.map(formatMessage), [
    "Order Message: SeqNo1, msg_len47, Msg_Type'N', Exch_ts1766979900000001000, local_ts1766979900000001005, order_id99, Token7, order_Type'B', Price100, Quantity1, missed0",
    "Trade Message: SeqNo2, msg_len54, Msg_Type'T', Exch_ts1766979900000002000, local_ts1766979900000002005, buy_order_id1, sell_order_id2, Token7, Price100, Quantity1, missed0",
  ]);
});

dirTest("paths, open files, streams, gzip and zstd give the same messages", async (dir) => {
  const bytes = sampleFeed(20_000);
  const halves = [bytes.subarray(0, 400_001), bytes.subarray(400_001)];
  const { messages } = await read(bytes);
  const forms = {
    plain: bytes,
    gzip: Buffer.concat(halves.map((half) => gzipSync(half))),
    zstd: Buffer.concat(halves.map((half) => zstdCompressSync(half))),
  };
  for (const [name, content] of Object.entries(forms)) {
    writeFileSync(join(dir, name), content);
    assert.deepEqual((await read(join(dir, name))).messages, messages, name);
    assert.deepEqual((await read(new Blob([content]).stream())).messages, messages, name);
    const cut = await read(content.subarray(0, -20));
    assert.match(cut.warnings, /cut off/, name);
    assert.deepEqual(cut.messages, messages.slice(0, cut.messages.length));
    assert.ok(cut.messages.length > 15_000);
  }
  if ("Deno" in globalThis) {
    using file = Deno.openSync(join(dir, "plain"));
    const reader = new FeedReader(file);
    assert.deepEqual([await reader.totalMessages(), (await reader.selectAll()).messages], [20_000, messages]);
  }
  const once = new FeedReader(new Blob([bytes]).stream());
  await once.summary();
  await assert.rejects(once.selectAll(), /only once/);
});

const ids = fc.oneof(
  fc.integer({ min: 0, max: 12 }),
  fc.integer({ min: 0, max: 12 }).map((n) => 1_100_000_000_000_000 + n * 2 ** 32),
);
const ticks = fc.array(
  fc.record({
    type: fc.constantFrom(..."NNNMMXTTGHJKC"),
    id: ids,
    sellId: ids,
    token: fc.constantFrom(7, 8, 300_000),
    side: fc.constantFrom("B", "S"),
    price: fc.integer({ min: -2, max: 6 }),
    quantity: fc.nat(9),
  }),
  { maxLength: 150, size: "max" },
);

test("any chunking of a feed parses alike", async () => {
  await fc.assert(
    fc.property(
      ticks,
      fc.boolean(),
      fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 }),
      fc.nat(60),
      async (list, capture, sizes, junk) => {
        const bytes = Buffer.concat([
          feed(orders(1, 2), capture),
          Buffer.alloc(junk, 0xee),
          feed(list.map((tick, i) => ({ ...tick, seq: 3 + i + (i >> 4) })), capture),
        ]);
        async function* chunks() {
          for (let at = 0, i = 0; at < bytes.length; at += sizes[i++ % sizes.length]) {
            yield bytes.subarray(
              at,
              at + sizes[i % sizes.length],
            );
          }
        }
        assert.deepEqual(await read(chunks(), { skipDamage: true }), await read(bytes, { skipDamage: true }));
      },
    ),
    { seed: 1, numRuns: 100 },
  );
});

test("the fast book equals a naive one, however it is fed", async () => {
  await fc.assert(
    fc.property(ticks, async (list) => {
      const reader = new FeedReader(feed(list));
      const builders = [new OrderBookBuilder(), new OrderBookBuilder(), new OrderBookBuilder()];
      // Asking first makes the third keep its levels up to date, which the others build at the end.
      builders[2].top(7);
      const counts = [
        await builders[0].applyAll(reader),
        await builders[1].applyAll(await reader.selectAll()),
        await builders[2].applyAll(reader[Symbol.asyncIterator]()),
      ];
      assert.deepEqual(counts, Array(3).fill(list.filter(({ type }) => "NMXT".includes(type)).length));
      for (const builder of builders) {
        const lines = builder.tokens().flatMap((token) => {
          const { bids, asks } = builder.depth(token);
          return [
            ...bids.map((l) => `${token},Bid,${l.price},${l.size}`),
            ...asks.map((l) => `${token},Ask,${l.price},${l.size}`),
          ];
        });
        assert.deepEqual(lines, naiveBooks(list));
      }
    }),
    { seed: 2, numRuns: 200 },
  );
});

test("the order table survives growth and removals", async () => {
  const adds = Array.from(
    { length: 30_000 },
    (_, i): Tick => ({ type: "N", id: 1e15 + i * 8192, price: i % 900, side: "BS"[i % 2] }),
  );
  const list = [...adds, ...adds.filter((_, i) => i % 3).map((tick) => ({ ...tick, type: "X" }))];
  const builder = new OrderBookBuilder();
  await builder.applyAll(new FeedReader(feed(list)));
  assert.deepEqual([builder.orderCount, builder.unknownOrders], [10_000, 0]);
  assert.deepEqual(
    builder.depth(7).bids.map((l) => `7,Bid,${l.price},${l.size}`),
    naiveBooks(list).filter((line) => line.includes("Bid")),
  );
});

test("the fast loop accepts no record that the full check refuses", () => {
  for (const [capture, type] of [[true, "N"], [true, "T"], [false, "N"], [false, "T"]] as const) {
    const list = [1, 2, 3, 4].map((seq) => ({
      type,
      seq,
      id: 1_100_000_000_000_001,
      sellId: 1_100_000_000_000_002,
    }));
    const bytes = feed(list, capture);
    const size = bytes.length / 4;
    for (let bit = 0; bit < size * 8; bit++) {
      const scanner = new FeedScanner({ types: "NMXGHJTKC" });
      scanner.bytes.set(bytes);
      scanner.bytes[size + (bit >> 3)] ^= 1 << (bit & 7);
      const isDamaged = checkRecord(scanner.view, size, bytes.length, capture ? 9 : 0).kind === "damage";
      const stoppedAt = scanner.scan(bytes.length, true);
      assert.equal(scanner.stop?.kind === "damage" && stoppedAt === size, isDamaged, `${type} bit ${bit}`);
    }
  }
});

test("the committed WebAssembly is what its source assembles to", async () => {
  assert.equal(SCAN_RUN_WASM, await assemble());
});

dirTest("a second thread that cannot start is a warning, and the first does its work", async (dir) => {
  const path = join(dir, "feed.bin");
  writeFileSync(path, sampleFeed(60_000));
  const { Worker } = globalThis;
  globalThis.Worker = class extends Worker {
    constructor(_url, options) {
      super(pathToFileURL(join(dir, "absent.ts")), options);
    }
  };
  const said: string[] = [];
  try {
    const { totalMessages } = await new FeedReader(path, { threads: 2, onWarning: (text) => said.push(text) })
      .summary();
    assert.equal(totalMessages, 60_000);
  } finally {
    globalThis.Worker = Worker;
  }
  assert.match(
    said.join("\n"),
    /^The second thread could not start, so this takes longer \(.*absent.*\)[^\n]*$/,
  );
});

dirTest("two threads give what one does", async (dir) => {
  const clean = Buffer.from(sampleFeed(30_000));
  const cut = (at: number) => clean.indexOf(Buffer.from([47, 0, 1, 0]), at);
  const variants = {
    clean,
    gapInTail: Buffer.concat([clean.subarray(0, cut(1_200_000)), clean.subarray(cut(1_300_000))]),
    duplicatesInTail: Buffer.concat([clean, clean.subarray(0, cut(100_000))]),
    cutOff: clean.subarray(0, -5),
    damaged: Buffer.concat([
      clean.subarray(0, cut(1_300_000)),
      Buffer.alloc(99, 1),
      clean.subarray(cut(1_300_000)),
    ]),
  };
  for (const [name, bytes] of Object.entries(variants)) {
    const path = join(dir, name);
    writeFileSync(path, bytes);
    const outcomes = await Promise.all(([1, 2] as const).map(async (threads) => {
      const said: string[] = [];
      const options = { threads, onWarning: (text: string) => said.push(text) };
      const selected: unknown[] = [];
      const results = [
        await summaryOf(path, options).catch(String),
        await buildBooks(path, options).catch(String),
        await Array.fromAsync(
          selectedBatches(path, { ...options, tokens: [26000] }, "NMXT"),
          ({ view, offsets, count, trailer, breaks }) => {
            for (let i = 0; i < count; i++) selected.push(decodeMessage(view, offsets[i], trailer!));
            return breaks;
          },
        ).then((breaks) => breaks.flat(), String),
      ];
      return { results, said, selected };
    }));
    assert.deepEqual(outcomes[1], outcomes[0], name);
  }
});
