import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { keeping } from "../../../lib/adapters/fugle/keeping.ts";
import { addressesOf, marketOf } from "../../../lib/adapters/fugle/markets.ts";
import { Driven } from "../../support/driven.ts";

process.env.TEST_FUGLE_SUBSCRIPTIONS = "not-a-secret";
const credentials = { keyIdEnv: "TEST_FUGLE_SUBSCRIPTIONS" };

function driven(config = {}) {
  const venue = {
    asked: [] as string[],
    subscribes: [] as string[],
    acknowledges: ["trades", "books"],
    admits: true,
    tickers: () => ({ body: { data: [{ symbol: "2330" }] } }) as object,
    quote: () => ({ status: 404, body: {} }) as object,
  };
  const run: Driven = new Driven(
    { provider: "fugle", endpoint: "ws://fugle.invalid", credentials, silenceTimeoutMs: 1e7, ...config },
    {
      onRequest({ pathname, search }) {
        venue.asked.push(pathname.replace("/marketdata/v1.0/", "") + search);
        return pathname.endsWith("/tickers") ? venue.tickers() : venue.quote();
      },
      onFrame(peer, frame) {
        const { event, data } = JSON.parse(frame as string);
        if (event === "auth" && venue.admits) peer.send({ event: "authenticated" });
        else if (event === "auth") {
          peer.send({ event: "error", data: { message: "Invalid authentication credentials" } });
        }
        if (event !== "subscribe") return;
        venue.subscribes.push(`${data.channel} ${data.symbol}`);
        if (venue.acknowledges.includes(data.channel)) {
          peer.send({ event: "subscribed", data: { id: data.channel + data.symbol, ...data } });
        }
      },
    },
  );
  // This fixes the jitter of the delay before a reconnect.
  Object.assign(run.network, { random: () => 0.5 });
  const send = (channel: string, symbol: string, data = {}) => {
    run.peer.send({ event: "data", channel, id: channel + symbol, data: { symbol, ...data } });
    return run.pass();
  };
  const list = () => run.clock.finish(run.adapter.listInstruments());
  return { venue, run, adapter: run.adapter, send, list, health: () => run.adapter.health() };
}

test("each market lists its own tickers, each once, and is its own venue", async () => {
  for (
    const [market, name, product, ...queries] of [
      ["stock", "FUGLE", "stock", "type=EQUITY"],
      ["oddlot", "FUGLE_ODDLOT", "stock", "type=ODDLOT"],
      ["futopt", "FUGLE", "futopt", "type=FUTURE", "type=OPTION"],
      [
        "afterhours",
        "FUGLE_AFTERHOURS",
        "futopt",
        "type=FUTURE&session=AFTERHOURS",
        "type=OPTION&session=AFTERHOURS",
      ],
    ]
  ) {
    const { venue, run, adapter, list } = driven({ market });
    const data = [{ symbol: "A", name: "Acme" }, null, { symbol: 5 }, { symbol: "B", name: 7 }];
    venue.tickers = () => ({ body: { data } });
    await run.start();
    assert.deepEqual(await run.clock.finish(adapter.subscribe({ symbol: "a" })), {
      venue: name,
      symbol: "A",
    });
    await run.clock.finish(adapter.close());
    assert.deepEqual(await list(), [
      { symbol: "A", status: "LISTED", state: "trading", name: "Acme" },
      { symbol: "B", status: "LISTED", state: "trading", name: undefined },
    ]);
    assert.deepEqual(venue.asked, queries.map((query) => `${product}/intraday/tickers?${query}`));
    assert.deepEqual(adapter.listing, { everyMs: 300_000, isAtHand: false });
  }
});

test("a list that cannot be had fails with its cure", async () => {
  for (
    const [tickers, message] of [
      [() => ({ body: { data: {} } }), /tickers has no list; check --rest-endpoint/],
      [() => ({ status: 401, body: {} }), /401/],
      [() => Promise.reject(new TypeError("no route")), /Check the network, or the endpoint/],
    ]
  ) {
    const { venue, list } = driven();
    venue.tickers = tickers;
    await assert.rejects(list(), { kind: "Other", message });
  }
});

