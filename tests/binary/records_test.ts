import { idAt, readRawTimes } from "../../lib/binary/decode/layout.ts";
import { timesOf } from "../../lib/core/time.ts";
import { all } from "../support/basics.ts";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { formatMessage, MessageBatch } from "../../lib/binary/decode/feed_message.ts";
import { checkRecord, startsChain } from "../../lib/binary/decode/record_check.ts";
import { formatSummary } from "../../lib/binary/decode/summary.ts";
import { FeedReader } from "../../lib/binary/feed_reader.ts";
import { sampleFeed } from "../../lib/binary/sample_feed.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { EPOCH_NS, feed, OPEN, orders, record } from "../support/feeds.ts";

function verdictOn(bytes: Uint8Array, trailer?: number) {
  const verdict = checkRecord(
    viewOf(Buffer.concat([Buffer.alloc(3), bytes, Buffer.alloc(99, 1)])),
    3,
    3 + bytes.length,
    trailer,
  );
  return Object.values(verdict).join(" ");
}

const edited = (type: string, edit: (bytes: Buffer) => unknown, capture = true) => {
  const bytes = record({ type, seq: 1 }, capture);
  return edit(bytes), bytes;
};
const other = (type: string, length: number) =>
  Buffer.from([length & 255, length >> 8, 0, 0, 0, 0, 0, 0, type.charCodeAt(0), ...Array(300).fill(0)]);

test("each rule of a record is held at its edge", () => {
  const id = (value: number, at = 17) => (bytes: Buffer) => bytes.writeDoubleLE(value, at);
  for (
    const [bytes, verdict, trailer] of [
      [record({ type: "N", token: 0, quantity: 0, time: 0n }), /^data 47 9$/],
      [record({ type: "T" }, false), /^data 45 0$/],
      [edited("N", (b) => b.writeUInt16LE(10)), /^data 47 9$/],
      [record({ type: "N" }), /length is 47, but type N has 38 in this file/, 0],
      [record({ type: "T" }, false), /type T has 54/, 9],
      [edited("N", (b) => b[0]++), /48, which does not fit type N/],
      [record({ type: "N", side: "X" }), /its side/],
      [record({ type: "T", token: -1 }), /its token/],
      [record({ type: "T", quantity: -1 }), /its quantity/],
      [record({ type: "N", quantity: -(2 ** 31) }), /its quantity/],
      [edited("N", (b) => b[16] = 0x80), /its time/],
      ...[1, 2 ** 53].map((value) => [edited("N", id(value)), /^data/]),
      ...[0.5, 1.5, -1, 2 ** 53 + 2].map((value) => [edited("N", id(value)), /order id/]),
      [edited("T", id(1.5, 25)), /order id/],
      [edited("N", (b) => b.writeBigUInt64LE(2n ** 53n - 1n, 17)), /^data/],
      [edited("N", (b) => b.writeBigUInt64LE(2n ** 53n, 17)), /order id/],
      [edited("N", (b) => b[46] = 1), /^data/],
      [edited("N", (b) => b[46] = 2), /its flag/],
      [Buffer.concat([record({ type: "N" }, false), Buffer.alloc(9, 2)]), /^data 38 0/],
      [record({ type: "N" }).subarray(0, 46), /^short 47$/],
      [record({ type: "N" }).subarray(0, 9), /^short 47$/],
      [record({ type: "N" }).subarray(0, 8), /^short 9$/],
      [Buffer.from("  "), /^padding 1$/],
      [Buffer.from(" "), /^short 9$/],
      [other("B", 32), /^other 32$/],
      [other("Z", 13), /^heartbeat 13$/],
      [other("Z", 22), /^heartbeat 22$/],
      [other("Z", 14), /not fit type Z/],
      [other("Y", 10), /^other 10$/],
      [other("Y", 19), /^other 19$/],
      [other("Y", 13), /0x59, which is no/],
      [other("E", 9), /^other 9$/],
      [other("C", 256), /^other 256$/],
      [other("B", 8), /0x42/],
      [other("B", 257), /0x42/],
      [other("\x01", 10), /0x01/],
      [other("Q", 0), /0x51/],
    ]
  ) assert.match(verdictOn(bytes, trailer), verdict);
});

