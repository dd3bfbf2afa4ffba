import assert from "node:assert/strict";
import type { Buffer } from "node:buffer";
import { test } from "node:test";
import { seededRandom } from "../../lib/core/random.ts";
import {
  CHANNEL_GAP,
  Collected,
  DAY,
  dbn,
  LAST,
  mbo,
  NO_SIZE,
  ns,
  read,
  SNAPSHOT,
  TOP,
} from "./dbn_support.ts";

const OPEN = { flags: 0 };
const IN_SNAPSHOT = { flags: SNAPSHOT };
const snapshot = (at: number, bid = "99 5") => [
  mbo(at, "R", IN_SNAPSHOT),
  mbo(at, `A B ${bid} 1`, IN_SNAPSHOT),
  mbo(at, "A A 100 10 2", { flags: SNAPSHOT | LAST }),
];
const FIRST = "0 snapshot B99x5 A100x10";

interface Case {
  records: Buffer[];
  events: string[];
  gaps?: string[];
  counts?: Record<string, number>;
  warning?: RegExp;
}

const CASES: Record<string, Case> = {
  "trades come from T alone, and neither T, F nor N changes the book": {
    records: [
      ...snapshot(0),
      mbo(1, "T B 100 7", OPEN),
      mbo(1, "F A 100 3 2", OPEN),
      mbo(1, "F A 100 4 77", OPEN),
      mbo(1, "M A 100 7 2"),
      mbo(2, "N B 98 1 5"),
      mbo(3, "T N 99.5 1"),
    ],
    events: [FIRST, "1 buy 100x7", "1 diff A100x7", "3 unknown 99.5x1"],
  },
  "a cancel subtracts, a change sets, and an event is one message of what it left changed": {
    records: [
      ...snapshot(0),
      mbo(1, "C B 99 2 1"),
      mbo(2, "A B 97 1 3", OPEN),
      mbo(2, "M A 101 4 2", OPEN),
      mbo(2, "C B 97 1 3"),
      mbo(3, "M N 101 6 2"),
      mbo(4, "M A 101 0 2"),
    ],
    events: [FIRST, "1 diff B99x3", "2 diff A100x0 A101x4", "3 diff A101x6", "4 diff A101x0"],
  },
  "records that do not fit the resting orders are counted": {
    records: [
      ...snapshot(0),
      mbo(1, "C B 99 2 8"),
      mbo(2, "M B 98 2 9"),
      mbo(3, "A B 97 1 9"),
      mbo(4, "C B 99 6 1"),
      mbo(5, "M A - 3 2"),
      mbo(6, "A N 96 3 4"),
    ],
    events: [FIRST, "2 diff B98x2", "3 diff B98x0 B97x1", "4 diff B99x0", "5 diff A100x0"],
    counts: {
      "skipped cancels of unknown orders": 1,
      "noted changes of unknown orders, taken as new orders": 1,
      "noted orders that were added again, and so replaced": 1,
      "noted cancels of more than the order had": 1,
      "skipped orders without a price or a side": 2,
    },
  },
  "order ids that a float cannot tell apart stay apart, and sizes add up past 32 bits": {
    records: [
      mbo(1, "R"),
      mbo(2, "A B -0.5 4294967294 18446744073709551614", OPEN),
      mbo(2, "A B -0.5 4294967293 18446744073709551613"),
      mbo(3, "C B -0.5 4294967294 18446744073709551614"),
    ],
    events: ["1 snapshot", "2 diff B-0.5x8589934587", "3 diff B-0.5x4294967293"],
  },
  "a clear removes every order, and is no gap": {
    records: [...snapshot(0), mbo(1, "R"), mbo(2, "A B 99 1 1")],
    events: [FIRST, "1 diff B99x0 A100x0", "2 diff B99x1"],
  },
  "a snapshot without a clear or a last flag ends at the next other record, at its own time": {
    records: [mbo(0, "A A 100 10 2", IN_SNAPSHOT), mbo(0, "A B 99 5 1", IN_SNAPSHOT), mbo(9, "A B 101 1 3")],
    events: [FIRST, "9 diff B101x1"],
  },
  "a snapshot that was taken within an event waits for its end": {
    records: [mbo(0, "R", IN_SNAPSHOT), mbo(0, "A B 99 5 1", IN_SNAPSHOT), mbo(1, "C B 99 1 1")],
    events: ["1 snapshot B99x4"],
  },
  "a last flag within a snapshot does not start another": {
    records: ["A B 99 5 1", "A B 98 1 2"].map((text) => mbo(0, text, { flags: SNAPSHOT | LAST })),
    events: ["0 snapshot B99x5", "0 diff B98x1"],
  },
  "the snapshots of a quiet instrument on two days are two": {
    records: [mbo(0, "A B 99 5 1", IN_SNAPSHOT), mbo(DAY, "A B 99 5 2", IN_SNAPSHOT), mbo(DAY + 1, "N")],
    events: ["0 snapshot B99x5", "86400 snapshot B99x5"],
  },
  "a snapshot at midnight is no gap": {
    records: [...snapshot(0), mbo(5, "C B 99 1 1"), ...snapshot(DAY, "99 4")],
    events: [FIRST, "5 diff B99x4", "86400 snapshot B99x4 A100x10"],
  },
  "a snapshot at midnight that differs from the book shows a loss": {
    records: [...snapshot(0), mbo(5, "C B 99 1 1"), ...snapshot(DAY, "99 3")],
    events: [FIRST, "5 diff B99x4", "86400 snapshot B99x3 A100x10"],
    gaps: ["book audit-failed 5..86400"],
  },
  "a second snapshot within the day ends a gap in both streams": {
    records: [...snapshot(2), mbo(5, "C B 99 1 1"), ...snapshot(9, "98 1")],
    events: ["2 snapshot B99x5 A100x10", "5 diff B99x4", "9 snapshot B98x1 A100x10"],
    gaps: ["trades mid-day-snapshot 5..9", "book mid-day-snapshot 5..9"],
  },
  "a book without a snapshot is partial to the end": {
    records: [mbo(1, "A B 99 5 1"), mbo(2, "A A 100 1 2")],
    events: ["1 snapshot B99x5", "2 diff A100x1"],
    gaps: ["book partial-book 1.."],
    counts: { "noted books that start without a snapshot": 1 },
    warning: /"ABC" starts without a snapshot, so it is partial/,
  },
  "a clear makes a partial book whole": {
    records: [mbo(1, "A B 99 5 1"), mbo(4, "R", OPEN), mbo(4, "A A 100 1 2")],
    events: ["1 snapshot B99x5", "4 snapshot A100x1"],
    gaps: ["book partial-book 1..4"],
    counts: { "noted books that start without a snapshot": 1 },
    warning: /partial/,
  },
  "a top-of-book add replaces its side, and one without a price empties it": {
    records: [
      mbo(1, "A B 99 5", { flags: TOP }),
      mbo(1, "A A 100 6", { flags: TOP | LAST }),
      mbo(2, "A B 98 2", { flags: TOP | LAST }),
      mbo(3, `A A - ${NO_SIZE}`, { flags: TOP | LAST }),
    ],
    events: ["1 snapshot B99x5 A100x6", "2 diff B99x0 B98x2", "3 diff A100x0"],
  },
  "after a channel gap the trades go on, and the book waits to be stated afresh": {
    records: [
      ...snapshot(0),
      mbo(1, "N"),
      mbo(3, "C B 99 1 1", { flags: LAST | CHANNEL_GAP }),
      mbo(4, "C B 99 1 1"),
      mbo(6, "R"),
    ],
    events: [FIRST, "3 diff B99x4", "4 diff B99x3", "6 snapshot"],
    gaps: ["trades channel-gap 1..4", "book channel-gap 1..6"],
    counts: { "noted records that follow a gap in the venue's channel": 1 },
  },
  "an order without a size, or an unknown action, is a gap": {
    records: [...snapshot(0), mbo(2, `A B 98 ${NO_SIZE} 3`), mbo(3, "X B 98 1 4")],
    events: [FIRST],
    gaps: ["book bad-message 0.."],
    counts: { "skipped order records without a size or a known action": 2 },
  },
  "an event that does not end keeps its trade, and leaves the book as it was": {
    records: [...snapshot(0), mbo(1, "T A 99 5", OPEN), mbo(1, "C B 99 5 1", OPEN)],
    events: [FIRST, "1 sell 99x5"],
    counts: { "skipped book records of an event that did not end": 2 },
  },
  "a file that ends within a snapshot has a partial book": {
    records: snapshot(0).slice(0, 2),
    events: ["0 snapshot B99x5"],
    gaps: ["book partial-book 0.."],
    warning: /ends within a snapshot of "ABC"/,
  },
};

