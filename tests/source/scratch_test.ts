import assert from "node:assert/strict";
import { existsSync, mkdirSync, symlinkSync, unlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { quotes } from "../../lib/analytics/quotes.ts";
import { makeScratch } from "../../lib/source/files/scratch.ts";
import { dirTest } from "../support/basics.ts";

test("a new scratch folder clears an abandoned one, and leaves one that is in use", () => {
  const inUse = makeScratch();
  const abandoned = `${dirname(inUse.path)}-abandoned`;
  mkdirSync(join(abandoned, "scratch"), { recursive: true });
  writeFileSync(join(inUse.path, "book.jsonl"), "");
  const next = makeScratch();
  assert.deepEqual([abandoned, join(inUse.path, "book.jsonl")].map(existsSync), [false, true]);
  for (const scratch of [inUse, next]) {
    scratch.discard();
    assert.equal(existsSync(dirname(scratch.path)), false);
  }
});

dirTest("a link that is named like a scratch folder is not followed", (dir) => {
  const first = makeScratch();
  const link = `${dirname(first.path)}-link`;
  mkdirSync(join(dir, "scratch"));
  symlinkSync(dir, link);
  makeScratch().discard();
  unlinkSync(link);
  first.discard();
  assert.ok(existsSync(join(dir, "scratch")));
});

test("a name for a source, a misspelt clock and a bare number for an interval are told so", async () => {
  const source = { root: "absent", venue: "X", symbol: "A" };
  await assert.rejects(Array.fromAsync(quotes("X/A")), /findSources/);
  await assert.rejects(Array.fromAsync(quotes(source, { timeBase: "recv" })), /use receive or exchange/);
  await assert.rejects(Array.fromAsync(quotes(source, { every: 1000 })), /"1000ms"/);
});
