import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { exportSource, fillGaps, RollingStore } from "../../mod.ts";
import { LoopbackServer } from "../../lib/testing/mod.ts";
import { csvRows, dirTest, testNeeding, textOf } from "../support/basics.ts";
import { fails, output, run } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { trade } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { NATS_SERVER, NatsCluster } from "../support/nats.ts";
import { Recorded } from "../support/recorded.ts";
import { aggRow, fileIn, MIDNIGHT, Shown } from "./support.ts";

const ID = { venue: "BINANCE", symbol: "ABC" };
const nsAt = (ms: number) => BigInt(MIDNIGHT + ms) * 1_000_000n;
const past = (a: number, fields = {}) => ({
  a,
  p: "2.5",
  q: `${a}`,
  T: MIDNIGHT + a * 1000,
  m: a % 2 === 0,
  ...fields,
});

/** A venue that has these trades, and gives two at a time. */
async function historyOf(
  trades: { a: number }[],
  answer: (fromId: number) => object | undefined = () => undefined,
) {
  const asked: number[] = [];
  const server = await LoopbackServer.start({
    onRequest({ searchParams }) {
      const fromId = asked[asked.push(Number(searchParams.get("fromId"))) - 1];
      return answer(fromId) ?? { body: trades.filter(({ a }) => a >= fromId).slice(0, 2) };
    },
  });
  return { asked, restEndpoint: server.httpUrl, [Symbol.asyncDispose]: () => server.close() };
}

async function storeWith(dir: string, ids: number[]) {
  const shown = new Shown(join(dir, "store"));
  await shown.import(fileIn(dir, "ABC-aggTrades-2024-03-01.csv", ids.map((id) => aggRow(id))));
  return shown;
}

/** Stores trades by their ids, and gaps that name no ids by their times. */
async function record({ root }: Shown, items: (number | [fromMs: number, toMs: number])[]) {
  const writer = new RollingStore(root);
  let seq = 0;
  for (const item of items) {
    if (typeof item === "number") {
      const times = { tsExchangeNs: nsAt(item * 1000), tsRecvNs: nsAt(item * 1000 + 40) };
      writer.appendTrade(trade(++seq, { ...ID, venueSequence: BigInt(item), ...times }));
      continue;
    }
    const [from, to] = item;
    writer.appendGap({
      ...ID,
      stream: "both",
      cause: "disconnect",
      fromNs: nsAt(from + 40),
      toNs: nsAt(to + 40),
      fromExchangeNs: nsAt(from),
      toExchangeNs: nsAt(to),
    });
  }
  await writer.close();
}

dirTest("fill covers only the ids that arrive, and can be run again", async (dir) => {
  const shown = await storeWith(dir, [1, 9, 10]);
  const trades = [
    past(1),
    past(3),
    past(4),
    past(5, { p: "0", q: "0" }),
    past(6),
    past(8),
    past(9),
    past(10),
  ];
  await using venue = await historyOf(trades);
  const words = ["fill", "--root", shown.root, "--rest-endpoint", venue.restEndpoint];
  assert.match(
    (await run(words)).stderr,
    /BINANCE\/ABC: fetched 4 trades. Its trades had 1 gap, and have 2 now/,
  );
  assert.deepEqual(venue.asked, [2, 5, 7]);
  assert.deepEqual(shown.gaps(), [
    "trades skipped-trade-id 1000 3000 ids 2-2",
    "trades skipped-trade-id 6000 8000 ids 7-7",
  ]);
  trades.splice(0, Infinity, past(2), past(3), past(7));
  await output(words);
  assert.match((await run(words)).stderr, /No trades are missing/);
  assert.deepEqual([await shown.ids(), shown.gaps()], ["1 2f 3f 4f 6f 7f 8f 9 10", []]);
  await shown.verify();
  const rows = csvRows(
    await output(["replay", "ABC", "--root", shown.root, "--format", "csv", "--to", "2024-03-01T00:00:03Z"]),
  );
  assert.deepEqual(rows.map((row) => [row.seq, row.venue_seq, row.filled].join()), [
    "1,1,",
    "9,2,true",
    "4,3,true",
  ]);
  await exportSource({ root: shown.root, ...ID }, { format: "parquet", out: join(dir, "lake") });
  assert.deepEqual(await duck(`SELECT count(*), sum(size)::INT FROM '${dir}/lake/trades/**/*.parquet'`), [[
    "9",
    "50",
  ]]);
});

