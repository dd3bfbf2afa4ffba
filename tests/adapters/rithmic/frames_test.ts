import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { readBridgeFrame } from "../../../lib/adapters/rithmic/frames.ts";
import { LevelBook } from "../../../lib/adapters/rithmic/level_book.ts";
import { Driven } from "../../support/driven.ts";
import { brief } from "../../support/events.ts";

const read = (fields: object, isByLevel = false) =>
  readBridgeFrame(JSON.stringify({ type: "book", symbol: "S", price: 5, size: 2, ...fields }), isByLevel);

test("each field of an event has its default, its spellings and its range", () => {
  for (
    const [fields, part, expected, isByLevel] of [
      ...["ask", " Sell ", "offer"].map((side) => [{ side }, "side", 1]),
      [{ side: true }, "side", 0],
      ...[["ask", 1], ["buy", 1], ["unknown", 2], ["sell", 0]].map((
        [aggressor_side, side],
      ) => [{ type: "trade", aggressor_side }, "side", side]),
      [{ size: undefined }, "size", { units: 0n, scale: 0 }],
      [{ action: "delete", size: "x" }, "size", { units: 0n, scale: 0 }],
      [{ type: "trade", action: "delete" }, "size", { units: 2n, scale: 0 }],
      [{ price: -5, price_scale: 30 }, "price", { units: -5n, scale: 30 }],
      [{ action: "delete" }, "price", { units: 5n, scale: 0 }],
      [{ action: "delete", price: "x" }, "price", { units: 0n, scale: 0 }, true],
      [{ level: 65535 }, "level", 65535, true],
      [{ level: -1 }, "level", 0],
      [{ type: "trade", level: -1 }, "level", 0, true],
      [{}, "level", 0, true],
      [{ sequence: 0 }, "sequence", 0],
      [{ sequence: -1 }, "sequence", undefined],
      [{ sequence: String(2n ** 64n) }, "sequence", undefined],
      ...[true, ""].map((venue) => [{ venue }, "id", { venue: "RITHMIC", symbol: "S" }]),
      [{ symbol: "s".repeat(80) }, "type", "book"],
    ]
  ) {
    const frame = read(fields, isByLevel);
    assert.deepEqual({ ...frame, ...frame.entry }[part], expected, JSON.stringify(fields));
  }
  for (
    const [fields, why] of [
      ...[true, "", "\ud800", "s".repeat(81)].map((symbol) => [{ symbol }, /no name/]),
      [{ venue: "\ud800" }, /no name/],
      [{ price: undefined }, /no "price"/],
      [{ price: "x" }, /is "x", not a 64-bit integer$/],
      [{ price: [] }, /is "\[\]"/],
      [{ price: String(2n ** 63n) }, /64-bit/],
      [{ size: -1 }, /0 or more$/],
      [{ size_scale: 31 }, /size_scale/],
      [{ size_scale: -1 }, /size_scale/],
      [{ level: 65536 }, /level/],
      [{ level: -1 }, /level/],
    ]
  ) assert.match(read(fields, true).why, why);
  assert.deepEqual(["book", "trade"].map((type) => read({ type, price: "x" }).lost.stream), [
    "book",
    "trades",
  ]);
});

test("other frames are signs of life, errors or ignored, and a cut one may still name its stream", () => {
  assert.deepEqual(
    ["heartbeat", "heartbeat_ack", "subscribed", "other"].map((type) => Object.values(read({ type })).join()),
    ["alive,false", "alive,true", "alive,false", "ignored"],
  );
  assert.deepEqual([true, "TRUE", "no"].map((reconnect) => read({ type: "error", reconnect }).reconnect), [
    true,
    true,
    false,
  ]);
  assert.deepEqual(
    ["x".repeat(501), true].map((message) => read({ type: "error", message }).message.length),
    [
      500,
      18,
    ],
  );
  assert.deepEqual(
    [
      '{"type":"book","symbol":"S","venue":"V"',
      '{"type":"trade","symbol":"S"',
      '{"type":"x","symbol":"S"',
      '{"type":"book"',
    ].map((text) => readBridgeFrame(text).lost),
    [
      { id: { venue: "V", symbol: "S" }, stream: "book" },
      { id: { venue: "RITHMIC", symbol: "S" }, stream: "trades" },
      undefined,
      undefined,
    ],
  );
});

