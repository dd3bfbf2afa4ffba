import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { csvRows, dirTest } from "../support/basics.ts";
import { fails, output, run } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { level, SECOND, trade, writeStore } from "../support/events.ts";
import { feed, OPEN } from "../support/feeds.ts";

const lines = (text: string) => text.trim().split(/\s*\n\s*/);

async function twoVenues(dir: string) {
  const sizes = { sizeScale: 1 };
  await writeStore(join(dir, "data"), [
    level(1, { ...sizes, price: 10_001n, size: 35n, more: true }),
    level(1, { ...sizes, price: 9_990n, size: 20n, more: true }),
    level(1, { ...sizes, side: "Ask", price: 10_004n, size: 15n }),
    level(2, { ...sizes, side: "Ask", price: 10_004n, size: 9n }),
    trade(3),
    level(4, { venue: "OTHER", price: 500n, size: 6n }),
    trade(5, { venue: "OTHER", price: 501n }),
  ]);
  return (words: string) => output(words.split(" "), { cwd: dir }).then(lines);
}

dirTest("the columns of quotes, as CSV, JSONL, text and Parquet", async (dir) => {
  const of = await twoVenues(dir);
  const csv = lines(`
    time,ts_exchange_ns,ts_recv_ns,symbol,has_gap,mid,spread,imbalance,ofi,bid_price_1,bid_size_1,ask_price_1,ask_size_1,bid_price_2,bid_size_2,ask_price_2,ask_size_2
    1767571202000000000,1767571201000000000,1767571201000000007,TEST,false,100.025,0.03,0.57142857,0,100.01,3.5,100.04,1.5,99.9,2,,
    1767571203000000000,1767571202000000000,1767571202000000007,TEST,false,100.025,0.03,0.71875,0.6,100.01,3.5,100.04,0.9,99.9,2,,`);
  assert.deepEqual(await of("quotes SIM/TEST --depth 2 --every 1s --format csv"), csv);
  await of("quotes SIM/TEST --depth 2 --every 1s --format parquet --out q.parquet");
  assert.deepEqual(
    (await duck(`FROM '${dir}/q.parquet'`, true)).map((row) => row.join().replaceAll("null", "")),
    csv,
  );
  assert.deepEqual(
    (await duck(`SELECT typeof(time), typeof(has_gap), typeof(ask_size_2) FROM '${dir}/q.parquet'`))[0],
    ["BIGINT", "BOOLEAN", "DECIMAL(38,9)"],
  );
  const { mid, spread, ofi, bid_size_1, venue } = JSON.parse(
    (await of("quotes S*/TEST --raw --format jsonl"))[1],
  );
  assert.deepEqual([mid, spread, ofi, bid_size_1, venue], ["10002.5", "3", "6", "35", "SIM"]);
  assert.match(
    (await of("quotes SIM/TEST --every 1s --tz Asia/Kolkata"))[1],
    /^2026-01-05T05:30:02.000\+05:30 +TEST +no +100.025 /,
  );
});

