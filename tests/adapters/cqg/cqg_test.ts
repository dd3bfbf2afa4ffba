import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import process from "node:process";
import { test } from "node:test";
import { createAdapter, RollingStore } from "../../../mod.ts";
import { decode } from "../../../lib/adapters/cqg/protobuf.ts";
import { ClientMsg } from "../../../lib/adapters/cqg/schema.ts";
import { LoopbackServer } from "../../../lib/testing/mod.ts";
import { DATA, dataTest, dirTest, jsonLines, textOf, until } from "../../support/basics.ts";
import { start } from "../../support/cli.ts";
import { Driven } from "../../support/driven.ts";
import { brief } from "../../support/events.ts";
import { FakeCqg, quote } from "../../support/fake_cqg.ts";

Object.assign(process.env, { TEST_CQG_USER: "demo_user", TEST_CQG_PASSWORD: "not-a-real-password" });
const CONFIG = {
  provider: "cqg",
  endpoint: "wss://cqg.invalid",
  appName: "WebAPITest",
  credentials: { keyIdEnv: "TEST_CQG_USER", secretEnv: "TEST_CQG_PASSWORD" },
};

/** Plays the recorded server frames on cue, and keeps what the client sends. */
function scripted() {
  const frames = new Map<string, { hex: string }>(
    jsonLines(textOf(DATA, "cqg/frames.jsonl")).map((frame) => [frame.name, frame]),
  );
  const bytesOf = (name: string) => Buffer.from(frames.get(name)!.hex, "hex");
  const sent: ReturnType<typeof decode<typeof ClientMsg>>[] = [];
  const driven = new Driven(CONFIG, {
    onFrame: (_, frame) => void sent.push(decode(ClientMsg, frame as Uint8Array)),
  });
  const play = async (...names: string[]) => {
    for (const name of names) (await driven.pass(10)).peer.send(bytesOf(name));
    await driven.pass(10);
  };
  const open = async (connection: string, symbol: string, ...names: string[]) => {
    await Promise.all([driven.adapter.connect(), play(`${connection}/logon-ok`)]);
    const subscribed = driven.adapter.subscribe({ symbol });
    subscribed.catch(() => {});
    await play(`${connection}/resolved`, ...names);
    return subscribed;
  };
  const timed = () => driven.trades.map((trade) => `${brief(trade)} at ${trade.tsExchangeNs / 1_000_000n}`);
  return {
    driven,
    sent,
    play,
    open,
    timed,
    recorded: (name: string) => decode(ClientMsg, bytesOf(name)),
    names: [...frames.keys()],
  };
}

