import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  Block,
  checkedLine,
  checkedValue,
  decodeBlocks,
  encodeBlock,
} from "../../../lib/persist/index/blocks.ts";
import { decodeCheckpoint } from "../../../lib/persist/index/checkpoint.ts";
import { indexClosedSegment, Indexer } from "../../../lib/persist/index/indexer.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { watchedDisk } from "../../support/store_files.ts";
import { book, stored, trade } from "../read/fixtures.ts";

const MIB = 1 << 20;

test("a block's line states what is known of it, and is read back", () => {
  const stated = (stream, block) => checkedValue(encodeBlock(stream, block));
  const ends = { seqMin: 2, seqMax: 2n ** 60n, recvMin: 3, recvMax: 4, exchangeMin: 5, exchangeMax: 6 };
  const block = Object.assign(new Block(), {
    end: 9,
    mark: 8,
    events: 7,
    isSorted: false,
    checkpoint: [1, 2],
    ...ends,
  });
  assert.deepEqual(stated("book", block), {
    stream: "book",
    bytes: [0, 9],
    mark: 8,
    events: 7,
    sorted: false,
    checkpoint: [1, 2],
    seq: ["2", "1152921504606846976"],
    recv: [3, 4],
    exchange: [5, 6],
  });
  assert.deepEqual(stated("trades", new Block()), {
    stream: "trades",
    bytes: [0, 0],
    mark: 0,
    events: 0,
    sorted: true,
  });
  for (const each of [block, new Block()]) {
    assert.deepEqual(decodeBlocks(encodeBlock("book", each), "book"), [each]);
  }
  // The second is a newline after the hash of no bytes at all.
  assert.deepEqual([checkedValue(checkedLine(1)), checkedValue(Buffer.from("811c9dc5 \n"))], [1, undefined]);
});

dirTest(
  "a checkpoint is due after a MiB of the book's lines, or 256 bytes for each level if that is more",
  (dir) => {
    const watch = watchedDisk();
    const folder = stored(dir, {}, watch.disk);
    const indexer = new Indexer(folder, 1);
    indexer.save();
    assert.equal(existsSync(folder.file("index")), false);
    assert.deepEqual(
      [["book", MIB - 1], ["book", MIB], ["trades", 65_535], ["trades", 65_536]].map((pair) =>
        indexer.isDue(...pair)
      ),
      [false, true, false, true],
    );
    for (const end of [MIB - 1, MIB, MIB, 2 * MIB - 1]) indexer.cut("book", end, 7);
    indexer.cut("trades", 9 * MIB, 8);
    indexer.save();
    assert.equal(watch.take(), "write 00000001.checkpoints, write 00000001.blocks");
    for (let price = 1; price <= 8192; price++) indexer.book.sides[0].set(price, 1);
    for (const end of [3 * MIB - 1, 3 * MIB, 5 * MIB]) indexer.cut("book", end, 7);
    assert.deepEqual([indexer.isDue("book", 6 * MIB - 1), indexer.isDue("book", 6 * MIB)], [false, true]);
    indexer.save();
    const [blocks, checkpoints] = ["blocks", "checkpoints"].map((part) =>
      readFileSync(folder.index(1, part))
    );
    const levelsAt = ({ end, checkpoint: [at, length] }) =>
      decodeCheckpoint(checkpoints.subarray(at, at + length), end).count;
    assert.deepEqual(
      ["book", "trades"].flatMap((stream) => decodeBlocks(blocks, stream)).map((
        block,
      ) => [block.end, block.checkpoint && levelsAt(block)]),
      [
        [MIB - 1, undefined],
        [MIB, 0],
        [2 * MIB - 1, undefined],
        [3 * MIB - 1, undefined],
        [3 * MIB, 8192],
        [5 * MIB, 8192],
        [9 * MIB, undefined],
      ],
    );
  },
);

dirTest("blocks end with messages, and an index that is resumed keeps what is sound", (dir) => {
  // Each line of the book is half a MiB long, and each trade half a block.
  const level = (seq: number, more = false) => book(seq, seq, { price: seq, more }).padEnd(MIB / 2 - 1);
  const folder = stored(dir, {
    "1.book": [level(1), level(2, true), level(2), level(3), level(4), level(5)],
    "1.trades": [6, 7, 8].map((seq) => trade(seq).padEnd(2 ** 15 - 1)),
  });
  const index = () => withView(folder, ({ segments }) => indexClosedSegment(segments[0]));
  const files = () =>
    ["blocks", "checkpoints", "summary"].map((part) => textOf(folder.index(1, part)).split("\n").sort());
  index();
  withView(folder, ({ segments: [segment] }) => {
    const facts = (block) => [
      block.end / 2 ** 15,
      block.events,
      block.seqMin,
      block.seqMax,
      segment.checkpoint(block)?.count,
    ];
    assert.deepEqual([...segment.blocks("book"), segment.summary("book")].map(facts), [
      [48, 3, 1, 2, 2],
      [80, 2, 3, 4, 4],
      [96, 1, 5, 5, undefined],
      [96, 6, 1, 5, undefined],
    ]);
    assert.deepEqual([...segment.blocks("trades"), segment.summary("trades")].map(facts), [
      [2, 2, 6, 7, undefined],
      [3, 1, 8, 8, undefined],
      [3, 3, 6, 8, undefined],
    ]);
    const resumed = Indexer.resume(segment);
    assert.deepEqual(
      [resumed.book.count, resumed.total("book").events, resumed.total("trades").events],
      [5, 6, 3],
    );
  });
  const [whole, checkpoints] = [files(), folder.index(1, "checkpoints")];
  for (
    const harm of [
      () => {},
      () => writeFileSync(checkpoints, `${textOf(checkpoints).split("\n")[0]}\n${"x".repeat(999)}`),
      () => rmSync(checkpoints),
    ]
  ) {
    harm();
    index();
    assert.deepEqual(files(), whole);
  }
});
