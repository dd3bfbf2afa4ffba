import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { BLOCK_BYTES } from "../../lib/persist/index/blocks.ts";
import { Indexer } from "../../lib/persist/index/indexer.ts";
import { SegmentWriter } from "../../lib/persist/write/segment_writer.ts";
import { dirTest } from "../support/basics.ts";
import { ID } from "../support/events.ts";
import { tradeLine, watchedDisk, writeFiles } from "../support/store_files.ts";

dirTest(
  "a writer that ends during a sync syncs its lines itself, and makes no file for a quiet stream",
  async (dir) => {
    const watch = watchedDisk();
    const folder = writeFiles(dir, {}, ID, watch.disk);
    const writer = new SegmentWriter(folder, 1, new Indexer(folder, 1));
    writer.streams.trades.buffer.text(`${tradeLine(1)}\n`);
    writer.write(true);
    watch.take();
    const syncing = writer.sync(1);
    writer.finish(1);
    const log = watch.take();
    writer.close();
    await syncing;
    assert.equal(log, "sync trades.jsonl, write commit closed, sync commit");
    assert.equal(existsSync(folder.openStream("book")), false);
  },
);

dirTest("a small book gets a checkpoint with its first full block, and trades get none", (dir) => {
  const folder = writeFiles(dir, {});
  const cases = [["book", -1, false], ["book", 0, true], ["trades", 0, false]] as const;
  for (const [i, [stream, surplus, hasCheckpoint]] of cases.entries()) {
    const indexer = new Indexer(folder, i + 1);
    indexer.cut(stream, BLOCK_BYTES.book + surplus, 0);
    indexer.save();
    assert.equal(existsSync(folder.index(i + 1, "checkpoints")), hasCheckpoint, `${stream} ${surplus}`);
  }
});
