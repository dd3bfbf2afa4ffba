import assert from "node:assert/strict";
import { test } from "node:test";
import { Block } from "../../../lib/persist/index/blocks.ts";
import { Bounds } from "../../../lib/persist/read/bounds.ts";
import { jsonOf } from "../../support/store_files.ts";

const ms = (count: number) => BigInt(count) * 1_000_000n;

test("a block lies beyond a query, outside it, partly in it or wholly in it", () => {
  const block = Object.assign(new Block(), {
    seqMin: 10,
    seqMax: 20,
    recvMin: 100,
    recvMax: 200,
    exchangeMin: 300,
    exchangeMax: 400,
  });
  const byTime = (timeBase, first: number, last: number) =>
    [
      [{ toNs: ms(first) - 1n }, "beyond"],
      [{ toNs: ms(first) }, "touched"],
      [{ toNs: ms(last + 1) - 1n }, "touched"],
      [{ toNs: ms(last + 1) }, "touched covered"],
      [{ fromNs: ms(first) - 1n }, "touched covered"],
      [{ fromNs: ms(first) }, "touched"],
      [{ fromNs: ms(last + 1) - 1n }, "touched"],
      [{ fromNs: ms(last + 1) }, ""],
    ].map(([query, expected]) => [{ ...query, timeBase }, expected]);
  for (
    const [query, expected] of [
      [{}, "touched covered"],
      [{ toSequence: 9 }, "beyond"],
      [{ toSequence: 10 }, "touched"],
      [{ toSequence: 19 }, "touched"],
      [{ toSequence: 20 }, "touched covered"],
      [{ fromSequence: 10 }, "touched covered"],
      [{ fromSequence: 11 }, "touched"],
      [{ fromSequence: 20 }, "touched"],
      [{ fromSequence: 21 }, ""],
      [{ only: [] }, ""],
      [{ only: [[0, 9], [20, 30]] }, ""],
      [{ only: [[0, 9], [19, 30]] }, "touched"],
      [{ only: [[0, 10], [20, 30]] }, "touched"],
      [{ only: [[10, 20]] }, "touched"],
      [{ only: [[9, 19]] }, "touched"],
      [{ only: [[0, 2], [3, 5], [9, 20], [25, 30]] }, "touched covered"],
      ...byTime(undefined, 100, 200),
      ...byTime("exchange", 300, 400),
    ]
  ) {
    const bounds = new Bounds(query);
    const verdicts = [
      bounds.precedes(block) && "beyond",
      bounds.touches(block) && "touched",
      bounds.covers(block) && "covered",
    ];
    assert.equal(verdicts.filter(Boolean).join(" "), expected, jsonOf(query));
  }
  const untimed = Object.assign(new Block(), { seqMin: 0, seqMax: 0, recvMin: 0, recvMax: 0 });
  const all = new Bounds({});
  assert.deepEqual(
    [all.touches(new Block()), all.touches(untimed), all.covers(untimed)],
    [false, true, true],
  );
});

test("a query's ranges leave out their first number and hold their last", () => {
  const bounds = new Bounds({ only: [[1, 3], [4, 5], [7, 9]] });
  assert.deepEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10].filter((seq) => bounds.holds({ seq })), [
    2,
    3,
    5,
    8,
    9,
  ]);
});