test("a book by level gives the changes by price", () => {
  const book = new LevelBook();
  // Level, price and size; then the changes.
  for (
    const [level, price, size, changes] of [
      [0, 9, 0, ""],
      [0, 9, 1, "9x1"],
      [0, 9, 2, "9x2"],
      [1, 9, 3, "9x3"],
      [2, 9, 4, "9x4"],
      [1, 9, 5, "9x5"],
      [0, 8, 1, "9x5 8x1"],
      [0, 8, 0, "8x0"],
      [0, 7, 1, "7x1"],
    ]
  ) {
    const entries = book.apply(level, {
      side: 1,
      price: { units: BigInt(price), scale: 0 },
      size: { units: BigInt(size), scale: 0 },
    });
    assert.equal(entries.map((entry) => `${entry.price.units}x${entry.size.units}`).join(" "), changes);
  }
});

process.env.TEST_BRIDGE_LOGIN = "not-a-secret";
const credentials = { keyIdEnv: "TEST_BRIDGE_LOGIN", secretEnv: "TEST_BRIDGE_LOGIN" };

async function bridged(config = {}) {
  const received: string[] = [];
  const run = new Driven(
    { provider: "rithmic", endpoint: "ws://bridge.invalid", credentials, ...config },
    { onFrame: (_, frame) => received.push(JSON.parse(frame as string).type) },
  );
  await run.start("S");
  const send = (
    fields: object,
    ms = 10,
  ) => (run.peer.send({ type: "book", symbol: "S", price: 5, size: 2, ...fields }), run.pass(ms));
  return { run, adapter: run.adapter, received, send };
}

test("a bridge's address gets /ws only where it has no path at all", async () => {
  for (const [typed, path] of [["", "/ws"], ["/", "/"], ["/?a", "/?a"], ["/x", "/x"]]) {
    assert.equal(
      (await bridged({ endpoint: `ws://bridge.invalid${typed}` })).run.network.dialed[0].url,
      `ws://bridge.invalid${path}`,
    );
  }
});

test("a book that stays crossed gets one warning, which names the other way to key it", async () => {
  const { run, adapter, send } = await bridged({ bookBy: "level" });
  await send({});
  await send({ side: "ask" }, 1000);
  await send({ side: "ask", price: 6 }, 1000);
  assert.deepEqual(run.warnings, []);
  await send({ side: "ask" }, 2000);
  assert.match(run.warnings.join(), /--book-by price/);
  await run.clock.finish(adapter.close());
  assert.equal(run.warnings.length, 1);
});

test("a bad event is a gap until its stream's next good one, and a reconnect starts with an empty book", async () => {
  const { run, adapter, received, send } = await bridged();
  await send({});
  await send({ price: "x" });
  await send({ type: "trade" }, 2500);
  assert.deepEqual([run.causes, adapter.health().degraded], [[], true]);
  await send({});
  assert.deepEqual([run.causes, adapter.health().degraded], [["book bad-message"], false]);
  await adapter.subscribe({ symbol: "T" });
  await adapter.subscribe({ symbol: "T", depthLevels: 0 });
  await send({ type: "error", reconnect: true }, 1000);
  assert.deepEqual(
    [run.book(), received.slice(-2), run.events.at(-1).sequence],
    [[[], []], ["login_probe", "subscribe"], 3n],
  );
  await send({ type: "heartbeat" });
  assert.deepEqual(run.causes.slice(1), ["both disconnect", "trades disconnect"]);
  await send({});
  assert.equal(run.causes[3], "book disconnect");
});