dirTest(
  "a gap that names no ids is filled between its neighbours, and the book's part stays",
  async (dir) => {
    const shown = new Shown(join(dir, "store"));
    await record(shown, [1, 2, [2000, 4500], 5, [5000, 5500], 6, [6000, 8500]]);
    await using venue = await historyOf([3, 4, 5, 6, 7, 8, 9, 10, 11].map((id) => past(id)));
    const [result] = await fillGaps({ root: shown.root, restEndpoint: venue.restEndpoint });
    assert.deepEqual(result, { ...ID, trades: 4, gapsBefore: 3, gapsLeft: 0 });
    assert.equal(await shown.ids(), "1 2 3f 4f 5 6 7f 8f");
    assert.deepEqual((await shown.trades())[2].tsRecvNs, nsAt(3040));
    assert.deepEqual(shown.gaps(), [
      "book disconnect 2000 4500",
      "book disconnect 5000 5500",
      "book disconnect 6000 8500",
    ]);
  },
);

dirTest(
  "whichever trades the venue lacks, a gap holds each of them, and none is left if it lacks none",
  async (dir) => {
    const lost = [3, 4, 5];
    const kinds = {
      "with ids": (path: string) => storeWith(path, [1, 2, 6, 7]),
      "between trades": (path: string) => record(new Shown(join(path, "store")), [1, 2, [2000, 5500], 6, 7]),
      "at the end": (path: string) => record(new Shown(join(path, "store")), [1, 2, [2000, 5500]]),
    };
    const trades: { a: number }[] = [];
    await using venue = await historyOf(trades);
    for (const [kind, make] of Object.entries(kinds)) {
      for (const lacking of [[], [3], [4], [5], [3, 5], [4, 5], lost]) {
        const name = `${kind}, lacking ${lacking.join(" ") || "none"}`;
        mkdirSync(join(dir, name));
        await make(join(dir, name));
        const shown = new Shown(join(dir, name, "store"));
        trades.splice(
          0,
          Infinity,
          ...[1, 2, ...lost, 6, 7].filter((id) => !lacking.includes(id)).map((id) => past(id)),
        );
        await fillGaps({ root: shown.root, restEndpoint: venue.restEndpoint });
        const filled = (await shown.trades()).filter((each) => each.filled).map((each) =>
          Number(each.venueSequence)
        );
        assert.deepEqual(filled, lost.filter((id) => !lacking.includes(id)), name);
        const gaps = shown.store.readGaps(ID.venue, ID.symbol).filter(({ stream }) => stream !== "book");
        const isInGap = (id: number) =>
          gaps.some((gap) => gap.fromExchangeNs! < nsAt(id * 1000) && nsAt(id * 1000) < gap.toExchangeNs!);
        assert.deepEqual([lost.filter(isInGap), gaps.length > 0], [lacking, lacking.length > 0], name);
        for (const { cause } of gaps) {
          assert.equal(cause, kind === "with ids" ? "skipped-trade-id" : "disconnect", name);
        }
      }
    }
  },
);

dirTest("a fetched row without a price or without a size uses up its id, and is no trade", async (dir) => {
  const shown = await storeWith(dir, [1, 6]);
  await using venue = await historyOf([
    past(2, { p: "0" }),
    past(3),
    past(4, { q: "0" }),
    past(5, { q: "0.25" }),
  ]);
  await fillGaps({ root: shown.root, restEndpoint: venue.restEndpoint });
  assert.deepEqual([await shown.ids(), await shown.volumes(), shown.gaps()], ["1 3f 5f 6", "4.25 6 0", []]);
});

