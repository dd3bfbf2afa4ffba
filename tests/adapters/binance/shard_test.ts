import assert from "node:assert/strict";
import { test } from "node:test";
import { MARKETS, routesOf } from "../../../lib/adapters/binance/markets.ts";
import { Shard } from "../../../lib/adapters/binance/shard.ts";
import { ShardPool } from "../../../lib/adapters/binance/shard_pool.ts";
import { Timeline } from "../../../lib/adapters/shared/timeline.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { SimulatedNetwork } from "../../simulation/network.ts";
import { at } from "../../support/frames.ts";

async function sharded(...streams: string[]) {
  const clock = new SimulatedClock();
  const [sent, heard] = [[] as string[], [] as string[]];
  const venue = { answers: true, refuses: [] as string[] };
  const network = new SimulatedNetwork(clock, {
    onFrame(peer, frame) {
      const { method, params = [], id } = JSON.parse(frame as string);
      sent.push(`${id} ${method} ${params.length > 3 ? params.length : params} @${clock.time - 1}`);
      if (params.some((name) => venue.refuses.includes(name))) peer.send({ code: 2, msg: "No", id });
      else if (venue.answers) peer.send({ result: null, id });
    },
  });
  network.latencyMs = () => 0;
  const listener = {
    onPayload: ({ n }, stream) => heard.push(`${stream} ${n}`),
    onSubscribed: (names) => heard.push(`flowing ${names.length > 3 ? names.length : names}`),
    onRefused: (names) => heard.push(`refused ${names}`),
    onDown: ({ message }) => heard.push(`down: ${message}`),
    onUnusable: ({ message }) => heard.push(`unusable: ${message}`),
  };
  const create = (path: string, silenceMs = 1e12) =>
    new Shard(`ws://stream.invalid${path}`, listener, network, new Timeline(clock), silenceMs);
  const shard = create("/");
  for (const name of streams) shard.streams.add(name);
  const peers = () => [...network.peers];
  const data = (peer: number, n: number, stream = "a") =>
    peers()[peer].send({ stream, data: { E: at(n), n } });
  const pass = async (ms: number) => (await clock.run(ms), heard.splice(0));
  await clock.finish(shard.open());
  return { clock, network, venue, sent, shard, create, peers, data, pass };
}

test("changes go out 340 ms apart and 100 names at a time, removals first", async () => {
  const names = Array.from({ length: 204 }, (_, i) => `s${i}`);
  const { sent, shard, pass } = await sharded(...names);
  assert.deepEqual(await pass(1100), ["flowing 100", "flowing 100", "flowing 4"]);
  for (const name of names.slice(0, 101)) shard.streams.delete(name);
  shard.streams.add("new");
  for (let i = 0; i < 2; i++) shard.update();
  assert.deepEqual(await pass(2000), ["flowing new"]);
  assert.deepEqual(sent, [
    "1 SUBSCRIBE 100 @0",
    "2 SUBSCRIBE 100 @340",
    "3 SUBSCRIBE 4 @680",
    "4 UNSUBSCRIBE 100 @1100",
    "5 UNSUBSCRIBE s100 @1440",
    "6 SUBSCRIBE new @1780",
  ]);
});

test("data stands in for an acknowledgement, and a subscription with neither is tried on a new socket", async () => {
  const { clock, venue, sent, shard, data, pass } = await sharded();
  venue.answers = false;
  ["a", "b"].forEach((name) => shard.streams.add(name));
  shard.update();
  await pass(10);
  [1, 2].forEach((n) => data(0, n));
  assert.deepEqual([await pass(14_989), await pass(1)], [["flowing a", "a 1", "a 2"], ["flowing b"]]);
  shard.streams.add("c");
  shard.update();
  assert.deepEqual(await pass(15_300), ["down: Binance did not acknowledge a subscription"]);
  assert.equal(sent.at(-1), "3 SUBSCRIBE a,b,c @30250");
  await clock.finish(shard.close());
  assert.equal(clock.pending, 0);
});

test("a refusal of its only stream ends the socket, and other odd frames are only counted", async () => {
  const { venue, shard, peers, pass } = await sharded();
  for (
    const frame of [
      new Uint8Array(1),
      { x: 1 },
      { code: 2, msg: 5, id: 9 },
      { result: null, id: 9 },
      { e: "x", n: 1, stream: 5 },
    ]
  ) peers()[0].send(frame);
  assert.deepEqual(await pass(1), [
    "unusable: it is binary",
    "unusable: it is neither data nor an answer",
    "unusable: Binance refused a request with code 2: ",
    "undefined 1",
  ]);
  venue.answers = false;
  shard.streams.add("a");
  shard.update();
  await pass(5);
  peers()[0].send({ error: { code: 3, msg: "No" }, id: 1 });
  assert.deepEqual(await pass(5), ["down: Binance refused a request with code 3: No"]);
  assert.equal(shard.replace(), false);
});

