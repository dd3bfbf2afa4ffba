import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { Groups } from "../../lib/binary/input/groups.ts";
import { isPacketCapture, readPackets } from "../../lib/binary/input/packets.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { chunkSource, PeekableSource } from "../../lib/host/byte_source.ts";
import { EPOCH_NS, OPEN, record, type Tick } from "../support/feeds.ts";

const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");
const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
const ethernet = (rest: string) => hex("00".repeat(12) + rest);
const u16 = (value: number) => value.toString(16).padStart(4, "0");
/** IPv4 and UDP headers to 239.1.2.3, port 5, for a payload of this length. */
const udp = (length: number, options = "") =>
  `4${5 + options.length / 8}000000 00004000 09110000 0a000001 ef010203 ${options} 00090005 ${
    u16(8 + length)
  }0000`;
const pcap = (link: number, ...frames: Buffer[]) =>
  Buffer.concat([
    words(0xa1b2c3d4, 0x40002, 0, 0, 65535, link),
    ...frames.flatMap((frame) => [words(2, 3, frame.length, frame.length), frame]),
  ]);
const block = (type: number, ...parts: Buffer[]) => {
  const length = words(12 + Buffer.concat(parts).length);
  return Buffer.concat([words(type), length, ...parts, length]);
};
const pcapng = (...blocks: Buffer[]) =>
  Buffer.concat([block(0x0a0d0d0a, words(0x1a2b3c4d, 1, 0, 0)), ...blocks]);

/** What the sink hears, and then the error, if any. */
async function heard(...chunks: Buffer[]) {
  const calls: string[] = [];
  const sink = {
    datagram(_view, at, end, group, ns) {
      assert.equal(group, 0xef010203_0005);
      calls.push(`${end - at} bytes at ${ns}`);
    },
    skip: () => calls.push("skip"),
    skipShortened: () => calls.push("shortened"),
  };
  try {
    for await (const _ of readPackets(new PeekableSource(chunkSource(chunks)), sink));
  } catch (error) {
    calls.push(error.message);
  }
  return calls.join(", ");
}

test("four bytes tell a capture", () => {
  assert.deepEqual(
    ["0a0d0d", "0a0d0d0a", "a1b2c3d4", "4d3cb2a1", "a1b2c3d5"].map((text) =>
      isPacketCapture(viewOf(hex(text)))
    ),
    [false, true, true, true, false],
  );
});

test("a packet that ends within any of its headers is skipped", async () => {
  for (const tags of ["", "91000001", "88a80001 81000002"]) {
    for (const options of ["", "01010101"]) {
      const whole = ethernet(`${tags} 0800 ${udp(0, options)}`);
      assert.equal(await heard(pcap(1, whole)), "0 bytes at 2000003000");
      for (let length = 1; length < whole.length; length++) {
        assert.equal(await heard(pcap(1, whole.subarray(0, length))), "skip");
      }
    }
  }
});

test("a cut datagram is a shortened message only if it states its own length", async () => {
  const frames = ["26", "2600", "2700"].map((start) => hex(udp(38) + start));
  assert.equal(await heard(pcap(101, ...frames)), "skip, shortened, skip");
});

test("a pcap's lengths are held at their edges", async () => {
  const long = (length: number) => pcap(101, Buffer.alloc(length, 1));
  assert.equal(await heard(pcap(1)), "");
  assert.equal(await heard(pcap(1).subarray(0, 23)), "the pcap header is cut off");
  assert.equal(await heard(pcap(1), words(1)), "the pcap packet at byte 24 is cut off");
  assert.equal(await heard(long(262_144)), "skip");
  assert.equal(await heard(long(262_145)), "the pcap packet at byte 24 is damaged");
  assert.equal(await heard(pcap(1), words(0, 0, 0, 0, 1)), "the pcap packet at byte 24 is damaged");
});