test("a chain of records begins with data, and padding does not count towards it", () => {
  const [order, beat, space] = [record({ type: "N" }), record({ type: "Z", lastSeq: 0 }), Buffer.from(" ")];
  const chains = [
    [order, beat],
    [beat, order],
    [order],
    [order, space, order],
    [order, space, other("Q", 9)],
    [order, order.subarray(0, 20)],
  ]
    .map((parts) => Buffer.concat(parts)).map((bytes) =>
      startsChain(viewOf(bytes), 0, bytes.length, undefined, 2)
    );
  assert.deepEqual(chains, [true, false, undefined, true, false, undefined]);
});

test("every field of a message is decoded, and times that count milliseconds are told by their size", async () => {
  const ticks = [
    { type: "M", stream: 258, id: 1, token: 300_000, side: "S", price: -3, quantity: 4, time: 10n ** 14n },
    { type: "K", stream: 258, id: 5, sellId: 6, price: 7, quantity: 8, time: 10n ** 14n - 1n },
  ];
  const bytes = feed([...ticks, { type: "Z", stream: 258, lastSeq: 2 }]);
  bytes[46] = 1;
  const { messages } = await new FeedReader(bytes, { type: "all" }).selectAll();
  const [ns, common] = [EPOCH_NS + 10n ** 14n, { stream: 258 }];
  assert.deepEqual(messages, [
    {
      kind: "order",
      type: "M",
      seq: 1,
      ...common,
      length: 47,
      token: 300_000,
      price: -3,
      quantity: 4,
      side: "S",
      orderId: 1,
      tsExchangeNs: ns,
      tsRecvNs: ns + 5n,
      missed: true,
    },
    {
      kind: "trade",
      type: "K",
      seq: 2,
      ...common,
      length: 54,
      token: 7,
      price: 7,
      quantity: 8,
      buyOrderId: 5,
      sellOrderId: 6,
      tsExchangeNs: EPOCH_NS + (10n ** 14n - 1n) * 1_000_000n,
      tsRecvNs: ns + 4n,
      missed: false,
    },
    { kind: "heartbeat", type: "Z", seq: 0, ...common, length: 22, lastSeq: 2 },
  ]);
  const wire = await new FeedReader(feed([ticks[0], ticks[0]], false)).selectAll();
  assert.deepEqual(
    [wire.messages[0].tsRecvNs, wire.messages[0].missed, wire.isEmpty, new MessageBatch([]).isEmpty],
    [undefined, false, false, true],
  );
  assert.deepEqual(
    [wire.toList(1), formatMessage(messages[2])],
    [
      [`Order Message: SeqNo1, msg_len38, Msg_Type'M', Exch_ts${ns}, local_ts0, order_id1, Token300000, order_Type'S', Price-3, Quantity4, missed0`],
      "Heartbeat Message: SeqNo0, msg_len22, Msg_Type'Z', last_seq_no2",
    ],
  );
});

async function summaryOfFeed(bytes: Uint8Array, options = {}) {
  const warnings: string[] = [];
  const summary = await new FeedReader(bytes, { ...options, onWarning: (text) => warnings.push(text) })
    .summary();
  return { ...summary, warnings };
}