test("a quiet socket is probed once after four tenths of its time-out", async () => {
  const { clock, sent, create } = await sharded();
  await clock.finish(create("/", 10_000).open());
  await clock.run(8000);
  assert.deepEqual(sent, ["1 LIST_SUBSCRIPTIONS  @4000"]);
});

test("a new socket takes over 2 s after its streams flow, without what the old one has delivered", async () => {
  const { shard, peers, data, pass } = await sharded("a");
  await pass(10);
  assert.deepEqual([shard.replace(), shard.replace()], [true, false]);
  await pass(5);
  shard.streams.add("b");
  shard.update();
  await pass(1000);
  [1, 2, 3].forEach((n) => data(1, n));
  data(1, 1, "b");
  data(0, 2);
  peers()[0].send({ data: { e: "serverShutdown" } });
  assert.deepEqual([await pass(1335), peers().length], [["a 2"], 2]);
  assert.deepEqual([await pass(1), peers().length], [["flowing a,b", "a 2", "a 3", "b 1"], 1]);
  assert.equal(shard.replace(), false, "not again so soon");
  data(0, 4);
  assert.deepEqual(await pass(1), ["a 4"]);
});

test("when one of two sockets drops, a settled new one takes over, and a failed one is tried again", async () => {
  const { clock, network, venue, shard, peers, pass } = await sharded("a");
  const notice = async () => (peers()[0].send({ data: { e: "serverShutdown" } }), await pass(10));
  await notice();
  peers()[0].drop();
  assert.deepEqual([await pass(10), peers().length], [["flowing a"], 1]);
  await notice();
  peers()[1].drop();
  venue.answers = false;
  await pass(5010);
  peers()[0].drop();
  assert.deepEqual([await pass(10), peers().length], [["down: the connection was closed with code 1006"], 0]);
  await pass(300);
  await notice();
  assert.deepEqual(network.dialed.map(({ atMs }) => atMs), [0, 0, 20, 5030, 5290, 5350]);
  await clock.finish(shard.close());
  assert.deepEqual([peers().length, clock.pending], [0, 0]);
});

test("a pool gives each channel its route and each socket 1,000 streams, and moves a silent channel", async () => {
  const { clock, network, create } = await sharded();
  const pool = new ShardPool(routesOf(MARKETS.coinm), create);
  const sizes = () => pool.shards.map(({ streams }) => streams.size);
  await clock.finish(pool.open(["book", "trades"]));
  await clock.finish(
    Promise.all([
      ...Array.from({ length: 1000 }, (_, i) => pool.add(`b${i}`, "book")),
      pool.add("t", "trades"),
    ]),
  );
  pool.remove("absent");
  assert.deepEqual(sizes(), [1000, 1]);
  pool.hasDelivered.book = true;
  assert.deepEqual(
    [["book", 0], ["trades", 0], ["trades", 1]].map(([channel, ms]) => pool.otherPathFor(channel, ms)),
    [undefined, "/market/stream", undefined],
  );
  network.isRefusing = true;
  await assert.rejects(clock.finish(pool.reroute("trades")));
  network.isRefusing = false;
  for (const channel of ["trades", "book"] as const) await clock.finish(pool.reroute(channel));
  assert.deepEqual([sizes(), pool.otherPathFor("trades", 1e6)], [[1000, 0, 1, 0], "/stream"]);
  pool.remove("t");
  assert.equal(pool.shardOf("t"), undefined);
  await clock.finish(pool.close());
  assert.deepEqual([sizes(), pool.shardOf("b1"), network.peers.size], [[], undefined, 1]);
  assert.equal(new ShardPool(routesOf(MARKETS.spot), create).canReroute("book"), false);
});

test("each socket is replaced after 23.5 hours, and a backlog of 50,000 payloads ends the overlap early", async () => {
  const { clock, network, shard, data, pass } = await sharded("a");
  for (let day = 0; day < 2; day++) {
    (clock.freeze(23.5 * 3_600_000 - 5000), await pass(23.5 * 3_600_000 + 2500));
  }
  assert.deepEqual(network.dialed.map(({ atMs }) => Math.round(atMs / 360_000) / 10), [0, 23.5, 47]);
  await pass(20_000);
  shard.replace();
  await pass(10);
  for (let n = 0; n < 50_000; n++) (data(1, n), clock.runAtOnce(0));
  clock.runAtOnce(1);
  assert.equal((await pass(0)).length, 50_001);
});

