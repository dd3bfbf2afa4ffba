import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { FeedReader, type Gap, readSource } from "../../mod.ts";
import { all, dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, OPEN, orders, record, type Tick } from "../support/feeds.ts";
import { captureOf, type Packet, snapshotOf } from "../support/packets.ts";

const SECOND = 1_000_000_000n;
const on = (group: number, ...ticks: Tick[]): Packet[] =>
  ticks.map((tick) => ({ payload: record(tick, false), group }));

async function read(input, options = {}) {
  const warnings: string[] = [];
  const { messages } = await new FeedReader(input, { ...options, onWarning: (text) => warnings.push(text) })
    .selectAll();
  return { messages, seqs: messages.map(({ seq }) => seq).join(" "), said: warnings.join("\n") };
}

const outcome = (input, options = {}) =>
  read(input, options).then(({ seqs, said }) => [seqs, said], (error) => error.message);

/** "3" is message 3, "3@9" is one of the ninth second, and "z3" is a heartbeat that names 3. */
const ticksOf = (text: string): Tick[] =>
  text.split(" ").map((word) => {
    const [seq, second = 0] = word.replace("z", "").split("@").map(Number);
    return word[0] === "z"
      ? { type: "Z", lastSeq: seq }
      : { type: "N", seq, id: 100 * second + seq, time: OPEN + BigInt(second) * SECOND + BigInt(seq) };
  });

test("gaps, repeats and restarts are told apart, whether messages wait or not", async () => {
  const restart = "1 restart of its numbers";
  const cases = [
    ["1 2 z2 3", "1 2 3", ""],
    ["z7 8 9", "8 9", ""],
    ["1 2 z4", "1 2", "1 gap (2 messages missing)"],
    ["1 2 z4 z4 6", "1 2 6", "2 gaps (3 messages missing)"],
    ["1 2 2 1 3", "1 2 3", "2 duplicates (dropped)"],
    ["1 2 3 1@9 2@9", "1 2 3 1 2", restart],
    ["1 2 3 4 2@9 3@9", "1 2 3 4 2 3", restart],
    ["1 2 3 4 1@9 z4 2@9", "1 2 3 4 1 2", restart],
    ["1 2 1@9 z2 2@9", "1 2 1 2", restart],
    ["1 2 3 1@9 3 2@9", "1 2 3 1 2", `1 duplicate (dropped), ${restart}`],
    ["1 2 3 4 1@9 2@9 3@9 z5", "1 2 3 4 1 2 3", `1 gap (2 messages missing), ${restart}`],
    ["1 2 1@9 2@9 1@20 2@20", "1 2 1 2 1 2", "2 restarts of its numbers"],
  ];
  for (const [text, seqs, findings] of cases) {
    for (const reorder of [0, 1]) {
      assert.deepEqual(
        await outcome(feed(ticksOf(text)), { reorder }),
        [seqs, findings && `Stream 1 has ${findings}.`],
        `${text}, waiting for ${reorder}`,
      );
    }
  }
});

test("a stream's report counts what came late, and what is still missing", async () => {
  const cases = [
    // The first and last number, then gaps, missing, duplicates and late.
    ["1 5 2", [1, 5, 1, 2, 0, 1]],
    ["1 5 4", [1, 5, 1, 2, 0, 1]],
    ["1 3 2 2", [1, 3, 0, 0, 1, 1]],
    ["5 6 3 3", [5, 6, 0, 0, 1, 1]],
    ["2 1", [2, 2, 0, 0, 0, 1]],
    ["1 3 5 7 9 8 2 5", [1, 9, 2, 2, 1, 2]],
    ["1 3 2@9", [1, 3, 0, 0, 0, 1]],
  ] as const;
  for (const [text, counts] of cases) {
    const { streams } = await new FeedReader(feed(ticksOf(text)), { reorder: 0, onWarning() {} }).summary();
    const [firstSeq, lastSeq, gaps, missing, duplicates, late] = counts;
    assert.deepEqual(
      streams,
      [{ stream: 1, firstSeq, lastSeq, gaps, missing, duplicates, late, restarts: 0 }],
      text,
    );
  }
});