test("the summary for people has each line where there is something to say", async () => {
  const beat = (lastSeq: number, stream = 1) => ({ type: "Z", lastSeq, stream });
  const ticks = [
    beat(0, 3),
    { type: "N", seq: 5, token: 300_000 },
    { type: "T", seq: 6 },
    { type: "C", seq: 7, token: 8 },
    { type: "N", seq: 7 },
    beat(9),
    { type: "N", seq: 1, stream: 2, time: OPEN + 2_000_005_000n },
    beat(1, 2),
  ];
  const summary = await summaryOfFeed(
    Buffer.concat([feed(ticks), other("Y", 10).subarray(0, 10), Buffer.from("junk junk junk")]),
    { skipDamage: true },
  );
  assert.equal(
    formatSummary(summary, (token) => token === 7 ? "SEVEN" : undefined),
    [
      "Total Messages: 4",
      "Total Orders: 2",
      "Total Trades: 1",
      "",
      "Layout: capture",
      "Time span: 2025-12-29T03:45:00.000005Z to 2025-12-29T03:45:02.000005Z (2.0 s)",
      "Other records: 1",
      "Damage skipped: 14 bytes",
      "Types:",
      "  2  N order added",
      "  1  T trade",
      "  1  C trade annulled",
      "  3  Z heartbeat",
      "Streams:",
      "  1: seq 5 to 9, 1 gap (2 missing), 1 duplicate",
      "  2: seq 1 to 1, 0 gaps (0 missing), 0 duplicates",
      "  3: seq 0 to 0, 0 gaps (0 missing), 0 duplicates",
      "Busiest tokens, of 3:",
      "  2  token 7 SEVEN",
      "  1  token 8",
      "  1  token 300000",
      "",
    ].join("\n"),
  );
  assert.deepEqual(summary.warnings, [
    "Skipped 14 damaged bytes in 1 place.",
    "Stream 1 has 1 gap (2 messages missing), 1 duplicate (dropped).",
  ]);
  assert.equal(
    formatSummary(await summaryOfFeed(new Uint8Array())),
    "Total Messages: 0\nTotal Orders: 0\nTotal Trades: 0\n\nTypes:\nStreams:\nBusiest tokens, of 0:\n",
  );
  const all = await summaryOfFeed(feed(ticks), { type: "all" });
  assert.deepEqual([all.firstNs, all.lastNs], [summary.firstNs, summary.lastNs]);
  const many = await summaryOfFeed(
    feed(Array.from({ length: 21 }, (_, i) => ({ type: "N", token: i < 10 ? 262_144 : i }))),
  );
  assert.deepEqual(formatSummary(many).split("\n").slice(-11).filter((_, i) => i % 9 === 0), [
    "  10  token 262144",
    "   1  token 18",
  ]);
});

test("a token that does not occur is named, with those that do", async () => {
  const bytes = feed([1, 2, 3, 4, 5, 6, 6].map((token) => ({ type: "N", token })));
  const warningFor = async (tokens: number[], input = bytes) =>
    (await summaryOfFeed(input, { tokens })).warnings.join();
  assert.equal(
    await warningFor([1, 0]),
    "Token 0 does not occur in the feed. The tokens with the most messages are 6 (2), 1 (1), 2 (1), 3 (1), 4 (1).",
  );
  assert.match(
    await warningFor([26_000, 2 ** 31 - 1], new Uint8Array()),
    /^Tokens 26000, 2147483647 do not .*NIFTY index.* It has no messages\.$/,
  );
  for (const [count, end] of [[10, / 19 do /], [11, / 19, \.\.\. do /]]) {
    assert.match(await warningFor(Array.from({ length: count }, (_, i) => 10 + i)), end);
  }
  for (const token of [-1, 0.5, 2 ** 31]) await assert.rejects(warningFor([token]), /is not a token/);
});

