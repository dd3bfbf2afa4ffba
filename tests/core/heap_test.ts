import assert from "node:assert/strict";
import { test } from "node:test";
import { Heap } from "../../lib/core/heap.ts";
import { seededRandom } from "../../lib/core/random.ts";

test("a heap gives its items as sorting would, also when the first one changes", () => {
  const random = seededRandom(1);
  const heap = new Heap<{ key: number }>((a, b) => a.key < b.key);
  const twin: { key: number }[] = [];
  for (let i = 0; i < 3000; i++) {
    const step = twin.length === 0 ? 0 : random();
    if (step < (i < 1500 ? 0.5 : 0.2)) twin.push({ key: random() }), heap.add(twin.at(-1)!);
    else if (step < 0.7) twin[0].key += random(), heap.firstChanged();
    else twin.shift(), heap.removeFirst();
    assert.equal(heap.first, twin.sort((a, b) => a.key - b.key)[0]);
  }
});
