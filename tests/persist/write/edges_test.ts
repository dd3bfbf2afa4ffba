import assert from "node:assert/strict";
import { test } from "node:test";
import { loadEvent, nextMessage } from "../../../lib/core/convert.ts";
import { Row } from "../../../lib/core/row.ts";
import { readAdditions } from "../../../lib/persist/format/addition_log.ts";
import { readCommit } from "../../../lib/persist/format/commit.ts";
import { RollingStore } from "../../../lib/persist/rolling_store.ts";
import { rotationOf, StoreWriter } from "../../../lib/persist/write/store_writer.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { dirTest, jsonLines, textOf } from "../../support/basics.ts";
import { ID, level, trade } from "../../support/events.ts";
import { jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";

function opened(dir: string, options = {}) {
  const [watch, clock, warnings] = [watchedDisk(), new SimulatedClock(), [] as string[]];
  const store = new StoreWriter(
    dir,
    { onWarning: (text) => warnings.push(text), ...options },
    { disk: watch.disk, clock },
  );
  const append = (...events) =>
    events.forEach((event) => store.writerOf(event).appendRow(loadEvent(new Row(ID), event)));
  return { watch, clock, warnings, store, append };
}

dirTest(
  "within a message nothing is written, rotated, called durable or ended in good order",
  async (dir) => {
    const { clock, store, append } = opened(dir, { rotation: { everyMs: 10_000 } });
    const { folder } = store.writerOf(ID);
    append(level(1));
    store.flush();
    append(trade(2), level(3, { more: true }));
    await store.sync();
    for (clock.time of [3000, 99_000]) store.rotateQuietSymbols();
    append(level(3, { more: true, tsRecvNs: ns(50) }));
    await store.close();
    const { state, durableSeq } = readCommit(folder)!;
    assert.deepEqual(
      [state, durableSeq, folder.listSegments().closed, jsonLines(textOf(folder.openStream("book"))).length],
      ["idle", 0, [], 1],
    );
  },
);

dirTest("symbols that are due together take turns, for 20 ms in each tick", async (dir) => {
  const { watch, clock, store, append } = opened(dir, { rotation: { everyMs: 10_000 } });
  const ids = ["A", "B", "C"].map((symbol) => ({ ...ID, symbol }));
  append(...ids.map((id) => trade(1, id)));
  const { rename } = watch.disk;
  watch.disk.rename = (from, to) => (clock.time += to.endsWith("trades.jsonl") ? 10 : 0, rename(from, to));
  const closedAt = (ms: number) => {
    clock.time = ms;
    store.rotateQuietSymbols();
    return ids.map((id) => store.writerOf(id).folder.listSegments().closed.length).join("");
  };
  assert.deepEqual([1000, 10_000, 10_100].map(closedAt), ["000", "110", "111"]);
  await store.close();
});

dirTest("a failure to seal or to prune is a warning, and loses no line", async (dir) => {
  for (
    const [i, [failsAt, expected]] of [
      [/write .*zst.partial/, /^Cannot seal "[^"]*00000001.book.jsonl": the disk is full[^\n]*$/],
      [/write .*removed/, /^Cannot prune "[^"]*TEST": the disk is full/],
    ].entries()
  ) {
    const root = `${dir}/${i}`;
    const { watch, warnings, store, append } = opened(root, { retention: { maxTotalBytes: 1 } });
    watch.failsAt = failsAt;
    append(trade(1), trade(2));
    await store.close();
    assert.match(warnings.join("\n"), expected);
    assert.deepEqual(
      (await new RollingStore(root).readTrades("SIM", "TEST")).map(({ sequence }) => sequence),
      [1n, 2n],
    );
  }
});

dirTest(
  "without a listener, warnings go to the console, and without a policy nothing is pruned",
  async (dir) => {
    const [{ warn }, warnings] = [console, []];
    writeFiles(dir, { "trades.jsonl": "{" });
    const store = new RollingStore(dir);
    console.warn = (text) => warnings.push(text);
    try {
      store.append([level(1, { more: true }), level(1, { more: true })]);
      for (let i = 0; i < 2; i++) await store.close();
    } finally {
      console.warn = warn;
    }
    assert.match(warnings[0], /^Set aside an unfinished write/);
    assert.deepEqual(
      [warnings.slice(1), await store.prune()],
      [[
        "The last message of SIM/TEST, with sequence 1, is not stored: its 2 levels said that more would follow.",
      ], 0],
    );
  },
);

dirTest(
  "the numbers of lost lines are not given again, and an addition names the losses before it",
  async (dir) => {
    const gap = (cause: string, after_seq: number, until_seq?: number) =>
      jsonOf({ stream: "trades", cause, from_ns: 1, to_ns: 2, after_seq, until_seq });
    writeFiles(dir, {
      "trades.jsonl": [tradeLine(3)],
      "gaps.jsonl": [gap("damaged", 3, 8), gap("missing", 1, 2), gap("disconnect", 3, 20)],
      "segments/00000001.removed": [jsonOf({ book_seq: 1, trades_seq: 2, ts_recv_ns: 1 })],
    });
    const { store, append } = opened(dir);
    const writer = store.writerOf(ID);
    const finish = writer.beginAddition({ isLate: false, extents: {}, spans: [], sharesTrades: true });
    append(trade(9));
    finish();
    assert.equal(textOf(writer.folder.file("gaps.open")), "");
    writer.beginAddition({ isLate: true, extents: {}, spans: [] });
    assert.match(textOf(writer.folder.file("gaps.open")), /^\{"schema":2,[^\n]*\n$/);
    await store.close();
    const losses = [{ afterSeq: 3, untilSeq: 8 }, { afterSeq: 1, untilSeq: 2 }];
    assert.deepEqual(
      readAdditions(writer.folder).map((
        each,
      ) => [each.number, each.afterSeq, each.untilSeq, each.sharesAfterSeq, each.knownLosses]),
      [[1, 8, 9, 2, losses], [2, 9, undefined, undefined, losses]],
    );
  },
);

dirTest("an open gap takes a new detail, and keeps the number at which it began", async (dir) => {
  const { store, append } = opened(dir);
  const note = (detail: string) =>
    store.writerOf(ID).noteGap({ ...ID, stream: "book", cause: "x", fromNs: 1n, detail });
  append(trade(3));
  note("first");
  append(trade(4));
  note("second");
  assert.deepEqual(
    jsonLines(textOf(dir, "SIM/TEST/gaps.open")).map(({ detail, after_seq }) => [detail, after_seq]),
    [["second", 3]],
  );
  await store.close();
});

test("a segment is a day or 256 MiB, or a quarter of a smaller bound, unless it is given", () => {
  const usual = { maxBytes: 268_435_456, everyMs: 86_400_000 };
  assert.deepEqual(
    [
      {},
      { retention: { maxTotalBytes: 0, maxAgeMs: 1e12 } },
      { retention: { maxTotalBytes: 9, maxAgeMs: 40 } },
      { retention: { maxTotalBytes: 9, maxAgeMs: 40 }, rotation: { maxBytes: 70, everyMs: 80 } },
    ].map(rotationOf),
    [usual, usual, { maxBytes: 3, everyMs: 10 }, { maxBytes: 70, everyMs: 80 }],
  );
});

dirTest("a clock that steps back does not shorten a segment's period", async (dir) => {
  const { store, append } = opened(dir, { rotation: { everyMs: 10_000 } });
  append(trade(11), trade(12, { tsRecvNs: ns(5) }), trade(13));
  assert.deepEqual(store.writerOf(ID).folder.listSegments().closed, []);
  await store.close();
});

dirTest("a message without changes takes no line and no number", async (dir) => {
  const { store } = opened(dir);
  const writer = store.writerOf(ID);
  const message = nextMessage({ next: () => loadEvent(new Row(ID), level(1)) });
  assert.deepEqual([writer.appendMessage({ ...message, changes: [] }, 5), writer.lastSeq], [0, -1]);
  await store.close();
});
