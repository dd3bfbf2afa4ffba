import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { OrderBookBuilder } from "../../lib/binary/books/order_book_builder.ts";
import { Contracts } from "../../lib/binary/contracts.ts";
import { packSelected } from "../../lib/binary/decode/selected.ts";
import { summarizeTail } from "../../lib/binary/decode/summarize.ts";
import { FeedReader } from "../../lib/binary/feed_reader.ts";
import { isWorthAHelper } from "../../lib/binary/helper.ts";
import { StreamSequence } from "../../lib/binary/input/sequence.ts";
import { readSource } from "../../lib/source/open_sources.ts";
import { all, dirTest } from "../support/basics.ts";
import { brief } from "../support/events.ts";
import { EPOCH_NS, feed, OPEN, orders, record } from "../support/feeds.ts";

const eventsOfTicks = (ticks, options = {}) =>
  all(readSource({ feed: feed(ticks) }, { onWarning() {}, ...options }));

test("a trade's aggressor follows from its ids, the orders' ages and the last order's instant", async () => {
  const [buy, sell] = [{ type: "N", id: 1, side: "B" }, { type: "N", id: 2, side: "S" }];
  const [now, gone] = [{ time: OPEN }, { time: OPEN, quantity: 0 }];
  for (
    const [before, ids, aggressor] of [
      [[], [0, 0], "Unknown"],
      [[buy], [1, 0], "Bid"],
      [[sell], [0, 2], "Ask"],
      [[], [1, 0], "Bid"],
      [[], [0, 2], "Ask"],
      [[{ ...buy, ...now }], [1, 0], "Bid"],
      [[], [1, 2], "Unknown"],
      [[buy], [1, 2], "Bid"],
      [[sell], [1, 2], "Ask"],
      [[buy, sell], [1, 2], "Bid"],
      [[sell, buy], [1, 2], "Ask"],
      [[sell, buy, { ...sell, type: "M" }], [1, 2], "Bid"],
      [[{ ...buy, ...now }], [1, 2], "Ask"],
      [[{ ...sell, ...now }], [1, 2], "Bid"],
      [[{ ...buy, ...gone }], [1, 2], "Ask"],
      [[{ ...buy, time: OPEN + 2n ** 32n }], [1, 2], "Bid"],
      [[{ ...buy, ...now }, { type: "X", id: 9 }], [1, 2], "Ask"],
      [[{ ...buy, ...now, id: 9 }], [1, 2], "Unknown"],
    ]
  ) {
    const events = await eventsOfTicks([...before, { type: "T", id: ids[0], sellId: ids[1], ...now }]);
    assert.equal(
      events.find(({ kind }) => kind === "trade").aggressor,
      aggressor,
      JSON.stringify([before.map(({ type, id }) => type + id), ids]),
    );
  }
});

test("a message gives its trade first and then its levels, and a break gives a gap for every token", async () => {
  const [gaps, warnings] = [[], []];
  const events = await eventsOfTicks([
    { type: "N", id: 1, price: 101, quantity: 3 },
    { type: "N", id: 2, price: 100 },
    { type: "N", id: 3, side: "S", price: 101, quantity: 5 },
    { type: "C" },
    { type: "T", seq: 8, id: 1, sellId: 3, price: 101, quantity: 3 },
    { type: "Z", lastSeq: 9 },
    { type: "X", seq: 1, id: 2, time: OPEN + 9000n },
  ], { onGap: (gap) => gaps.push(gap), onWarning: (text) => warnings.push(text) });
  assert.deepEqual(events.map((event) => `${event.sequence} ${brief(event)} ${event.level} ${event.more}`), [
    "1 Upsert Bid 1.01 x 3 0 false",
    "2 Upsert Bid 1 x 1 1 false",
    "3 Upsert Ask 1.01 x 5 0 false",
    "8 trade Bid 1.01 x 3 undefined undefined",
    "8 Delete Bid 1.01 x 0 0 true",
    "8 Upsert Ask 1.01 x 2 0 false",
    "1 Delete Bid 1 x 0 0 false",
  ]);
  const us = (ns: bigint) => (ns - OPEN - EPOCH_NS) / 1000n;
  assert.deepEqual(
    gaps.map((gap) =>
      [
        gap.symbol,
        gap.stream,
        gap.cause,
        us(gap.fromNs),
        us(gap.toNs),
        gap.firstMissingId,
        gap.lastMissingId,
        gap.detail,
      ].join(" ")
    ),
    [
      "* both feed-gap 4 8 5 7 stream 1",
      "* both feed-gap 8 8 9 9 stream 1",
      "* both feed-restart 8 9   stream 1",
    ],
  );
  assert.match(warnings.join("\n"), /1 restart of its numbers\.\nAnnulments \(type C\) in the feed: 1\./);
  assert.equal((await eventsOfTicks(orders(1), { onWarning: assert.fail })).length, 1);
});

