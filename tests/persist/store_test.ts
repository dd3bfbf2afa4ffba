import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { appendFileSync, cpSync, existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import * as fc from "fast-check";
import { type MarketEvent, PersistError, RollingStore } from "../../mod.ts";
import { Row } from "../../lib/core/row.ts";
import { FastLineParser } from "../../lib/persist/format/fast_line_parser.ts";
import { parseLine } from "../../lib/persist/format/line_parser.ts";
import { escapeName, unescapeName } from "../../lib/persist/format/names.ts";
import { all, csvRows, DATA, dataTest, dirTest, textOf } from "../support/basics.ts";
import { fails, output } from "../support/cli.ts";
import { ID, level, trade, writeStore } from "../support/events.ts";

const quiet = { onWarning() {} };
const order = (events: MarketEvent[]) => events.map((event) => `${event.kind} ${event.sequence}`).join(", ");

function storeWith(dir: string, files: Record<string, string | Uint8Array>) {
  mkdirSync(join(dir, "SIM/TEST"), { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, "SIM/TEST", name), content);
  return new RollingStore(dir, quiet);
}

const bookLine = (seq: number, more = "") =>
  `{"seq":${seq},"side":"Bid","level":0,"price":${seq},"size":5,"action":"Upsert"${more}}\n`;
const tradeLine = (seq: number) => `{"seq":${seq},"price":9,"size":1,"aggressor":"Ask"}\n`;

dataTest("of_persist's own store reads exactly", async (dir) => {
  cpSync(join(DATA, "of_persist"), dir, { recursive: true });
  const store = new RollingStore(dir);
  assert.deepEqual(
    [store.listVenues(), store.listSymbols("CME"), store.listStreams("CME", "ESM6")],
    [["CME"], ["ESM6", "NQM6"], ["book", "trades"]],
  );
  const lines = ["book", "trades"].flatMap((name) => textOf(dir, `CME/ESM6/${name}.jsonl`).trim().split("\n"))
    .map((line) => JSON.parse(line.replace(/:(\d+)/g, ':"$1"'))).sort((a, b) => a.seq - b.seq);
  const rows = csvRows(await output(["replay", "cme/esm6", "--format", "csv", "--root", dir]));
  assert.deepEqual(
    rows.map((row) => Object.values(row).slice(0, 9)),
    lines.map((
      l,
    ) => [
      l.seq,
      l.side ? "book" : "trade",
      l.side ?? l.aggressor,
      l.price,
      l.size,
      l.ts_exchange_ns,
      l.ts_recv_ns,
      l.action ?? "",
      l.level ?? "",
    ]),
  );
  assert.equal(order(await store.readEvents("CME", "NQM6")), "book 1, trade 2, book 7, trade 7");
  assert.equal(order(await store.readBooks("CME", "NQM6")), "book 7, book 1");
  assert.deepEqual(
    (await store.verify("CME", "NQM6")).damage.concat((await store.verify("CME", "ESM6")).damage),
    [],
  );
  assert.deepEqual(
    readdirSync(join(dir, "CME/ESM6")).sort(),
    ["book.jsonl", "trades.jsonl"],
    "reading writes nothing",
  );
});

dirTest("lines are of_persist's schema 1, with only added keys", async (dir) => {
  await writeStore(dir, [
    level(1, { level: 3 }),
    trade(2, { aggressor: "Unknown", size: 92_233_720_368_500_000_000n, sizeScale: 8 }),
  ]);
  assert.equal(
    textOf(dir, "SIM/TEST/book.jsonl"),
    '{"schema":1,"seq":1,"side":"Bid","level":3,"price":10000,"size":1,"action":"Upsert","ts_exchange_ns":1767571201000000000,"ts_recv_ns":1767571201000000007,"price_scale":2,"size_scale":0}\n',
  );
  assert.equal(
    textOf(dir, "SIM/TEST/trades.jsonl"),
    '{"schema":1,"seq":2,"price":10000,"size":9223372036850000000,"aggressor":"Bid","ts_exchange_ns":1767571202000000000,"ts_recv_ns":1767571202000000007,"price_scale":2,"size_scale":7,"side_unknown":true}\n',
  );
});

const u64 = fc.oneof(
  fc.bigInt(0n, 99n),
  fc.bigInt(10n ** 18n, 2n * 10n ** 18n),
  fc.bigInt(0n, 2n ** 64n - 1n),
);
const i64 = fc.oneof(fc.bigInt(-99n, 10n ** 9n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n));
const common = {
  sequence: u64,
  venueSequence: fc.option(u64, { nil: undefined }),
  price: i64,
  size: i64,
  priceScale: fc.nat(30),
  sizeScale: fc.nat(30),
  tsExchangeNs: u64,
  tsRecvNs: u64,
};
const anyEvent = fc.oneof(
  fc.record({
    ...common,
    side: fc.constantFrom("Bid", "Ask"),
    level: fc.nat(65535),
    action: fc.constantFrom("Upsert", "Delete"),
    snapshot: fc.boolean(),
  }).map((fields) => level(0, { ...fields, more: false })),
  fc.record({ ...common, aggressor: fc.constantFrom("Bid", "Ask", "Unknown") }).map((fields) =>
    trade(0, fields)
  ),
);

dirTest("write then read is the identity, and the merge sorts any order", async (dir) => {
  let run = 0;
  await fc.assert(
    fc.property(fc.array(anyEvent, { maxLength: 40 }), async (events) => {
      const store = await writeStore(join(dir, String(run++)), events);
      const [books, trades] = ["book", "trade"].map((kind) => events.filter((event) => event.kind === kind));
      assert.deepEqual(await store.readBooks("SIM", "TEST"), books);
      assert.deepEqual(await store.readTrades("SIM", "TEST"), trades);
      assert.deepEqual(
        await all(store.replay(ID)),
        [...books, ...trades].sort((a, b) => Number(a.sequence - b.sequence)),
      );
    }),
    { seed: 3, numRuns: 120 },
  );
});

test("the fast line parser declines a line, or reads what the plain one does", () => {
  const lines = [
    '{"schema":1,"seq":12,"side":"Ask","level":3,"price":-15,"size":20,"action":"Delete","ts_exchange_ns":1767571201000000001,"ts_recv_ns":17,"price_scale":2,"size_scale":10,"venue_seq":5,"snapshot":true,"more":true}\n',
    '{"schema":1,"seq":1234,"price":6588400,"size":207,"aggressor":"Bid","ts_exchange_ns":1767571201000000001,"ts_recv_ns":1767571201000000002,"price_scale":2,"size_scale":3,"side_unknown":true}\n',
  ];
  for (const line of lines) {
    let accepted = 0;
    const newRow = () => Object.assign(new Row(ID), { isTrade: line.includes("aggressor") });
    for (let at = 0; at < line.length - 1; at++) {
      for (const char of ["", "0", "9", "-", " ", '"', ",", "}", ":", "e", "99"]) {
        for (const text of [0, 1].map((cut) => line.slice(0, at) + char + line.slice(at + cut))) {
          // The sound line comes first, as the parser remembers its scales.
          const parser = new FastLineParser(Buffer.concat([Buffer.from(line + text)], 600));
          assert.equal(parser.parse(0, newRow()), line.length);
          const [fast, plain] = [newRow(), newRow()];
          if (parser.parse(line.length, fast) < 0) continue;
          parseLine(text, plain);
          assert.deepEqual(fast, plain, text);
          accepted++;
        }
      }
    }
    assert.ok(accepted > 400);
  }
});

dirTest("ranges are inclusive, missing streams are empty, and an append is visible at once", async (dir) => {
  await using store = new RollingStore(join(dir, "new/root"));
  assert.deepEqual(
    [store.listVenues(), await store.readEvents("NO", "NE"), store.listStreams("NO", "NE")],
    [[], [], []],
  );
  for (let seq = 1; seq <= 5; seq++) store.appendTrade(trade(seq));
  assert.deepEqual(await store.readBooks("SIM", "TEST"), []);
  store.appendBook(level(3));
  assert.equal(
    order(await store.readEvents("SIM", "TEST", { fromSequence: 3, toSequence: 4n })),
    "book 3, trade 3, trade 4",
  );
  assert.equal(
    order(await store.readTrades("SIM", "TEST", { fromNs: trade(4).tsRecvNs })),
    "trade 4, trade 5",
  );
  assert.equal(
    order(await store.readTrades("SIM", "TEST", { toNs: trade(2).tsExchangeNs, timeBase: "exchange" })),
    "trade 1, trade 2",
  );
  assert.throws(() => store.appendTrade(trade(6, { price: 1.5 })), /price and size must be bigints/);
  assert.throws(() => new RollingStore(dir + "/new/root").appendTrade(trade(6)), { kind: "locked" });
});

dirTest("lines are read as people save them", async (dir) => {
  const text = `\uFEFF${
    bookLine(1).trim()
  }\r\n\r\n  { "size": 5, "Action": "upsert", "price": "2", "level": 0, "side": "BID", "seq": 2, "note": [1] } \n${
    bookLine(3).trim()
  }`;
  const store = storeWith(dir, { "book.jsonl": text });
  assert.deepEqual(
    (await store.readEvents("SIM", "TEST")).map((event) => [event.price, event.priceScale, event.tsRecvNs]),
    [1n, 2n, 3n].map((price) => [price, 0, 0n]),
  );
  store.appendBook(level(4));
  await store.close();
  assert.equal(order(await store.readEvents("SIM", "TEST")), "book 1, book 2, book 3, book 4");
  await assert.rejects(
    storeWith(dir, { "book.jsonl": Buffer.from(text, "utf16le") }).readBooks("SIM", "TEST"),
    /is UTF-16; save it as UTF-8/,
  );
});

dirTest("a malformed line is an error with its file and line", async (dir) => {
  const faults = {
    "{oops}\n": /not valid JSON/,
    [bookLine(2).replace("\n", "\r")]: /end in CR alone/,
    [bookLine(2).replace("Bid", "Buy")]: /"side" is "Buy", not Bid or Ask/,
    [bookLine(2).replace(":5", ":5.5")]: /"size" is "5.5"/,
    '{"seq":2}\n': /no "price"/,
    [bookLine(2, ',"schema":2')]: /needs a newer/,
    [`${" ".repeat(1 << 21)}x\n`]: /longer than the limit/,
  };
  for (const [line, why] of Object.entries(faults)) {
    const store = storeWith(dir, { "book.jsonl": `${bookLine(1)}\n${line}${bookLine(3)}` });
    await assert.rejects(store.readEvents("SIM", "TEST"), (error: PersistError) => {
      assert.deepEqual(
        [error instanceof PersistError, error.kind, error.line, error.path],
        [true, "invalid-data", 3, join(dir, "SIM/TEST/book.jsonl")],
      );
      return why.test(error.message);
    });
  }
  await fails(["replay", "SIM/TEST", "--root", dir], 1, /line 3 of .*book.jsonl/);
});

dirTest(
  "a torn line and half a message never stop a reader, and are set aside by the next writer",
  async (dir) => {
    const tail = bookLine(3, ',"more":true') + bookLine(3).slice(0, 20);
    const store = storeWith(dir, {
      "book.jsonl": bookLine(1) + tail,
      "trades.jsonl": `${tradeLine(2)}\0\0\0\0`,
    });
    assert.equal(order(await store.readEvents("SIM", "TEST")), "book 1, trade 2");
    await fails(["verify", "--root", dir], 0, /unfinished write/);
    store.appendTrade(trade(3));
    await store.close();
    assert.deepEqual(
      [textOf(dir, "SIM/TEST/book.jsonl"), textOf(dir, "SIM/TEST/set-aside/book.1.torn")],
      [bookLine(1), tail],
    );
    assert.equal(order(await store.readEvents("SIM", "TEST")), "book 1, trade 2, trade 3");
  },
);

dirTest("no name leaves the store, and each comes back as it was", async (dir) => {
  const names = [
    "..",
    ".",
    "../../x",
    "MXFA6/C6",
    "a\\b",
    "币安人生USDT",
    "100%",
    "%2F",
    "CON",
    "nul.txt",
    "a\0b",
    " x ",
    "/etc",
    ".hidden",
  ];
  const store = await writeStore(
    join(dir, "root"),
    names.map((name) => trade(1, { venue: name, symbol: name })),
  );
  assert.deepEqual([readdirSync(dir), store.listVenues()], [["root"], names.toSorted()]);
  for (const name of names) {
    assert.equal((await store.readTrades(name, store.listSymbols(name)[0]))[0].symbol, name);
  }
  assert.ok(existsSync(join(dir, "root/MXFA6%2FC6")));
  for (const name of ["", "x".repeat(241), "\ud800"]) assert.throws(() => escapeName(name), /cannot name/);
  await fc.assert(
    fc.property(
      fc.string({ unit: "binary", minLength: 1, maxLength: 20 }),
      (name) => unescapeName(escapeName(name)) === name,
    ),
    { seed: 4 },
  );
  mkdirSync(join(dir, "root/OLD/BTC:USD"), { recursive: true });
  appendFileSync(join(dir, "root/OLD/BTC:USD/trades.jsonl"), tradeLine(1));
  assert.equal((await store.readTrades("OLD", "BTC:USD")).length, 1);
});
