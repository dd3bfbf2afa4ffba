import assert from "node:assert/strict";
import { join } from "node:path";
import {
  bars,
  exportBars,
  exportQuotes,
  exportSource,
  findSources,
  quotes,
  readSource,
  RollingStore,
  sampleFeed,
  volumeProfiles,
} from "../../mod.ts";
import { all, dirTest } from "../support/basics.ts";
import { duck } from "../support/duckdb.ts";
import {
  brief,
  ID,
  level,
  NaiveBook,
  randomEvents,
  SECOND,
  T0,
  trade,
  writeStore,
} from "../support/events.ts";

const HOUR = 3600n * SECOND;
const hoursOf = (ns: bigint) => Number((ns - T0) / SECOND) / 3600;
/** A trade on each hour of three days: two buys, then a sell. */
const hourly = () =>
  Array.from(
    { length: 72 },
    (_, i) =>
      trade(i + 1, {
        tsExchangeNs: T0 + BigInt(i) * HOUR,
        tsRecvNs: T0 + BigInt(i) * HOUR + 7n,
        aggressor: i % 3 === 2 ? "Bid" : "Ask",
      }),
  );
const shown = async (source, options) =>
  (await all(bars(source, options))).map((bar) =>
    `${hoursOf(bar.timeNs)}: ${bar.trades} ${bar.cumulativeDelta}${bar.hasGap ? "!" : ""}`
  );

dirTest("bars count from each session's start, and cumulative delta starts again there", async (root) => {
  await writeStore(root, hourly());
  const [source, night] = [{ root, ...ID }, { session: "23:00-04:00", timeZone: "+01:00" }];
  assert.deepEqual(await shown(source, { ...night, interval: "2h" }), [
    "0: 2 2",
    "2: 1 1",
    "22: 2 0",
    "24: 2 2",
    "26: 1 1",
    "46: 2 0",
    "48: 2 2",
    "50: 1 1",
    "70: 2 0!",
  ]);
  assert.deepEqual(await shown(source, { ...night, interval: "1d" }), [
    "-2: 3 1!",
    "22: 5 1",
    "46: 5 1",
    "70: 2 0!",
  ]);
  assert.deepEqual(await shown(source, { ...night, trades: 4, toNs: T0 + 47n * HOUR }), [
    "0: 3 1",
    "22: 4 2",
    "26: 1 1",
    "46: 2 0",
  ]);
  assert.deepEqual(await shown(source, { interval: "1d", timeZone: "Asia/Tokyo", date: "2026-01-06" }), [
    "15: 24 8",
  ]);
});

dirTest("a gap marks a session's bars and profile only if it reaches into the session", async (root) => {
  const store = new RollingStore(root);
  store.append(hourly());
  for (
    const [from, to] of [[12, 20], [33, 33.5], [58.5, 59]].map((hours) =>
      hours.map((each) => T0 + BigInt(each * 2) * HOUR / 2n)
    )
  ) {
    store.appendGap({ ...ID, stream: "trades", cause: "disconnect", fromNs: from, toNs: to });
  }
  await store.close();
  const [source, session] = [{ root, ...ID }, "08:30-11:00"];
  assert.deepEqual(await shown(source, { session, trades: 5 }), ["9: 2 2", "33: 2 2!", "57: 2 2!"]);
  assert.deepEqual(await shown(source, { session: "01:00-03:00", interval: "2d", toNs: T0 + 48n * HOUR }), [
    "1: 4 0",
  ]);
  const profileOf = async (options) =>
    (await volumeProfiles(source, options)).map(({ levels, hasGap }) => [levels[0].trades, hasGap]);
  assert.deepEqual(await profileOf({ session }), [[6, true]]);
  assert.deepEqual(await profileOf({ session: "01:00-03:00" }), [[6, false]]);
});

dirTest("a reader's book is right in each session, and an export has only their hours", async (dir) => {
  const events = [...randomEvents(200, 3, HOUR / 4n)];
  await writeStore(join(dir, "store"), events);
  const [source, session] = [{ root: join(dir, "store"), ...ID }, "22:00-02:00"];
  const isInside = ({ tsRecvNs }) => hoursOf(tsRecvNs) % 24 >= 22 || hoursOf(tsRecvNs) % 24 < 2;
  const book = new NaiveBook();
  const read = await all(readSource(source, { session }));
  for (const event of read) {
    book.apply(event);
    if (event.kind === "book" && event.more) continue;
    assert.deepEqual(
      book.both(),
      NaiveBook.of(events.filter(({ sequence }) => sequence <= event.sequence)).both(),
    );
  }
  assert.deepEqual(
    read.filter((event) => event.kind === "trade" || !event.snapshot).map(brief),
    events.filter(isInside).map(brief),
  );
  const out = join(dir, "lake");
  await exportSource(source, { format: "parquet", out, session });
  assert.deepEqual(
    (await duck(`SELECT seq FROM '${out}/trades/**/*.parquet' ORDER BY seq`)).flat(),
    events.filter((event) => event.kind === "trade" && isInside(event)).map(({ sequence }) => `${sequence}`),
  );
});