test("the builder gives the same books and counts from bytes, from messages and from a stream of them", async () => {
  const ticks = [
    { type: "N", id: 0, token: 9, quantity: 5 },
    { type: "N", id: 2 ** 40, token: 10, side: "S", quantity: 5 },
    { type: "M", id: 3, token: 9, price: 99 },
    { type: "X", id: 4 },
    { type: "G", id: 5 },
    { type: "T", token: 9 },
    { type: "T", token: 10, sellId: 2 ** 40 },
    { type: "M", id: 3, token: 9, price: 98 },
    { type: "N", id: 6, token: 8 },
    { type: "X", id: 6, token: 8 },
    { type: "Z", lastSeq: 10 },
  ];
  const reader = (type = "all") => new FeedReader(feed(ticks), { type });
  for (const source of [reader(), await reader().selectAll(), reader()[Symbol.asyncIterator]()]) {
    const books = new OrderBookBuilder({ segment: "cd" });
    books.tokens();
    assert.deepEqual(
      [await books.applyAll(source), books.orderCount, books.unknownOrders, books.tokens()],
      [9, 3, 2, [9, 10]],
    );
    assert.deepEqual(
      [books.depth(9, 1), books.top(10), books.depth(9).bids.length, books.depth(1).bids],
      [
        { bids: [{ price: 100n, size: 5n }], asks: [], priceScale: 7, sizeScale: 0 },
        { bid: undefined, ask: { price: 100n, size: 4n } },
        2,
        [],
      ],
    );
  }
  assert.deepEqual(
    await Promise.all(
      ["orders", "trades", "heartbeats"].map((type) => new OrderBookBuilder().applyAll(reader(type))),
    ),
    [7, 2, 0],
  );
});

dirTest("the end of a file is counted alone only where it is plain", async (dir) => {
  const path = join(dir, "feed.bin");
  const tailOf = (
    bytes: Uint8Array,
    options = {},
  ) => (writeFileSync(path, bytes), summarizeTail(path, options, 47));
  const { summary, allTokens } = await tailOf(feed([...orders(1, 2, 4), { type: "T", seq: 5, token: 8 }]), {
    tokens: [8],
  });
  assert.deepEqual(
    [summary.totalMessages, summary.streams[0].firstSeq, allTokens],
    [1, 2, [{ token: 7, messages: 2 }, { token: 8, messages: 1 }]],
  );
  const restart = { type: "N", seq: 1, time: OPEN + 9000n };
  for (
    const ticks of [orders(1, 2, 2), [...orders(1, 2), restart], [...orders(1), { type: "Z", lastSeq: 1 }]]
  ) assert.equal(await tailOf(feed(ticks)), undefined);
  const damaged = Buffer.concat([feed(orders(1, 2)), Buffer.alloc(20, 0xee)]);
  assert.equal(await tailOf(damaged), undefined);
  assert.equal(await tailOf(damaged, { skipDamage: true }), undefined);
});

dirTest("records are packed whole for another thread, with the warnings and the fault", async (dir) => {
  const path = join(dir, "feed.bin");
  const ticks = Array.from(
    { length: 12_000 },
    (_, i) => ({ type: i % 3 ? "N" : "T", id: i, quantity: 2 ** 30 + i }),
  );
  writeFileSync(path, feed(ticks).subarray(0, -1));
  const packets = await all(packSelected(path, {}, "NT"));
  const bytes = Buffer.concat(packets.map((packet) => packet.bytes));
  assert.deepEqual(
    [packets.length, bytes.length / 56, packets[1].trailer, packets.map(({ warnings }) => warnings.length)],
    [2, 11_999, 9, [0, 1]],
  );
  for (const i of [0, 1, 11_997, 11_998]) {
    const expected = record({ seq: i + 1, ...ticks[i] });
    assert.deepEqual(bytes.subarray(56 * i, 56 * i + expected.length), expected);
  }
  assert.equal((await all(packSelected(path, { strict: true }, "")))[0].fault.offset, 591_953);
  assert.deepEqual(
    [[undefined, 2], [1, 2], [2 ** 28, 1], [2 ** 28 - 1]].map(([size, threads]) =>
      isWorthAHelper(size, { threads })
    ),
    [false, true, false, false],
  );
  assert.equal(isWorthAHelper({ size: 2 ** 28 }, {}), navigator.hardwareConcurrency > 1);
});

