import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { hashOfMessage } from "../../lib/binary/decode/layout.ts";
import { looksTorn } from "../../lib/binary/decode/record_check.ts";
import { FeedScanner } from "../../lib/binary/decode/scanner.ts";
import { formatSummary, TimeSpan } from "../../lib/binary/decode/summary.ts";
import { TimeWindow } from "../../lib/binary/decode/time_window.ts";
import { TokenCounts } from "../../lib/binary/decode/token_counts.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { Instant } from "../../lib/core/time.ts";
import { EPOCH_NS, feed, OPEN, orders, record, type Tick } from "../support/feeds.ts";

const scannerOf = (options = {}) => new FeedScanner({ types: "NTZ", ...options });
const seqsOf = ({ view, offsets }, count: number) =>
  Array.from(offsets.subarray(0, count), (at) => view.getUint32(at + 4, true));

function scan(scanner: FeedScanner, parts: Uint8Array[], isLast = true) {
  const bytes = Buffer.concat(parts);
  scanner.bytes.set(bytes);
  const at = scanner.scan(bytes.length, isLast);
  return [at, seqsOf(scanner, scanner.count), scanner.stop];
}

test("a record that ends in zeros is judged when the next header is there, or at the end", () => {
  const empty = feed([{ type: "N", quantity: 0 }], false);
  const [torn, short] = [
    { kind: "damage", cause: "it ends in zeros", isTorn: true },
    { kind: "short", need: 47 },
  ];
  for (
    const [zeros, isLast, outcome] of [
      [0, true, [38, [1], undefined]],
      [0, false, [0, [], short]],
      [1, true, [0, [], torn]],
      [8, false, [0, [], short]],
      [9, false, [0, [], torn]],
    ]
  ) assert.deepEqual(scan(scannerOf(), [empty, Buffer.alloc(zeros)], isLast), outcome, `${zeros} ${isLast}`);
  const flagged = feed([{ type: "N", quantity: 0 }]).fill(1, 46);
  assert.deepEqual(scan(scannerOf(), [flagged], false), [47, [1], undefined]);
  const skipping = scannerOf({ skipDamage: true });
  assert.deepEqual(scan(skipping, [empty, Buffer.alloc(20)]), [58, [], undefined]);
  assert.deepEqual([skipping.damagedBytes, skipping.damagedPlaces], [58, 1]);
});

test("a small receive time is torn only beside an exchange time of today's size", () => {
  assert.deepEqual(
    [[OPEN, 2n ** 56n - 1n], [OPEN, 2n ** 56n], [OPEN, 0n], [2n ** 56n - 1n, 5n]].map(([time, received]) => {
      const bytes = record({ type: "N", time });
      bytes.writeBigUInt64LE(received, 38);
      return looksTorn(viewOf(bytes), 0, 47, 9);
    }),
    [true, false, false, false],
  );
});

test("only a space at the very end is passed over as padding", () => {
  const short = [47, [1], { kind: "short", need: 9 }];
  assert.deepEqual(
    [[" ", true], [" ", false], ["/", true], [" \0", true]].map(([tail, isLast]) =>
      scan(scannerOf(), [feed(orders(1)), Buffer.from(tail)], isLast)
    ),
    [[48, [1], undefined], short, short, short],
  );
});

test("the scanner drops a repeat of a waiting message, unless it is told to keep it", () => {
  for (const [keepDuplicates, seqs] of [[undefined, [1, 2, 3]], [true, [1, 2, 3, 3]]]) {
    const scanner = scannerOf({ keepDuplicates });
    assert.deepEqual(scan(scanner, [feed(orders(1, 3, 3, 2))])[1], seqs);
    assert.equal(scanner.sequenceOf(1).report().duplicates, 1);
  }
  const scanner = scannerOf();
  scan(scanner, [feed(orders(1, 3, 3))]);
  assert.equal(scanner.sequenceOf(1).report().duplicates, 1);
});

test("a scan stops where the layout changes, if it has selected records of the other one", () => {
  const scanner = scannerOf();
  scan(scanner, [feed(orders(1))]);
  scanner.startPart();
  const wire = feed(orders(2), false);
  assert.deepEqual(scan(scanner, [record({ type: "Z", lastSeq: 1 }), wire]), [22, [0], undefined]);
  assert.deepEqual([scanner.hasBacklog, scanner.trailer], [true, 9]);
  assert.deepEqual(scan(scanner, [wire]), [38, [2], undefined]);
  assert.deepEqual([scanner.hasBacklog, scanner.trailer], [false, 0]);
});

