import assert from "node:assert/strict";
import { mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { repairSymbol } from "../../../lib/persist/maintain/repair.ts";
import { bookAt } from "../../../lib/persist/read/book_at.ts";
import { describeSymbol } from "../../../lib/persist/read/describe.ts";
import { ReplayCursor } from "../../../lib/persist/read/replay_cursor.ts";
import { SymbolRows } from "../../../lib/persist/read/symbol_rows.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { RollingStore } from "../../../lib/persist/rolling_store.ts";
import { all, dirTest } from "../../support/basics.ts";
import { ID, level, T0, trade, writeStore } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";
const opening = (seq: number) => bookLine(seq, { snapshot: true, opening: true });

/** Three closed segments with an index and an open one: seq 1-3, 4-6, 7-9 and 10-12, every third a trade. */
async function segmented(dir: string) {
  const files = {};
  for (const [i, seq] of [1, 4, 7, 10].entries()) {
    const prefix = i < 3 ? `segments/0000000${i + 1}.` : "";
    files[`${prefix}book.jsonl`] = [
      ...i ? [opening(seq - 2)] : [],
      ...[seq, seq + 1].map((n) => bookLine(n, { ts_exchange_ns: ns(n - 0.5) })),
    ];
    files[`${prefix}trades.jsonl`] = [tradeLine(seq + 2, { ts_exchange_ns: ns(seq + 1.5) })];
  }
  const watch = watchedDisk();
  const folder = writeFiles(dir, files, ID, watch.disk);
  await repairSymbol(folder, assert.fail);
  return { watch, folder };
}

function read(folder, query = {}, rows?: SymbolRows) {
  const seen: (string | number)[] = [];
  rows ??= new SymbolRows(folder, { onGap: (gap) => seen.push(gap.cause), ...query });
  try {
    rows.refresh();
    for (let row; (row = rows.next());) seen.push(`${row.opening ? "o" : ""}${row.seq}`);
    return seen.join(" ") + (rows.isPastRange ? " past" : "");
  } finally {
    rows.close();
  }
}

dirTest("every range gives what a scan would, and knows whether the data has gone past it", async (dir) => {
  const { watch, folder } = await segmented(dir);
  for (
    const [from, to] of [[0, 0], [1, 3], [2, 4], [3, 6], [4, 5], [5, 9], [7, 7], [9, 11], [6, 12], [13, 20]]
  ) {
    const expected = Array.from({ length: 12 }, (_, i) =>
      i + 1).filter((n) => n >= from && n <= to).join(" ") +
      (to < 12 ? " past" : "");
    for (
      const range of [
        { fromSequence: from, toSequence: BigInt(to) },
        { fromNs: ns(from), toNs: ns(to) },
        { fromNs: ns(from - 0.5), toNs: ns(to - 0.5), timeBase: "exchange" },
      ]
    ) {
      assert.equal(read(folder, range), expected, jsonOf(range));
    }
  }
  assert.deepEqual(
    [
      read(folder, { streams: ["trades"] }),
      read(folder, { allOpenings: true, toSequence: 5 }),
      watch.openFiles,
    ],
    ["3 6 9 12", "1 2 o2 3 4 5 o5 past", 0],
  );
  writeFileSync(`${folder.closedStream(2, "book")}.zst`, "damaged");
  assert.deepEqual(
    [
      read(folder, { fromSequence: 6, toSequence: 7 }),
      read(folder, { fromNs: ns(5.001), toNs: ns(7) }),
      read(folder, { toSequence: 1 }),
      read(folder, { toNs: ns(1.999) }),
    ],
    ["6 7 past", "6 7 past", "1 past", "1 past"],
    "the index spares reading what is out of range",
  );
});

dirTest("gaps come between the rows that they lie between, and only those in range", async (dir) => {
  const { folder } = await segmented(dir);
  const gap = (cause: string, from: number, to?: number, after?: number, until?: number) =>
    jsonOf({
      stream: "both",
      cause,
      from_ns: ns(from),
      to_ns: to && ns(to),
      after_seq: after,
      until_seq: until,
      from_exchange_ns: ns(from - 3),
      to_exchange_ns: to && ns(to - 3),
    });
  writeFiles(dir, {
    "gaps.jsonl": [gap("c", 5, 6, 5, 5), gap("b", 2.5, 3, 2, 2), gap("a", 2, 3, 2, 3), gap("d", 8, 9)],
    "gaps.open": [gap("e", 12, undefined, 12)],
  });
  for (
    const [range, expected] of [
      [{}, "1 2 a b 3 4 5 c 6 7 8 d 9 10 11 12 e"],
      [{ fromNs: ns(3), toNs: ns(5) }, "a b 3 4 5 c past"],
      [{ fromNs: ns(3.1), toNs: ns(4.9) }, "4 past"],
      [{ fromNs: ns(2), toNs: ns(3), timeBase: "exchange" }, "3 c past"],
      [{ fromSequence: 4, toSequence: 5 }, "a 4 5 d past"],
      [{ fromSequence: 12 }, "d 12 e"],
    ]
  ) assert.equal(read(folder, range), expected);
});

dirTest("a follower gets each row and gap once, across a rotation", async (dir) => {
  const store = new RollingStore(dir, { rotation: { everyMs: 4000 } });
  const [gaps, warnings] = [[], []];
  const folder = writeFiles(dir, { "trades.jsonl": "{" });
  const rows = new SymbolRows(folder, {
    onGap: (gap) => gaps.push(gap.toNs),
    onWarning: (text) => warnings.push(text),
  });
  assert.deepEqual([read(folder, {}, rows), read(folder, {}, rows), warnings.length], ["", "", 1]);
  rmSync(folder.openStream("trades"));
  const gap = { ...ID, stream: "book", cause: "x", fromNs: ns(1) };
  for (
    const [events, toNs, expected] of [
      [[level(1), trade(2)], undefined, "1 2"],
      [[level(3), trade(4), level(5)], ns(3), "3 4 5"],
      [[level(9), level(13)], ns(4), "9 13"],
    ]
  ) {
    store.append(events);
    store.appendGap({ ...gap, toNs });
    assert.equal(read(folder, {}, rows), expected);
  }
  await store.close();
  assert.deepEqual(gaps, [undefined, ns(3), ns(4)]);
});

dirTest(
  "lines out of order are sorted, within a segment and across segments, and the book follows their numbers",
  (dir) => {
    const padded = (seq: number) => bookLine(seq, { note: "x".repeat(3000) });
    const folder = writeFiles(dir, {
      "segments/00000001.book.jsonl": [5, 6].map(padded),
      "book.jsonl": [7, 1, 9, 3].map(padded),
      "segments/00000001.trades.jsonl": [tradeLine(8)],
      "trades.jsonl": ["", tradeLine(2), tradeLine(2)],
    });
    assert.deepEqual(
      [read(folder), read(folder, { streams: ["book"], fileOrder: true })],
      ["1 2 2 3 5 6 7 8 9", "5 6 7 1 9 3"],
    );
    const books = [undefined, ns(7), ns(6.9), ns(4)].map((atNs) =>
      withView(folder, (view) => bookAt(view, atNs))
    );
    assert.deepEqual(
      books.map(({ book, last, nextExchangeNs }) => [book.sides[0].sizeAt(0), last?.seq, nextExchangeNs]),
      [[9, 9, undefined], [7, 7, ns(9)], [6, 6, undefined], [undefined, undefined, undefined]],
    );
  },
);

dirTest("long lines are read up to the limit, and a bad one is passed over only on request", (dir) => {
  const long = (seq: number, bytes: number) => tradeLine(seq, { note: "x".repeat(bytes) });
  const folder = writeFiles(dir, {
    "trades.jsonl": [long(1, 140_000), " ", "{}", long(2, 2 ** 20), tradeLine(3)].join("\n"),
  });
  for (const step of ["advance", "skim"]) {
    withView(folder, ({ openSegment }) => {
      const [lines, seen] = [openSegment.lines("trades"), []];
      lines.onBadLine = (error) => seen.push(`line ${error().line}`);
      while (lines[step]()) seen.push(lines.row.seq, lines.lineEnd - lines.lineStart);
      assert.deepEqual(seen, [
        1,
        long(1, 140_000).length + 1,
        "line 3",
        "line 4",
        "line 4",
        3,
        tradeLine(3).length,
      ]);
    });
  }
  assert.throws(() => read(folder), { line: 3, path: folder.openStream("trades") });
});

dirTest("a reader stops where a write began, and finds the files of a rotation under way", (dir) => {
  const size = bookLine(1).length + 1;
  const folder = writeFiles(dir, {
    "book.jsonl": [bookLine(1), bookLine(3)],
    "trades.jsonl": [tradeLine(2)],
  });
  const readWith = (commit: string) => read(writeFiles(dir, { commit: `1 1 ${commit} 0\n` }));
  assert.deepEqual([`writing 1 ${size} 0`, `writing 2 ${size} 0`, `idle 1 ${size} 0`].map(readWith), [
    "1",
    "1 2 3",
    "1 2 3",
  ]);
  mkdirSync(folder.file("segments"));
  renameSync(folder.openStream("book"), folder.closedStream(1, "book"));
  assert.deepEqual(
    [readWith("rotating 1 0 0"), withView(folder, (view) => view.segments.length)],
    ["1 2 3", 1],
  );
});

dirTest(
  "a symbol is described from its index, and from a sample of a large file without one",
  async (dir) => {
    const { folder } = await segmented(dir);
    const { bytes, ...info } = describeSymbol(folder);
    assert.deepEqual(info, {
      ...ID,
      streams: ["book", "trades"],
      bookEvents: 8,
      trades: 4,
      isEstimate: false,
      firstNs: ns(1),
      lastNs: ns(12),
      segments: 4,
      gaps: 0,
      coverage: 1,
    });
    assert.equal(
      bytes,
      readdirSync(folder.path, { recursive: true }).map((name) => statSync(join(folder.path, name))).reduce(
        (sum, file) => sum + (file.isFile() ? file.size : 0),
        0,
      ),
    );
    const line = tradeLine(1, { ts_recv_ns: 0 }).padEnd(2 ** 17 - 1);
    for (const [count, isEstimate] of [[64, false], [70, true]]) {
      const large = describeSymbol(
        writeFiles(dir, { "trades.jsonl": Array(count).fill(line) }, { venue: "A", symbol: "B" }),
      );
      assert.deepEqual(
        [large.trades, large.isEstimate, large.firstNs, large.lastNs],
        [count, isEstimate, undefined, undefined],
      );
    }
  },
);

dirTest(
  "symbols merge by the chosen clock to the nanosecond, and a replay ends on its signal or past its range",
  async (dir) => {
    const event = (symbol: string, seq: number, exchange: number, recv: number) =>
      trade(seq, { symbol, tsExchangeNs: T0 + BigInt(exchange), tsRecvNs: T0 + BigInt(recv) });
    const store = await writeStore(dir, [
      event("A", 1, 2, 1),
      event("B", 2, 1, 2),
      event("A", 3, 9, 2e6),
      event("B", 4, 3e6, 2e6),
      event("B", 5, 4e6, 3e6),
      event("A", 6, 35e5, 40e6),
    ]);
    const seqs = async (options) =>
      (await all(store.replay(["A", "B"].map((symbol) => ({ venue: "SIM", symbol })), options))).map((
        { sequence },
      ) => sequence).join("");
    assert.deepEqual(
      [
        await seqs({}),
        await seqs({ timeBase: "exchange" }),
        await seqs({ follow: true, toSequence: 4 }),
        await seqs({ signal: AbortSignal.abort() }),
      ],
      ["123456", "213465", "1234", ""],
    );
    for (const speed of [0, NaN]) await assert.rejects(seqs({ speed }), /speed must be above 0/);
    const stop = new AbortController();
    for await (
      const { sequence } of store.replay({ venue: "SIM", symbol: "A" }, { speed: 1e-9, signal: stop.signal })
    ) {
      assert.equal(sequence, 1n, "at this pace, the second event is not due for days");
      setTimeout(() => stop.abort(), 5);
    }
  },
);

dirTest("a pace goes by the chosen clock, and passes over lines without a time", async (dir) => {
  const folder = writeFiles(dir, {
    "trades.jsonl": [
      tradeLine(1, { ts_recv_ns: 0 }),
      tradeLine(2, { ts_exchange_ns: ns(1) }),
      tradeLine(3, { ts_recv_ns: ns(2.000001), ts_exchange_ns: ns(1) }),
      tradeLine(4, { ts_recv_ns: ns(2), ts_exchange_ns: ns(1.000001) }),
    ],
  });
  for (const [timeBase, expected] of [["receive", [1, 2]], ["exchange", [1, 2, 3]]]) {
    const cursor = new ReplayCursor([folder], { speed: 1e-9, timeBase });
    const seqs = [];
    await cursor.fill();
    for (let row; (row = cursor.next());) seqs.push(row.seq);
    cursor.close();
    assert.deepEqual(seqs, expected);
  }
});

dirTest("a batch ends after 8,192 rows, but never within a message", async (dir) => {
  await writeStore(
    dir,
    Array.from({ length: 8200 }, (_, i) => level(Math.floor(i / 5), { more: i % 5 < 4 })),
  );
  const watch = watchedDisk();
  const [cursor, sizes] = [new ReplayCursor([writeFiles(dir, {}, ID, watch.disk)], {}), []];
  while (await cursor.fill()) for (sizes.push(0); cursor.next();) sizes[sizes.length - 1]++;
  cursor.close();
  assert.deepEqual([sizes, watch.openFiles], [[8195, 5], 0]);
});

dirTest("a view looks again when a writer has moved meanwhile", (dir) => {
  for (
    const [name, text] of [
      ["commit", "1 2 idle 1 0 0 0\n"],
      ["book.jsonl", `${bookLine(1)}\n${bookLine(2)}\n`],
    ]
  ) {
    const watch = watchedDisk();
    const folder = writeFiles(
      dir,
      { commit: "1 1 idle 1 0 0 0\n", "book.jsonl": [bookLine(1)] },
      ID,
      watch.disk,
    );
    const { open } = watch.disk;
    let looks = 0;
    watch.disk.open = (path, mode) => {
      if (path.endsWith("commit") && ++looks === 2) writeFileSync(join(folder.path, name), text);
      return open(path, mode);
    };
    withView(folder, () => {});
    assert.deepEqual([looks, watch.openFiles], [4, 0]);
  }
});
