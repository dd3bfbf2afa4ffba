import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { decompressFrame } from "../../lib/host/zstd.ts";
import { Drafts, finishDrafts } from "../../lib/recorder/frames/drafts.ts";

test("finished drafts are the lines that JSON.stringify writes", async () => {
  const body = fc.string({
    unit: fc.constantFrom('"', "\\", "\n", "\0", "\x1f", " ", "a", "\x7f", "é", "😀"),
    maxLength: 40,
  });
  const line = fc.tuple(
    fc.nat(999_999),
    fc.nat(),
    fc.boolean(),
    fc.constantFrom("ws", "http"),
    fc.option(body, { nil: undefined }),
  );
  await fc.assert(
    fc.property(fc.array(line, { minLength: 1 }), (lines) => {
      const drafts = new Drafts();
      const expected = lines.map(([us, e, isSame, kind, body]) => {
        drafts.add({ wallUs: 1_767_571_200e6 + us, elapsedUs: e }, isSame, `"kind":"${kind}"`, body);
        return `${
          JSON.stringify({
            t: `1767571200.${`${us}`.padStart(6, "0")}`,
            e,
            same: isSame || undefined,
            kind,
            body,
          })
        }\n`;
      });
      assert.equal(new TextDecoder().decode(decompressFrame(finishDrafts(drafts.take()))), expected.join(""));
    }),
    { seed: 1 },
  );
});
