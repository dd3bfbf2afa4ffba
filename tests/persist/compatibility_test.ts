import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { dirTest, PROJECT, textOf } from "../support/basics.ts";
import { output, run } from "../support/cli.ts";
import { surface } from "../support/surface.ts";

// Nothing in these fixtures may be changed or removed: they stand for users' stores and programs.
const FIXTURES = join(PROJECT, "tests/fixtures");

dirTest("a store of format 1 opens whole, and recording goes on in it", async (dir) => {
  cpSync(join(FIXTURES, "store_1"), dir, { recursive: true });
  const replay = await run(["replay", "SIM/DEMO", "--format", "csv", "--root", dir]);
  assert.equal(
    replay.stdout.replace(/^((?:[^,\n]*,){10}[^,\n]*).*/gm, "$1"),
    textOf(FIXTURES, "store_1.replay.csv"),
  );
  assert.match(replay.stderr, /gap in book and trades .*: restart/);
  assert.equal(
    await output(["book", "SIM/DEMO", "--depth", "all", "--format", "csv", "--root", dir]),
    textOf(FIXTURES, "store_1.book.csv"),
  );
  await output(["record", "--provider", "mock", "--duration", "100ms", "--root", dir]);
  assert.ok(
    (await output(["replay", "SIM/DEMO", "--format", "csv", "--root", dir])).startsWith(replay.stdout),
  );
  await output(["verify", "--root", dir]);
});

test("no export, method or flag has disappeared, and each new one is listed", async () => {
  const [promised, present] = [textOf(FIXTURES, "surface.txt").trim().split("\n"), await surface()];
  assert.deepEqual(promised.filter((line) => !present.includes(line)), [], "these are gone");
  assert.deepEqual(
    present.filter((line) => !promised.includes(line)),
    [],
    "add these to tests/fixtures/surface.txt",
  );
});
