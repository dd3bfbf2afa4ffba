import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { mock } from "node:test";
import { exclusively, Staging } from "../../lib/export/staging.ts";
import { dirTest } from "../support/basics.ts";

dirTest(
  "an export waits for the folder, says so once after about four seconds, and can be stopped",
  async (dir) => {
    const warnings: string[] = [];
    const stop = new AbortController();
    let waiting: Promise<string>[] = [];
    const pass = async (ms: number) => {
      for (; ms > 0; ms -= 10) {
        mock.timers.tick(10);
        for (let i = 0; i < 3; i++) await null;
      }
    };
    mock.timers.enable({ apis: ["setTimeout"] });
    try {
      await exclusively(dir, {}, async () => {
        waiting = [{ onWarning: (text) => warnings.push(text) }, { signal: stop.signal }]
          .map((options) => exclusively(dir, options, () => "ran").catch((error) => error.message));
        await pass(1900);
        assert.deepEqual(warnings, []);
        await pass(5100);
        stop.abort(new Error("stopped"));
        assert.equal(await waiting[1], "stopped");
      });
      await pass(70);
      assert.equal(await waiting[0], "ran");
    } finally {
      mock.timers.reset();
    }
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /^Waiting for process \d+ on .*, which writes to "/);
    assert.deepEqual(readdirSync(dir), []);
  },
);

dirTest("staging clears what a dead export left, and spares a living one's files", async (dir) => {
  const living = await Staging.open(dir, {});
  const path = await living.write((append) =>
    ["ab", "c"].forEach((text) => append(new TextEncoder().encode(text)))
  );
  for (const name of [".partial-dead", "kept"]) mkdirSync(join(dir, name, "inner"), { recursive: true });
  (await Staging.open(dir, {})).discard();
  living.commit([[path, `${dir}/new/folder/file`]]);
  living.discard();
  assert.deepEqual(readdirSync(dir).sort(), ["kept", "new"]);
  assert.equal(readFileSync(`${dir}/new/folder/file`, "utf8"), "abc");
});
