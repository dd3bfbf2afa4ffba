import assert from "node:assert/strict";
import { readdirSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { recover } from "../../../lib/persist/maintain/recovery.ts";
import { repairSymbol } from "../../../lib/persist/maintain/repair.ts";
import { prune } from "../../../lib/persist/maintain/retention.ts";
import { verifySymbol } from "../../../lib/persist/maintain/verify.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { RollingStore } from "../../../lib/persist/rolling_store.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";
const book = (seq: number, fields = {}) => bookLine(seq, { venue_seq: 1, ...fields });
const trade = (seq: number, fields = {}) => tradeLine(seq, { venue_seq: 1, ...fields });
const opening = (seq: number, fields = {}) => book(seq, { snapshot: true, opening: true, ...fields });
const gap = (
  after_seq?: number,
  until_seq?: number,
) => [jsonOf({ stream: "both", cause: "x", from_ns: ns(1), to_ns: ns(2), after_seq, until_seq })];
const FIRST = "segments/00000001.book.jsonl";

dirTest("each rule of the lines is held at its edge", async (dir) => {
  const crossing = [book(1), book(2, { side: "Ask" })];
  const proof = (
    stream: string,
    evidence: string,
  ) => [jsonOf({ stream, period: 1, evidence, after_seq: -1, until_seq: 2, audits: 3, failed_audits: 1 })];
  for (
    const [i, [expected, lines, more = {}, venue = "SIM"]] of [
      [/^$/, [book(1, { more: true }), book(1), book(3)], { "trades.jsonl": [trade(2, { size: 0 })] }],
      [
        /^Line 2 .*seq 1 is out of order or repeated, after seq 1\. To count it as a gap, run `orderflow verify --repair`\.$/,
        [book(1), book(1)],
      ],
      [/^Line 1 of .*trades.*repeated/, [book(1)], { "trades.jsonl": [trade(1)] }],
      [/^Line 2 .*seq 2 to 4 are missing/, [book(1), book(5)]],
      [/^$/, [book(1), bookLine(3), book(5)]],
      ...[[1, 4], [0, undefined]].map((span) => [/^$/, [book(1), book(5)], { "gaps.jsonl": gap(...span) }]),
      ...[[2, 4], [1, 3], []].map((
        span,
      ) => [/are missing/, [book(1), book(5)], { "gaps.jsonl": gap(...span) }]),
      [/^A power loss took 1 run/, [book(1), book(5)], { commit: "1 1 idle 1 0 0 1\n" }],
      ...["idle 1 0 0 2", "closed 1 0 0 1"].map((
        text,
      ) => [/are missing/, [book(1), book(5)], { commit: `1 1 ${text}\n` }]),
      [/^Sequence numbers go back at 1 line;/, [bookLine(5), bookLine(5), bookLine(4)], {
        "trades.jsonl": [tradeLine(0), tradeLine(9)],
      }],
      [/size is negative/, [book(1, { size: -1 })]],
      [/^Line 2 .*seq 1 before it lacks its last levels/, [book(1, { more: true }), book(2)]],
      [/says level 1, but .* level 0/, [book(1, { level: 1 })]],
      [/^$/, [bookLine(1, { level: 1 })]],
      ...[
        [[1, 2], /^$/],
        [[1, undefined], /^$/],
        [[2, 2], /says level/],
        [[0, 1], /says level/],
        [[], /says level/],
      ].map(([span, expected]) => [expected, [book(2, { level: 1 })], { "gaps.jsonl": gap(...span) }]),
      [/^The book is crossed after 1 message/, crossing],
      [/leaves the book crossed/, crossing, {}, "BINANCE"],
      [/leaves the book crossed/, crossing, { evidence: proof("book", "ids") }],
      ...[proof("trades", "ids"), proof("book", "liveness")].map((
        evidence,
      ) => [/^The book is crossed/, crossing, { evidence }]),
      [/^$/, [book(1), book(2, { side: "Ask", more: true }), book(2, { size: 0 })], {}, "BINANCE"],
      [/^The index is missing for 1 segment/, [
        opening(1, { more: true, price_scale: 1, price: 1000 }),
        opening(1, { price: 9, level: 1 }),
        book(2),
      ], { [FIRST]: [book(0, { price: 9, size: 1 }), book(1)] }],
      ...[{ size: 2 }, { price: 9 }, { side: "Ask" }, { opening: false, seq: 2, size: 1 }].map((
        fields,
      ) => [/^Line 1 .*does not start with the book/, [opening(1, fields)], { [FIRST]: [book(1)] }]),
      [/does not start with the book/, [opening(1)], { [FIRST]: [book(0, { price: 9, size: 1 }), book(1)] }],
      [/^Line 1 of .*evidence[^\n]*$/, [], { evidence: ["{", "{"] }],
      [/^Retention has removed the first 2 segments\.$/, [opening(7)], {
        "segments/00000002.removed": jsonOf({ book_seq: 7, trades_seq: -1, ts_recv_ns: 1 }),
      }],
      [/^Cannot read line 2 of .*gaps/, [], { "gaps.jsonl": ["", "{}"] }],
      [/line 20 of [^\n]*\nThere are 2 more faults\.$/, Array(22).fill("{}")],
      [/line 20 of [^\n]*$/, Array(20).fill("{}")],
    ].entries()
  ) {
    const { damage, notes } = await verifySymbol(
      writeFiles(dir, { "book.jsonl": lines, ...more }, { venue, symbol: `${i}` }),
    );
    assert.match([...damage, ...notes].join("\n"), expected, `case ${i}`);
  }
  const report = await verifySymbol(
    writeFiles(dir, {
      "book.jsonl": [book(1, { ts_recv_ns: 0 }), book(2), book(3), book(4, { ts_recv_ns: 0 })],
      evidence: [...proof("book", "ids"), ...proof("trades", "ids")],
    }),
  );
  assert.deepEqual(
    [report.events, report.firstNs, report.lastNs, report.audits, report.failedAudits],
    [4, ns(2), ns(3), 6, 2],
  );
});

dirTest("an index that disagrees with its lines is damage, which a repair mends", async (dir) => {
  for (const [i, [from, to]] of [['"size":1', '"size":3'], ['"seq":1', '"seq":0']].entries()) {
    const folder = writeFiles(
      dir,
      { "segments/00000001.trades.jsonl": [tradeLine(1), tradeLine(2)] },
      { venue: "SIM", symbol: `${i}` },
    );
    await repairSymbol(folder, assert.fail);
    assert.deepEqual(
      [readdirSync(folder.file("segments")), (await verifySymbol(folder)).damage],
      [["00000001.trades.jsonl.zst"], []],
    );
    writeFileSync(folder.closedStream(1, "trades"), `${tradeLine(1).replace(from, to)}\n${tradeLine(2)}\n`);
    assert.equal(
      (await verifySymbol(folder)).damage.length,
      i,
      "sums of sizes are only drawn, and are not compared",
    );
    await repairSymbol(folder, assert.fail);
    assert.deepEqual((await verifySymbol(folder)).damage, []);
  }
});

dirTest(
  "recovery finishes a rotation, and sets aside what a write left, each time under a new name",
  (dir) => {
    const watch = watchedDisk();
    const warnings: string[] = [];
    const recovered = (files) => {
      const { state, durableSeq, generation } = recover(
        writeFiles(dir, files, ID, watch.disk),
        (text) => warnings.push(text),
      )!;
      return `${state} ${durableSeq} ${generation}`;
    };
    const size = bookLine(1).length + 1;
    assert.equal(
      recovered({
        commit: `1 5 writing 1 ${size} 0 1\n`,
        "book.jsonl": [bookLine(1), bookLine(2)],
        "gaps.open": "{",
      }),
      "idle 1 6",
    );
    assert.match(
      watch.take(),
      /^write gaps.open.1.torn, sync gaps.open.1.torn, sync set-aside\/, sync gaps.open, write book.1.torn, sync book.1.torn, sync set-aside\/, sync book.jsonl, write commit idle, sync commit$/,
    );
    assert.equal(
      recovered({ commit: "1 5 closed 1 0 0 4\n", "book.jsonl": `${bookLine(1)}\n{"a` }),
      "idle 1 6",
    );
    assert.equal(
      recovered({ commit: "1 5 closed 1 0 0 1\n", "book.jsonl": `${bookLine(1)}\n{"b` }),
      "closed 1 5",
    );
    assert.equal(recovered({ commit: "1 5 closed 1 0 0 4\n" }), "closed 4 5");
    assert.equal(recovered({ commit: "1 5 idle 1 0 0 4\n", "trades.jsonl": "{" }), "idle 0 6");
    assert.deepEqual(
      [1, 2, 3].map((n) => textOf(dir, `SIM/TEST/set-aside/book.${n}.torn`)),
      [`${bookLine(2)}\n`, '{"a', '{"b'],
    );
    assert.deepEqual([warnings.length, /write of 3 bytes/.test(warnings[2])], [5, true]);
    watch.take();
    rmSync(join(dir, "SIM/TEST/trades.jsonl"));
    assert.equal(
      recovered({ commit: "1 5 rotating 1 0 0 1\n", "segments/00000001.trades.jsonl": [tradeLine(2)] }),
      "idle 1 6",
    );
    assert.deepEqual(
      [watch.take(), watch.openFiles],
      ["rename 00000001.book.jsonl, sync segments/, sync TEST/, write commit idle, sync commit", 0],
    );
  },
);

dirTest(
  "retention removes the oldest sealed segments of all symbols, by age or down to the bound",
  async (dir) => {
    const clock = { now: () => 100_000, elapsed: () => 0 };
    const watch = watchedDisk();
    const store = new RollingStore(dir);
    const sealedAt = { A: [10, 50, 30], B: [20, 40, 60] };
    for (const [symbol, seconds] of Object.entries(sealedAt)) {
      const folder = writeFiles(
        dir,
        {
          ...Object.fromEntries([1, 2, 3].map((n) => [`segments/0000000${n}.trades.jsonl`, [tradeLine(n)]])),
          "notes.book.jsonl": "x".repeat(9999),
          "book.jsonl.old": "x".repeat(9999),
        },
        { venue: "SIM", symbol },
      );
      await repairSymbol(folder, assert.fail);
      seconds.forEach((second, i) =>
        utimesSync(`${folder.closedStream(i + 1, "trades")}.zst`, second, second)
      );
    }
    const total = () => store.describe("SIM", "A").bytes + store.describe("SIM", "B").bytes;
    const left = async (policy) =>
      `${await prune(watch.disk, dir, policy, clock)}: ` +
      (await Promise.all(["A", "B"].map((symbol) => store.readTrades("SIM", symbol)))).map((events) =>
        events.map(({ sequence }) => sequence).join("")
      );
    assert.ok(total() < 9999);
    assert.deepEqual(
      [
        await left({}),
        await left({ maxAgeMs: 90_000, maxTotalBytes: total() }),
        await left({ maxTotalBytes: total() - 1 }),
      ],
      ["0: 123,123", "0: 123,123", "1: 23,123"],
    );
    assert.match(
      watch.take(),
      /^write 00000001.removed.partial, sync [^,]*, rename 00000001.removed, sync segments\/, remove /,
    );
    assert.equal(await left({ maxAgeMs: 69_999 }), "3: ,23", "a segment is at least as old as a later one");
    writeFiles(dir, { "segments/00000003.trades.jsonl": [tradeLine(3)] }, { venue: "SIM", symbol: "B" });
    assert.deepEqual([await left({ maxAgeMs: 1 }), watch.openFiles], ["1: ,3", 0]);
    assert.deepEqual(
      [readdirSync(join(dir, "SIM/A/segments")), readdirSync(join(dir, "SIM/A/index"))],
      [["00000003.removed"], []],
    );
    assert.deepEqual(
      withView(writeFiles(dir, {}, { venue: "SIM", symbol: "A" }), (view) => view.lastPosition()),
      { seq: { book: -1, trades: 3 }, recvNs: ns(3), exchangeNs: ns(3) },
    );
  },
);

dirTest(
  "verify tells its progress in bytes, and goes on after a segment that cannot be read",
  async (dir) => {
    const lines = (from: number, count: number) =>
      Array.from({ length: count }, (_, i) => `{"seq":${from + i},"price":1,"size":1,"aggressor":"Ask"}`);
    const watch = watchedDisk();
    const folder = writeFiles(
      dir,
      { "segments/00000001.trades.jsonl": lines(100_000, 10), "trades.jsonl": lines(200_000, 70_000) },
      ID,
      watch.disk,
    );
    await repairSymbol(folder, assert.fail);
    const [progress, size] = [[], lines(100_000, 1)[0].length + 1];
    const { events, firstNs, lastNs, streams } = await verifySymbol(
      folder,
      "receive",
      (done, total) => progress.push(done / size, total / size),
    );
    assert.deepEqual(
      [progress, events, firstNs, lastNs, streams.map(({ stream }) => stream), watch.openFiles],
      [[65_546, 70_010], 70_010, undefined, undefined, ["trades"], 0],
    );
    const broken = writeFiles(
      dir,
      {
        [FIRST]: [book(1)],
        "segments/00000002.book.jsonl.zst": "damaged",
        "book.jsonl": [opening(5), book(6)],
      },
      { venue: "SIM", symbol: "B" },
    );
    const report = await verifySymbol(broken);
    assert.match(report.damage.join("\n"), /^Cannot read "[^\n]*00000002[^\n]*$/);
  },
);