test("within one file, a first number that comes again with other content is only a repeat", async () => {
  assert.deepEqual(await outcome(feed([...orders(1, 2), { type: "N", seq: 1, id: 9 }, ...orders(3)])), [
    "1 2 3",
    "Stream 1 has 1 duplicate (dropped).",
  ]);
});

test("a file's early end is said once, also when messages still wait for a missing one", async () => {
  assert.deepEqual(await outcome(Buffer.concat([feed(orders(1, 3)), Buffer.alloc(99)])), [
    "1 3",
    "In the feed, the records end at byte 94, and zeros follow. Every whole record was read.\n" +
    "Stream 1 has 1 gap (1 message missing).",
  ]);
});

test("a failing read names the byte that it reached, unless that is no place in the file", async () => {
  async function* failingAfter(bytes: Uint8Array) {
    yield bytes;
    throw new Error("the cable is out");
  }
  const three = orders(1, 2, 3);
  assert.deepEqual(
    [
      await outcome(failingAfter(feed(three))),
      await outcome(failingAfter(captureOf(on(1, ...three)))),
      await outcome(failingAfter(new Uint8Array(0))),
    ],
    [
      "Cannot read the feed after byte 141: the cable is out.",
      "Cannot read the feed: the cable is out.",
      "Cannot read the feed: the cable is out.",
    ],
  );
  assert.match(
    await outcome(gzipSync(Buffer.concat([feed(three), Buffer.alloc(50, 255)]))),
    /the record at byte 141 of the unpacked data is damaged: its type byte is 0xff/,
  );
});

dirTest("a wrong name among several files is found first, and progress counts over all", async (dir) => {
  const [first, second] = ["first", "second"].map((name) => join(dir, name));
  writeFileSync(first, feed(orders(1, 2)));
  assert.equal(await outcome([]), "A feed needs at least one file.");
  const heard: string[] = [];
  const onProgress = (done: number, total?: number) => heard.push(`${done} of ${total}`);
  assert.equal(
    await outcome([first, second], { onProgress }),
    `Cannot read "${second}": it does not exist; check the path.`,
  );
  assert.deepEqual(heard, []);
  writeFileSync(second, feed(orders(3)));
  await read(first, { onProgress });
  assert.equal(heard.at(-1), "94 of 94");
  await read([first, second], { onProgress });
  assert.equal(heard.at(-1), "141 of undefined");
  assert.equal(
    (await read([first, second], { tokens: [8] })).said,
    `Token 8 does not occur in "${first}" and 1 more file. The tokens with the most messages are 7 (3).`,
  );
});

test("a cut-off record does not go on in a capture or a snapshot", async () => {
  const cut = feed(orders(1, 2)).subarray(0, -7);
  const said = "In the feed, the last record, at byte 47, is cut off: it needs 47 bytes and has 40. " +
    "Every whole record was read.";
  assert.deepEqual(await outcome([cut, captureOf(on(1, ...orders(2)))]), ["1 2", said]);
  assert.deepEqual(await outcome([cut, snapshotOf(2, 5, [{ type: "N", id: 1 }])]), ["1 0", said]);
});

