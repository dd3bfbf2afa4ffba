import assert from "node:assert/strict";
import { test } from "node:test";
import { FeedReader } from "../../lib/binary/feed_reader.ts";
import { sampleFeed } from "../../lib/binary/sample_feed.ts";

test("the sample feed has three tokens, every size of order, and prices that wander both ways", async () => {
  const { messages } = await new FeedReader(sampleFeed(6000)).selectAll();
  const added = messages.filter(({ type }) => type === "N");
  const distinct = (values: number[]) => [...new Set(values)].sort((a, b) => a - b);
  assert.deepEqual(distinct(added.map(({ token }) => token)), [2885, 26000, 26009]);
  assert.deepEqual(
    distinct(added.map(({ quantity }) => quantity)),
    Array.from({ length: 20 }, (_, i) => 25 * (i + 1)),
  );
  assert.deepEqual(added.map(({ orderId }) => orderId), added.map((_, i) => 1_100_000_000_000_001 + i));
  // Orders lie within 12 ticks of a fair price. That takes about 100 steps, which in one direction would be 100 ticks.
  const spans = [2885, 26000, 26009].map((token) => {
    const prices = distinct(added.filter((order) => order.token === token).map(({ price }) => price));
    return (prices.at(-1)! - prices[0]) / 5;
  });
  assert.ok(spans.every((ticks) => ticks > 24 && ticks < 60), spans.join());
});
