import assert from "node:assert/strict";
import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { loadEvent } from "../../../lib/core/convert.ts";
import { Row } from "../../../lib/core/row.ts";
import { systemDisk } from "../../../lib/host/disk.ts";
import { hashOf } from "../../../lib/persist/index/blocks.ts";
import { RollingStore } from "../../../lib/persist/rolling_store.ts";
import { StoreWriter } from "../../../lib/persist/write/store_writer.ts";
import { StreamFile } from "../../../lib/persist/write/stream_file.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { delay, dirTest, jsonLines, textOf } from "../../support/basics.ts";
import { brief, ID, level, trade } from "../../support/events.ts";
import { ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";
function opened(dir: string, options = {}) {
  const [watch, clock, warnings] = [watchedDisk(), new SimulatedClock(), [] as string[]];
  const store = new StoreWriter(
    dir,
    { onWarning: (text) => warnings.push(text), ...options },
    { disk: watch.disk, clock },
  );
  const append = (...events) =>
    events.forEach((event) => store.writerOf(event).appendRow(loadEvent(new Row(ID), event)));
  const segments = () =>
    new Set(systemDisk.list(join(dir, "SIM/TEST/segments")).map((name) => name.slice(0, 8))).size;
  return {
    watch,
    clock,
    warnings,
    store,
    append,
    segments,
    commit: () => textOf(dir, "SIM/TEST/commit").trim().split(" ").slice(2).join(" "),
  };
}

dirTest("writes reach the device in the order that recovery relies on", async (dir) => {
  const { watch, store, append, commit } = opened(dir, { rotation: { everyMs: 10_000 } });
  append(level(1, { more: true }));
  store.flush();
  assert.match(watch.take(), /^sync SIM\/, sync [^,]*\/, write commit idle, sync commit, sync TEST\/$/);
  append(level(1));
  store.flush();
  assert.equal(watch.take(), "sync TEST/, write book.jsonl");
  append(level(2), trade(3));
  await store.sync();
  assert.equal(
    watch.take(),
    "write commit writing, write book.jsonl, sync TEST/, write trades.jsonl, write commit idle, sync book.jsonl, sync trades.jsonl, sync commit, write commit idle",
  );
  await store.sync();
  assert.deepEqual([watch.take(), commit().split(" ").at(-1)], ["", "3"]);
  append(trade(9), trade(10));
  assert.equal(
    watch.take().replace(/, \w+ 00000001\.(blocks|summary)[\w.]*/g, ""),
    "write trades.jsonl, sync trades.jsonl, write commit rotating, sync commit, rename 00000001.book.jsonl, rename 00000001.trades.jsonl, " +
      "sync segments/, sync TEST/, write commit idle, sync commit, sync TEST/, write book.jsonl, sync book.jsonl",
  );
  await store.close();
  assert.match(
    watch.take(),
    /write 00000001.trades.jsonl.zst.partial, sync [^,]*partial, rename [^,]*zst, sync segments\/, remove 00000001.trades.jsonl, write commit closed, sync commit$/,
  );
  assert.deepEqual([commit().replace(/ \d{3}/g, ""), watch.openFiles], ["closed 2 10", 0]);
  assert.deepEqual(
    jsonLines(textOf(dir, "SIM/TEST/book.jsonl")).map((
      { seq, opening, snapshot, price_scale, ts_recv_ns },
    ) => [seq, opening, snapshot, price_scale, ts_recv_ns]),
    [[2, true, true, 2, Number(ns(2))]],
  );
  store.writerOf(ID);
  assert.match(watch.take(), /^sync book.jsonl, sync trades.jsonl, write commit idle/);
  await store.close();
});

dirTest("a write that fails is taken back from both files, and the writer refuses to go on", async (dir) => {
  const { watch, store, append, commit } = opened(dir);
  append(level(1));
  store.flush();
  watch.failsAt = /write trades/;
  append(level(2), trade(3));
  for (const step of [() => store.flush(), () => store.flush(), () => append(level(4))]) {
    assert.throws(step, { kind: "io", message: /the disk is full/ });
  }
  await assert.rejects(store.close(), /the disk is full/);
  assert.deepEqual(
    [jsonLines(textOf(dir, "SIM/TEST/book.jsonl")).length, commit().split(" ")[0], watch.openFiles],
    [1, "idle", 0],
  );
  watch.failsAt = /sync commit/;
  assert.throws(() => store.writerOf(ID), /the disk is full/);
  assert.equal(watch.openFiles, 0);
  watch.failsAt = /^$/;
  append(level(2));
  watch.failsAt = /sync book/;
  await assert.rejects(store.sync(), /the disk is full/);
  assert.throws(() => store.tick(), /the disk is full/);
  store.release(ID);
  store.release(ID);
});

dirTest(
  "segments close by size and by period, never within a number, and a bound on the store makes them smaller",
  async (dir) => {
    const lineBytes = tradeLine(1, { price: 10_000, price_scale: 2, size_scale: 0 }).length + 1;
    const trades = [1, 2, 2, 3, 4, 5].map((seq) => trade(seq));
    for (
      const [i, [options, expected, events = trades]] of [
        [{ rotation: { maxBytes: 2 * lineBytes } }, "000112"],
        [{ rotation: { maxBytes: 2 * lineBytes + 1 } }, "000111"],
        [{ rotation: { everyMs: 2000 } }, "011122"],
        [{ retention: { maxTotalBytes: 8 * lineBytes } }, "000112"],
        [{ retention: { maxAgeMs: 8000 } }, "011122"],
        [{ retention: {} }, "01", [trade(86_399), trade(86_400)]],
        [{ rotation: { maxBytes: 2 * lineBytes + 1 } }, "00111", [
          level(1),
          level(2),
          trade(3),
          trade(4),
          trade(5),
        ]],
      ].entries()
    ) {
      const { store, append, segments } = opened(join(dir, `${i}`), options);
      assert.equal(events.map((event) => (append(event), segments())).join(""), expected, `case ${i}`);
      await store.close();
    }
    for (
      const options of [
        { rotation: { maxBytes: 0 } },
        { retention: { maxAgeMs: -1 } },
        { syncIntervalMs: NaN },
      ]
    ) assert.throws(() => opened(dir, options), /it must be [01] or more/);
    opened(dir, { rotation: { everyMs: 1 }, syncIntervalMs: 0 });
  },
);

dirTest(
  "a quiet symbol's segment closes when its period is over by the events' own clock, also after a restart",
  async (dir) => {
    const { clock, store, append, segments } = opened(dir, { rotation: { everyMs: 10_000 } });
    const closedAt = (ms: number) => (clock.time = ms, store.rotateQuietSymbols(), segments());
    append(trade(1));
    assert.deepEqual([3000, 11_899, 11_900, 99_000].map(closedAt), [0, 0, 1, 1]);
    append(level(101));
    await store.close();
    store.writerOf(ID);
    assert.deepEqual([109_999, 110_000].map(closedAt), [1, 2]);
    await store.close();
    rmSync(join(dir, "SIM/TEST/book.jsonl"));
    assert.deepEqual(
      [
        store.writerOf(ID).hasBook,
        closedAt(1e6),
        jsonLines(textOf(dir, "SIM/TEST/book.jsonl")).map(({ seq, opening }) => [seq, opening]),
      ],
      [true, 2, [[101, true]]],
    );
    await store.close();
  },
);

dirTest("lines are handed over every 256 KiB by themselves, and synced at half the interval", async (dir) => {
  const { watch, clock, store, append } = opened(dir);
  append(...Array.from({ length: 1800 }, (_, i) => trade(i + 1)));
  assert.equal(statSync(join(dir, "SIM/TEST/trades.jsonl")).size >> 10, 256);
  const syncsAt = async (
    ms: number,
  ) => (append(trade(9000 + ms)),
    watch.take(),
    clock.time = ms,
    store.tick(),
    await delay(0),
    watch.take().includes("sync trades"));
  assert.deepEqual(
    [await syncsAt(499), await syncsAt(500), await syncsAt(999), await syncsAt(1000)],
    [false, true, false, true],
  );
  await store.close();
});

dirTest("a gap is stored when it opens and when it ends, with the numbers at both times", async (dir) => {
  const { store, append } = opened(dir);
  const gap = (cause: string, more = {}) =>
    store.writerOf(ID).noteGap({ ...ID, stream: "book", cause, fromNs: 1n, ...more });
  const stored = (name: string) =>
    jsonLines(textOf(dir, "SIM/TEST", name)).map(({ cause, after_seq, until_seq }) =>
      `${cause} ${after_seq} ${until_seq ?? ""}`
    ).join();
  gap("a");
  append(level(5), level(4), trade(3));
  gap("a");
  gap("b");
  assert.equal(jsonLines(textOf(dir, "SIM/TEST/trades.jsonl")).length, 1);
  await store.close();
  append(trade(7));
  gap("a", { toNs: 2n, afterSequence: 9n });
  gap("c", { toNs: 2n, afterSequence: 1n, untilSequence: 2n });
  assert.equal(stored("gaps.open"), "a 0 ,b 5 ");
  gap("b", { toNs: 2n });
  assert.deepEqual([stored("gaps.jsonl"), stored("gaps.open")], ["a 0 7,c 1 2,b 5 7", ""]);
  await store.close();
});

dirTest(
  "a writer goes on in files that another program left, and warns once of their bad lines",
  async (dir) => {
    writeFiles(dir, {
      "segments/00000001.trades.jsonl": ["{}", "{}", tradeLine(9), tradeLine(1)],
      "trades.jsonl": tradeLine(2),
      "gaps.jsonl": ["{}"],
    });
    const { warnings, store, append } = opened(dir);
    append(trade(3));
    await store.close();
    assert.deepEqual(warnings.map((text) => /line (\d) of "[^"]*\/([^"]*)"/.exec(text)!.slice(1).join(" ")), [
      "1 00000001.trades.jsonl",
      "1 gaps.jsonl",
    ]);
    assert.deepEqual(
      [
        textOf(dir, "SIM/TEST/trades.jsonl").split("\n").length,
        readdirSync(join(dir, "SIM/TEST/segments")),
        existsSync(join(dir, "SIM/TEST/index/00000001.summary")),
      ],
      [3, ["00000001.trades.jsonl.zst"], true],
    );
  },
);

dirTest(
  "the library's appends fill in their kind and scale, and go to each event's own symbol",
  async (dir) => {
    await using store = new RollingStore(dir);
    const bare = (event) => ({ ...event, kind: undefined, priceScale: undefined, sizeScale: undefined });
    store.appendBook(bare(level(2)));
    store.appendBook(level(1, { sizeScale: 1 }));
    store.appendTrade(bare(trade(3)));
    store.appendTrade(trade(86_400, { sizeScale: 1 }));
    store.append([trade(1, { symbol: "B" }), trade(1, { venue: "V", symbol: "B" })]);
    assert.deepEqual((await store.readEvents("SIM", "TEST")).map(brief), [
      "Upsert Bid 100 x 0.1",
      "Upsert Bid 10000 x 1",
      "trade Ask 10000 x 1",
      "trade Ask 100 x 0.1",
    ]);
    assert.deepEqual(
      [
        (await store.readBooks("SIM", "TEST")).map(({ sequence }) => sequence),
        store.listVenues(),
        store.listSymbols("SIM"),
        store.describe("SIM", "TEST").segments,
      ],
      [[2n, 1n], ["SIM", "V"], ["B", "TEST"], 1],
    );
    assert.throws(() => new RollingStore(dir).appendTrade(trade(9)), {
      kind: "locked",
      path: join(dir, "SIM/TEST"),
    });
  },
);

dirTest(
  "a commit's generation and durable number go on from the last writer's, and never past what is synced",
  async (dir) => {
    writeFiles(dir, { commit: "1 50 closed 1 0 0 7\n" });
    const { watch, store, append, commit } = opened(dir, { rotation: { everyMs: 100_000 } });
    const durable = () => commit().split(" ").at(-1);
    append(trade(3));
    await store.sync();
    assert.deepEqual(
      [textOf(dir, "SIM/TEST/commit").split(" ")[1], durable(), /sync book/.test(watch.take())],
      ["51", "7", false],
    );
    let release = () => {};
    watch.disk.sync = (path) =>
      path.endsWith("book.jsonl") ? new Promise((resolve) => release = resolve) : Promise.resolve();
    append(level(8));
    const slow = store.writerOf(ID).sync();
    append(trade(9));
    await store.writerOf(ID).sync();
    assert.equal(durable(), "7", "an earlier sync is still under way");
    watch.take();
    store.release(ID);
    release();
    await slow;
    assert.deepEqual(
      [watch.take(), commit().split(" ")[0], durable()],
      ["sync book.jsonl, sync trades.jsonl, write commit closed, sync commit", "closed", "9"],
    );
  },
);

dirTest(
  "retention runs at the first tick, then each minute or each quarter of the age, and at the close",
  async (dir) => {
    for (
      const [retention, everyMs] of [
        [{ maxTotalBytes: 1e9 }, 60_000],
        [{ maxAgeMs: 8000 }, 2000],
        [undefined, 0],
      ]
    ) {
      const { watch, clock, store } = opened(dir, { retention });
      let runs = 0;
      watch.disk.list = (path) => (runs += +(path === dir), []);
      const runsAt = async (ms: number) => (clock.time = ms, store.tick(), await delay(0), runs);
      const counts = [
        await runsAt(5),
        await runsAt(everyMs + 4),
        await runsAt(everyMs + 5),
        await store.close().then(() => runs),
      ];
      assert.deepEqual(counts, retention ? [1, 1, 2, 3] : [0, 0, 0, 0]);
    }
  },
);

dirTest(
  "a stream's mark is the hash of its last 40 bytes, written or not, and an idle buffer is given back",
  (dir) => {
    const file = new StreamFile(systemDisk, join(dir, "f"));
    let text = "";
    for (
      const [count, writes] of [
        [5, false],
        [5, true],
        [20, true],
        [30, false],
        [15, false],
        [0, true],
        [0, false],
        [70_000, true],
      ]
    ) {
      const added = Array.from({ length: count }, (_, i) => String.fromCharCode(33 + (text.length + i) % 90))
        .join("");
      file.buffer.text(added);
      text += added;
      assert.deepEqual(
        [file.end, file.mark()],
        [text.length, hashOf(new TextEncoder().encode(text.slice(-40)))],
      );
      if (writes) file.write();
    }
    const isLarge = () => (file.shrink(), file.buffer.bytes.length > 70_000);
    assert.equal(isLarge(), true, "a busy stream keeps it");
    file.buffer.text("x");
    assert.equal(isLarge(), true);
    file.undo(3);
    assert.deepEqual([isLarge(), file.end, textOf(dir, "f")], [false, 3, '!"#']);
    file.close();
  },
);
