import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { AdapterError } from "../../../lib/adapters/contract.ts";
import { Acknowledgement } from "../../../lib/adapters/shared/acknowledgement.ts";
import { iterate } from "../../../lib/adapters/shared/iterate.ts";
import { QueuedAdapter } from "../../../lib/adapters/shared/queued_adapter.ts";
import {
  requireEndpoint,
  requireLogin,
  requireSecret,
  streamsOf,
} from "../../../lib/adapters/shared/settings.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { SimulatedNetwork } from "../../simulation/network.ts";
import { all } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { gapLine } from "../../support/frames.ts";

/** The least that a provider can be, with its protected parts in reach. */
class Bare extends QueuedAdapter {
  proofs = { book: "ids", trades: "ids" };
  isConnected = false;
  log: string[] = [];
  failure?: Error;
  watched = [];
  get sockets() {
    return this.watched;
  }
  open() {
    this.log.push("open");
    this.isConnected = !this.failure;
    return this.failure ? Promise.reject(this.failure) : Promise.resolve();
  }
  add = ({ symbol }) =>
    this.failure ? Promise.reject(this.failure) : Promise.resolve(this.outputOf({ venue: "SIM", symbol }).id);
  remove = ({ id }) => this.log.push(`remove ${id.symbol}`);
  shut = () => (this.log.push("shut"), this.isConnected = false);
  facts = () => ({ own: 1 });
}

function bare() {
  const clock = new SimulatedClock();
  const warnings: string[] = [];
  const config = { provider: "bare", onWarning: (text) => warnings.push(text) };
  return { clock, warnings, adapter: new Bare(config, new SimulatedNetwork(clock, {}), ["abcd", "xyz"]) };
}

test("a failed connect is a sentence without secrets, leaves no timer, and can be tried again", async () => {
  const { clock, adapter } = bare();
  adapter.failure = new Error("abcd and xyz are wrong");
  await assert.rejects(adapter.connect(), { kind: "Other", message: "*** and xyz are wrong." });
  assert.deepEqual([clock.pending, adapter.health().lastError], [0, "*** and xyz are wrong."]);
  for (const call of [adapter.subscribe(ID), adapter.unsubscribe(ID)]) {
    await assert.rejects(call, { kind: "Disconnected" });
  }
  adapter.failure = undefined;
  await Promise.all([adapter.connect(), adapter.connect()]);
  adapter.failure = new AdapterError("NotConfigured", "no way.");
  await assert.rejects(adapter.subscribe(ID), { kind: "NotConfigured", message: "No way." });
  adapter.failure = undefined;
  adapter.giveUp(new Error("over"));
  assert.deepEqual([adapter.health().failed, adapter.health().lastError], [true, "over"]);
  await adapter.connect();
  assert.deepEqual(
    [adapter.log, adapter.health().failed, clock.pending],
    [["open", "shut", "open", "shut", "open"], false, 1],
  );
});

test("an adapter is degraded while it is down, has a gap, or has just had an unusable message", async () => {
  const { clock, warnings, adapter } = bare();
  const isDegraded = () => adapter.health().degraded;
  assert.equal(isDegraded(), false);
  await adapter.connect();
  for (let i = 0; i < 110; i++) adapter.reject(new Error("it is odd. Very."));
  adapter.countRejected();
  adapter.noteDisconnect(new Error("abcd. Gone."));
  assert.deepEqual(warnings, [
    ...[1, 10, 100].map((n) => `a message could not be used: it is odd. Very (${n} so far).`),
    "Lost the connection: ***. Gone.",
  ]);
  assert.equal(adapter.health().protocolInfo, "provider=bare;own=1;rejected=111");
  await clock.run(1999);
  assert.equal(isDegraded(), true);
  await clock.run(1);
  assert.equal(isDegraded(), false);
  await adapter.subscribe({ symbol: "OTHER" });
  const id = await adapter.subscribe(ID);
  const output = adapter.findOutput(ID);
  output.openGap({ stream: "book", cause: "x" });
  assert.deepEqual([isDegraded(), adapter.poll(), adapter.pollGaps()], [true, [], []]);
  for (let i = 0; i < 2; i++) await adapter.unsubscribe(id);
  assert.deepEqual(
    [isDegraded(), adapter.findOutput(id), adapter.findOutput(ID)],
    [false, output, undefined],
  );
  adapter.isConnected = false;
  assert.deepEqual([isDegraded(), adapter.poll(), adapter.pollGaps().length], [true, [], 1]);
  assert.throws(() => adapter.poll(), { kind: "Disconnected" });
  assert.deepEqual(adapter.log, ["open", "remove TEST"]);
});