test("a later file may begin with another message 1 only after a restart", () => {
  const [first, again] = [{ type: "N", seq: 1 }, { type: "N", seq: 1, id: 5, time: OPEN + 9000n }];
  const outcome = (before: Tick[], after: Tick[]) => {
    const scanner = scannerOf({ reorder: 0 });
    scan(scanner, [feed(before)]);
    scanner.startPart();
    return scan(scanner, [feed(after)])[1];
  };
  assert.deepEqual(outcome([first], [again]), [1]);
  assert.deepEqual(outcome([first, again], [again]), []);
  assert.deepEqual(outcome([{ type: "N", seq: 0 }, first], [{ type: "N", seq: 0, id: 5 }]), [0]);
  assert.throws(() => outcome([first], [{ ...first, id: 5 }]), /message 1 of stream 1 differs/);
});

test("a lone record of a new stream ends damage at the feed's end, or before half a buffer of padding", () => {
  const start = [Buffer.alloc(20, 0xee), feed(orders(1))];
  const padded = (length: number) =>
    scan(scannerOf({ skipDamage: true }), [...start, Buffer.alloc(length - 47, " ")], false)[1];
  assert.deepEqual(scan(scannerOf({ skipDamage: true }), start, false), [20, [], { kind: "short", need: 9 }]);
  assert.deepEqual(scan(scannerOf({ skipDamage: true }), start), [67, [1], undefined]);
  assert.deepEqual([padded(2 ** 17), padded(2 ** 17 + 1)], [[], [1]]);
});

test("every token is in exactly one half", () => {
  const halves = [0, 1].map((half) => scannerOf({ half, tokens: [1, 2, 3, 4] }));
  assert.deepEqual([1, 2, 3, 4, 5].map((token) => halves.filter((half) => half.wantsToken(token)).length), [
    1,
    1,
    1,
    1,
    0,
  ]);
});

test("a message's hash depends on each byte of its content, and on nothing else", () => {
  for (const [type, size] of [["N", 38], ["T", 45]]) {
    const hash = hashOfMessage(viewOf(record({ type })), 0);
    for (let at = 0; at < size + 9; at++) {
      const bytes = record({ type });
      bytes[at] ^= 3;
      assert.equal(hashOfMessage(viewOf(bytes), 0) !== hash, at >= 8 && at < size, `${type} ${at}`);
    }
  }
});

test("small and large tokens are counted alike, busiest first and then by number", () => {
  const counts = new TokenCounts(new BigUint64Array(2 ** 18));
  for (const [token, count] of [[2 ** 18, 1], [2 ** 18 - 1, 3], [2 ** 18, 2], [0, 1], [5, 2 ** 32]]) {
    counts.add(token, count);
  }
  assert.deepEqual(
    counts.busiest().map(({ token, messages }) => [token, messages]),
    [[5, 2 ** 32], [2 ** 18 - 1, 3], [2 ** 18, 3], [0, 1]],
  );
  assert.equal(counts.of(2 ** 19), 0);
  for (let i = 1; i < 1_000_000; i++) counts.add(2 ** 18 + i, 1);
  assert.throws(() => counts.add(2 ** 30, 1), /limit of 1,000,000 tokens/);
});

/** The places in `ticks` of those that are kept, and whether the window is then past. */
function windowed(from: number | undefined, to: number | undefined, tokens: number[] | undefined, ticks) {
  const instant = (ns?: number) =>
    ns === undefined ? undefined : new Instant(OPEN + EPOCH_NS + BigInt(ns), "exchange");
  const window = new TimeWindow(instant(from), instant(to), tokens);
  const slots = ticks.map(({ ns = 0, ...tick }) =>
    Buffer.concat([record({ type: "N", seq: 1, lastSeq: 1, time: OPEN + BigInt(ns), ...tick })], 50)
  );
  const offsets = Int32Array.from(slots, (_, i) => 50 * i);
  const count = window.keep({ view: viewOf(Buffer.concat(slots)), offsets, count: slots.length, trailer: 9 });
  return [Array.from(offsets.subarray(0, count), (at) => at / 50), window.isPast];
}

