import { at } from "../../support/frames.ts";
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { Driven } from "../../support/driven.ts";

process.env.TEST_FUGLE_ADAPTER = "not-a-secret";

function driven(config: object = { endpoint: "ws://fugle.invalid" }) {
  const venue = {
    received: [] as string[],
    quotes: [] as string[],
    acknowledges: ["trades", "books"],
    reply: { body: { symbol: "" } } as object,
  };
  const run: Driven = new Driven({
    provider: "fugle",
    credentials: { keyIdEnv: "TEST_FUGLE_ADAPTER" },
    ...config,
  }, {
    onRequest(url) {
      if (!url.pathname.endsWith("/tickers")) {
        venue.quotes.push(`${url.href}@${Math.floor(run.clock.time / 1000)}`);
      }
      return venue.reply;
    },
    onFrame(peer, frame) {
      const { event, data } = JSON.parse(frame as string);
      venue.received.push([event, ...event === "auth" ? [] : Object.values(data)].join(" "));
      if (event === "auth") peer.send({ event: "authenticated" });
      if (event === "subscribe" && venue.acknowledges.includes(data.channel)) {
        peer.send({ event: "subscribed", data: { id: data.channel + data.symbol, ...data } });
      }
    },
  });
  const send = (
    channel: string,
    data: object,
    event = "data",
  ) => (run.peer.send({ event, channel, id: `${channel}A`, data: { symbol: "A", ...data } }), run.pass());
  const fact = (name: string) => new RegExp(`${name}=([^;]*)`).exec(run.adapter.health().protocolInfo)![1];
  return { venue, run, adapter: run.adapter, send, fact };
}

test("each market has its venue, flags and addresses, and one address gives the other", async () => {
  for (
    const [config, stream, quote, flags] of [
      [
        { endpoint: "ws://a.invalid" },
        "ws://a.invalid/marketdata/v1.0/stock/streaming",
        "http://a.invalid/marketdata/v1.0/stock/intraday/quote/A%2FB",
        "",
      ],
      [
        { restEndpoint: "https://b.invalid/x", market: "oddlot" },
        "wss://b.invalid/x/v1.0/stock/streaming",
        "https://b.invalid/x/v1.0/stock/intraday/quote/A%2FB?type=oddlot",
        " true",
      ],
      [
        { endpoint: "ws://a.invalid/y/v1.0/futopt/streaming", market: "afterhours" },
        "ws://a.invalid/y/v1.0/futopt/streaming",
        "http://a.invalid/y/v1.0/futopt/intraday/quote/A%2FB?session=afterhours",
        " true",
      ],
      [
        { endpoint: "ws://a.invalid/streaming", restEndpoint: "http://b.invalid", market: "futopt" },
        "ws://a.invalid/streaming",
        "http://b.invalid/marketdata/v1.0/futopt/intraday/quote/A%2FB",
        "",
      ],
    ]
  ) {
    const { venue, run, adapter, fact } = driven(config);
    await run.start(" a/b ", "A/B");
    await run.clock.finish(adapter.confirmSilence());
    await run.pass(21_000);
    assert.deepEqual(
      [run.network.dialed[0].url, venue.quotes[0].split("@")[0], fact("market")],
      [stream, quote, config.market ?? "stock"],
    );
    assert.deepEqual(venue.received.slice(1, 4), [
      "ping",
      `subscribe trades A/B${flags}`,
      `subscribe books A/B${flags}`,
    ]);
    assert.equal(run.warnings.length, +!config.endpoint);
  }
});