test("a late socket is reported, and one that keeps falling behind is replaced", async () => {
  const { clock, warnings, adapter } = bare();
  const findings = [undefined, "late", "falling-behind"];
  const lag = { lagMs: 6000.4, isLate: true, check: () => findings.shift() };
  adapter.watched = [
    { lag, replace: (why) => warnings.push(`replace: ${why}`) },
    { lag: { lagMs: 1, check() {} } },
  ];
  await adapter.connect();
  await clock.run(3000);
  assert.match(
    warnings.join("\n"),
    /^Data is arriving late: a socket lags by 6.*\nreplace: a socket lags by 6.0 s and does not catch up$/,
  );
  assert.deepEqual([adapter.health().degraded, adapter.health().lagsMs], [true, [6000, 1]]);
});

test("gaps that nobody takes are joined into the symbol's last one", async () => {
  const { clock, adapter } = bare();
  await adapter.connect();
  const [a, b, c] = ["A", "B", "C"].map((symbol) => adapter.outputOf({ venue: "SIM", symbol }));
  for (let i = 0; i < 10_000; i++) (i === 0 ? a : b).noteGap({ stream: "book", cause: "x" });
  await clock.run(5);
  for (const output of [a, c]) output.noteGap({ stream: "book", cause: "y" });
  adapter.poll();
  const gaps = adapter.pollGaps();
  assert.deepEqual(
    [gaps.length, gapLine(gaps[0]), gaps[10_000].symbol],
    [10_001, "both overload 0..5 0..5 (several gaps)", "C"],
  );
});

test("iterating waits out a disconnect, and ends with a close or a failure for good", async () => {
  const down = new AdapterError("Disconnected", "down");
  const eventsOf = (polls: unknown[], { failed = false, opens = Infinity } = {}) => {
    const poll = () => {
      const next = polls.shift() ?? [];
      if (next instanceof Error) throw next;
      return next;
    };
    return all(iterate({ poll, health: () => ({ failed }) }, () => polls.length > 0 && opens-- > 0));
  };
  assert.deepEqual(await eventsOf([down, [1], [], down, [2, 3], down]), [1, 2, 3]);
  assert.deepEqual(await eventsOf([[1], [2], [], [3]], { opens: 0 }), [1, 2]);
  await assert.rejects(eventsOf([down]), down);
  await assert.rejects(eventsOf([[1], down, []], { failed: true }), down);
  for (
    const error of [new AdapterError("Other", "x"), Object.assign(new Error(), { kind: "Disconnected" })]
  ) {
    await assert.rejects(eventsOf([[1], error, []]), error);
  }
});

test("a secret comes from a variable, and one that was given in place of the name is not echoed", () => {
  Object.assign(process.env, {
    TEST_SECRET_SET: " s ",
    TEST_SECRET_BLANK: " ",
    "test-secret": "t",
    TESTFEED_USER: "u",
    TESTFEED_PASSWORD: "p",
  });
  const secret = (name: string) => requireSecret("P", "key", "--flag", name);
  assert.deepEqual([secret("TEST_SECRET_SET"), secret("test-secret")], ["s", "t"]);
  assert.throws(() => secret("TEST_SECRET_BLANK"), /set the environment variable TEST_SECRET_BLANK/);
  for (const typed of ["hunter", "xHUNTER", "HUNTERx", "9HUNTER"]) {
    assert.throws(() => secret(typed), (error) => !error.message.includes(typed));
  }
  assert.deepEqual(requireLogin("TestFeed", {}), { user: "u", password: "p" });
  const endpoint = (text?: string) => requireEndpoint("P", { endpoint: text }, "example");
  assert.deepEqual([endpoint("mock://"), endpoint("ws://127.0.0.1:1/x")], ["mock://", "ws://127.0.0.1:1/x"]);
  for (const text of [undefined, " "]) assert.throws(() => endpoint(text), /P needs an endpoint/);
  for (const text of ["http://127.0.0.1", "xmock://"]) {
    assert.throws(() => endpoint(text), { kind: "NotConfigured" });
  }
});

