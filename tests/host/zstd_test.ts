import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { compressFrame, compressFrameNow, decompressFrame, measureFrame } from "../../lib/host/zstd.ts";

test("content that does not shrink is one frame with its CRC, and reads back", async () => {
  for (const length of [1, 1000, 1010, 1011, 5000, 70_000, 300_000]) {
    const content = new Uint8Array(randomBytes(length));
    for (const frame of [compressFrameNow(content, 1), await compressFrame(content, 3)]) {
      assert.equal(measureFrame((at, count) => frame.subarray(at, at + count), 0).end, frame.length);
      assert.deepEqual(new Uint8Array(decompressFrame(frame)), content);
    }
  }
});
