import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { gzipSync, zstdCompressSync } from "node:zlib";
import {
  bars,
  Contracts,
  FeedReader,
  OrderflowError,
  parseDecimal,
  parseTime,
  RollingStore,
  sampleFeed,
} from "../../mod.ts";
import { encode } from "../../lib/adapters/cqg/protobuf.ts";
import { ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import { Batch, decodeEnvelope, encodeEnvelope, START } from "../../lib/cluster/batch.ts";
import { seededRandom } from "../../lib/core/random.ts";
import { parseDuration, parseSize } from "../../lib/core/units.ts";
import { checkEvent } from "../../lib/persist/format/check_event.ts";
import { parseSettings } from "../../lib/recorder/config_file.ts";
import { DBN_FUZZ_TARGET } from "../importers/dbn_fuzz.ts";
import { CSV_FUZZ_TARGETS } from "../importers/csv_fuzz_targets.ts";
import { all, PROJECT, textOf } from "./basics.ts";
import { captureOf, snapshotOf } from "./packets.ts";
import { Driven } from "./driven.ts";
import { FakeBinance } from "./fake_binance.ts";
import { FakeCqg, quote } from "./fake_cqg.ts";
import { feed, orders, record } from "./feeds.ts";

process.env.TEST_LOGIN = "not-a-secret";
const credentials = { keyIdEnv: "TEST_LOGIN", secretEnv: "TEST_LOGIN" };
const quiet = { onWarning() {} };
const TOKENS = [
  "null",
  "true",
  "[]",
  "{}",
  '""',
  "-1",
  "0",
  "1e308",
  "1e999",
  "-1e-320",
  "1.5",
  "9".repeat(19),
  "9".repeat(70),
  '"__proto__"',
  '"\\ud800"',
  '{"toString":1}',
  "\n",
  "\0",
  '"',
  ",",
  " ",
];

function mutate(sample: Uint8Array, below: (limit: number) => number): Buffer {
  let text = Buffer.from(sample).toString("latin1");
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const at = below(text.length + 1);
    const values = [...text.matchAll(/"[^"]*"|-?[\d.]+|true|\[[^[\]]*\]/g)];
    const value = values[below(values.length)];
    text = [
      () => text.slice(0, at) + String.fromCharCode(below(256)) + text.slice(at + 1),
      () => text.slice(0, at) + text.slice(at + 1 + below(20)),
      () => text.slice(0, at) + text.slice(below(text.length)).slice(0, below(60)) + text.slice(at),
      () => text.slice(0, at),
    ][below(8)]?.() ??
      text.slice(0, value?.index ?? at) + TOKENS[below(TOKENS.length)] +
        text.slice(value ? value.index + value[0].length : at);
  }
  return Buffer.from(text, "latin1");
}

/** A frame must never throw into the socket, and whatever comes of it must be fit to store. */
async function feedFrame(driven: Driven, symbol: string, frames: (string | Uint8Array)[]) {
  await driven.start(symbol);
  for (const frame of frames) driven.peer.send(frame);
  try {
    for (const event of (await driven.pass()).events) checkEvent(event);
  } catch (cause) {
    throw new Error(`an adapter failed on a frame: ${cause}`, { cause });
  }
}

const TWO_GROUPS = [1, 3, 1, 2, 3].map((seq, i) => ({
  payload: record({ type: "N", seq }, false),
  group: 1 + +(i > 1),
}));

function pcap(): Buffer {
  return captureOf(TWO_GROUPS, {});
}

const LINES =
  '{"schema":1,"seq":1,"side":"Bid","level":0,"price":5,"size":1,"action":"Upsert","ts_exchange_ns":1767571201000000000,"ts_recv_ns":1767571201000000007,"price_scale":2,"size_scale":0,"venue_seq":4,"more":true}\n{"seq":1,"side":"Ask","level":0,"price":6,"size":0,"action":"Delete"}\n';
const ENVELOPE = encodeEnvelope({
  origin: "a",
  after: START,
  until: START,
  followsLoss: false,
  sections: [0, LINES.length, 0],
  part: 1,
  parts: 1,
});

async function readStore(dir: string, name: string, bytes: Uint8Array) {
  const folder = join(dir, name.replace(/\W/g, ""), "A/B");
  mkdirSync(join(folder, "segments"), { recursive: true });
  writeFileSync(join(folder, name), bytes);
  const store = new RollingStore(join(folder, "../.."), quiet);
  await store.verify("A", "B");
  store.describe("A", "B");
  store.readBook("A", "B");
  for (const event of await store.readEvents("A", "B")) assert.equal(typeof event.price, "bigint");
}

/** For each parser of ours: sound inputs, and a run that may throw only an OrderflowError. */
export const FUZZ_TARGETS: Record<
  string,
  { samples: (string | Uint8Array)[]; run(bytes: Buffer, dir: string): unknown }
> = {
  ...CSV_FUZZ_TARGETS,
  feed: {
    samples: [
      sampleFeed(40),
      feed([{ type: "Z", lastSeq: 3 }, { type: "K" }], false),
      gzipSync(sampleFeed(9)),
      zstdCompressSync(sampleFeed(9)),
      pcap(),
      captureOf(TWO_GROUPS, { form: "pcapng", link: "vlan" }),
      captureOf(TWO_GROUPS, { form: "pcapng", link: "cooked2", isBig: true, hasNanos: true }),
      Buffer.concat([snapshotOf(1, 2, orders(1, 2)), feed(orders(2, 4))]),
    ],
    async run(bytes) {
      const reader = new FeedReader(bytes, { ...quiet, skipDamage: bytes.length % 2 === 0 });
      assert.equal((await reader.selectAll()).length, await reader.totalMessages());
      await all(bars({ feed: bytes }, { intervalMs: 1000, ...quiet }));
    },
  },
  lines: { samples: [LINES], run: (bytes, dir) => readStore(dir, "book.jsonl", bytes) },
  sealed: {
    samples: [zstdCompressSync(LINES)],
    run: (bytes, dir) => readStore(dir, "segments/00000001.book.jsonl.zst", bytes),
  },
  gaps: {
    samples: ['{"from_ns":1,"to_ns":2,"stream":"book","cause":"x","after_seq":1,"detail":"y"}\n'],
    run: (bytes, dir) => readStore(dir, "gaps.jsonl", bytes),
  },
  contracts: {
    samples: [
      "1,2,\nC,1,7,OPTIDX,M&M,1475159400,22250,CE\n",
      "FinInstrmId,TckrSymb,XpryDt,StrkPric\n7,A,1475159400,-1\n",
    ],
    run: (bytes, dir) => (writeFileSync(join(dir, "c.csv"), bytes), Contracts.read(join(dir, "c.csv"))),
  },
  config: {
    samples: [textOf(PROJECT, "examples/recorder.jsonc")],
    run: (bytes) => parseSettings("c", bytes.toString()),
  },
  words: {
    samples: ["2026-01-05T09:15:00.5+05:30", "1767584700.25", "1h30m", "1.5GiB", "-12.50e3"],
    run: (bytes) =>
      assert.doesNotMatch(
        String([parseTime, parseDuration, parseSize, parseDecimal][bytes.length % 4](bytes.toString())),
        /NaN/,
      ),
  },
  dbn: DBN_FUZZ_TARGET,
  batch: {
    samples: [ENVELOPE],
    run: (bytes) =>
      new Batch({ venue: "A", symbol: "B" }, decodeEnvelope(bytes.toString()), zstdCompressSync(LINES), "m")
        .forEach(() => {}),
  },
  binance: {
    samples: [
      '{"stream":"btcusdt@depth@100ms","data":{"e":"depthUpdate","E":1,"s":"BTCUSDT","U":101,"u":102,"b":[["999.5","1"]],"a":[["1001","0"]]}}',
      '{"stream":"btcusdt@aggTrade","data":{"e":"aggTrade","E":1,"s":"BTCUSDT","a":5,"p":"1.5","q":"2","T":1,"m":true}}',
      '{"error":{"code":4,"msg":"Too many"},"id":1}',
    ],
    run(bytes) {
      const venue = new FakeBinance();
      return feedFrame(
        new Driven(
          { provider: "binance" },
          { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
        ),
        "BTCUSDT",
        [bytes.toString()],
      );
    },
  },
  fugle: {
    samples: [
      '{"event":"data","id":"books","channel":"books","data":{"symbol":"A","bids":[{"price":1.5,"size":2}],"asks":[],"time":1685338200000000}}',
      '{"event":"data","id":"trades","channel":"trades","data":{"symbol":"A","trades":[{"price":1,"size":2,"bid":1,"time":5}],"total":{"tradeVolume":9},"time":1,"serial":"007"}}',
      '{"event":"subscribed","data":[{"id":"x","channel":"trades","symbol":"A"}]}',
      '{"event":"error","code":1003,"data":{"message":"no"}}',
    ],
    run(bytes) {
      const onFrame = (peer, frame) => {
        const { event, data } = JSON.parse(frame);
        peer.send(
          event === "auth"
            ? { event: "authenticated" }
            : { event: "subscribed", data: { ...data, id: data.channel } },
        );
      };
      return feedFrame(new Driven({ provider: "fugle", credentials }, { onFrame }), "A", [bytes.toString()]);
    },
  },
  rithmic: {
    samples: [
      '{"type":"book","venue":"RITHMIC","symbol":"A","side":"ask","price":5,"size":"2","price_scale":2,"sequence":7,"ts_recv_ns":1766979938554094511}',
      '{"type":"error","message":"x","reconnect":true}',
    ],
    run: (bytes) =>
      feedFrame(new Driven({ provider: "rithmic", endpoint: "ws://bridge.invalid", credentials }, {}), "A", [
        bytes.toString(),
      ]),
  },
  cqg: {
    samples: [
      {
        realTimeMarketData: [
          {
            contractId: 7,
            isSnapshot: true,
            correctPriceScale: 0.01,
            quotes: [{ ...quote(3, -5, 2), quoteUtcTime: 9 }],
          },
          { contractId: 7, quotes: [{ ...quote(0, 5, 2), volume: { significand: 5, exponent: 20 } }] },
        ],
      },
      {
        informationReports: [{
          id: 1,
          statusCode: 3,
          symbolResolutionReport: {
            contractMetadata: { contractId: 8, correctPriceScale: 0.5, volumeScale: { significand: 1 } },
          },
        }],
        ping: { token: "t", pingUtcTime: 1 },
      },
      {
        loggedOff: { logoffReason: 2, redirectUrl: "wss://other.invalid" },
        marketDataSubscriptionStatuses: [{ contractId: 7, statusCode: 0, level: 3 }],
      },
    ].map((message) => encode(ServerMsg, message)),
    run: (bytes) =>
      feedFrame(
        new Driven({ provider: "cqg", endpoint: "wss://cqg.invalid", credentials }, new FakeCqg()),
        "EP",
        [bytes],
      ),
  },
};

/** Runs one mutated input, which the seed decides, and says whether it was accepted. */
export async function fuzzOnce(name: string, seed: number, dir: string): Promise<boolean> {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const { samples, run } = FUZZ_TARGETS[name];
  const input = mutate(Buffer.from(samples[below(samples.length)]), below);
  try {
    await run(input, dir);
    return true;
  } catch (cause) {
    if (cause instanceof OrderflowError) return false;
    throw new Error(
      `${name}, seed ${seed}: ${cause.message.slice(0, 200)}\n  input: ${
        JSON.stringify(input.toString("latin1")).slice(0, 300)
      }`,
      { cause },
    );
  }
}
