import assert from "node:assert/strict";
import { test } from "node:test";
import { peekDepthFrame } from "../../../lib/adapters/binance/depth_frame.ts";
import { readExchangeInfo } from "../../../lib/adapters/binance/exchange_info.ts";
import { idIn, readLastTrade, readLevels, timeIn } from "../../../lib/adapters/binance/payloads.ts";
import { change } from "../../../lib/core/message.ts";
test("ids and times are whole numbers in their range, and microseconds are told by their size", () => {
  assert.deepEqual([-1, 0].map((a) => idIn({ a }, "a")), [-1, 0]);
  for (const a of [-2, 1.5, "1", 2 ** 53]) assert.throws(() => idIn({ a }, "a"), /"a" is not an id/);
  assert.deepEqual([0, 1, 1.5, 1e13 - 1, 1e13, 1e14 - 1, 1e14].map((E) => timeIn({ E }, "E")), [
    undefined,
    1,
    undefined,
    1e13 - 1,
    undefined,
    undefined,
    1e11,
  ]);
  assert.deepEqual([[], [{ a: 1, T: 2 }, { a: 3, T: 4 }]].map(readLastTrade), [
    { id: -1 },
    { id: 3, venueMs: 4 },
  ]);
  for (const body of [{}, [{ a: 1 }, 2]]) assert.throws(() => readLastTrade(body), /no list of trades/);
});

test("levels are pairs of strings, and a finer one widens the scale of all", () => {
  const scale = { priceScale: 0, sizeScale: 0 };
  assert.deepEqual(readLevels([["2", "0"]], [["2.5", "0.01"]], scale), [change(0, 20, 0), change(1, 25, 1)]);
  assert.deepEqual(scale, { priceScale: 1, sizeScale: 2 });
  for (
    const [bids, why] of [
      [[[1, "1"]], /not a string/],
      [[["1", 1]], /not a string/],
      [[null], /not a string/],
      [[["1", "-1"]], /negative/],
      [{}, /not a list/],
    ]
  ) {
    assert.throws(() => readLevels(bids, [], scale), why);
  }
});

test("exchangeInfo gives each symbol's status and scale, and the weight of a minute", () => {
  const symbol = (name, tickSize, more = {}) => ({
    symbol: name,
    filters: [null, { filterType: "PRICE_FILTER", tickSize }],
    ...more,
  });
  const rule = { rateLimitType: "REQUEST_WEIGHT", interval: "MINUTE", intervalNum: 1, limit: 77 };
  const { instruments, weightPerMinute } = readExchangeInfo({
    symbols: [
      symbol("A", "10.0010", { contractStatus: "PENDING" }),
      symbol("B", 0.1, { status: 1 }),
      symbol("C", "x0.1"),
      symbol("D", "0.1x"),
      symbol(5, "1"),
      { symbol: "E" },
    ],
    rateLimits: [{ rateLimitType: "ORDERS" }, { interval: "DAY" }, { intervalNum: 5 }].map((other) => ({
      ...rule,
      ...other,
      limit: 1,
    })).concat(rule),
  });
  assert.deepEqual(
    Array.from(instruments, ([name, { status, priceScale }]) => `${name} ${status} ${priceScale}`),
    ["A PENDING 3", "B TRADING 0", "C TRADING 0", "D TRADING 0", "E TRADING 0"],
  );
  assert.equal(weightPerMinute, 77);
  for (const limit of [0, "5"]) {
    assert.equal(
      readExchangeInfo({ symbols: [], rateLimits: [{ ...rule, limit }] }).weightPerMinute,
      undefined,
    );
  }
  assert.throws(() => readExchangeInfo({}), /lists no symbols/);
});

test("the fast reader takes the usual spellings itself, and declines each other one", () => {
  const frame = (levels: string, head = '"s":"AB","U":11,"u":12') =>
    `{"stream":"ab@depth","data":{"e":"depthUpdate","E":105,${head},"b":[${levels}}}`;
  const read = (text: string) =>
    peekDepthFrame(text)?.data.b.read({ priceScale: 2, sizeScale: 1 })?.map(({ side, price, size }) =>
      `${side} ${price} ${size}`
    ).join();
  for (
    const [levels, expected] of [
      ['],"a":[]', ""],
      ['["90.09","0"],["0","9.900"]],"a":[["1.5","1"]]', "0 9009 0,0 0 99,1 150 10"],
      ['],"a":[],"ps":"AB","st":1', ""],
      ['["90071992547409.91","1"]],"a":[]', "0 9007199254740991 10"],
      ...[
        '"90071992547409.92","1"',
        '"1.001","1"',
        '"1","1.01"',
        '"","1"',
        '"1:","1"',
        '"1./","1"',
        '"1.:","1"',
        '"/1","1"',
        '11","1"',
        '"1";"1"',
        '"1","1"}',
      ].map((pair) => [`[${pair}]],"a":[]`]),
      ['["1","1"]},"a":[]'],
      ['["1","1"}],"a":[]'],
      ['],"c":[]'],
      ['],"a":[["x","1"]]'],
      ['],"a":[],"st":"'],
      ['],"a":[]}} '],
    ]
  ) assert.equal(read(frame(levels)), expected, levels);
  const { b: _, ...ids } =
    peekDepthFrame(frame("]", '"T":104,"s":"AB","ps":"CD","U":11,"u":12,"pu":10')).data;
  assert.deepEqual(ids, { E: 105, U: 11, u: 12, pu: 10 });
  assert.deepEqual(
    [peekDepthFrame(frame("]")).data.pu, peekDepthFrame(`[${frame("]")}`)],
    [undefined, undefined],
  );
});
