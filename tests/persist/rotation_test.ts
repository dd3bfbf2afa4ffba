import assert from "node:assert/strict";
import { test } from "node:test";
import { parseRotation } from "../../lib/persist/write/rotation.ts";

test("a rotation is a size, a time or both; a bare number is bytes, and a small m is minutes", () => {
  const table = [
    ["4096", 4096, undefined],
    ["2MiB", 2 << 20, undefined],
    ["5m", undefined, 300_000],
    ["1KiB,1h", 1024, 3_600_000],
  ] as const;
  for (const [text, ...expected] of table) {
    const { maxBytes, everyMs } = parseRotation(text);
    assert.deepEqual([maxBytes, everyMs], expected, text);
  }
});

test("a rotation of 0 is refused", () => {
  for (const text of ["0", "1h,0s"]) assert.throws(() => parseRotation(text), /must be more than 0/);
});