dataTest(
  "the main connection ends as its README says, and our frames mean what the recorded ones do",
  async () => {
    const { driven, sent, play, timed, recorded, names } = scripted();
    await Promise.all([driven.adapter.connect(), play("main/logon-ok")]);
    const [known, unknown] = ["EP", "NOSUCH"].map((symbol) =>
      driven.adapter.subscribe({ symbol }).catch(String)
    );
    await play(
      "main/resolved",
      "main/unknown-symbol",
      ...names.slice(names.indexOf("main/subscribed-and-snapshot"), names.indexOf("main/forced-logout"))
        .filter((name) => !/\/(pong|client-ping)$/.test(name)),
    );
    assert.deepEqual(await known, { venue: "CQG", symbol: "EP" });
    assert.match(await unknown as string, /CQG has no symbol "NOSUCH"/);
    assert.deepEqual(driven.book(), [
      [["6850", "9"], ["6849.75", "30"], ["6849.25", "50"]],
      [["6850.5", "25"], ["6850.75", "40"], ["6851", "60"]],
    ]);
    assert.deepEqual(timed(), [
      "trade Ask 6850.25 x 3 at 1797604200250",
      "trade Bid 6850 x 2 at 1797604200400",
      "trade Bid 6850 x 4 at 1797604200400",
      "trade Ask 6850.25 x 5 at 1797604200407",
      "trade Unknown 6850 x 1 at 1797604200800",
    ]);
    assert.deepEqual(sent[0].logon, {
      ...recorded("main/logon").logon,
      clientVersion: "orderflow-0.1.0",
      dropConcurrentSession: false,
      maxCollapsingLevel: 2,
    });
    assert.deepEqual(
      sent.slice(1, 4),
      ["main/resolve", "main/resolve-unknown", "main/subscribe"].map(recorded),
    );
    assert.deepEqual({ ...sent[4].pong, pongUtcTime: 0 }, { ...recorded("main/pong").pong, pongUtcTime: 0 });
    assert.match(driven.adapter.health().protocolInfo!, /corrections=1;.*rejected=0/);

    await play("main/forced-logout");
    await driven.pass(299_000);
    assert.deepEqual([driven.adapter.health().connected, driven.network.dialed.length], [false, 1]);
    await driven.pass(1100);
    sent.length = driven.events.length = 0;
    await play(
      ..."logon-ok resolved subscribed snapshot feed-interrupted feed-restored second-snapshot collapsed-trade"
        .split(" ").map((name) => `reconnect/${name}`),
    );
    assert.deepEqual(
      [driven.book(), timed()],
      [[[["6851", "7"]], [["6851.25", "13"]]], ["trade Ask 6851.25 x 2 at 1797604269000"]],
    );
    assert.equal(driven.adapter.health().degraded, true);
    await driven.adapter.unsubscribe({ venue: "CQG", symbol: "EP" });
    await driven.pass();
    await driven.clock.finish(driven.adapter.close());
    await driven.pass();
    assert.deepEqual(driven.causes, ["both disconnect", "both interrupted", "both collapsed"]);
    assert.deepEqual(
      sent.filter((message) => message.informationRequests?.[0].subscribe !== false),
      ["resolve", "subscribe", "unsubscribe", "logoff"].map((name) => recorded(`reconnect/${name}`)),
    );
  },
);

dataTest("a scale of 1/128, negative prices and fractional volumes stay exact", async () => {
  const { driven, open, timed } = scripted();
  await open("spread", "TESTSPREAD", "spread/subscribed", "spread/snapshot", "spread/trade");
  assert.deepEqual(
    [driven.book(), timed()],
    [[[["-0.0234375", "2"]], [["0", "4"]]], ["trade Bid -0.0234375 x 0.5 at 1797604200050"]],
  );
  assert.equal(brief(driven.events[0]), "Upsert Bid -0.0234375 x 2.5");
});

dataTest("refusals are not retried, and redirects are bounded", async () => {
  for (
    const [name, message] of [
      ["refused/logon-refused", /code 101.*check the user name/],
      ["single/logon-concurrent", /--drop-concurrent-session/],
    ] as const
  ) {
    const { driven, play } = scripted();
    await Promise.all([assert.rejects(driven.adapter.connect(), message), play(name)]);
    assert.equal((await driven.pass(600_000)).network.dialed.length, 1);
  }
  const { driven, play } = scripted();
  await Promise.all([
    assert.rejects(driven.adapter.connect(), /redirected more than 3 times/),
    play(...Array(4).fill("redirect/logon-redirected")),
  ]);
  assert.deepEqual(driven.network.dialed.map(({ url }) => url), [
    CONFIG.endpoint,
    ...Array(3).fill("wss://other.example.invalid:443"),
  ]);
});

dataTest("the single frames: denial, a lowered grant, a roll, a critical notice and a redirect", async () => {
  await assert.rejects(
    scripted().open("main", "EP", "single/subscription-denied"),
    /code 103 \(Not entitled\)/,
  );
  const { driven, sent, open, play } = scripted();
  await open(
    "main",
    "EP",
    "main/subscribed-and-snapshot",
    "single/subscription-downgraded",
    "main/best-quote-only",
  );
  assert.deepEqual([driven.book(), driven.adapter.health().degraded], [[[["6850.25", "1"]], []], true]);
  await play("single/contract-roll", "single/critical-user-message");
  assert.deepEqual(
    sent.slice(-2).map(({ marketDataSubscriptions: [{ contractId, level }] }) => [contractId, level]),
    [[7, 0], [8, 4]],
  );
  assert.match(
    driven.warnings.join(),
    /granted level 3.*rolled from F.US.EPH27 to F.US.EPM27.*Too many client messages/,
  );
  await play("single/logged-off-redirect");
  assert.equal((await driven.pass(1000)).network.dialed[1].url, "wss://other.example.invalid:443");
});