for (const [name, { records, events, gaps = [], counts = {}, warning }] of Object.entries(CASES)) {
  test(`mbo: ${name}`, async () => {
    const result = await read(dbn(records));
    assert.deepEqual([result.first.events, result.first.gaps, result.counts], [events, gaps, counts]);
    assert.equal(result.warnings.length, warning ? 1 : 0);
    if (warning) assert.match(result.warnings[0], warning);
  });
}

test("a snapshot's old exchange time claims no coverage, and every record speaks for the trades", async () => {
  const { first } = await read(dbn([
    mbo(0, "A B 99 5 1", { flags: SNAPSHOT | LAST, exchangeNs: ns(-3 * DAY) }),
    mbo(4, "T B 100 1"),
    mbo(8, "N"),
    mbo(9, "A B 98 1 2", OPEN),
  ]));
  assert.equal(first.messages[0].exchangeMs, 1_709_251_200_000);
  assert.deepEqual(first.reached, { book: [8], trades: [0, 9] });
});

test("a gap has both clocks", async () => {
  const { first } = await read(dbn([...snapshot(0), mbo(2, "N"), mbo(3, "X"), mbo(5, "R")]));
  assert.deepEqual(first.rawGaps, [{
    stream: "book",
    cause: "bad-message",
    fromNs: ns(2),
    fromExchangeNs: ns(2) - 7n,
    toNs: ns(5),
    toExchangeNs: ns(5) - 7n,
  }]);
});

