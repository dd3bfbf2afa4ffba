import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { exportMessages } from "../../lib/export/export_messages.ts";
import { messageColumns, writeMessages } from "../../lib/export/message_rows.ts";
import { readParquetHead } from "../../lib/export/parquet_file.ts";
import { dirTest } from "../support/basics.ts";
import { EPOCH_NS, feed, OPEN, orders } from "../support/feeds.ts";

const TICKS = [
  { type: "N", stream: 3, id: 11, token: 21, side: "S", price: 31, quantity: 41 },
  { type: "T", stream: 3, id: 12, sellId: 13, token: 22, price: 32, quantity: 42 },
  { type: "Z", stream: 3, lastSeq: 2 },
];

/** The rows as CSV, and each count that was reported. */
async function written(input, options = {}) {
  const [rows, cells, counts] = [[] as string[], [] as unknown[], [] as number[]];
  const add = (value: unknown) => void cells.push(value);
  const table = {
    integer: add,
    text: add,
    empty: () => add(""),
    time: (ms, nanos) => add(BigInt(ms) * 1_000_000n + BigInt(nanos)),
    endRow: () => void rows.push(cells.splice(0).join()),
  };
  const all = { onWarning: () => {}, ...options };
  assert.equal(await writeMessages(input, all, table, (count) => counts.push(count)), rows.length);
  return { rows, counts };
}

test("each kind of message has its own cells, and wire records have no receive time", async () => {
  const [first, second] = [1000n, 2000n].map((ns) => OPEN + EPOCH_NS + ns);
  const captured = feed(TICKS);
  // The flag that follows the first record's receive time.
  captured[46] = 1;
  assert.deepEqual((await written(captured, { type: "all" })).rows, [
    `1,3,N,21,S,31,41,11,,,${first},${first + 5n},1,`,
    `2,3,T,22,,32,42,,12,13,${second},${second + 5n},0,`,
    "0,3,Z,,,,,,,,,,,2",
  ]);
  assert.deepEqual((await written(feed(TICKS, false), { hasRawTimes: true })).rows, [
    `1,3,N,21,S,31,41,11,,,${OPEN + 1000n},,0`,
    `2,3,T,22,,32,42,,12,13,${OPEN + 2000n},,0`,
  ]);
  assert.deepEqual((await written(captured, { type: "heartbeats" })).rows, ["0,3,Z,,,,,,,,,,,2"]);
  assert.deepEqual(
    [{}, { type: "trades" }, { type: "heartbeats" }, { type: "all", contracts: {} }].map((options) =>
      messageColumns(options).slice(12).join()
    ),
    ["missed", "missed", "missed,last_seq", "missed,last_seq,name,expiry,strike"],
  );
});

test("reading stops at the limit, or when each token is past the range", async () => {
  const run = async (options) => {
    let pulled = 0;
    async function* chunks() {
      for (; pulled < 40; pulled++) {
        yield feed(orders(...Array.from({ length: 500 }, (_, i) => 500 * pulled + i + 1)));
      }
    }
    const { rows, counts } = await written(chunks(), { reorder: 0, ...options });
    assert.deepEqual([counts.at(-1), new Set(counts).size], [rows.length, counts.length]);
    return [rows.map((row) => row.split(",")[0]).join(), pulled < 40 ? "stopped" : "read on"];
  };
  const range = { fromNs: OPEN + EPOCH_NS + 2001n, toNs: OPEN + EPOCH_NS + 4000n };
  assert.deepEqual(await run({ limit: 2 }), ["1,2", "stopped"]);
  assert.deepEqual(await run(range), ["3,4", "read on"]);
  assert.deepEqual(await run({ ...range, tokens: [7], timeBase: "receive" }), ["2,3", "stopped"]);
});

dirTest(
  "a file of messages replaces only an empty file or a Parquet file, and only when it is whole",
  async (dir) => {
    const out = join(dir, "day.parquet");
    const write = (options = {}) => exportMessages(feed(TICKS), { out, onWarning: () => {}, ...options });
    await assert.rejects(write({ out: dir }), /exists and is no Parquet file/);
    writeFileSync(out, "PAR2 and more");
    await assert.rejects(write(), /exists and is no Parquet file/);
    writeFileSync(out, "");
    assert.equal(await write({ limit: 1 }), 1);
    assert.equal(await write(), 2);
    const before = readFileSync(out);
    await assert.rejects(write({ signal: AbortSignal.abort(new Error("stopped")) }), /stopped/);
    assert.deepEqual([readdirSync(dir), readFileSync(out)], [["day.parquet"], before]);
    await write({ out: join(dir, "a/b/day.parquet") });
    const { columns } = await readParquetHead(join(dir, "a/b/day.parquet"));
    assert.deepEqual(columns.filter(({ type }) => type !== "INT64").map(({ name }) => name), [
      "type",
      "side",
    ]);
  },
);