dirTest(
  "names and patterns find stored symbols, whose events merge by time and share one end",
  async (root) => {
    const names = ["A/BTCUSDT", "A/ETHUSDT", "A/ETHBTC", "A_X/BTCUSDT", "K/BTC/USD"];
    await writeStore(
      root,
      names.flatMap((name, i) =>
        [1, 2].map((seq) => {
          const [venue, ...symbol] = name.split("/");
          return trade(10 * seq + i, { venue, symbol: symbol.join("/") });
        })
      ),
    );
    const found = (...words: string[]) =>
      findSources(root, ...words).map(({ venue, symbol }) => `${venue}/${symbol}`).sort().join(" ");
    assert.equal(found("a/*usdt"), "A/BTCUSDT A/ETHUSDT");
    assert.equal(found("*/BTCUSDT", "A/BTC*"), "A/BTCUSDT A_X/BTCUSDT");
    assert.equal(found("???BTC", "BTC/*"), "A/ETHBTC K/BTC/USD");
    assert.equal(found("A_*/"), "A/BTCUSDT A/ETHBTC A/ETHUSDT A_X/BTCUSDT");
    assert.throws(() => found("A/*EUR"), /Nothing in the store .* matches "A\/\*EUR". The nearest names are/);
    const sequences = async (options) =>
      (await all(readSource(findSources(root), options))).map(({ sequence }) => sequence).join(" ");
    assert.equal(await sequences({}), "10 11 12 13 14 20 21 22 23 24");
    assert.equal(await sequences({ lastMs: 2000 }), "22 23 24");
    assert.equal(await sequences({ lastMs: 1000, toNs: T0 + 13n * SECOND, timeBase: "exchange" }), "12 13");
    await assert.rejects(sequences({ lastMs: 1, fromNs: T0 }), /takes the place of fromNs/);
    await assert.rejects(sequences({ date: "2026-01-05", toNs: T0 }), /names a whole day/);
  },
);

dirTest("a feed and a store merge by exchange time, with each message whole", async (root) => {
  const parsed = await all(readSource({ feed: sampleFeed(300) }));
  await writeStore(
    root,
    parsed.filter((_, i) => i % 20 === 0).flatMap(({ tsExchangeNs }, i) =>
      [true, false].map((more) => level(i + 1, { tsExchangeNs, more }))
    ),
  );
  const merged = await all(readSource([{ feed: sampleFeed(300) }, { root, ...ID }]));
  const stored = await all(readSource({ root, ...ID }));
  assert.deepEqual(merged, [...parsed, ...stored].sort((a, b) => Number(a.tsExchangeNs - b.tsExchangeNs)));
  await assert.rejects(
    all(readSource({ feed: new Blob([sampleFeed(9)]).stream() }, { lastMs: 1 })),
    /save it as a file/,
  );
});

dirTest("each call warns once of a store or a symbol that is not there", async (dir) => {
  await writeStore(join(dir, "store"), [trade(1)]);
  for (
    const [root, expected] of [
      ["none", /none" does not exist, so nothing is read of X\/ABC/],
      ["store", /store" has no X\/ABC/],
    ] as const
  ) {
    const source = { root: join(dir, root), venue: "X", symbol: "ABC" };
    for (
      const call of [
        (options) => all(readSource(source, options)),
        (options) => all(bars(source, { ...options, trades: 1, lastMs: 1 })),
        (options) => all(quotes(source, options)),
        (options) => volumeProfiles(source, options),
        async (options) =>
          (await exportSource(source, { ...options, format: "tardis", out: join(dir, "out") })).files,
      ]
    ) {
      const warnings: string[] = [];
      assert.deepEqual(await call({ onWarning: (text: string) => warnings.push(text) }), []);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], expected);
    }
  }
});

dirTest("Parquet files of bars and quotes hold prices of any fineness exactly", async (root) => {
  const tiny = { price: 123n, priceScale: 13 };
  await writeStore(root, [
    trade(1),
    level(2, { price: 1n, priceScale: 9 }),
    level(3, { side: "Ask", price: 20_000_001n, priceScale: 13 }),
    trade(61, tiny),
    trade(62, { ...tiny, price: 124n, size: 2n }),
  ]);
  const out = join(root, "out.parquet");
  assert.equal(await exportBars({ root, ...ID }, { interval: "1m", out }), 2);
  assert.deepEqual(await duck(`SELECT open, vwap FROM '${out}'`), [
    ["100", "100"],
    ["0.0000000000123", "0.000000000012366666667"],
  ]);
  assert.equal(await exportQuotes([{ root, ...ID }], { out }), 2);
  assert.deepEqual(await duck(`SELECT mid, venue FROM '${out}'`), [
    ["null", "SIM"],
    ["0.00000100050005", "SIM"],
  ]);
});