test("the addresses are Fugle's own by default, and a query stays with the address that had it", () => {
  const [live, own] = ["api.fugle.tw/marketdata/v1.0", "a.invalid/marketdata/v1.0"];
  for (
    const [config, stream, rest] of [
      [{}, `wss://${live}/stock/streaming`, `https://${live}`],
      [
        { endpoint: `wss://${own}/stock/streaming?a=1` },
        `wss://${own}/stock/streaming?a=1`,
        `https://${own}`,
      ],
      [{ endpoint: "ws://a.invalid/streaming" }, "ws://a.invalid/streaming", "http://a.invalid/v1.0"],
      [{ restEndpoint: "http://a.invalid?a=1" }, `ws://${own}/stock/streaming`, `http://${own}?a=1`],
    ]
  ) assert.deepEqual(addressesOf(marketOf(), config), { stream, rest });
  assert.deepEqual(keeping.loginOf({ provider: "fugle", credentials }), ["not-a-secret"]);
});

test("a name without a quote, data or a place in the list is refused until data comes", async () => {
  const { venue, run, send, health } = driven();
  await run.start("2331");
  await run.pass(90_000);
  assert.match(
    run.warnings.join("\n"),
    /^Fugle has no symbol "2331", and sends nothing for it\..*2330.*again\.$/,
  );
  assert.deepEqual(
    [health().refused, venue.asked.filter((path) => path.includes("tickers")).length],
    [["2331"], 1],
  );
  run.peer.drop();
  await run.pass(2000);
  assert.deepEqual(health().refused, ["2331"], "an acknowledgement does not show that it exists");
  await send("trades", "2331", { price: 1, size: 1 });
  const { stream, fromNs } = run.gaps.find(({ cause }) => cause === "refused")!;
  const output = run.adapter.findOutput({ venue: "FUGLE", symbol: "2331" });
  assert.deepEqual(
    [health().refused, stream, fromNs],
    [undefined, "both", output.momentOf(output.subscribedAt).receive],
  );
});

test("a name is not refused while anything speaks for it", async () => {
  for (
    const [symbol, lists, prepare] of [
      ["2330", 1, () => {}],
      ["TXF1!", 0, () => {}],
      ["X", 0, ({ send }) => send("books", "X")],
      ["X", 0, ({ venue }) => venue.quote = () => ({ status: 500, body: {} })],
      ["X", 1, ({ venue }) => venue.tickers = () => ({ status: 401, body: {} })],
      ...[
        ({ run }) => run.peer.send({ event: "data", channel: "books", id: "booksX", data: {} }),
        ({ adapter }) => adapter.unsubscribe({ venue: "FUGLE", symbol: "X" }),
      ].map((meanwhile) => ["X", 1, (fugle) => {
        const { tickers } = fugle.venue;
        fugle.venue.tickers = () => (meanwhile(fugle), tickers());
      }]),
    ]
  ) {
    const fugle = driven();
    await fugle.run.start(symbol);
    await prepare(fugle);
    await fugle.run.pass(25_000);
    const count = (part: string) => fugle.venue.asked.filter((path) => path.includes(part)).length;
    assert.deepEqual([fugle.health().refused, count("quote"), count("tickers")], [undefined, 1, lists]);
  }
});

test("a symbol that is not acknowledged after a reconnect is refused, and asked for again", async () => {
  const { venue, run, adapter, health } = driven({ streams: ["book"] });
  await run.start("A");
  await run.pass(30_000);
  venue.acknowledges = [];
  run.peer.drop();
  await run.pass(4000);
  assert.equal(health().refused, undefined);
  await run.pass(16_000);
  assert.deepEqual(
    [health().refused, run.warnings.at(-1), venue.asked],
    [
      ["A"],
      "Fugle does not answer (while subscribing to A; each symbol takes one of the plan's subscriptions). Trying again.",
      [],
    ],
  );
  venue.acknowledges = ["books"];
  venue.subscribes = [];
  await adapter.subscribe({ symbol: "A" });
  await run.pass(10);
  assert.deepEqual([health().refused, venue.subscribes], [undefined, ["books A"]]);
  await adapter.subscribe({ symbol: "a", depthLevels: 0 });
  assert.match(health().protocolInfo, /subscribed=0/);
});

