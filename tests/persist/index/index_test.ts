import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Levels } from "../../../lib/book/levels.ts";
import { concatBytes } from "../../../lib/core/byte_writer.ts";
import { loadEvent } from "../../../lib/core/convert.ts";
import { forEachRow, Row } from "../../../lib/core/row.ts";
import { Block, decodeBlocks, encodeBlock, hashOf, totalOf } from "../../../lib/persist/index/blocks.ts";
import { decodeCheckpoint, encodeCheckpoint } from "../../../lib/persist/index/checkpoint.ts";
import { bookAt } from "../../../lib/persist/read/book_at.ts";
import { ReplayCursor } from "../../../lib/persist/read/replay_cursor.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { RollingStore } from "../../../lib/persist/rolling_store.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { ID, level, trade, writeStore } from "../../support/events.ts";
import { ns, watchedDisk, writeFiles } from "../../support/store_files.ts";
const rowOf = (event) => loadEvent(new Row(ID), event);

function blockOf(start: number, end: number, events) {
  const block = Object.assign(new Block(), { start, end, mark: end + 1 });
  for (const event of events) block.note(rowOf(event), 1);
  return block;
}

test("a block's totals are the same whether its lines came in one run or in several", () => {
  const events = [[2, 300, "Ask"], [2, 100, "Bid"], [9, 500, "Unknown"], [0, 400, "Ask"], [4, 200, "Bid"]]
    .map(([seq, price, aggressor], i) =>
      trade(seq, {
        price: BigInt(price),
        size: 2n ** BigInt(i),
        aggressor,
        tsRecvNs: BigInt(10 + seq) * 1_000_000n,
        tsExchangeNs: BigInt(50 - seq) * 1_000_000n,
      })
    );
  const expected = {
    start: 0,
    end: 9,
    mark: 10,
    events: 5,
    isSorted: false,
    seqMin: 0,
    seqMax: 9,
    recvMin: 10,
    recvMax: 19,
    exchangeMin: 41,
    exchangeMax: 50,
    checkpoint: undefined,
    bought: 9,
    sold: 18,
    low: 1,
    high: 5,
    last: 2,
  };
  for (let cut = 0; cut <= 5; cut++) {
    const blocks = [blockOf(0, 4, events.slice(0, cut)), blockOf(4, 9, events.slice(cut))];
    assert.deepEqual({ ...totalOf(blocks) }, expected);
    assert.deepEqual(
      decodeBlocks(concatBytes(blocks.map((block) => encodeBlock("trades", block))), "trades"),
      blocks,
    );
  }
  const sorted = totalOf([blockOf(0, 1, events.slice(0, 2)), blockOf(1, 2, events.slice(1, 3))]);
  assert.deepEqual(
    [
      sorted.isSorted,
      sorted.firstMs("receive"),
      sorted.lastMs("receive"),
      sorted.firstMs("exchange"),
      sorted.lastMs("exchange"),
    ],
    [true, 12, 19, 41, 48],
  );
  assert.deepEqual([blockOf(0, 1, [level(0)]).isEmpty, blockOf(0, 1, [level(0)]).last], [false, 0]);
});

test("an index is read as far as its lines are sound and follow one another", () => {
  const line = (start: number, end: number, stream = "book") =>
    Buffer.from(encodeBlock(stream, blockOf(start, end, [level(1)]))).toString();
  const ends = (...lines: string[]) =>
    decodeBlocks(Buffer.from(lines.join("")), "book").map(({ end }) => end).join();
  assert.deepEqual(
    [
      ends(line(0, 2), line(0, 9, "trades"), line(2, 3)),
      ends(line(0, 2), line(3, 4), line(2, 3)),
      ends(line(0, 2).replace("2]", "3]")),
      ends(line(0, 2), line(2, 3).trim()),
    ],
    ["2,3", "2", "", "2"],
  );
  assert.deepEqual([hashOf(Buffer.from("a")), line(0, 1).includes("flow")], [0xe40c292c, false]);
  const book = new Levels();
  for (const price of [2n ** 60n, 5n]) book.applyRow(rowOf(level(1, { price, size: price, sizeScale: 1 })));
  assert.deepEqual(
    [
      decodeCheckpoint(encodeCheckpoint(book, 7), 7)!.depth(),
      decodeCheckpoint(encodeCheckpoint(book, 7), 8),
      decodeCheckpoint(new Uint8Array(), 7),
    ],
    [book.depth(), undefined, undefined],
  );
});

/** About 3.4 MiB of book lines in messages of two, and 0.4 MiB of trades. The padding makes few lines do. */
function* longRun(from = 1, to = 1200) {
  const big = { price: 10n ** 59n + 1n, size: 10n ** 59n + 1n };
  for (let seq = from; seq <= to; seq++) {
    for (let i = 0; i < 10 && seq % 6; i++) {
      yield level(seq, {
        ...big,
        price: big.price + BigInt(seq % 7),
        size: big.size + BigInt(seq),
        more: i < 9,
      });
    }
    if (seq % 6 === 0) { for (let i = 0; i < 5; i++) yield trade(seq, big); }
  }
}

dirTest(
  "an index that is written, resumed or rebuilt is the same, and seeking reads a part of the file",
  async (dir) => {
    const [once, twice] = ["once", "twice"].map((name) => join(dir, name));
    await writeStore(once, longRun());
    for (const [from, to] of [[1, 500], [501, 1200]]) await writeStore(twice, longRun(from, to));
    const indexOf = (root: string) =>
      ["blocks", "checkpoints"].map((part) =>
        textOf(root, "SIM/TEST/index", `00000001.${part}`).split("\n").sort()
      );
    assert.deepEqual(indexOf(twice), indexOf(once));
    const store = new RollingStore(twice);
    assert.deepEqual(
      [(await store.verify("SIM", "TEST", { repair: true })).damage, indexOf(twice)],
      [[], indexOf(once)],
    );
    const watch = watchedDisk();
    const folder = writeFiles(twice, {}, ID, watch.disk);
    withView(folder, (view) => {
      assert.deepEqual(
        [
          view.openSegment.blocks("book").map(({ end, checkpoint }) => [end >> 20, !!checkpoint]).join(),
          view.openSegment.blocks("trades").length,
        ],
        ["1,true,2,true", 4],
      );
      watch.bytesRead = 0;
      const { book, last, nextExchangeNs } = bookAt(view, ns(1189), "exchange");
      assert.deepEqual(
        [book.count, last!.seq, book.sides[0].sizeAt(0), nextExchangeNs],
        [7, 1189, 10n ** 59n + 1190n, ns(1190)],
      );
      assert.ok(watch.bytesRead < 3.5 * 2 ** 20, `${watch.bytesRead}`);
    });
    for (const range of [{ fromSequence: 600, toSequence: 601 }, { fromNs: ns(600), toNs: ns(601.5) }]) {
      watch.bytesRead = 0;
      let count = 0;
      await forEachRow(new ReplayCursor([folder], range), () => void count++);
      assert.ok(
        count === 15 && watch.bytesRead < 3.5 * 2 ** 20 && watch.openFiles === 0,
        `${count} ${watch.bytesRead}`,
      );
    }
    writeFileSync(
      folder.openStream("trades"),
      textOf(folder.openStream("trades")).replaceAll("_scale", "_Scale"),
    );
    assert.equal(
      withView(folder, (view) => view.openSegment.blocks("trades").length),
      0,
      "an index that does not fit is ignored",
    );
  },
);