test("a window includes both its ends, and a heartbeat goes with its stream's last message", () => {
  const [beat, other] = [{ type: "Z" }, { type: "Z", stream: 2 }];
  const ticks = [beat, { ns: 4 }, beat, { ns: 5 }, beat, other, { ns: 6 }, { ns: 7 }, beat];
  assert.deepEqual(windowed(5, 6, undefined, ticks), [[3, 4, 6], false]);
  assert.deepEqual(windowed(5, undefined, [7], ticks), [[3, 4, 6, 7, 8], false]);
  assert.deepEqual(windowed(undefined, 6, [7, 7], ticks), [[0, 1, 2, 3, 4, 5, 6], true]);
});

test("a token is past after its first later tick, but not after a snapshot's order", () => {
  const ticks = [{ ns: 7, seq: 0 }, { ns: 1 }, { ns: 7 }, { ns: 2 }, { ns: 3, token: 8 }];
  assert.deepEqual(windowed(undefined, 6, [7, 8], ticks), [[1, 4], false]);
  assert.deepEqual(windowed(undefined, 6, [7, 8], [...ticks, { ns: 7, token: 8 }]), [[1, 4], true]);
});

test("a time span runs from the first order to the last, past heartbeats and empty scans", () => {
  const [scanner, span, beat] = [scannerOf(), new TimeSpan(), { type: "Z", lastSeq: 0 }];
  for (const ticks of [[beat], [beat, ...orders(1, 2)], [...orders(3, 4), beat], [beat], []]) {
    scan(scanner, [feed(ticks)]);
    span.note(scanner);
  }
  assert.deepEqual([span.firstNs, span.lastNs], [OPEN + EPOCH_NS + 1000n, OPEN + EPOCH_NS + 4000n]);
});

test("a full summary has every line, and an empty one only its headings", () => {
  const totals = { totalMessages: 9, totalOrders: 5, totalTrades: 3 };
  const empty = { ...totals, types: {}, streams: [], tokens: [], otherRecords: 0, damagedBytes: 0 };
  const head = "Total Messages: 9\nTotal Orders: 5\nTotal Trades: 3\n\n";
  assert.equal(
    formatSummary({ ...empty, firstNs: 1n, groups: [], skippedPackets: 0 }),
    `${head}Types:\nStreams:\nBusiest tokens, of 0:\n`,
  );
  const full = {
    ...totals,
    layout: "wire",
    firstNs: 2_500_000_000n,
    lastNs: 1_000_000_000n,
    otherRecords: 1,
    damagedBytes: 1,
    skippedPackets: 1234,
    types: { N: 5, K: 300 },
    streams: [{
      stream: 2,
      firstSeq: 3,
      lastSeq: 40,
      gaps: 1,
      missing: 6,
      duplicates: 7,
      late: 8,
      restarts: 2,
    }],
    groups: [{ group: "239.0.0.1:9", streams: [2, 4], messages: 11, lost: 12, supplied: 13 }],
    tokens: Array.from({ length: 11 }, (_, i) => ({ token: i, messages: i ? 10 : 1000 })),
  };
  assert.equal(
    formatSummary(full, (token) => token ? undefined : "SBIN-EQ"),
    `${head}Layout: wire
Time span: 1970-01-01T00:00:02.500Z to 1970-01-01T00:00:01.000Z (1.5 s)
Other records: 1
Damage skipped: 1 byte
Other packets: 1,234
Types:
      5  N order added
    300  K spread trade
Streams:
  2: seq 3 to 40, 1 gap (6 missing), 7 duplicates, 8 late, 2 restarts
Groups:
  239.0.0.1:9: stream 2, 4, 11 messages, 12 lost, 13 supplied
Busiest tokens, of 11:
  1,000  token 0 SBIN-EQ
${[1, 2, 3, 4, 5, 6, 7, 8, 9].map((token) => `     10  token ${token}\n`).join("")}`,
  );
});

test("the fast loop selects the same tokens as the first record's check", () => {
  const ticks = Array.from({ length: 12 }, (_, i) => ({ type: "N", token: 1 + i % 4 }));
  assert.deepEqual(scan(scannerOf({ tokens: [2] }), [feed(ticks)])[1], [2, 6, 10]);
  const halves = [0, 1].map((half) => scan(scannerOf({ half }), [feed(ticks)])[1]);
  assert.deepEqual(halves.flat().sort((a, b) => a - b), ticks.map((_, i) => i + 1));
  const flagged = record({ type: "N", seq: 2 }).fill(1, 46);
  assert.deepEqual(scan(scannerOf(), [feed(orders(1)), flagged]), [94, [1, 2], undefined]);
});