test("only a recorder keeps the one channel that was granted", async () => {
  for (
    const [isRecorder, granted, isKept] of [
      [true, ["trades"], true],
      [true, [], false],
      [false, ["trades"], false],
    ]
  ) {
    const { venue, run, adapter } = driven();
    if (isRecorder) adapter.recorder = { recall() {} };
    await run.start();
    venue.acknowledges = granted;
    const failure = adapter.subscribe({ symbol: "A" }).catch(({ message }) => message);
    run.peer.send({ event: "error", data: { message: "Full" } });
    const why = await run.clock.finish(failure);
    assert.match(why, /Full \(while subscribing to A; each symbol takes two of/);
    const output = adapter.findOutput({ venue: "FUGLE", symbol: "A" });
    assert.deepEqual([output !== undefined, output?.whyNoBook], [isKept, isKept ? why : undefined]);
    if (!isKept) continue;
    [venue.acknowledges, venue.subscribes] = [["books"], []];
    await run.clock.finish(adapter.subscribe({ symbol: "A" }));
    assert.deepEqual(venue.subscribes, ["books A"]);
  }
});

test("a connection limit locks the adapter out, and a key that has turned bad ends it", async () => {
  for (const [code, lockedOut] of [[1013, true], [1001, undefined]]) {
    const { venue, run, health } = driven();
    await run.start("A");
    venue.admits = false;
    run.peer.close(code);
    await run.pass(10);
    assert.deepEqual([health().lockedOut, health().failed], [lockedOut, false]);
    await run.pass(120_000);
    assert.equal(health().failed, true);
  }
});

test("a socket is replaced if it stays behind, or if a symbol trades unheard", async () => {
  const late = driven({ streams: ["book"] });
  await late.run.start("A");
  for (let i = 0; i < 40 && late.health().connected; i++) {
    await late.send("books", "A", { time: Math.floor(late.run.clock.now() - (i && 7000)) * 1000 });
    await late.run.pass(950);
  }
  assert.match(late.run.warnings.join(), /does not catch up/);

  const { venue, run, send } = driven();
  await run.start("A", "B");
  const time = Math.floor(run.clock.now()) * 1000;
  for (const symbol of ["A", "B"]) {
    await send("trades", symbol, { symbol: `${symbol}6`, price: 1, size: 1, time });
  }
  venue.quote = () => ({ body: { symbol: "", lastTrade: { time: time + 1e6 } } });
  await run.pass(30_000);
  assert.deepEqual(venue.asked.slice(0, 2), ["stock/intraday/quote/A6", "stock/intraday/quote/B6"]);
  assert.equal(run.network.dialed.length, 2);
  assert.match(run.warnings.join(), /A is trading, but its stream is silent/);
});

test("data of an unknown symbol is dropped, and data of one channel does not grant the other", async () => {
  const { venue, run, send, health } = driven();
  venue.quote = () => ({ body: { symbol: "A" } });
  await run.start("A");
  await send("trades", "Z", { price: 1, size: 1 });
  assert.deepEqual(
    [run.events, run.warnings, health().connected, health().rejectedMessages],
    [[], [], true, 0],
  );
  venue.acknowledges = ["trades"];
  run.peer.drop();
  await run.pass(20_000);
  await send("trades", "A", { price: 1, size: 1 });
  assert.deepEqual(health().refused, ["A"]);
  await send("books", "A");
  assert.equal(health().refused, undefined);
});

test("a stream that stays silent costs a connection ever more seldom", async () => {
  const { venue, run, send } = driven();
  const time = () => Math.floor(run.clock.now()) * 1000;
  await run.start("A");
  await send("trades", "A", { price: 1, size: 1, time: time() });
  venue.quote = () => ({ body: { symbol: "A", lastTrade: { time: time() - 1e6 } } });
  await run.pass(600_000);
  // Pauses of at least 10, 20, 40, 80 and 160 s leave room for six replacements.
  const replacements = run.network.dialed.length - 1;
  assert.ok(replacements >= 2 && replacements <= 6, `${replacements} replacements`);
});
