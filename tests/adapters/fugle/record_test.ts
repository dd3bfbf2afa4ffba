import assert from "node:assert/strict";
import { RollingStore } from "../../../mod.ts";
import { MockFugleServer } from "../../../lib/testing/mod.ts";
import { DATA, dataTest, dirTest, textOf, until } from "../../support/basics.ts";
import { fails, output, start } from "../../support/cli.ts";
import { brief, NaiveBook } from "../../support/events.ts";

const env = { FUGLE_API_KEY: "the-key" };
const sample = (name: string) => JSON.parse(textOf(DATA, `fugle/ws/${name}.json`));

/** Records what `play` sends, which must end in a trade of size 999. */
async function recorded(
  dir: string,
  symbol: string,
  market: string,
  play: (mock: MockFugleServer) => unknown,
) {
  await using mock = await MockFugleServer.start({ secret: env.FUGLE_API_KEY });
  const recorder = start([
    "record",
    "--provider",
    "fugle",
    "--market",
    market,
    "--symbol",
    symbol,
    "--endpoint",
    mock.server.wsUrl,
    "--root",
    dir,
  ], { env });
  const store = new RollingStore(dir);
  await until("it is recording", () => recorder.output.stderr.includes("Recording"));
  const { path } = [...mock.server.peers][0];
  await play(mock);
  await until(
    "the last trade is stored",
    async () => (await store.readTrades("FUGLE", symbol)).at(-1)?.size === 999n,
  );
  assert.equal((await recorder.stop()).code, 0);
  await output(["verify", "--root", dir]);
  const events = await store.readEvents("FUGLE", symbol);
  return {
    path,
    events,
    trades: events.filter((event) => event.kind === "trade").slice(0, -1).map(brief),
    gaps: store.readGaps("FUGLE", symbol),
  };
}

dirTest(
  "pictures become changes, and trades are inferred, deduplicated and checked against the volume",
  async (dir) => {
    const { path, events, trades, gaps } = await recorded(dir, "2330", "stock", async (mock) => {
      const book = (bids: number[][]) =>
        mock.push("books", {
          symbol: "2330",
          bids: bids.map(([price, size]) => ({ price, size })),
          asks: [],
          time: 1,
        });
      const trade = (serial: number, volume: number, fields: object, event?: "snapshot") =>
        mock.push("trades", {
          symbol: "2330",
          price: 100,
          size: 1,
          bid: 99,
          ask: 100,
          isContinuous: true,
          time: 1e15 + serial,
          serial,
          volume,
          ...fields,
        }, event);
      book([[0, 115], [120.85000000000001, 5], [120, 6]]);
      book([[120.85, 5], [119, 7]]);
      trade(1, 10, {}, "snapshot");
      trade(2, 11, {});
      trade(2, 11, {});
      trade(3, 50, { isTrial: true });
      trade(4, 12, { price: 99 });
      trade(5, 13, { price: 99.5 });
      trade(9, 20, { isClose: true, isContinuous: undefined });
      await until("they are stored", () => textOf(dir, "FUGLE/2330/trades.jsonl").split("\n").length === 5);
      mock.server.drop();
      await until("it has subscribed again", () => mock.subscriptions.length === 2);
      trade(9, 20, {}, "snapshot");
      book([[118, 1]]);
      trade(10, 1019, { size: 999 });
    });
    assert.equal(path, "/marketdata/v1.0/stock/streaming");
    assert.deepEqual(events.slice(0, 4).map(brief), [
      "Upsert Bid 120.85 x 5",
      "Upsert Bid 120 x 6",
      "Delete Bid 120 x 0",
      "Upsert Bid 119 x 7",
    ]);
    assert.deepEqual(trades, [
      "trade Ask 100 x 1",
      "trade Bid 99 x 1",
      "trade Unknown 99.5 x 1",
      "trade Unknown 100 x 1",
    ]);
    assert.deepEqual(
      [NaiveBook.of(events).both(), gaps.map(({ stream, cause }) => `${stream} ${cause}`)],
      [[[["118", "1"]], []], ["book first-snapshot", "trades volume-jump", "book disconnect"]],
    );
    assert.match(gaps[1].detail!, /6 more/);
  },
);

dataTest("the stock samples are recorded by the rules", async (dir) => {
  const { events, trades } = await recorded(dir, "2330", "stock", (mock) => {
    for (
      const name of [
        "constructed/stock-books-snapshot",
        "constructed/stock-trades-trial",
        "stock-trades",
        "constructed/stock-trades-snapshot",
        "stock-books-continuous",
        "stock-trades-continuous",
        "constructed/stock-books-market-order",
      ]
    ) {
      mock.push(sample(name).channel, sample(name).data, sample(name).event);
    }
    mock.push("trades", { symbol: "2330", price: 1, size: 999 });
  });
  assert.deepEqual(
    [trades, NaiveBook.of(events).both()],
    [["trade Unknown 568 x 4778", "trade Bid 2400 x 1"], [[["622", "5000"], ["621", "24"]], []]],
  );
});

dataTest("the futopt samples are recorded by the rules", async (dir) => {
  const { path, events, trades } = await recorded(dir, "TXFA4", "futopt", (mock) => {
    for (const name of ["futopt-books", "futopt-books-derived", "futopt-trades-trial", "futopt-trades"]) {
      mock.push(sample(name).channel, { ...sample(name).data, symbol: "TXFA4" });
    }
    mock.push("trades", {
      symbol: "TXFA4",
      trades: [{ price: 7.1387, size: 2 }, { price: 1, size: 999 }],
      serial: 2e5,
      time: 1.8e15,
    });
  });
  assert.deepEqual(
    [path, trades, events.filter((event) => event.kind === "book").length],
    ["/marketdata/v1.1/futopt/streaming", ["trade Ask 17540 x 1", "trade Unknown 7.1387 x 2"], 10],
  );
});

dirTest("a rejected key and a refused subscription end the recorder with their cause", async (dir) => {
  const intercept = ({ event }, peer) =>
    event === "subscribe" &&
    (peer.send({ event: "error", code: 1001, data: { message: "Limit reached" } }), true);
  await using mock = await MockFugleServer.start({ secret: env.FUGLE_API_KEY, intercept });
  const words = [
    "record",
    "--provider",
    "fugle",
    "--symbol",
    "2330",
    "--endpoint",
    mock.server.wsUrl,
    "--root",
    dir,
  ];
  await fails(words, 1, /rejected the credential/, { env: { FUGLE_API_KEY: "wrong" } });
  assert.equal(mock.server.connections, 1);
  await fails(words, 1, /error 1001: Limit reached \(while subscribing to 2330/, { env });
});
