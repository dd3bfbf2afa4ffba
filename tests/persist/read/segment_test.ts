import assert from "node:assert/strict";
import { appendFileSync, mkdirSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { Block } from "../../../lib/persist/index/blocks.ts";
import { indexClosedSegment } from "../../../lib/persist/index/indexer.ts";
import { lastRemovedPosition, lastSeqOf } from "../../../lib/persist/read/ends.ts";
import { lineNumberAt } from "../../../lib/persist/read/line_cursor.ts";
import { Edges, gapOfLoss } from "../../../lib/persist/read/loss.ts";
import { StoreSegment } from "../../../lib/persist/read/segment.ts";
import { SymbolRows } from "../../../lib/persist/read/symbol_rows.ts";
import { isMidRotation, withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { jsonOf, ns, watchedDisk } from "../../support/store_files.ts";
import { book, mark, moment, OPENING, stored, trade } from "./fixtures.ts";

function indexed(folder) {
  withView(folder, (view) => view.segments.slice(0, -1).forEach((segment) => indexClosedSegment(segment)));
  return folder;
}

/** Puts a sealed file that cannot be read in the place of a plain one. */
function damage(folder, id: number, stream: string) {
  rmSync(folder.closedStream(id, stream));
  writeFileSync(`${folder.closedStream(id, stream)}.zst`, "damaged");
  return folder;
}

dirTest("the last position comes from the last lines, or else from the index or retention's mark", (dir) => {
  const position = (book: number, trades: number, at: number) => ({
    seq: { book, trades },
    recvNs: ns(at + 0.5),
    exchangeNs: ns(at),
  });
  const closed = { "1.book": [book(0, 10)], "1.trades": [trade(2, 30), trade(3, 20.000001)] };
  for (
    const [folder, expected] of [
      [stored(dir, closed), position(0, 3, 20.000001)],
      [stored(dir, { ...closed, book: [book(4, 40), "{}", ""] }), position(4, 3, 40)],
      [stored(dir, { ...closed, trades: [trade(4, 15)] }), position(0, 4, 15)],
      [indexed(stored(dir, closed)), position(0, 3, 20.000001)],
      [indexed(stored(dir, { ...closed, additions: "" })), position(0, 3, 30)],
      [stored(dir, { ...closed, additions: "" }), position(0, 3, 20.000001)],
      [damage(indexed(stored(dir, closed)), 1, "trades"), position(0, 3, 30)],
      [damage(stored(dir, closed), 1, "trades"), position(0, -1, 10)],
      [indexed(stored(dir, { "1.trades": [trade(5, 5), trade(2, 7)] })), position(-1, 5, 7)],
      [
        stored(dir, { "1.removed": mark(1, 2, 3), "2.removed": mark(4, 5, 9), trades: [trade(6)] }),
        position(4, 6, 9),
      ],
      [stored(dir, { "1.removed": "{", trades: [trade(6)] }), position(-1, 6, 6)],
    ]
  ) assert.deepEqual(withView(folder, (view) => view.lastPosition()), expected, folder.id.symbol);

  withView(stored(dir, { "1.book": [book(0)], "2.trades": [trade(4)], trades: ["{}"] }), ({ segments }) => {
    assert.deepEqual([lastSeqOf(segments, "book"), lastSeqOf(segments, "trades")], [0, 4]);
  });
  const marked = stored(dir, { "1.removed": "", "2.removed": '{"book_seq":1}' });
  const nothing = { seq: { book: -1, trades: -1 }, recvNs: 0n, exchangeNs: 0n };
  assert.deepEqual([1, 3].map((id) => lastRemovedPosition(marked, id)), [nothing, nothing]);
  assert.throws(() => lastRemovedPosition(marked, 2), { path: marked.removalMark(2), line: 1 });
});

dirTest("before the oldest line, the last one is that of the nearest earlier mark", (dir) => {
  const lastBefore = (files, index: number) =>
    withView(stored(dir, files), (view) => new Edges(view).lastBefore(index));
  const line = (seq: number, times) => ({ seq, ...times, venueSeq: undefined, isSnapshot: false });
  const marks = { "1.removed": mark(0, -1, 2), "2.trades": [trade(5)], "2.removed": mark(4, 5, 6) };
  assert.deepEqual(lastBefore(marks, 0), line(0, moment(2)));
  assert.deepEqual(lastBefore(marks, 1), line(5, moment(5)));
  assert.deepEqual(lastBefore({ "1.removed": mark(3, 2, 4) }, 1), line(3, moment(4)));
  assert.deepEqual(
    lastBefore({ "1.removed": jsonOf({ book_seq: 1, trades_seq: 2, ts_recv_ns: 7 }) }, 0),
    line(2, { receive: 7n, exchange: 7n }),
  );
  assert.equal(lastBefore({ trades: [trade(5)] }, 0), undefined);

  const named = { stream: "book", cause: "damaged", detail: "why" };
  assert.deepEqual(gapOfLoss(ID, { ...named, afterSeq: -1, untilSeq: 3 }), {
    ...ID,
    ...named,
    afterSequence: 0n,
    fromNs: 0n,
    fromExchangeNs: 0n,
  });
  assert.deepEqual(gapOfLoss(ID, { ...named, to: moment(4), afterSeq: 5, untilSeq: 3 }), {
    ...ID,
    ...named,
    afterSequence: 5n,
    untilSequence: 5n,
    fromNs: ns(4.5),
    toNs: ns(4.5),
    fromExchangeNs: ns(4),
    toExchangeNs: ns(4),
  });
});

dirTest("a file that goes or shrinks under a reader is an error that says why", (dir) => {
  for (
    const [marks, message] of [
      [[], /has gone while it was being read/],
      [[1], /has gone while it was being read/],
      [[1, 2], /^Retention removed/],
      [[1, 3], /^Retention removed/],
    ]
  ) {
    const folder = stored(dir, { "2.trades": [trade(1)] });
    withView(folder, ({ segments: [segment] }) => {
      const [lines, path] = [segment.lines("trades"), folder.closedStream(2, "trades")];
      rmSync(path);
      for (const id of marks) writeFileSync(folder.removalMark(id), "");
      assert.throws(() => lines.advance(), { kind: "invalid-data", path: `${path}.zst`, message });
    });
  }
  const folder = stored(dir, { trades: [trade(1)] });
  const path = folder.openStream("trades");
  withView(folder, ({ openSegment }) => {
    truncateSync(path, trade(1).length);
    assert.throws(() => openSegment.lines("trades").advance(), { path, message: /is shorter than it was/ });
  });

  const followed = stored(dir, { trades: [trade(1)] });
  const rows = new SymbolRows(followed, {});
  rows.refresh();
  mkdirSync(followed.file("segments"));
  writeFileSync(followed.removalMark(1), mark(-1, 1, 1));
  assert.throws(() => rows.refresh(), { path: followed.path, message: /^Retention removed part of/ });
  rows.close();
});

dirTest("an index that is stale or unreadable is ignored, but a refusal of the system is not", (dir) => {
  const watch = watchedDisk();
  const folder = indexed(stored(dir, { "1.trades": [trade(1)], "1.book": [book(2)] }, watch.disk));
  const look = (action) => withView(folder, ({ segments }) => action(segments[0]));
  const size = trade(1).length + 1;
  const facts = (one) => [one.summary("trades")?.end, one.blocks("trades").length, one.end("trades")];
  assert.deepEqual(look(facts), [size, 1, size]);
  appendFileSync(folder.closedStream(1, "trades"), `${trade(3)}\n`);
  assert.deepEqual(look(facts), [undefined, 1, 2 * size]);
  writeFileSync(folder.closedStream(1, "trades"), `${trade(4)}\n${trade(5)}\n`);
  assert.deepEqual(look(facts), [undefined, 0, 2 * size]);
  rmSync(folder.closedStream(1, "trades"));
  assert.deepEqual([look(facts), look((one) => one.statedSummary("trades").end)], [[0, 0, 0], size]);

  const checkpoint = (one) => one.checkpoint(Object.assign(new Block(), { checkpoint: [0, 20] }));
  assert.equal(look(checkpoint), undefined);
  writeFileSync(folder.index(1, "checkpoints.packed"), "damaged");
  assert.deepEqual([look(checkpoint), watch.openFiles], [undefined, 0]);
  const refuse = (code: string) => {
    watch.disk.open = () => {
      throw Object.assign(new Error(code), { code });
    };
    return new StoreSegment(folder, 1);
  };
  assert.equal(refuse("EACCES").summary("book"), undefined);
  assert.throws(() => checkpoint(refuse("EACCES")), { kind: "io" });
  assert.throws(() => refuse("EMFILE").summary("book"), { code: "EMFILE" });
});

dirTest("a cursor seeks forwards and back, and line numbers count blank lines", (dir) => {
  const lines = ["", ...Array.from({ length: 1200 }, (_, i) => trade(1000 + i))];
  const startOf = (i: number) => 1 + i * (lines[1].length + 1);
  withView(stored(dir, { trades: lines }), ({ openSegment }) => {
    const cursor = openSegment.lines("trades");
    for (const i of [600, 601, 600, 599, 0, 1199, 3]) {
      cursor.seek(0, startOf(i));
      assert.deepEqual(
        [cursor.advance(), Buffer.from(cursor.line()).toString(), cursor.lineStart, cursor.lineEnd],
        [true, `${lines[i + 1]}\n`, startOf(i), startOf(i + 1)],
      );
      assert.equal(lineNumberAt(openSegment.file("trades"), startOf(i)), i + 2);
    }
  });
  withView(stored(dir, { trades: [trade(0)] }), ({ openSegment }) => {
    const cursor = openSegment.lines("trades");
    assert.deepEqual([cursor.skim(), cursor.row.seq], [true, 0]);
  });
});

dirTest("a rotation is under way only while its files stand as it leaves them", (dir) => {
  for (
    const [files, state, open, expected] of [
      [{ book: "", trades: "" }, "rotating", 2, true],
      [{ "2.book": "", trades: "" }, "rotating", 3, true],
      [{ "2.book": "", "2.trades": "" }, "rotating", 3, true],
      [{ "2.book": "", trades: "" }, "idle", 3, false],
      [{}, "rotating", 1, false],
      [{}, "rotating", 4, false],
      [{ "2.book": "", book: "" }, "rotating", 3, false],
      [{ "2.trades.jsonl.zst": "" }, "rotating", 3, false],
    ]
  ) assert.equal(isMidRotation(stored(dir, files), { state, segment: 2 }, { open }), expected, jsonOf(files));
});

dirTest("a view takes a file that is rotated as it looks, and does not wait for ever for a writer", (dir) => {
  const watch = watchedDisk();
  const { open } = watch.disk;
  const moving = stored(
    dir,
    { commit: "1 1 rotating 1 0 0 0\n", book: [book(9)], "segments/x": "" },
    watch.disk,
  );
  watch.disk.open = (path, mode) => {
    if (path.endsWith("/book.jsonl")) writeFileSync(moving.closedStream(1, "book"), `${book(1)}\n`);
    return open(path, mode);
  };
  assert.deepEqual([withView(moving, (view) => view.lastPosition().seq.book), watch.openFiles], [1, 0]);

  const busy = stored(dir, { book: [book(1)] }, watch.disk);
  let looks = 0;
  watch.disk.open = (path, mode) => {
    const file = open(path, mode);
    if (!path.endsWith("/book.jsonl")) return file;
    assert.ok(++looks <= 200);
    let asked = 0;
    return { ...file, size: () => file.size() + asked++ };
  };
  assert.deepEqual(
    [withView(busy, (view) => view.lastPosition().seq.book), looks, watch.openFiles],
    [1, 200, 0],
  );
});

dirTest("after lost book lines, a segment's opening is shown with the removals that it needs", (dir) => {
  const level = (seq: number, price: number, more = {}) => book(seq, seq, { price, size: 1, ...more });
  const read = (lines, loss, query = {}) => {
    const gap = {
      stream: "book",
      cause: "damaged",
      from_ns: 1,
      to_ns: 2,
      after_seq: 2,
      until_seq: 4,
      ...loss,
    };
    const folder = stored(dir, {
      "1.book": [level(1, 1), level(2, 2)],
      book: lines,
      "gaps.jsonl": [jsonOf(gap)],
      commit: `1 1 closed 2 ${lines.join("\n").length + 1} 0 0\n`,
    });
    const [rows, seen] = [new SymbolRows(folder, { fromSequence: 3, ...query }), []];
    rows.refresh();
    for (let row; (row = rows.next());) {
      seen.push(`${row.opening && row.snapshot ? "o" : ""}${row.price}x${row.size}${row.more ? "+" : ""}`);
    }
    rows.close();
    return seen.join(" ");
  };
  const lines = [level(5, 3, OPENING), level(6, 4)];
  const mended = "o2x0+ o1x0+ o3x1 4x1";
  for (
    const [loss, expected] of [
      [{}, mended],
      [{ stream: "both", cause: "missing" }, mended],
      [{ after_seq: 5, until_seq: 5 }, mended],
      [{ after_seq: undefined, until_seq: undefined }, mended],
      [{ until_seq: 3 }, "4x1"],
      [{ after_seq: 6, until_seq: 6 }, "4x1"],
      [{ stream: "trades" }, "4x1"],
      [{ cause: "disconnect" }, "4x1"],
    ]
  ) assert.equal(read(lines, loss), expected, jsonOf(loss));
  assert.equal(read(lines, {}, { allOpenings: true }), "o3x1 4x1");
  assert.equal(read([level(5, 2, OPENING)]), "o1x0+ o2x1");
  assert.equal(read([level(5, 4)]), "o2x0+ o1x0 4x1");
  assert.equal(read([level(5, 2, { ...OPENING, more: true }), level(5, 1, OPENING), level(6, 4)]), "4x1");
  assert.equal(read([""]), "");
});

dirTest("a reader that does not ask for gaps is warned of the holes in its range and streams", (dir) => {
  const folder = stored(dir, { "1.trades": [trade(2)], "3.trades": [trade(8)] });
  const queries = [
    {},
    { streams: ["trades"] },
    { streams: ["book"] },
    { fromNs: ns(9) },
    { onGap: () => {} },
  ];
  const counts = queries.map((query) => {
    const warnings = [];
    const rows = new SymbolRows(folder, { ...query, onWarning: (text) => warnings.push(text) });
    rows.refresh();
    rows.close();
    return warnings.filter((text) => text.includes("00000002.trades.jsonl.zst is absent")).length;
  });
  assert.deepEqual(counts, [1, 1, 0, 0, 0]);
});

dirTest("looking at the ends of closed segments leaves none of their files open", (dir) => {
  const watch = watchedDisk();
  withView(stored(dir, { "1.book": [book(1)], "2.trades": [trade(2)] }, watch.disk), (view) => {
    assert.deepEqual(
      [view.lastPosition().seq, view.segments[0].end("book"), view.openSegment.file("book"), watch.openFiles],
      [{ book: 1, trades: 2 }, book(1).length + 1, undefined, 0],
    );
  });
  const unreadable = damage(indexed(stored(dir, { "1.book": [book(0)] })), 1, "book");
  assert.deepEqual(withView(unreadable, (view) => view.lastPosition().seq), { book: 0, trades: -1 });
});

dirTest("a reader holds one closed file at a time, in order or not, and none at the end", (dir) => {
  for (const [seqs, expected] of [[[1, 2, 3], [1, 1, 1, 0]], [[3, 1, 2], [1, 1, 1]]]) {
    const watch = watchedDisk();
    const files = Object.fromEntries(seqs.map((seq, i) => [`${i + 1}.trades`, [trade(seq)]]));
    const rows = new SymbolRows(stored(dir, files, watch.disk), {});
    rows.refresh();
    assert.deepEqual(expected.map(() => (rows.next(), watch.openFiles)), expected);
    rows.close();
  }
});