dirTest("rows of several symbols name their venue, and those of one do not", async (dir) => {
  const of = await twoVenues(dir);
  assert.deepEqual(await of("book TEST --depth 1 --format csv"), [
    "symbol,side,price,size,venue",
    "TEST,Bid,5,6,OTHER",
    "TEST,Bid,100.01,3.5,SIM",
    "TEST,Ask,100.04,0.9,SIM",
  ]);
  assert.deepEqual(await of("book OTHER --format csv"), ["symbol,side,price,size", "TEST,Bid,5,6"]);
  const snapshots = await of("book SIM OTHER --snapshots --last 2s");
  assert.deepEqual(
    snapshots.map((line) => line.split(",")).map((cells) => [cells[0], cells[3], ...cells.slice(23)].join()),
    [
      "local_ts,bid_price_0,symbol,venue",
      "1767571203000000007,100.01,TEST,SIM",
      "1767571204000000007,5,TEST,OTHER",
      "1767571205000000007,5,TEST,OTHER",
    ],
  );
  for (const kind of ["--trades 1", "--footprint", "--profile"]) {
    await of(`bars */TEST ${kind} --format parquet --out b.parquet`);
    const csv = await of(`bars */TEST ${kind} --format csv`);
    assert.deepEqual(csv.map((line) => line.split(",").slice(-2).join()), [
      "symbol,venue",
      "TEST,OTHER",
      "TEST,SIM",
    ]);
    assert.deepEqual((await duck(`FROM '${dir}/b.parquet'`, true)).map(String), csv);
  }
  const { code, stdout, stderr } = await run([
    "book",
    "TEST",
    "--at",
    "2026-01-05 01:00:03",
    "--tz",
    "+01:00",
  ], { cwd: dir });
  assert.deepEqual([code, /100\.04 +0\.9 +SIM/.test(stdout)], [1, true]);
  assert.match(stderr, /OTHER\/TEST has no book at 2026-01-05T01:00:03.000\+01:00/);
});

dirTest("every command reads and shows a feed's day in Indian time", async (dir) => {
  const path = join(dir, "day.bin");
  // A trade each half hour from 08:45 to 15:45.
  writeFileSync(
    path,
    feed(
      Array.from({ length: 15 }, (_, i) => ({
        type: "T",
        id: 0,
        sellId: 9,
        time: OPEN + BigInt(i - 1) * 1800n * SECOND,
      })),
    ),
  );
  const of = (words: string) => output([...words.split(" "), path, "--tz", "Asia/Kolkata"]).then(lines);
  const hours = (rows: string[]) =>
    rows.slice(1).map((row) => /T(\d\d:\d\d):00\.0+\+05:30/.exec(row)![1]).join(" ");
  assert.equal(hours(await of("bars --interval 2h --session 09:15-15:30")), "09:15 11:15 13:15 15:15");
  assert.equal(hours(await of("parse --session 15:15-09:15")), "08:45 15:15 15:45");
  assert.equal(hours(await of("parse --last 1h")), "14:45 15:15 15:45");
  assert.equal(hours(await of("replay --from 2025-12-29T09:15 --session 08:00-10:15")), "09:15 09:45");
  assert.ok(
    (await of("parse --summary")).some((line) =>
      line.startsWith("Time span: 2025-12-29T08:45:00.000+05:30 to ")
    ),
  );
  const [bar] = csvRows((await of("bars --interval 1d --date 2025-12-29 --format csv")).join("\n"));
  assert.deepEqual([bar.time, bar.trades], [`${Date.parse("2025-12-28T18:30Z")}000000`, "15"]);
  assert.match(
    (await run(["bars", path, "--session", "14:00-15:00"])).stderr,
    /no bars. Without --tz, the session's hours are UTC/,
  );
});

dirTest(
  "a store's listing and replay follow the zone, and flags that contradict are refused",
  async (dir) => {
    const of = await twoVenues(dir);
    assert.match(
      (await of("list SIM --tz America/New_York")).join("\n"),
      /from \(America\/New_York\)[^]*2026-01-04 19:00:01/,
    );
    assert.match((await of("verify SIM --tz America/New_York"))[1], /2026-01-04T19:00:01.000000007-05:00/);
    assert.deepEqual(
      (await of("replay TEST --session 00:00:02-00:00:05 --speed 99x --format csv")).map((line) =>
        line.split(",")[0]
      ),
      ["seq", "2", "3", "4"],
    );
    for (
      const [words, message] of [
        ["bars TEST --last 1M", /--last: months differ in length/],
        ["bars TEST --last 1m --from 0", /--from does not go with --last/],
        ["quotes TEST --format parquet", /--format parquet and --out FILE go together/],
        ["book TEST --last 1m", /--last is for --snapshots/],
      ] as const
    ) await fails(words.split(" "), 2, message, { cwd: dir });
  },
);