test("a snapshot may follow the service's answer, be long, be cut off or be empty", async () => {
  const resting = (count: number) => Array.from({ length: count }, (_, i) => ({ type: "N", id: i + 1 }));
  const answer = Buffer.from([10, 0, 0, 0, 0, 0, 0, 0, 0x42, 0x53]);
  assert.deepEqual(await outcome(Buffer.concat([answer, snapshotOf(1, 5, resting(2)), feed(orders(6))])), [
    "0 0 6",
    "",
  ]);
  assert.deepEqual(
    (await read(snapshotOf(258, 5, resting(2000)))).messages.map(({ stream, orderId }) => [stream, orderId]),
    resting(2000).map(({ id }) => [258, id]),
  );
  const { seqs, said } = await read(snapshotOf(1, 5, resting(9)).subarray(0, 16 + 30 + 29));
  assert.deepEqual([seqs, /cut off: it needs 38 bytes and has 37/.test(said)], ["0", true]);
  const gaps: Gap[] = [];
  await all(
    readSource(
      { feed: [snapshotOf(1, 5, []), feed(orders(8))] },
      { onGap: (gap) => gaps.push(gap), onWarning() {} },
    ),
  );
  const ns = EPOCH_NS + OPEN + 8000n;
  assert.deepEqual(gaps.map((gap) => [gap.firstMissingId, gap.lastMissingId, gap.fromNs, gap.toNs]), [
    [6n, 7n, ns, ns],
  ]);
});

test("a group that is asked for in vain is a warning, and too many groups are refused", async () => {
  const capture = captureOf([...on(2, ...orders(1)), ...on(1, ...orders(1))]);
  assert.deepEqual(await outcome(capture, { groups: ["239.1.1.1", "239.1.1.8", "239.1.1.255:65535"] }), [
    "1",
    "Of the feed: it has no messages for the group 239.1.1.8 or 239.1.1.255:65535; " +
    "its groups are 239.1.1.1:17741, 239.1.1.2:17741.",
  ]);
  for (const group of ["239.1.1.256", "239.1.1.1:65536", "x239.1.1.1", "239.1.1.1:"]) {
    await assert.rejects(async () => await read(capture, { groups: [group] }), /is not a group/, group);
  }
  const streams = (count: number) =>
    captureOf(Array.from({ length: count }, (_, port) => ({ ...on(1, ...orders(1))[0], port })));
  assert.deepEqual(await outcome(streams(256)), ["1", ""]);
  assert.match(await outcome(streams(257)), /more than 256 streams and groups; choose some with --group/);
});

test("a packet that is no whole UDP datagram over IPv4 with a numbered message is skipped", async () => {
  const ip = 24 + 16 + 14;
  const changes = {
    "another protocol than IP": [ip - 2, 0x86],
    "IP version 6": [ip, 0x65],
    "a header longer than the packet": [ip, 0x4f],
    "a first fragment": [ip + 6, 0x20],
    "a later fragment": [ip + 7, 1],
    "TCP": [ip + 9, 6],
    "a datagram longer than the packet": [ip + 24, 1],
    "a message without a number": [ip + 28 + 4, 0],
  };
  for (const [what, [at, byte]] of Object.entries(changes)) {
    const capture = captureOf(on(1, ...orders(1, 2)));
    capture[at] = byte;
    assert.deepEqual(
      await outcome(capture),
      ["2", "Skipped 1 packet without a whole feed message over IPv4 UDP."],
      what,
    );
  }
});

const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
const padded = (bytes: Uint8Array) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);

/** A little-endian pcapng block. */
function block(type: number, ...parts: Uint8Array[]) {
  const body = padded(Buffer.concat(parts));
  return Buffer.concat([words(type, body.length + 12), body, words(body.length + 12)]);
}

const SECTION = block(0x0a0d0d0a, words(0x1a2b3c4d, 1, 0, 0));
/** One order, from its IP header on. */
const DATAGRAM = captureOf(on(1, ...orders(1))).subarray(24 + 16 + 14, -3);
const link = (type: number, ...options: number[]) => block(1, words(type, 0, ...options));
const RAW = link(101);
const resolution = (power: number) => [9 | 1 << 16, power];
const packet = (units: number, frame: Uint8Array = DATAGRAM, from = 0, type = 6) =>
  block(type, words(from, 0, units, frame.length, frame.length), frame);