dirTest("a contract's numbers are read as spreadsheets write them, and a fault has its line", async (dir) => {
  const path = join(dir, "contracts.csv");
  const read = (text: string, options?) => (writeFileSync(path, text), Contracts.read(path, options));
  const strikeOf = async (strike: string) => (await read(`C;1;5;OPTIDX;a;0;${strike};xx`)).get(5)!.strike;
  for (
    const text of [
      "1234500",
      "1,234,500",
      "1.234.500",
      "1 234 500",
      "1234500,0",
      "1234500.000",
      "1,234500E+06",
      "1,2345e6",
    ]
  ) assert.equal(await strikeOf(text), "12345", text);
  assert.deepEqual(
    [await strikeOf("1.000"), await strikeOf(""), await strikeOf("-1"), await strikeOf(String(2 ** 40 - 1))],
    ["0.01", undefined, undefined, "10995116277.75"],
  );
  for (const text of ["1.5", "x1,000", "1,000x", String(2 ** 40), String(-(2 ** 40))]) {
    await assert.rejects(strikeOf(text), /line 1 of .*its strike is/);
  }
  for (
    const [text, why] of [
      ["C,1,,I,A,0,0,XX", /no token or no symbol/],
      ["C,1,5,I,,0,0,XX", /no token or no symbol/],
      ["C,1,5,I,A,1.4E+09,0,XX", /rounded its expiry/],
      ["C,1,5,I,A,0,0", /has 7 fields/],
      ["C,1,5,I,A,0,0,EQ\n,,\nQ,1", /line 3 .*record type is "Q"/],
      ["P,1,5,6", /lists spreads/],
      ["hello", /not a contract file/],
      ["FinInstrmId,Other", /no column TckrSymb/],
      ['C,"1', /^\w+: Cannot read "/],
    ]
  ) await assert.rejects(read(text), why);
  const stream = await read(
    "2,3\n c , 1 , 5 , futcur , usdinr , 86400 , 0 , XX \nP,1,5,6\nC,1,6,OPTCUR,USDINR,86400,825000000,ce\nC,1,7,EQUITY,USD,0,0,XXL",
    { segment: "cd" },
  );
  assert.deepEqual([...stream].map(({ name, instrument }) => `${name} ${instrument}`), [
    "USDINR-1980-01-02-FUT FUTCUR",
    "USDINR-1980-01-02-82.5-CE OPTCUR",
    "USD-XXL EQUITY",
  ]);
  assert.deepEqual(["usdinr", "usd xxl"].map((name) => stream.find(name).length), [2, 1]);
  assert.throws(() => stream.find("USDINX"), /no instrument "USDINX".*USDINR/);
  const cash = await read(
    "Fin Instrm Id\tTckrSymb\tSctySrs\tFinInstrmNm\tNewBrdLotQty\n9\tsbin\teq\tState Bank\t25\n8\tP\n",
  );
  assert.deepEqual(
    [cash.find("state bank"), cash.size],
    [[{
      token: 9,
      name: "SBIN-EQ",
      symbol: "SBIN",
      instrument: "EQUITY",
      expiry: undefined,
      strike: undefined,
      series: "EQ",
      fullName: "State Bank",
      lotSize: 25,
    }], 2],
  );
  assert.equal((await read("FinInstrmId,TckrSymb,XpryDt")).size, 0);
});

test("a later part's report continues a stream's own", () => {
  const reports = [0, 4].map((seen) => {
    const stream = new StreamSequence(1);
    for (let seq = 2; seq <= seen; seq++) stream.accept(seq, 0, 0);
    stream.append({ firstSeq: 7, lastSeq: 20, gaps: 2, missing: 5 });
    const { firstSeq, lastSeq, gaps, missing } = stream.report();
    return [firstSeq, lastSeq, gaps, missing];
  });
  assert.deepEqual(reports, [[7, 20, 2, 5], [2, 20, 3, 7]]);
});