test("a packet that ends in zeros is torn only if the next header is zeros too", async () => {
  const order = (length: number, end = "00000000") => hex(udp(length) + "01".repeat(length - 4) + end);
  const [torn, zeros] = [pcap(101, order(38)), Buffer.alloc(12)];
  const tail = (at: number) => `the capture has only zeros from its packet at byte ${at} on`;
  assert.equal(await heard(torn), "38 bytes at 2000003000");
  assert.equal(await heard(torn, zeros), `skip, ${tail(106)}`);
  assert.equal(
    await heard(torn, zeros.subarray(1)),
    "38 bytes at 2000003000, the pcap packet at byte 106 is cut off",
  );
  assert.equal(await heard(pcap(101, order(37)), zeros), `37 bytes at 2000003000, ${tail(105)}`);
  assert.equal(await heard(pcap(101, order(38, "01000000")), zeros), `38 bytes at 2000003000, ${tail(106)}`);
  assert.equal(
    await heard(pcap(101, order(38), order(38))),
    "38 bytes at 2000003000, 38 bytes at 2000003000",
  );
  const padded = pcap(101, Buffer.concat([order(38, "01000000"), words(0)]));
  assert.equal(await heard(padded, zeros), `38 bytes at 2000003000, ${tail(110)}`);
});

test("an interface's options count only when whole and of the right length", async () => {
  const packet = block(6, words(0, 0, 8, 28, 28), hex(udp(0)));
  for (
    const [options, ns] of [
      ["", 8000],
      ["09000100 03000000", 8_000_000],
      ["09000100 82000000", 2_000_000_000],
      ["09000200 03000000", 8000],
      ["0d000100 03000000", 8000],
      ["00000000 09000100 03000000", 8000],
      ["02000500 09000100 03000000", 8000],
      ["02000000 09000100 03000000", 8_000_000],
      ["09000100", 8000],
      ["0e000800 02000000 00000000", 2_000_008_000],
      ["0f000800 02000000 00000000", 8000],
      ["0e000800 02000000", 8000],
      ["0e000400 02000000", 8000],
    ]
  ) {
    assert.equal(
      await heard(pcapng(block(1, words(101, 0), hex(options)), packet)),
      `0 bytes at ${ns}`,
      options,
    );
  }
});

test("a pcapng block must have room for its fields", async () => {
  const [raw, damaged] = [block(1, words(101, 0)), "the pcap packet at byte 48 is damaged"];
  for (
    const [last, outcome] of [
      [block(5), ""],
      [block(1, words(101)), damaged],
      [block(3), damaged],
      [block(3, words(0)), "skip"],
      [block(6, words(0, 0, 0, 0)), damaged],
      [block(6, words(0, 0, 0, 0, 0)), "skip"],
      [block(6, words(1, 0, 0, 0, 0)), damaged],
      [block(6, words(0, 0, 0, 1, 1)), damaged],
      [block(2, words(0x70000, 0, 0, 0, 0)), "skip"],
      [block(5, hex("0101")), damaged],
      [words(5, 8, 8), damaged],
      [words(5, 16 << 20, 1), "the pcap packet at byte 48 is cut off"],
      [words(5, (16 << 20) + 4, 1), damaged],
    ]
  ) assert.equal(await heard(pcapng(raw, last)), outcome, last.toString("hex"));
  assert.equal(await heard(pcapng(raw), pcapng(block(3, words(1)))), "the pcap packet at byte 76 is damaged");
  assert.equal(await heard(pcapng(raw), pcap(101, hex(udp(0)))), "0 bytes at 2000003000");
});

/** Sends one datagram to 239.0.0.ADDRESS, port 9. */
function send(groups: Groups, address: number, ...ticks: (Tick | Buffer)[]) {
  const bytes = Buffer.concat(ticks.map((tick) => tick instanceof Buffer ? tick : record(tick, false)));
  groups.datagram(viewOf(bytes), 0, bytes.length, (0xef000000 + address) * 65536 + 9, OPEN + EPOCH_NS + 5n);
}
const order = (seq: number, more = {}) => ({ type: "N", seq, time: OPEN, ...more });
const at = (seq: number, ns: bigint, more = {}) => order(seq, { time: OPEN + ns, ...more });

test("a datagram's messages get its time, unless they have one or are heartbeats", () => {
  const groups = new Groups(undefined);
  const [trade, beat] = [order(2, { type: "T", quantity: 0x01020304 }), { type: "Z", lastSeq: 3 }];
  send(groups, 1, order(1), trade, record(at(3, 77n)), beat);
  assert.deepEqual(
    Buffer.from(groups.out.take()),
    Buffer.concat([record(order(1)), record(trade), record(at(3, 77n)), record(beat, false)]),
  );
  assert.deepEqual(groups.reports(() => 0), [
    { group: "239.0.0.1:9", streams: [1], messages: 3, lost: 0, supplied: 3 },
  ]);
});

