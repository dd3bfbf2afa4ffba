import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { buildBooks, buildHalf } from "../../lib/binary/books/build_books.ts";
import { copyRecords, packSelected } from "../../lib/binary/decode/selected.ts";
import { summarize, summarizeTail } from "../../lib/binary/decode/summarize.ts";
import { resultOf, startHelper } from "../../lib/binary/helper.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { Instant } from "../../lib/core/time.ts";
import { all, dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, OPEN, record } from "../support/feeds.ts";

/** Runs `body` with a stand-in for the second thread that works on this one, and gives the tasks that it got. */
async function tasksOf(body: () => Promise<unknown>, failure?: { why: string; hasStarted: boolean }) {
  const [{ Worker }, tasks] = [globalThis, []];
  let running = 0;
  globalThis.Worker = class {
    async postMessage(task) {
      if (task === "taken") return;
      tasks.push(task);
      running++;
      if (failure) return this.onmessage({ data: { kind: "failed", ...failure } });
      const { job, path, options, start } = task;
      const value =
        await (job === "tail" ? summarizeTail(path, options, start) : buildHalf(path, options, 1));
      this.onmessage({ data: { kind: "value", value } });
    }
    terminate() {
      running--;
    }
  };
  try {
    await body();
  } finally {
    globalThis.Worker = Worker;
  }
  assert.equal(running, 0);
  return tasks;
}

const run = (first: number, last: number, more = {}, capture = true) =>
  feed(
    Array.from({ length: last - first + 1 }, (_, i) => ({
      type: "N",
      seq: first + i,
      id: first + i,
      ...more,
    })),
    capture,
  );

dirTest("the last quarter's summary is joined only where it continues the rest", async (dir) => {
  const path = join(dir, "feed.bin");
  const beat = (lastSeq: number) => record({ type: "Z", lastSeq });
  const answer = Buffer.from("0a000100000000005953", "hex");
  const chosen = { tokens: [8] };
  for (
    const [name, parts, isJoined, options] of [
      ["plain", [run(1, 100)], true],
      ["a gap at the cut", [run(1, 75), run(80, 104)], true],
      ["a new stream", [run(1, 75), run(5, 29, { stream: 2 })], true],
      ["other records", [beat(0), answer, run(1, 98), beat(98), answer, run(99, 99, { type: "T" })], true],
      ["a token of the start", [run(1, 75, { token: 8 }), run(76, 100)], true, chosen],
      ["a token of the end", [run(1, 75), run(76, 100, { token: 8 })], true, chosen],
      ["a repeat at the cut", [run(1, 75), run(75, 99)], false],
      ["a repeat in one stream", [run(1, 75), run(1, 24, { stream: 2 }), run(75, 75)], false],
      ["a late message at the end", [run(1, 98), run(100, 100), run(99, 99)], false],
      ["messages that wait", [run(1, 1), run(3, 101)], false],
      ["a cut-off end", [run(1, 100), Buffer.from([47])], false],
      ["damage at the start", [Buffer.alloc(47, 0xee), run(1, 99)], false, { skipDamage: true }],
      ["another layout", [run(1, 114), run(115, 161, {}, false)], false],
    ]
  ) {
    const bytes = Buffer.concat(parts);
    writeFileSync(path, bytes);
    let reached = 0;
    const outcome = async (threads: number) => {
      const said = [];
      const hooks = { onWarning: (text) => said.push(text), onProgress: (done) => reached = done };
      return [await summarize(path, { ...options, ...hooks, threads }).catch(String), said];
    };
    const expected = await outcome(1);
    const tasks = await tasksOf(async () => assert.deepEqual(await outcome(2), expected, name));
    assert.deepEqual(
      [tasks.length, reached === tasks[0].start && typeof expected[0] !== "string"],
      [1, isJoined],
      name,
    );
    if (name === "plain") assert.equal(tasks[0].start, 75 * 47);
  }
  writeFileSync(path, run(1, 40));
  assert.deepEqual(await tasksOf(() => summarize(path, { threads: 2 })), []);
});