test("no book is built where only trades are wanted", async () => {
  const { first, warnings } = await read(dbn([mbo(1, "A B 99 5 1"), mbo(2, "T A 99 1")]), { only: "trades" });
  assert.deepEqual([first.events, first.gaps, warnings], [["2 sell 99x1"], [], []]);
});

test("an event may change a million levels and no more", async () => {
  const add = mbo(1, "A B 1 1 1", OPEN);
  const file = dbn(Array(1_000_001).fill(add));
  for (let i = 1; i <= 1_000_001; i++) file.writeUInt32LE(i, file.length - 56 * i + 24);
  await assert.rejects(read(file), /one event changes more than the limit of 1,000,000 levels/);
});

test("after each event of two interleaved instruments, the book is that of a naive twin", async () => {
  const random = seededRandom(1);
  const below = (limit: number) => Math.floor(random() * limit);
  const twins = [7, 8].map((id) => ({
    id,
    orders: [] as { id: number; side: string; price: number; size: number }[],
    books: new Map<number, string[][]>(),
  }));
  const records = twins.map(({ id }) => mbo(0, "R", { id }));
  for (let at = 1; at < 6000; at++) {
    const twin = twins[below(2)];
    const id = below(60);
    const old = twin.orders.find((order) => order.id === id);
    const next = { id, side: old?.side ?? "AB"[below(2)], price: (below(24) - 8) / 8, size: 1 + below(9) };
    const action = below(300) === 0 ? "R" : old ? "MCCFT"[below(5)] : "A";
    if (action === "R") twin.orders = [];
    else if (action === "A") twin.orders.push(next);
    else if (action === "M") Object.assign(old!, next);
    else if (action === "C") old!.size -= next.size;
    twin.orders = twin.orders.filter((order) => order.size > 0);
    const flags = below(3) === 0 ? 0 : LAST;
    records.push(mbo(at, `${action} ${next.side} ${next.price} ${next.size} ${id}`, { flags, id: twin.id }));
    if (flags === 0) continue;
    twin.books.set(
      at,
      ["B", "A"].map((side) => {
        const own = twin.orders.filter((order) => order.side === side);
        const sizeAt = (price: number) => own.reduce((sum, o) => sum + (o.price === price ? o.size : 0), 0);
        return [...new Set(own.map((order) => order.price))].sort((a, b) => side === "B" ? b - a : a - b)
          .map((price) => `${price}x${sizeAt(price)}`);
      }),
    );
  }
  const { symbols } = await read(dbn(records, { mappings: {} }), { chunkBytes: 1001 });
  for (const { id, books } of twins) {
    const { messages, facts } = symbols.get(String(id))!;
    const replay = new Collected(facts);
    for (const [at, book] of books) {
      while (messages[0]?.recvMs <= Number(ns(at) / 1_000_000n)) replay.book(messages.shift()!);
      assert.deepEqual(replay.levels, book, `instrument ${id} at ${at}`);
    }
    assert.deepEqual(messages, []);
  }
});