test("a datagram is of the feed only if all of it is sound, and vouched for by an order or a trade", () => {
  const [beat, numbered, misstated] = [0, 1, 2].map((i) =>
    record(i < 2 ? { type: "Z", lastSeq: 1 } : order(1), i == 2)
  );
  numbered[4] = 1;
  misstated[0] = 10;
  const answer = hex("0a000100 00000000 5953");
  for (
    const [datagrams, skipped, wanted] of [
      [[[1]], 1],
      [[[1, Buffer.from(" "), order(1)]], 1],
      [[[1, misstated]], 1],
      [[[1, order(1), hex("01")]], 1],
      [[[1, beat]], 0],
      [[[1, numbered]], 1],
      [[[1, answer]], 1],
      [[[1, order(1), answer]], 0],
      [[[1, order(1)], [2, order(1)], [2, answer]], 0],
      [[[1, order(1)], [2, beat]], 1],
      [[[2, order(1)], [2, answer]], 0, ["239.0.0.1"]],
    ]
  ) {
    const groups = new Groups(wanted);
    for (const datagram of datagrams) send(groups, ...datagram);
    assert.equal(groups.skippedPackets, skipped, String(datagrams));
  }
});

test("a group is an address with a port or with all ports, and absent ones are listed", () => {
  for (const text of ["1.2.3", "1.2.3.256", "1.2.3.4:65536", "x1.2.3.4", "1.2.3.4x", "1.2.3.4:", ""]) {
    assert.throws(() => new Groups([text]), /is not a group/, text);
  }
  const absent = (...wanted: string[]) => {
    const groups = new Groups(wanted);
    for (const address of [2, 1, 3]) send(groups, address, order(1));
    return [groups.reports(() => 0).map(({ group }) => group).join(), groups.absentGroups()];
  };
  const message = (names: string) =>
    `it has no messages for the group ${names}; its groups are 239.0.0.1:9, 239.0.0.2:9, 239.0.0.3:9`;
  assert.deepEqual(absent("239.0.0.2:9", "239.0.0.1"), ["239.0.0.1:9,239.0.0.2:9", undefined]);
  assert.deepEqual(absent("239.0.0.2:8", "239.0.0.2:10"), ["", {
    message: message("239.0.0.2:8 or 239.0.0.2:10"),
    isAll: true,
  }]);
  assert.deepEqual(absent("239.0.0.3", "255.255.255.255:65535"), ["239.0.0.3:9", {
    message: message("255.255.255.255:65535"),
    isAll: false,
  }]);
});

test("each group's report adds up its streams", () => {
  const groups = new Groups(undefined);
  send(groups, 2, ...[1, 2, 2, 4].map((seq) => order(seq, { stream: 10 })), order(1, { stream: 9 }));
  send(groups, 1, ...[1, 3].map((seq) => order(seq, { stream: 10 })));
  assert.deepEqual(groups.reports((stream) => stream === 9 ? 20 : 0), [
    { group: "239.0.0.1:9", streams: [10], messages: 2, lost: 2, supplied: 1 },
    { group: "239.0.0.2:9", streams: [9, 10], messages: 4, lost: 21, supplied: 4 },
  ]);
  assert.deepEqual([8, 9, 10].map((stream) => groups.isDoubled(stream)), [false, false, true]);
});