dirTest(
  "books are shared by token, and this thread does a failed one's half without a second warning",
  async (dir) => {
    const path = join(dir, "feed.bin");
    const tokens = [1, 2, 3, 4];
    const ticks = tokens.flatMap((
      token,
    ) => [{ type: "N", id: 1, token, price: 10 * token }, { type: "X", id: 2, token }]);
    writeFileSync(path, feed([...ticks, { type: "Z", lastSeq: 9 }]));
    const levels = (tokens: number[]) =>
      new Map(tokens.map((token) => [token, [Float64Array.of(10 * token, 1), Float64Array.of()]]));
    for (const failure of [undefined, { why: "broken", hasStarted: true }]) {
      const said = [];
      const tasks = await tasksOf(async () => {
        const books = await buildBooks(path, { threads: 2, tokens, onWarning: (text) => said.push(text) });
        assert.deepEqual(books, { levels: levels(tokens), unknownOrders: 4 });
      }, failure);
      assert.deepEqual(
        [tasks.map(({ job }) => job), said],
        [["books"], ["Stream 1 has 1 gap (1 message missing)."]],
      );
    }
    const until = new Instant(OPEN + EPOCH_NS + 3000n, "exchange");
    const tasks = await tasksOf(async () => {
      const books = await buildBooks(path, { threads: 2, onWarning() {} }, until);
      assert.deepEqual(books, { levels: levels([1, 2]), unknownOrders: 1 });
      await buildBooks(path, { onWarning() {} });
    });
    assert.deepEqual(tasks, []);
  },
);

test("a second thread gets the options that can be sent, and only a failed start is a warning", async () => {
  const options = {
    tokens: [1],
    type: "all",
    strict: true,
    skipDamage: false,
    keepDuplicates: true,
    reorder: 4,
  };
  const said = [];
  for (const hasStarted of [true, false]) {
    const tasks = await tasksOf(async () => {
      const helper = startHelper(
        { job: "books", path: "a" },
        { ...options, onWarning: (text) => said.push(text) },
      );
      assert.equal(await resultOf(helper), undefined);
      helper.stop();
    }, { why: "first\nsecond", hasStarted });
    assert.deepEqual(tasks, [{ job: "books", path: "a", options }]);
  }
  assert.deepEqual(said, [
    "The second thread could not start, so this takes longer (first). Install orderflow again.",
  ]);
});

test("records of both layouts are copied whole, and nothing after them is", () => {
  for (const capture of [true, false]) {
    const records = ["N", "T"].map((type) => record({ type, quantity: 0x01020304 }, capture));
    const slots = Buffer.alloc(3 * 56);
    const selected = {
      view: viewOf(Buffer.concat(records)),
      offsets: Int32Array.of(0, records[0].length),
      count: 2,
    };
    assert.equal(copyRecords({ ...selected, trailer: capture ? 9 : undefined }, viewOf(slots), 56), 3 * 56);
    assert.deepEqual(
      slots,
      Buffer.concat([Buffer.alloc(0), ...records].map((bytes) => Buffer.concat([bytes], 56))),
    );
  }
});

dirTest("a packet is sent once it has 8,192 records", async (dir) => {
  const path = join(dir, "feed.bin");
  for (const [count, sizes] of [[8191, [8191]], [8192, [8192, 0]]]) {
    writeFileSync(path, run(1, count));
    const packets = await all(packSelected(path, {}, "N"));
    assert.deepEqual(
      packets.map(({ bytes, position }) => [bytes.length / 56, position]),
      sizes.map((size) => [size, 47 * count]),
    );
  }
});

dirTest("a second thread starts only at a record within 512 bytes of the last quarter", async (dir) => {
  const path = join(dir, "feed.bin");
  for (const [padding, starts] of [[511, [4700 + 511]], [512, []]]) {
    // The last quarter of 6,267 bytes begins at byte 4,700.
    const bytes = Buffer.alloc(6267, " ");
    bytes.set(run(1, 100));
    bytes.set(run(101, 120), 4700 + padding);
    writeFileSync(path, bytes);
    const tasks = await tasksOf(async () =>
      assert.equal((await summarize(path, { threads: 2 })).totalOrders, 120)
    );
    assert.deepEqual(tasks.map(({ start }) => start), starts);
  }
});