test("an unsubscribed symbol is dropped until it is asked for again, and 200 unasked ones are taken", async () => {
  const { run, adapter, send } = await bridged();
  await adapter.unsubscribe({ venue: "RITHMIC", symbol: "S" });
  await send({});
  assert.deepEqual([run.events, /subscribed=0/.test(adapter.health().protocolInfo)], [[], true]);
  await adapter.subscribe({ symbol: "S" });
  for (let i = 0; i < 201; i++) run.peer.send({ type: "trade", symbol: `U${i}`, price: 1, size: 1 });
  await send({});
  await send({ type: "other" });
  assert.deepEqual(
    [run.events.length, run.events.at(-1).symbol, adapter.health().rejectedMessages],
    [201, "S", 1],
  );
  assert.match(adapter.health().protocolInfo, /uptime_ms=330;.*ignored=1/);
});

test("only heartbeats and events keep a connection alive", async () => {
  for (
    const [fields, isAlive] of [
      [{}, true],
      [{ type: "heartbeat" }, true],
      [{ type: "other" }, false],
      [{
        type: "error",
      }, false],
      [{ price: "x" }, false],
    ]
  ) {
    const { run, send } = await bridged({ silenceTimeoutMs: 3000 });
    await send({ type: "heartbeat" }, 2000);
    await send(fields, 2500);
    assert.equal(run.network.dialed.length, isAlive ? 1 : 2, JSON.stringify(fields));
  }
});

test("a bridge's answers and events are each stream's evidence", async () => {
  const { run, adapter, send } = await bridged();
  const reach = () =>
    Object.values(adapter.findOutput({ venue: "RITHMIC", symbol: "S" }).evidence).map((each) =>
      [each.last, each.reach].map((sent) => sent?.elapsedMs ?? "").join("-")
    ).join(" ");
  const reached = [];
  for (const type of ["heartbeat", "trade", "book", "heartbeat", "trade"]) {
    reached.push((await send({ type }), reach()));
  }
  assert.deepEqual(reached, [
    "- 304-304",
    "- 314-314",
    "324-324 324-324",
    "324-334 324-334",
    "344-344 344-344",
  ]);
  await run.pass(9000);
  await send({ type: "heartbeat_ack" });
  assert.equal(reach(), "344-6002 344-6002", "an answer is as old as its probe");
});

test("a book by level starts afresh after a reconnect, and trades do not touch it", async () => {
  const { run, adapter, send } = await bridged({ bookBy: "level" });
  await send({});
  await send({ type: "trade", price: 9 });
  await send({ type: "error", message: "not-a-secret is odd" });
  await send({ type: "error", reconnect: true }, 1000);
  assert.equal(adapter.health().lastError, "rithmic reconnect warming");
  await send({ price: 6 }, 2500);
  assert.deepEqual(
    [run.events.map(brief), adapter.health().lastError],
    [[
      "Upsert Bid 5 x 2",
      "trade Bid 9 x 2",
      "Delete Bid 5 x 0",
      "Upsert Bid 6 x 2",
    ], undefined],
  );
  await send({ side: "ask" });
  await run.clock.finish(adapter.close());
  assert.match(
    run.warnings.join("\n"),
    /^The bridge reports: \*\*\* is odd\nLost the connection: rithmic live error\.\nThe book of RITHMIC\/S is crossed/,
  );
});

test("a symbol that is subscribed anew has no levels of before, and none is proved after its end", async () => {
  const { run, adapter, send } = await bridged({ bookBy: "level" });
  const id = { venue: "RITHMIC", symbol: "S" };
  const ended = adapter.findOutput(id);
  await adapter.unsubscribe(id);
  await send({ type: "heartbeat" });
  assert.equal(ended.evidence.trades.last, undefined);
  for (const price of [5, 6]) {
    await adapter.subscribe(id);
    await send({ price });
    await adapter.unsubscribe(id);
  }
  assert.deepEqual(run.events.map(brief), ["Upsert Bid 5 x 2", "Upsert Bid 6 x 2"]);
});

test("the app's name is the user's, and a socket that stays behind is replaced", async () => {
  const { run, adapter, send } = await bridged({ appName: "desk" });
  assert.match(adapter.health().protocolInfo, /;app_name=desk;/);
  for (let i = 0; i < 40 && adapter.health().connected; i++) {
    await send({ ts_exchange_ns: `${Math.floor(run.clock.now()) - (i && 7000)}000000` }, 1000);
  }
  assert.match(run.warnings.join(), /lags by 7.* and does not catch up/);
});