test("a subscription waits for both channels, and an error fails only those that wait", async () => {
  const { venue, run, adapter, send, fact } = driven();
  await run.start("B");
  venue.acknowledges = ["trades"];
  const subscribed = adapter.subscribe({ symbol: "A" });
  await run.pass();
  await send("books", {}, "snapshot");
  await run.clock.finish(subscribed, 1);
  const refused = adapter.subscribe({ symbol: "C" }).catch(({ message }) => message);
  await run.pass();
  for (const data of [{ code: 7, message: "Full" }, { message: "Odd" }]) {
    (run.peer.send({ event: "error", data, code: data.code }), await run.pass(300));
  }
  assert.match(await refused, /^Fugle reports error 7: Full \(while subscribing to C;/);
  assert.deepEqual(
    [run.warnings, fact("subscribed"), adapter.health().degraded],
    [["Fugle reports an error: Odd."], "2", true],
  );
  for (const [end, why] of [[() => run.peer.drop(), /1006/], [() => adapter.close(), /was closed/]]) {
    await run.pass(2000);
    const waiting = adapter.subscribe({ symbol: "D" });
    end();
    await assert.rejects(run.clock.finish(waiting, 100), why);
  }
  assert.equal(fact("subscribed"), "0");
});

test("a frame that cannot be used is a gap in the book that it may have been for", async () => {
  const { run, adapter, send, fact } = driven();
  await run.start("A");
  await send("books", {});
  for (
    const spoil of [
      () => send("trades", { price: "x", size: 1 }),
      () => send("books", { bids: 1 }),
      () => run.peer.send("{"),
    ]
  ) {
    await spoil();
    await send("books", { price: 1, size: 1 });
  }
  for (const event of ["data", "data", "snapshot"]) {
    await send("trades", { price: 1, size: 1, volume: 1 }, event);
  }
  assert.deepEqual(
    [run.causes, adapter.health().rejectedMessages, run.trades.length, fact("repeated_trades")],
    [Array(2).fill("book bad-message"), 3, 1, "1"],
  );
});

test("quotes are asked for 2 s apart, and a minute after a failure that is not about one symbol", async () => {
  for (
    const [reply, seconds, why] of [
      [{ body: { symbol: "A", lastTrade: { time: 1 } } }, [21, 23, 41, 44]],
      [{ status: 404, body: {} }, [21, 23, 41, 44], /HTTP 404/],
      [{ status: 429, body: {} }, [21], /HTTP 429/],
      [{ body: {} }, [21, 23, 41, 44], /is no quote/],
      [{ body: { symbol: "A", lastTrade: {} } }, [21, 23, 41, 44], /has no time/],
    ]
  ) {
    const { venue, run, adapter } = driven({ endpoint: "ws://fugle.invalid", silenceTimeoutMs: 1e6 });
    venue.reply = reply;
    await run.start("A", "B", "C");
    await adapter.unsubscribe({ venue: "FUGLE", symbol: "C" });
    await run.pass(50_000);
    assert.deepEqual(venue.quotes.map((line) => Number(line.split("@")[1])), seconds);
    assert.deepEqual(
      [run.warnings.length, venue.received.filter((line) => line.startsWith("unsub")).length > 0],
      [why ? 1 : 0, true],
    );
    if (why) assert.match(run.warnings[0], why);
    const startMs = run.clock.time;
    await run.clock.finish(adapter.confirmSilence());
    assert.equal(run.clock.time > startMs, !why, "a stop asks once more only where REST works");
  }
});

test("only live data shows a socket's lag", async () => {
  for (const [event, lagMs] of [["data", 7000], ["snapshot", 0], ["heartbeat", 0], ["pong", 0]]) {
    const { run, adapter, send } = driven();
    await run.start("A");
    await send("books", { time: Math.floor(run.clock.now()) * 1000 });
    await run.pass(1000);
    await send("books", { time: Math.floor(run.clock.now() - 7000) * 1000 }, event);
    await run.pass(1000);
    assert.deepEqual(adapter.health().lagsMs, [lagMs]);
    run.peer.drop();
    await run.pass();
    assert.deepEqual(
      [adapter.health().lagsMs, /1006/.test(adapter.health().lastError), /1006/.test(run.warnings.at(-1))],
      [[], true, true],
    );
  }
});

test("a stock has two decimals and a future four, and an error does not echo the key", async () => {
  for (const [market, scale] of [["stock", 2], ["futopt", 4]]) {
    const { run, send } = driven({ endpoint: "ws://fugle.invalid", market });
    await run.start("A");
    for (const symbol of ["A", "B"]) await send("trades", { symbol, price: 1, size: 1 });
    run.peer.send({ event: "error", data: { message: "not-a-secret is odd" } });
    await run.pass();
    assert.deepEqual(
      [run.trades[0].priceScale, run.warnings],
      [scale, [
        "A has rolled from A to B.",
        "Fugle reports an error: *** is odd.",
      ]],
    );
  }
});

test("REST vouches for the trades of up to 15 symbols, and signs of life for more", async () => {
  for (const count of [15, 16]) {
    const { run, adapter } = driven();
    await run.start(...Array.from({ length: count }, (_, i) => `S${i}`));
    run.peer.send({ event: "heartbeat", data: { time: at(5000) * 1000 } });
    await run.pass();
    const { evidence, timeline } = adapter.findOutput({ venue: "FUGLE", symbol: "S0" });
    assert.deepEqual(
      [evidence.trades.reach.elapsedMs > 300, timeline.knowsVenueClock, timeline.venueNowMs()],
      [count > 15, false, at(5048)],
    );
  }
});

test("after a reconnect the trades are asked about only once they are subscribed again", async () => {
  const { venue, run, adapter } = driven({ endpoint: "ws://fugle.invalid", silenceTimeoutMs: 1e6 });
  await run.start("A");
  venue.acknowledges = ["books"];
  run.peer.close(1000);
  await run.pass(30_000);
  assert.deepEqual([run.network.dialed.length, venue.quotes, run.causes], [2, [], []]);
  run.peer.send({ event: "subscribed", data: { id: "t", channel: "trades", symbol: "A" } });
  await run.pass(22_000);
  assert.deepEqual(
    [venue.quotes.length, run.causes, adapter.health().lastError?.includes("REST")],
    [1, [
      "trades disconnect",
    ], false],
  );
});