dirTest("what the venue has forgotten stays a gap, and another market's trades are refused", async (dir) => {
  const shown = await storeWith(dir, [1, 3, 5]);
  const tooOld = { status: 400, body: { code: -4166, msg: "Search window is restricted" } };
  await using venue = await historyOf([past(4)], (id) => id === 2 ? tooOld : undefined);
  const { code, stderr } = await run([
    "fill",
    "ABC",
    "--root",
    shown.root,
    "--rest-endpoint",
    venue.restEndpoint,
  ]);
  assert.match(stderr, /Search window is restricted.*have 1 now; importing the venue's archive/s);
  await using other = await historyOf([past(2, { T: MIDNIGHT - 120_000 })]);
  await fails(
    ["fill", "--root", shown.root, "--rest-endpoint", other.restEndpoint],
    1,
    /Cannot fill BINANCE\/ABC: .*outside the gap/,
  );
  assert.deepEqual([code, await shown.ids()], [0, "1 3 4f 5"]);
  await new Shown(join(dir, "else"), "ELSE").import(join(dir, "ABC-aggTrades-2024-03-01.csv"));
  await assert.rejects(
    fillGaps({ root: join(dir, "else"), restEndpoint: other.restEndpoint }),
    /ELSE cannot be fetched/,
  );
});

dirTest("the recorder fetches lost trades within seconds, each once, and goes on from them", async (dir) => {
  const venue = new FakeBinance(["ABC"]);
  const recorded = new Recorded(dir, ID, {
    provider: "binance",
    endpoint: "ws://127.0.0.1:9",
    restEndpoint: "http://127.0.0.1:9",
  }, {
    onRequest: (url) => venue.onRequest(url),
    onFrame: (peer, frame) => venue.onFrame(peer, frame),
  });
  venue.now = recorded.venueNow;
  const history: { a: number }[] = [];
  const make = (
    isLost = false,
  ) => (venue.trade("ABC", { isLost }), history.push(venue.markets.get("ABC")!.lastTrade));
  const again = (id: number) => venue.emit("ABC", "aggTrade", { e: "aggTrade", ...history[id - 1] });
  let failures = 2;
  venue.intercept = ({ searchParams }) =>
    !searchParams.has("fromId")
      ? undefined
      : failures-- > 0
      ? { status: 503, body: "" }
      : { body: history.slice(+searchParams.get("fromId")! - 1) };
  await recorded.start().until(1);
  [make(), make(true), make(true), make(true), make()];
  await recorded.until(1.5);
  again(3);
  await recorded.until(5);
  again(4);
  make();
  await recorded.until(6);
  await recorded.stop();
  const shown = new Shown(dir);
  const sorted = async () => (await shown.ids()).split(" ").sort().join(" ");
  assert.deepEqual([await sorted(), recorded.gaps()], ["1 2f 3 4f 5 6", []]);
  await recorded.until(7);
  make();
  await recorded.start().until(9);
  await recorded.stop();
  await recorded.start().until(13);
  make();
  await recorded.until(14);
  await recorded.stop();
  assert.equal(await sorted(), "1 2f 3 4f 5 6 7f 8");
  assert.deepEqual(recorded.gaps().filter((gap) => gap.startsWith("trades")), []);
  await shown.verify();
});

testNeeding("nats-server", NATS_SERVER, "publish carries filled trades, and what they heal", async (dir) => {
  await using nats = await NatsCluster.start(join(dir, "nats"), 1);
  const [shown, copy] = [await storeWith(dir, [1, 5, 6]), new Shown(join(dir, "copy"))];
  const carry = async () => {
    await output(["publish", "--root", shown.root, ...nats.flags]);
    await output(["collect", "--root", copy.root, ...nats.flags]);
  };
  await carry();
  assert.deepEqual(copy.gaps(), ["trades skipped-trade-id 1000 5000 ids 2-4"]);
  await using venue = await historyOf([past(2), past(3)]);
  await fillGaps({ root: shown.root, restEndpoint: venue.restEndpoint });
  await carry();
  await copy.verify();
  assert.deepEqual(
    [await copy.ids(), copy.gaps()],
    ["1 2f 3f 5 6", [
      "trades skipped-trade-id 3000 5000 ids 4-4",
    ]],
  );
  assert.equal(textOf(copy.root, "BINANCE/ABC/trades.jsonl"), textOf(shown.root, "BINANCE/ABC/trades.jsonl"));
});

dirTest("a fetched trade has the scale of the stored ones, or a finer one if it needs that", async (dir) => {
  const shown = new Shown(join(dir, "store"));
  const rows = [aggRow(1, 1000, 1, "2.125"), aggRow(4, 4000, 4, "2.375")];
  await shown.import(fileIn(dir, "ABC-aggTrades-2024-03-01.csv", rows));
  await using venue = await historyOf([past(2, { p: "3" }), past(3, { p: "2.0625" })]);
  await fillGaps({ root: shown.root, restEndpoint: venue.restEndpoint });
  const printed = csvRows(
    await output(["replay", "BINANCE/ABC", "--root", shown.root, "--raw", "--format", "csv"]),
  );
  assert.deepEqual(printed.map(({ price }) => price), ["2125", "3000", "20625", "2375"]);
});
