import assert from "node:assert/strict";
import { MockAdapter } from "../../lib/adapters/mock/mock_adapter.ts";
import { StoreWriter } from "../../lib/persist/write/store_writer.ts";
import { dirTest } from "../support/basics.ts";
import { Unattended } from "../support/unattended.ts";

const idsOf = async (run: Unattended, symbol: string) =>
  (await run.trades(symbol)).map((trade) => Number(trade.venueSequence));

dirTest("a pattern takes every trading match, and a new listing from its first trade", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT", "AAABTC"]);
  for (
    const [symbol, status] of [["DEADUSDT", "BREAK"], ["SOONUSDT", "PENDING_TRADING"], ["HALTUSDT", "HALT"]]
  ) venue.list(symbol, status);
  await run.start({ symbols: ["*usdt", "aaausdt"] }).pass(100, venue.play);
  assert.deepEqual(run.stored, ["AAAUSDT"]);
  venue.list("NEWUSDT", "BREAK");
  venue.list("GONEUSDT", "CLOSE");
  await run.pass(35, venue.play);
  for (const symbol of ["NEWUSDT", "SOONUSDT"]) venue.markets.get(symbol)!.status = "TRADING";
  await run.pass(7, venue.play);
  assert.deepEqual([await run.stop(), run.stored], ["ok", ["AAAUSDT", "NEWUSDT", "SOONUSDT"]]);
  const [fresh, opened, twice] = await Promise.all(
    ["NEWUSDT", "SOONUSDT", "AAAUSDT"].map((symbol) => idsOf(run, symbol)),
  );
  assert.deepEqual([fresh.slice(0, 6), opened.includes(6)], [[1, 2, 3, 4, 5, 6], true]);
  assert.equal(new Set(twice).size, twice.length);
});

for (const symbols of [["*USDT"], ["AAAUSDT", "BBBUSDT", "CCCUSDT", "DDDUSDT", "HHHUSDT"]]) {
  dirTest(
    `of ${symbols[0]}, what is delisted ends with a message, degrades nothing, and may come back`,
    async (root) => {
      const { venue, run } = Unattended.ofBinance(root, [
        "AAAUSDT",
        "BBBUSDT",
        "CCCUSDT",
        "DDDUSDT",
        "HHHUSDT",
      ]);
      const market = (symbol: string) => venue.markets.get(symbol)!;
      await run.start({ symbols }).pass(5, venue.play);
      [market("BBBUSDT").status, market("CCCUSDT").status, market("HHHUSDT").status] = [
        "BREAK",
        "DELIVERED",
        "HALT",
      ];
      venue.markets.delete("DDDUSDT");
      await run.pass(150, venue.play);
      assert.deepEqual(
        run.complaints.filter((line) => !line.includes("REST does not tell")),
        [
          "BBBUSDT has stopped trading (status BREAK)",
          "CCCUSDT has expired (status DELIVERED)",
          "DDDUSDT is no longer listed",
        ].map((why) => `warning: BINANCE/${why}, so its recording ends here.`),
      );
      assert.equal(run.health.healthy, true);
      assert.deepEqual([...venue.streams.get(run.peer)!].filter((name) => name.endsWith("Trade")), [
        "aaausdt@aggTrade",
        "hhhusdt@aggTrade",
      ]);
      // Its lock is released.
      const writer = new StoreWriter(root, {});
      assert.equal(writer.writerOf({ venue: "BINANCE", symbol: "CCCUSDT" }).found.commit!.state, "closed");
      await writer.close();
      market("BBBUSDT").status = "TRADING";
      venue.play();
      await run.pass(7, venue.play);
      assert.equal(await run.stop(), "ok");
      assert.deepEqual(run.gaps("BBBUSDT").map(({ stream, cause }) => `${stream} ${cause}`).sort(), [
        "book restart",
        "trades restart",
      ]);
      assert.deepEqual([run.gaps("AAAUSDT"), run.gaps("CCCUSDT"), run.gaps("HHHUSDT")], [[], [], []]);
      assert.deepEqual(
        run.health.symbols.map(({ trades }) => trades),
        await Promise.all(run.stored.map(async (symbol) => (await run.trades(symbol)).length)),
      );
    },
  );
}

dirTest("a list that is faulty, or cannot be had, ends nothing", async (root) => {
  const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT", "BBBUSDT"]);
  await run.start({ symbols: ["*USDT"] }).pass(1, venue.play);
  const replies = [
    [{ body: { symbols: [] } }, () => {}],
    [{ body: { symbols: [{ symbol: "AAAUSDT" }] } }, venue.play],
    [{ status: 500, body: "" }, venue.play],
  ] as const;
  for (const [reply, step] of replies) {
    venue.intercept = (url) => url.pathname.endsWith("Info") ? reply : undefined;
    await run.pass(59, step);
  }
  assert.deepEqual(run.complaints, [
    "warning: Cannot look for new listings. Binance answered /exchangeInfo with HTTP 500. Trying again.",
  ]);
  assert.deepEqual([run.health.healthy, await run.stop(), run.gaps("BBBUSDT")], [true, "ok", []]);
});

