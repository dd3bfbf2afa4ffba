import assert from "node:assert/strict";
import { test } from "node:test";
import { addRow, loadEvent } from "../../lib/core/convert.ts";
import { Row } from "../../lib/core/row.ts";
import { readSource } from "../../lib/source/open_sources.ts";
import { serveView } from "../../lib/view/view.ts";
import { all, dirTest } from "../support/basics.ts";
import { fails } from "../support/cli.ts";
import { ID, level, writeStore } from "../support/events.ts";
import { EPOCH_NS, feed, OPEN, orders } from "../support/feeds.ts";

dirTest("a range includes both of its ends, and begins with the book from before it", async (dir) => {
  await writeStore(dir, [1, 2, 3, 4].map((seq) => level(seq, { size: BigInt(seq) })));
  const ticks = feed([1, 2, 3, 4].map((id) => ({ type: "M", id: 1, quantity: id })));
  for (
    const [source, at] of [
      [{ root: dir, ...ID }, (seq) => level(seq).tsRecvNs],
      [{ feed: ticks }, (seq) => OPEN + EPOCH_NS + BigInt(seq) * 1000n],
    ]
  ) {
    const events = await all(readSource(source, { fromNs: at(2), toNs: at(3), onWarning() {} }));
    assert.deepEqual(events.map(({ sequence, size, snapshot }) => [sequence, size, snapshot].join()), [
      "1,1,true",
      "2,2,false",
      "3,3,false",
    ]);
  }
});

test("the picture of a feed has the feed's gaps", async () => {
  const server = await serveView({ feed: feed(orders(1, 2, 5, 6)), tokens: [7] }, { onWarning() {} });
  const { gaps } = await fetch(`${server.url}/picture`).then((answer) => answer.json()).finally(() =>
    server.close()
  );
  assert.deepEqual(gaps.map(({ cause }) => cause), ["feed-gap"]);
});

test("the rows of a message are brought to its finest scale", () => {
  const events = [
    level(1, { size: 15n, sizeScale: 1 }),
    level(1, { size: 2n, price: 9n, priceScale: 0 }),
    level(1, { size: 3n, price: 1n, priceScale: 3, action: "Delete" }),
  ];
  const message = events.reduce((sum, event) => addRow(sum, loadEvent(new Row(ID), event)), undefined);
  assert.deepEqual(message.changes.map(({ price, size }) => [price, size]), [
    [100_000, 15],
    [9000, 20],
    [1, 0],
  ]);
});

dirTest("a word must name a source, and a flag must suit it", async (dir) => {
  await writeStore(dir, ["A", "B"].map((symbol) => level(1, { symbol })));
  for (
    const [words, code, why] of [
      ["SIM/C*", 1, /Nothing in the store .* matches "SIM\/C\*"/],
      ["A --depth 0", 2, /--depth: it must be 1 or more/],
      ["A --segment zz", 2, /--segment is for feed files/],
      ["x.bin --segment zz", 2, /--segment cannot be "zz"/],
      ["-=x", 1, /has no "-=x"/],
    ]
  ) await fails(["book", ...words.split(" "), "--root", dir], code, why);
});