test("each kind of pcapng packet, link and clock gives its time", async () => {
  const cases: [string, Uint8Array[], bigint][] = [
    ["raw IP in microseconds", [RAW, packet(5)], 5000n],
    ["raw IPv4", [link(228), packet(5)], 5000n],
    ["BSD loopback", [link(0), packet(5, Buffer.concat([words(2), DATAGRAM]))], 5000n],
    ["milliseconds", [link(101, ...resolution(3)), packet(5)], 5_000_000n],
    ["eighths of a second", [link(101, ...resolution(0x83)), packet(5)], 625_000_000n],
    ["an option after the last", [link(101, 0, ...resolution(3)), packet(5)], 5000n],
    ["an option that overruns", [link(101, 14 | 8 << 16, 7), packet(5)], 5000n],
    ["an old packet with a count of drops", [link(1), RAW, packet(5, DATAGRAM, 1 | 7 << 16, 2)], 5000n],
    ["a simple packet", [RAW, block(3, words(DATAGRAM.length), DATAGRAM)], 0n],
    ["after a very long block", [RAW, block(4, Buffer.alloc(300_000)), packet(5)], 5000n],
    ["in a second section", [link(1), SECTION, RAW, packet(5)], 5000n],
  ];
  for (const [what, blocks, ns] of cases) {
    const { messages, said } = await read(Buffer.concat([SECTION, ...blocks]));
    assert.deepEqual(
      [messages.map(({ seq, tsRecvNs }) => [seq, tsRecvNs ?? 0n]), said],
      [[[1, ns]], ""],
      what,
    );
  }
  assert.deepEqual(
    await outcome(Buffer.concat([
      SECTION,
      RAW,
      link(147),
      link(1),
      packet(5, DATAGRAM, 1),
      packet(5, Buffer.alloc(4), 2),
      packet(5),
    ])),
    ["1", "Skipped 2 packets without a whole feed message over IPv4 UDP."],
  );
});

test("a damaged or cut-off capture is named with the byte of its packet", async () => {
  const damaged = {
    "a section of no byte order": block(0x0a0d0d0a, words(0x11111111, 1, 0, 0)),
    "a length below a block's least": words(4, 8, 8),
    "a length that is no multiple of four": Buffer.concat([words(4, 13), Buffer.alloc(1), words(13)]),
    "a length beyond all reason": words(4, 1 << 30, 1),
    "two lengths that differ": words(4, 12, 16),
    "a short interface": block(1, words(1)),
    "a short packet": block(6, words(0, 0, 0, 0)),
    "a short simple packet": block(3),
    "an unknown interface": packet(5, DATAGRAM, 1),
    "a packet longer than its block": block(6, words(0, 0, 0, 8, 8, 1)),
  };
  for (const [what, bytes] of Object.entries(damaged)) {
    assert.equal(
      await outcome(Buffer.concat([SECTION, RAW, bytes, packet(5)])),
      "Cannot read the feed: the pcap packet at byte 48 is damaged.",
      what,
    );
  }
  assert.match(await outcome(Buffer.concat([SECTION, block(3, words(0))])), /at byte 28 is damaged/);
  const capture = captureOf(on(1, ...orders(1, 2)));
  assert.deepEqual(
    [await outcome(capture.subarray(0, 20)), await outcome(capture.subarray(0, -1))],
    [
      ["", "In the feed, the pcap header is cut off. Every whole record was read."],
      ["1", "In the feed, the pcap packet at byte 123 is cut off. Every whole record was read."],
    ],
  );
});

test("a feed of two days says that its books are mixed, and a restart within a day does not", async () => {
  const saidAfter = async (hours: bigint) =>
    (await read([feed(orders(1, 2)), feed([{ type: "N", id: 9, time: OPEN + hours * 3_600_000_000_000n }])]))
      .said;
  assert.match(await saidAfter(15n), /another day.*read each day by itself/);
  assert.equal(await saidAfter(14n), "Stream 1 has 1 restart of its numbers.");
});

test("a capture that kept only the start of each packet names that cause", async () => {
  const { seqs, said } = await read(Buffer.concat([SECTION, RAW, packet(0, DATAGRAM.subarray(0, 50))]));
  assert.deepEqual([seqs, /only the start of 1 message; capture whole packets/.test(said)], ["", true]);
});