test("a refused request is halved until its culprit stands alone, which is asked for again on demand", async () => {
  const { venue, sent, shard, data, pass } = await sharded("a", "b", "c");
  venue.refuses = ["b"];
  assert.deepEqual(
    [await pass(1100), shard.isSettled],
    [["refused a,b,c", "flowing a", "refused b,c", "refused b"], false],
  );
  assert.deepEqual([await pass(1000), shard.isSettled], [["flowing c"], true]);
  for (const name of ["a", "b", "b"]) shard.retry(name);
  assert.deepEqual(await pass(1000), ["refused b"]);
  shard.retry("b");
  data(0, 1, "b");
  assert.deepEqual(await pass(1000), ["flowing b", "b 1"]);
  assert.deepEqual(sent.map((line) => line.split(" ")[2]).slice(0, 6), ["a,b,c", "a", "b,c", "b", "c", "b"]);
});

test("a refusal of streams that have sent data meanwhile is ignored", async () => {
  const { venue, shard, peers, data, pass } = await sharded("a");
  venue.answers = false;
  await pass(5);
  data(0, 1);
  peers()[0].send({ code: 2, id: 1 });
  assert.deepEqual([await pass(20_000), shard.isSettled], [["flowing a", "a 1"], true]);
});

test("a new socket takes over with a refused stream only if the old one lacks it too", async () => {
  for (const isOld of [true, false]) {
    const { network, venue, shard, peers, pass } = await sharded("a", "b");
    venue.refuses = isOld ? ["b"] : [];
    await pass(1000);
    const [old] = peers();
    venue.refuses = ["b"];
    shard.replace();
    assert.deepEqual(
      [await pass(5700), peers().map((peer) => peer === old), network.dialed.length],
      isOld ? [["flowing a"], [false], 2] : [[], [true, false], 3],
    );
  }
});

test("a new socket holds its payloads until all its streams flow, and keeps those without a time", async () => {
  const { venue, shard, peers, data, pass } = await sharded("a", "b");
  await pass(10);
  venue.answers = false;
  shard.replace();
  await pass(10);
  data(0, 5);
  peers()[1].send({ stream: "a", data: { n: 1 } });
  assert.deepEqual([await pass(5000), peers().length], [["a 5"], 2]);
  data(1, 2, "b");
  assert.deepEqual([await pass(2000), peers().length], [["flowing a,b", "a 1", "b 2"], 1]);
});

test("a socket that takes over with a subscription unanswered vouches for nothing yet", async () => {
  const { venue, shard, peers, pass } = await sharded("a");
  await pass(10);
  shard.replace();
  await pass(10);
  venue.answers = false;
  shard.streams.add("b");
  shard.update();
  assert.deepEqual([await pass(2000), peers().length, shard.isSettled], [[], 1, false]);
});

test("a socket that is down when its day ends is left to reconnect, and a notice to a new one ends that", async () => {
  const { clock, network, shard, peers, pass } = await sharded("a");
  await pass(10);
  clock.freeze(23.5 * 3_600_000 - 5000);
  await pass(23.5 * 3_600_000 - 110);
  peers()[0].drop();
  await pass(10_000);
  assert.deepEqual(network.dialed.map(({ atMs }) => atMs), [0, 23.5 * 3_600_000 + 150]);
  shard.replace();
  await pass(10);
  const [old, next] = peers();
  next.send({ data: { e: "serverShutdown" } });
  await pass(4999);
  assert.deepEqual([peers(), network.dialed.length], [[old], 3]);
  await pass(1);
  assert.equal(network.dialed.length, 4);
  await clock.finish(shard.close());
});

test("a removal goes out before the halves of a refused request, and loses none of them", async () => {
  const { venue, shard, pass } = await sharded("a", "b", "c");
  venue.refuses = ["c"];
  assert.deepEqual(await pass(10), ["refused a,b,c"]);
  venue.refuses = [];
  shard.streams.delete("c");
  assert.deepEqual([await pass(2000), shard.isSettled], [["flowing a", "flowing b"], true]);
  shard.streams.add("d");
  assert.equal(shard.isSettled, false, "a stream that has yet to be asked for");
});

test("a refused stream that flows after all is not given up for a new socket", async () => {
  const { venue, shard, peers, data, pass } = await sharded("a", "b");
  venue.refuses = ["b"];
  await pass(1000);
  const [old] = peers();
  data(0, 1, "b");
  shard.replace();
  assert.deepEqual([await pass(4000), peers()], [["flowing b", "b 1"], [old]]);
});