test("damage is skipped up to one sound record of a known stream, or two of another", async () => {
  const junk = Buffer.alloc(11, 0xee);
  const order = (seq: number, stream = 1) => record({ type: "N", seq, stream });
  for (
    const [parts, messages, damaged] of [
      [[order(1), junk, order(2), junk, order(3)], 3, 22],
      [[order(1), junk, order(1, 2), junk, order(2)], 2, 69],
      [[junk, order(1), order(2)], 2, 11],
      [[junk, order(1)], 1, 11],
      [[order(1), junk, order(2).subarray(0, 30)], 1, 41],
      [[order(1), Buffer.from(" ")], 1, 0],
    ]
  ) {
    const bytes = Buffer.concat(parts);
    const inPieces = ReadableStream.from(
      Array.from({ length: Math.ceil(bytes.length / 7) }, (_, i) => bytes.subarray(7 * i, 7 * i + 7)),
    );
    for (const input of [bytes, inPieces]) {
      const { totalMessages, damagedBytes, warnings } = await summaryOfFeed(input, { skipDamage: true });
      assert.deepEqual([totalMessages, damagedBytes, warnings.length], [messages, damaged, +(damaged > 0)]);
    }
  }
  await assert.rejects(summaryOfFeed(junk, { skipDamage: true }), /no part of it holds a record/);
  await assert.rejects(summaryOfFeed(junk.subarray(0, 8)), /shorter than one record/);
  await assert.rejects(summaryOfFeed(junk), /not an NSE tick-by-tick feed \(in the record at byte 0,/);
  for (const start of [order(1), record({ type: "Z", lastSeq: 0 }), other("Y", 10).subarray(0, 10)]) {
    assert.match(
      (await summaryOfFeed(Buffer.concat([start, junk.subarray(0, 8)]))).warnings.join(),
      /is cut off: it needs 9 bytes and has 8/,
    );
  }
});

test("a stream's numbers begin again only with a newer time", async () => {
  // After 5 and 9 at one time: a number, how much later it is, and the stream's duplicates and restarts.
  for (
    const [seq, laterNs, counts] of [
      [1, 1n, "0 1"],
      [1, 0n, "0 0"],
      [5, 1_000_000_000n, "1 0"],
      [5, 1_001_000_000n, "0 1"],
      [7, 9_000_000_000n, "0 0"],
      [3, 9_000_000_000n, "0 1"],
      [9, 0n, "1 0"],
      [0, 0n, "0 0"],
    ]
  ) {
    const ticks = [[5, 0n], [9, 0n], [seq, laterNs]].map(([seq, ns]) => ({
      type: "N",
      seq,
      time: OPEN + 500n + ns,
    }));
    const { streams: [{ duplicates, restarts }] } = await summaryOfFeed(feed(ticks));
    assert.equal(`${duplicates} ${restarts}`, counts, `${seq} ${laterNs}`);
  }
  const { streams } = await summaryOfFeed(feed(orders(3, 10, 20, 30, 6, 15, 4, 5, 29, 15, 2)));
  assert.deepEqual([streams[0].gaps, streams[0].missing, streams[0].duplicates], [4, 19, 1]);
});

test("a reader's cursor gives the records before damage, and then the error", async () => {
  const bytes = Buffer.concat([feed([...orders(1, 2), { type: "T" }]), Buffer.alloc(20, 0xee)]);
  const reader = new FeedReader(bytes);
  assert.deepEqual([(await reader.nextMessages(1)).length, (await reader.nextMessages(9)).length], [1, 2]);
  await assert.rejects(reader.nextMessage(), { name: "FeedError", offset: 148 });
  await reader.resetCursor();
  assert.deepEqual(
    [
      (await reader.nextMessage())?.seq,
      (await reader.selectOrders(2)).length,
      (await reader.selectTrades(1)).messages[0].seq,
    ],
    [1, 2, 3],
  );
  for (const limit of [4, undefined]) await assert.rejects(reader.selectAll(limit), /is damaged/);
  const once = new FeedReader(ReadableStream.from([feed(orders(1, 2, 3))]));
  assert.deepEqual((await all(once.batches(2))).map(({ length }) => length), [2, 1]);
  await assert.rejects(once.summary(), /can be read only once/);
});

test("the sample feed is a sound market, in which every order and trade is possible", async () => {
  const { messages } = await new FeedReader(sampleFeed(3000, 2), { onWarning: assert.fail }).selectAll();
  const resting = new Map();
  const counts = { N: 0, M: 0, X: 0, T: 0 };
  const best = (token: number, side: string) =>
    [...resting.values()].filter((order) => order.token === token && order.side === side).map(({ price }) =>
      price
    );
  let last = { tsExchangeNs: BigInt(Date.parse("2026-01-05T09:15+05:30")) * 1_000_000n };
  for (const message of messages) {
    const { type, token, orderId, price, quantity, tsExchangeNs } = message;
    counts[type]++;
    assert.ok(
      tsExchangeNs - last.tsExchangeNs <= 40_000_000n &&
        (type === "T") === (tsExchangeNs === last.tsExchangeNs) &&
        message.tsRecvNs - tsExchangeNs === 250_000n,
    );
    assert.ok(
      price % 5 === 0 && quantity > 0 && quantity <= 500 &&
        Math.abs(price - { 26000: 2_450_000, 26009: 5_230_000, 2885: 152_000 }[token]) < 400,
    );
    if (type === "T") {
      const pair = [message.buyOrderId, message.sellOrderId].map((id) => resting.get(id));
      const passive = pair.find((order) => order.orderId !== last.orderId);
      assert.deepEqual(
        [pair[0].side, pair[1].side, quantity, price],
        [
          "B",
          "S",
          Math.min(pair[0].quantity, pair[1].quantity),
          (passive.side === "B" ? Math.max : Math.min)(...best(token, passive.side)),
        ],
      );
      for (const order of pair) if ((order.quantity -= quantity) === 0) resting.delete(order.orderId);
      continue;
    }
    if (counts.N % 10 === 0) assert.ok(Math.max(...best(token, "B")) < Math.min(...best(token, "S")));
    assert.equal(resting.has(orderId), type !== "N");
    type === "X" ? resting.delete(orderId) : resting.set(orderId, { ...message });
    last = message;
  }
  assert.ok(
    messages.length === 3000 && Object.values(counts).every((count) => count > 150 && count < 1600) &&
      resting.size < 360,
    JSON.stringify(counts),
  );
  assert.deepEqual(
    Array.from({ length: 60 }, (_, i) => sampleFeed(i, 2).length).filter((bytes, i) =>
      bytes < 47 * i || bytes > 54 * i
    ),
    [],
  );
});

/** A pcap of one-message datagrams. `edit` may spoil a packet, whose IP header starts at the byte that it is given. */
function pcap(
  link: number,
  linkHeader: string,
  edits: ((packet: Buffer, ip: number) => unknown)[],
  isLittle = true,
) {
  const words = (...values: number[]) =>
    Buffer.concat(
      values.map((value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex")).map((word) =>
        isLittle ? word.reverse() : word
      ),
    );
  return Buffer.concat([
    words(0xa1b2c3d4, 0, 0, 0, 65_535, link),
    ...edits.flatMap((edit, i) => {
      const packet = Buffer.concat([
        Buffer.from(`${linkHeader}460000000000400000110000${"00".repeat(12)}00000000002e0000`, "hex"),
        record({ type: "N", seq: i + 1 }, false),
        Buffer.alloc(i % 2),
      ]);
      edit(packet, linkHeader.length / 2);
      return [words(0, 0, packet.length, packet.length), packet];
    }),
  ]);
}

test("a pcap gives the messages of its whole UDP datagrams, on each kind of link", async () => {
  const [ethernet, sound] = [`${"00".repeat(12)}0800`, () => {}];
  for (
    const [link, header] of [
      [0, "02000000"],
      [1, ethernet],
      [1, `${"00".repeat(12)}88a80001810000020800`],
      [101, ""],
      [228, ""],
      [113, `0000${ethernet}`],
      [276, `0800${"00".repeat(18)}`],
    ]
  ) {
    for (const isLittle of [true, false]) {
      assert.deepEqual(
        await summaryOfFeed(pcap(link, header, [sound, sound], isLittle)).then((
          summary,
        ) => [summary.totalMessages, summary.warnings]),
        [2, []],
      );
    }
  }
  for (
    const [offset, value] of [
      [-2, 0x86],
      [0, 0x66],
      [9, 6],
      [6, 0x20],
      [7, 1],
      [29, 47],
      [29, 45],
      [29, 8],
      [32, 37],
      [32, 0],
      [0, 0x4f],
    ]
  ) {
    const { totalMessages, warnings } = await summaryOfFeed(
      pcap(1, ethernet, [(packet, ip) => packet[ip + offset] = value, sound]),
    );
    assert.deepEqual(
      [totalMessages, /^Skipped 1 packet/.test(warnings.join())],
      [1, true],
      `${offset} ${value}`,
    );
  }
  const whole = pcap(1, ethernet, [sound, sound]);
  for (const end of [-1, 130]) {
    assert.match(
      (await summaryOfFeed(whole.subarray(0, end))).warnings.join(),
      /packet at byte 124 is cut off/,
    );
  }
  await assert.rejects(
    summaryOfFeed(Buffer.concat([whole, Buffer.alloc(16, 1)])),
    /packet at byte 225 is damaged/,
  );
  await assert.rejects(summaryOfFeed(pcap(7, "", [sound])), /link type 7/);
});

test("receive times and plain integer ids keep all their bits", () => {
  const bytes = record({ type: "T", time: 1_234_567_890_123_456_789n });
  bytes.writeBigUInt64LE(2n ** 52n + 7n, 17);
  const times = timesOf(0n, 0n);
  readRawTimes(viewOf(bytes), 0, 9, times);
  assert.deepEqual(
    [times, idAt(viewOf(bytes), 17)],
    [timesOf(1_234_567_890_123_456_789n, 1_550_080_890_123_456_794n), 2 ** 52 + 7],
  );
  readRawTimes(viewOf(bytes), 0, 0, times);
  assert.deepEqual([times.recvMs, times.recvNanosInMs], [0, 0]);
});