for (
  const [stream, other, name] of [["trades", "book", "aggTrade"], ["book", "trades", "depth@100ms"]] as const
) {
  dirTest(
    `${stream} alone is subscribed, stored and judged alone, also through a drop and a restart`,
    async (root) => {
      const { venue, run, asked } = Unattended.ofBinance(root, ["AAAUSDT"], true);
      for (let life = 0; life < 2; life++) {
        await run.start({ market: "usdm", symbols: ["AAAUSDT"], streams: [stream] }).pass(3, venue.play);
        run.peer.drop();
        venue.play();
        await run.pass(70, venue.play);
        assert.deepEqual(
          [run.network.peers.size, [...venue.streams.get(run.peer)!]],
          [1, [
            `aaausdt@${name}`,
          ]],
        );
        assert.deepEqual([run.health.healthy, run.health.symbols[0].streams[other].isLeftOut], [true, true]);
        assert.equal(await run.stop(), "ok");
        venue.play();
      }
      assert.deepEqual(asked(stream === "trades" ? "/depth" : "/aggTrades"), []);
      assert.deepEqual(run.store.listStreams("BINANCE_USDM", "AAAUSDT"), [stream, "gaps"].sort());
      assert.deepEqual(
        run.gaps("AAAUSDT", "BINANCE_USDM").map((gap) => `${gap.stream} ${gap.cause}`),
        ["disconnect", "restart", "disconnect"].map((cause) => `${stream} ${cause}`),
      );
      assert.deepEqual(
        [...new Set(run.store.readCoverage("BINANCE_USDM", "AAAUSDT").map((span) => span.stream))],
        [stream],
      );
    },
  );
}

dirTest(
  "a user's own adapter gets patterns if it can list, and its other stream is left out",
  async (root) => {
    const run = new Unattended(root, {});
    const listed = ["AB", "AC", "B"].map((symbol) => ({ symbol, status: "up", state: "trading" }));
    const adapter = Object.assign(new MockAdapter(), { listInstruments: () => Promise.resolve(listed) });
    const plain = new MockAdapter();
    await run.start([
      { provider: "own", adapter, symbols: ["A?"], streams: ["trades"] },
      { provider: "own", adapter: plain, symbols: ["Z*"] },
    ]).pass(1);
    assert.deepEqual([adapter, plain].map(({ subscribed }) => subscribed.map(({ symbol }) => symbol)), [
      ["AB", "AC"],
      ["Z*"],
    ]);
    const base = {
      venue: "SIM",
      symbol: "AB",
      sequence: 1n,
      price: 1n,
      size: 1n,
      priceScale: 0,
      sizeScale: 0,
      tsExchangeNs: 1n,
      tsRecvNs: 0n,
    };
    adapter.pushEvent({ ...base, kind: "book", side: "Bid", level: 0, action: "Upsert" });
    adapter.pushEvent({ ...base, kind: "trade", aggressor: "Ask" });
    for (const stream of ["book", "both"] as const) {
      adapter.pushGap({
        venue: "SIM",
        symbol: "AB",
        stream,
        cause: stream,
        fromNs: 1n,
        toNs: 2n,
      });
    }
    // What still sends is not ended, though the list has lost it.
    listed.splice(0, 2, { ...listed[1], state: "expired" });
    await run.pass(40, () => adapter.pushEvent({ ...base, kind: "trade", aggressor: "Ask" }));
    assert.deepEqual(run.health.symbols.map(({ streams }) => !!streams.trades.isLeftOut), [
      false,
      true,
      false,
    ]);
    await run.stop();
    assert.deepEqual(
      [run.store.listStreams("SIM", "AB"), run.gaps("AB", "SIM").map((gap) => `${gap.stream} ${gap.cause}`)],
      [["gaps", "trades"], ["trades both"]],
    );
  },
);

for (const [name, status] of [["new to the list", undefined], ["pending", "PENDING_TRADING"]]) {
  dirTest(`the trades that a symbol makes before it is seen are fetched, if it was ${name}`, async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
    if (status) venue.list("NEWUSDT", status);
    await run.start({ symbols: ["*USDT"], streams: ["trades"] }).pass(100, venue.play);
    venue.list("NEWUSDT");
    venue.markets.get("NEWUSDT")!.pastTrades = [];
    for (let i = 0; i < 1500; i++) venue.trade("NEWUSDT");
    await (await run.pass(45, venue.play)).pass(1);
    assert.equal(await run.stop(), "ok");
    const ids = (await idsOf(run, "NEWUSDT")).sort((a, b) => a - b);
    assert.deepEqual(ids, Array.from({ length: 1545 }, (_, i) => i + 1));
    assert.deepEqual(run.gaps("NEWUSDT"), []);
  });
}

dirTest(
  "an old symbol that earlier lists had left out begins with a gap, and nothing is fetched",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT"]);
    await run.start({ symbols: ["*USDT"], streams: ["trades"] }).pass(10);
    venue.list("OLDUSDT");
    venue.markets.get("OLDUSDT")!.tradeId = 5_000_000;
    await run.pass(45, venue.play);
    await run.stop();
    assert.deepEqual(run.gaps("OLDUSDT").map(({ cause, firstMissingId }) => [cause, firstMissingId]), [[
      "not-recorded",
      undefined,
    ]]);
  },
);

dirTest(
  "a symbol that two sources match goes to the one that names it, or else to the first",
  async (root) => {
    const { venue, run } = Unattended.ofBinance(root, ["AAAUSDT", "ABBUSDT", "ABBBTC"]);
    await (await run.start([
      { symbols: ["*USDT"], streams: ["trades"] },
      { symbols: ["aaa-usdt", "AB*"], market: "spot" },
    ]).pass(1)).pass(5, venue.play);
    await run.pass(1);
    assert.equal(await run.stop(), "ok");
    assert.deepEqual(
      await Promise.all(
        run.stored.map(async (
          name,
        ) => [
          name,
          (await run.trades(name)).length,
          (await run.store.readBooks("BINANCE", name)).length > 0,
        ]),
      ),
      [["AAAUSDT", 5, true], ["ABBBTC", 5, true], ["ABBUSDT", 5, false]],
    );
  },
);
