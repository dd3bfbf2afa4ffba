import assert from "node:assert/strict";
import { test } from "node:test";
import { captures } from "../../../lib/adapters/rithmic/captures.ts";
import { T0 } from "../../support/events.ts";
import { at } from "../../support/frames.ts";
import { captured } from "../captured.ts";

const book = (more = {}) => ({ type: "book", venue: "CME", symbol: "S", price: 5, size: 2, ...more });
const trade = (more = {}) => book({ type: "trade", price: 7, size: 3, ...more });

/** A capture in which S has had a level and a trade at 10 ms. */
function running(context = {}) {
  const capture = captured(captures, context);
  assert.deepEqual(
    [capture.read(0, "opened"), capture.read(10, "ws", book()), capture.read(10, "ws", trade())],
    [[], ["S diff #1 @10 B5x2"], ["S trade #2 @10 B7x3"]],
  );
  return capture;
}

test("books count only from the capture's first opening, and trades at once", () => {
  const { outputs, read } = captured(captures);
  const skipped = ["skipped book changes from before the capture's first connection"];
  assert.deepEqual([read(1, "ws", book()), read(2, "closed"), read(3, "ws", book())], [skipped, [], skipped]);
  assert.deepEqual(read(4, "ws", trade()), ["S trade #1 @4 B7x3"]);
  assert.deepEqual(read(5, "opened"), ["S both disconnect 4.. 4.. (the connection ended)"]);
  assert.deepEqual(read(6, "ws", book()), [
    "S both disconnect 4..6 4..6 (the connection ended)",
    "S diff #2 @6 B5x2",
  ]);
  assert.deepEqual([[...outputs.keys()], captures.marketAt("ws://a.invalid/ws")], [["CME/S"], undefined]);
});

test("the header's setting keys the book", () => {
  for (
    const [settings, changes] of [[undefined, "B6x2"], [{}, "B6x2"], [{ bookBy: "level" }, "B5x0 B6x2"]]
  ) assert.deepEqual(running({ settings }).read(20, "ws", book({ price: 6 })), [`S diff #3 @20 ${changes}`]);
});

test("a frame without data is counted, and a bad event is a gap in its own stream", () => {
  const why = 'it has no "price"';
  for (
    const [body, lines, kind = "ws"] of [
      [{ type: "heartbeat" }, []],
      [trade(), [], "http"],
      [{ type: "other" }, ["skipped frames without data"]],
      [{ type: "error" }, ["skipped frames without data"]],
      [new Uint8Array(1), ["failed: it is binary"]],
      [book({ price: undefined }), [`S book bad-message 10.. 10.. (${why})`, `failed: ${why}`]],
      [trade({ price: undefined }), [`S trades bad-message 10.. 10.. (${why})`, `failed: ${why}`]],
      [book({ price: undefined, symbol: "T" }), [`failed: ${why}`]],
    ]
  ) assert.deepEqual(running().read(20, kind, body), lines, JSON.stringify(body));
});

test("after a break the book starts empty, and each stream's gap ends with its own sign", () => {
  const { read } = running();
  const gap = (stream: string, to = "") =>
    `S ${stream} disconnect 15..${to} 15..${to} (the connection ended)`;
  read(15, "ws", { type: "heartbeat" });
  assert.deepEqual(read(20, "closed").sort(), [gap("book"), gap("trades")]);
  assert.deepEqual(read(30, "opened"), ["S snapshot #2 @30 B5x0"]);
  assert.deepEqual(read(40, "ws", { type: "heartbeat" }), [gap("trades", "40")]);
  assert.deepEqual(read(50, "ws", book({ price: 6 })), [gap("book", "50"), "S diff #3 @50 B6x2"]);
});

test("an event keeps the bridge's own number and times, which also end a gap", () => {
  const { frames, outputs, read } = running();
  read(15, "ws", trade({ price: undefined }));
  const times = { ts_exchange_ns: String(T0 + 17_500_000n), ts_recv_ns: String(T0 + 19_000_123n) };
  assert.deepEqual(read(20, "ws", trade({ sequence: 77, ...times })), [
    'S trades bad-message 10..20 10..17.5 (it has no "price")',
    "S trade #77 @17.5 B7x3",
  ]);
  const { recvMs, recvNanosInMs } = frames.items[1].message;
  assert.deepEqual(
    [recvMs, recvNanosInMs, outputs.get("CME/S")!.evidence.trades.last],
    [at(19), 123, { elapsedMs: 20, venueMs: at(17.5) }],
  );
});