test("groups clash by different content, or by numbers and times that run against each other", () => {
  const FAR = 2 ** 17;
  for (
    const [name, first, second, clashes] of [
      ["the same message", [order(1)], [order(1)], false],
      ["another quantity", [order(1)], [order(1, { quantity: 2 ** 24 + 1 })], true],
      ["higher and later", [at(5, 5n)], [at(6, 6n)], false],
      ["higher at one time", [at(5, 5n)], [at(6, 5n)], false],
      ["higher and earlier", [at(5, 5n)], [at(6, 4n)], true],
      ["higher and a millisecond earlier", [at(5, 1_000_000n)], [at(6, 4n)], true],
      ["lower and later", [at(5, 5n)], [at(4, 6n)], true],
      ["in another run", [at(5, 5n), at(1, 9n)], [at(6, 6n)], false],
      ["known to be twins", [at(1, 1n), at(5, 5n)], [at(1, 1n), at(6, 4n)], false],
      ["an early message, long ago", [order(7), order(7 + FAR)], [order(7, { price: 1 })], true],
    ]
  ) {
    const groups = new Groups(undefined);
    send(groups, 1, ...first);
    send(groups, 2, ...second);
    if (clashes) assert.throws(() => groups.check(true), /different segments/, name);
    else assert.doesNotThrow(() => groups.check(true), name);
  }
});

test("a message that another group had long before is not counted as supplied", () => {
  const groups = new Groups(undefined);
  send(groups, 1, order(7), order(7 + 2 ** 17));
  send(groups, 2, order(7));
  assert.deepEqual(groups.reports(() => 0).map(({ supplied, lost }) => [supplied, lost]), [
    [2, 131_071],
    [0, 1],
  ]);
});

test("after a clash nothing is passed on, and 200,000 more packets are read to list the choices", () => {
  const groups = new Groups(undefined);
  send(groups, 1, order(1, { stream: 10 }));
  send(groups, 2, order(1, { stream: 10 }));
  send(groups, 3, order(1, { stream: 10, token: 8 }));
  const more = viewOf(record(order(1, { stream: 9, token: 6 }), false));
  for (let i = 1; i < 200_000; i++) groups.datagram(more, 0, 38, 0xef000004_0009, 0n);
  groups.check(false);
  send(groups, 1, order(2, { stream: 10 }));
  assert.equal(groups.out.length, 2 * 47);
  assert.throws(() => groups.check(false), {
    message: "its groups carry different messages as stream 10, so they belong to different segments. " +
      "Choose those of one segment: --group 239.0.0.4:9 (stream 9, with token 6); " +
      "--group 239.0.0.1:9,239.0.0.2:9 (stream 10, with token 7); --group 239.0.0.3:9 (stream 10, with token 8)",
  });
});

test("one stream may come on 256 groups", () => {
  const groups = new Groups(undefined);
  for (let address = 0; address < 256; address++) send(groups, address, order(1));
  assert.throws(() => send(groups, 256, order(1)), /more than 256 streams and groups/);
});

test("groups that share many messages are twins, and a contract record is no message", () => {
  const groups = new Groups(undefined);
  const ticks = Array.from({ length: 5000 }, (_, i) => order(i + 1, { id: i }));
  send(groups, 1, ...ticks, hex("09000100 00000000 45"));
  send(groups, 2, ticks[4500], ticks[4501]);
  send(groups, 3, ticks[4502]);
  assert.deepEqual(groups.reports(() => 0).map(({ messages, supplied }) => [messages, supplied]), [
    [5000, 5000],
    [2, 0],
    [1, 0],
  ]);
  send(groups, 4, order(4504, { id: 1 }));
  assert.throws(
    () => groups.check(true),
    /--group 239.0.0.1:9,239.0.0.2:9,239.0.0.3:9 \(.*; --group 239.0.0.4:9 \(/,
  );
});

test("of messages long past, the first 4,096 and every 4,096th are still compared", () => {
  const clashes = [4096, 4097, 8192].map((seq) => {
    const groups = new Groups(undefined);
    send(
      groups,
      1,
      ...Array.from({ length: 4097 }, (_, i) => order(i + 1)),
      order(8192),
      order(seq + 2 ** 17),
    );
    send(groups, 2, order(seq, { price: 1 }));
    return groups.out.length === 4099 * 47;
  });
  assert.deepEqual(clashes, [true, false, true]);
});

test("a packet that ends in zeros is passed on as soon as the next header is there", async () => {
  const frame = hex(udp(38) + "01".repeat(34) + "00000000");
  const source = new PeekableSource(chunkSource([pcap(101, frame, frame).subarray(0, 106 + 12)]));
  let count = 0;
  const packets = readPackets(source, {
    datagram: () => count++,
    skip: assert.fail,
    skipShortened: assert.fail,
  });
  await packets.next();
  assert.equal(count, 1);
  await packets.return(undefined);
});
