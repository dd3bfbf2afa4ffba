import assert from "node:assert/strict";
import { test } from "node:test";
import { simulate } from "./simulation/scenario.ts";

test("the recorder keeps its promises through faults of disk, socket and clock", async () => {
  const faults = new Set<string>();
  // The last two are rare: a power loss soon after a kill, and after a full disk.
  for (const seed of [...Array.from({ length: 100 }, (_, i) => i + 1), 147, 8541]) {
    const result = await simulate(seed).catch((cause) =>
      Promise.reject(new Error(`\`deno task simulate ${seed} 1\` repeats: ${cause.message}`, { cause }))
    );
    for (const fault of result.faults) faults.add(fault);
  }
  assert.equal(faults.size, 12, "every kind of fault has occurred");
});

test("a seed decides the whole run", async () => {
  assert.deepEqual(await simulate(7), await simulate(7));
});