test("a subscription that is not answered fails after 15 s", async () => {
  const clock = new SimulatedClock();
  await assert.rejects(clock.finish(new Acknowledgement(clock, "It").done), /It was not answered in 15 s/);
  assert.equal(clock.time, 15_000);
});

test("streams come once each in the usual order, and none is an error", () => {
  assert.deepEqual(streamsOf(["trades", "book", "trades"]), ["book", "trades"]);
  assert.throws(() => streamsOf([]), /Name a stream/);
});

test("an adapter's own iterator lasts from its connect to its close", async () => {
  const { adapter } = bare();
  await assert.rejects(all(adapter), { message: "The adapter is not connected; call connect() first." });
  await adapter.connect();
  const output = adapter.outputOf(ID);
  const events = adapter[Symbol.asyncIterator]();
  const next = events.next();
  output.publish(output.message("trade", 7, [{ side: 0, price: 5, size: 1, rank: 0 }], 0));
  assert.equal((await next).value?.kind, "trade");
  await adapter[Symbol.asyncDispose]();
  assert.equal((await events.next()).done, true);
});

test("a refused symbol is asked for again only while connected, and a refused reconnect is a lock-out", async () => {
  const { clock, warnings, adapter } = bare();
  adapter.resubscribe = ({ id }) => adapter.log.push(`again ${id.symbol}`);
  await adapter.connect();
  const [a, b] = ["A", "B"].map((symbol) => adapter.outputOf({ venue: "SIM", symbol }));
  b.prove("book", b.timeline.at());
  adapter.noteRefusal([a, b], "not for abcd");
  assert.deepEqual(
    [a.whyNoBook, b.whyNoBook, warnings, adapter.health().refused],
    ["not for ***", undefined, ["Not for ***. Trying again."], ["A", "B"]],
  );
  await adapter.unsubscribe(b.id);
  adapter.isConnected = false;
  adapter.noteDisconnect(new Error("cut"));
  await clock.run(3000);
  assert.deepEqual([adapter.log, adapter.health().lockedOut], [["open", "remove B"], undefined]);
  adapter.noteFailedReconnect(new Error("go away"));
  assert.equal(adapter.health().lockedOut, true);
  adapter.isConnected = true;
  await clock.run(2000);
  const { lockedOut, degraded } = adapter.health();
  assert.deepEqual([adapter.log.slice(2), lockedOut, degraded], [["again A", "again A"], undefined, true]);
  await adapter.close();
  adapter.noteFailedReconnect(new Error("go away"));
  assert.deepEqual([adapter.health().lockedOut, adapter.health().degraded], [undefined, false]);
});

test("an output that was replaced is not dropped in its successor's place", async () => {
  const { adapter } = bare();
  await adapter.connect();
  const old = adapter.outputOf(ID);
  adapter.dropOutput(old);
  const next = adapter.outputOf({ ...ID });
  adapter.dropOutput(old);
  assert.deepEqual([adapter.drain(), old.hasEnded], [[{ id: ID, isEnd: true }], true]);
  assert.equal(adapter.findOutput({ ...ID }), next);
  await adapter.close();
  assert.equal(next.hasEnded, true);
  assert.throws(() => adapter.drain(), { kind: "Disconnected", retryAfterMs: 0 });
});

test("a new session starts healthy and without the last one's outage, and catches up only while connected", async () => {
  const { warnings, adapter } = bare();
  let polls = 0;
  adapter.beforePoll = () => polls++;
  await adapter.close();
  assert.throws(() => adapter.poll(), { kind: "Disconnected" });
  await adapter.connect();
  assert.deepEqual([adapter.poll(), polls, adapter.health().degraded], [[], 1, false]);
  adapter.noteFailedReconnect(new Error("go away"));
  await adapter.close();
  await adapter.connect();
  adapter.isConnected = false;
  assert.deepEqual([adapter.health().lockedOut, warnings], [undefined, ["Cannot reconnect: go away."]]);
});