test("the password goes over TLS only, and a password that turns bad ends the retries", async () => {
  assert.throws(() => createAdapter({ ...CONFIG, endpoint: "ws://cqg.invalid" }), { kind: "NotConfigured" });
  assert.throws(() => createAdapter({ ...CONFIG, credentials: { keyIdEnv: "TEST_ABSENT" } }), {
    kind: "NotConfigured",
    message: /set the environment variable TEST_ABSENT/,
  });
  const venue = new FakeCqg();
  const driven = await new Driven(CONFIG, venue).start("EP");
  venue.logonResult = { resultCode: 101, textMessage: "bad: not-a-real-password" };
  driven.peer.drop();
  const { failed, lastError } = (await driven.pass(3_600_000)).adapter.health();
  assert.deepEqual([failed, driven.network.dialed.length, lastError!.includes("bad: ***")], [true, 2, true]);
  venue.logonResult = { resultCode: 106, redirectUrl: "ws://plain.invalid" };
  await assert.rejects(new Driven(CONFIG, venue).start(), /not followed because it is not wss/);
});

test("a connection that keeps dropping stays within 200 logons a day", async () => {
  const venue = new FakeCqg();
  const driven: Driven = new Driven(CONFIG, {
    ...venue,
    onOpen: (peer) => driven.clock.after(500, () => peer.drop()),
  });
  await (await driven.start("EP")).pass(2 * 86_400_000);
  const times = driven.network.dialed.map(({ atMs }) => atMs);
  assert.ok(times.length > 300 && times.every((ms, i) => !(times[i + 200] - ms < 86_400_000)));
});

test("a depth limit cuts the book locally", async () => {
  const venue = new FakeCqg();
  const driven = await new Driven(CONFIG, venue).start();
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "EP", depthLevels: 1 }));
  assert.deepEqual((await driven.pass()).book()[0], [["100", "5"]]);
  venue.push([quote(3, 400, 0)]);
  assert.deepEqual((await driven.pass()).book()[0], [["99.75", "6"]]);
});

test("a trade quote of volume 0 is no trade", async () => {
  const venue = new FakeCqg();
  const driven = await new Driven(CONFIG, venue).start();
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "EP" }));
  venue.push([quote(0, 400, 0), quote(0, 401, 2)]);
  assert.deepEqual((await driven.pass()).trades.map(({ size }) => size), [2n]);
});

test("a volume beyond the limit of digits is refused, with a gap", async () => {
  const venue = new FakeCqg();
  const driven = await new Driven(CONFIG, venue).start();
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "EP" }));
  venue.push([{ ...quote(0, 400, 1), volume: { significand: 1, exponent: 31 } }]);
  assert.deepEqual((await driven.pass()).trades, []);
  assert.match(driven.adapter.health().lastError!, /more than 30 digits/);
  assert.equal((await driven.pass(2000)).gaps[0].cause, "disconnect");
});

dirTest("record --provider cqg stores from a loopback server", async (dir) => {
  const venue = new FakeCqg();
  const server = await LoopbackServer.start(venue);
  const recorder = start([
    "record",
    "--provider",
    "cqg",
    "--endpoint",
    server.wsUrl,
    "--symbol",
    "EP",
    "--root",
    dir,
  ], { env: { CQG_USER: "u", CQG_PASSWORD: "p" } });
  await until("the snapshot is stored", () => textOf(dir, "CQG/EP/book.jsonl"));
  venue.push([quote(0, 401, 2)]);
  await until("the trade is stored", () => textOf(dir, "CQG/EP/trades.jsonl"));
  assert.equal((await recorder.stop().finally(() => server.close())).code, 0);
  assert.deepEqual((await new RollingStore(dir).readEvents("CQG", "EP")).map(brief), [
    "Upsert Bid 100 x 5",
    "Upsert Bid 99.75 x 6",
    "trade Unknown 100.25 x 2",
  ]);
});
