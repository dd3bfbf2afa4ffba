import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { createAdapter } from "../../../mod.ts";
import { csvRows, dirTest, onPath, PROJECT, testNeeding, textOf, until } from "../../support/basics.ts";
import { fails, output, RUNTIME, start } from "../../support/cli.ts";
import { Driven } from "../../support/driven.ts";
import { brief } from "../../support/events.ts";

const env = { RITHMIC_USER: "trader", RITHMIC_PASSWORD: "never-sent" };
Object.assign(process.env, env);

async function drive() {
  const sent: string[] = [];
  const driven = await new Driven(
    { provider: "rithmic", endpoint: "ws://bridge.invalid" },
    { onFrame: (_, frame) => void sent.push(frame as string) },
  ).start();
  await driven.adapter.subscribe({ venue: "CME", symbol: "ESM6", depthLevels: 5 });
  return { driven: await driven.pass(), sent };
}

test("the frames sent are those that existing bridges expect", async () => {
  const { driven, sent } = await drive();
  await driven.pass(6000);
  await driven.adapter.subscribe({ symbol: "NQ", depthLevels: 0 });
  await driven.adapter.unsubscribe({ venue: "CME", symbol: "ESM6" });
  await driven.pass();
  assert.deepEqual(sent, [
    '{"type":"login_probe","user":"trader","app_name":"orderflow"}',
    '{"type":"subscribe","venue":"CME","symbol":"ESM6","depth_levels":5}',
    '{"type":"heartbeat_probe"}',
    '{"type":"unsubscribe","venue":"CME","symbol":"ESM6"}',
  ]);
  assert.match(
    driven.adapter.health().protocolInfo!,
    /^provider=rithmic;wire=ws_probe_v1;mode=live_ws;endpoint=ws:\/\/bridge.invalid\/ws;app_name=orderflow;uptime_ms=\d+;reconnect_attempt=0;subscribed=0;last_message_age_ms=\d+;last_heartbeat_age_ms=\d+/,
  );
});

test("fields keep their defaults, 64 bits stay exact, and nothing unusable vanishes", async () => {
  const { driven } = await drive();
  const es = '"venue":"CME","symbol":"ESM6"';
  for (
    const frame of [
      `{"type":"trade",${es},"price":9223372036854775807,"size":"3","aggressor_side":"buy","sequence":18446744073709551615,"ts_exchange_ns":1766979938554094511,"ts_recv_ns":"1766979938554094513"}`,
      '{"type":"trade","symbol":"OTHER","price":-5}',
      `{"type":"book",${es},"side":"ASK","price":10,"size":4}`,
      `{"type":"book",${es},"price":5050.25,"size":1}`,
      '{"type":"book","price":1}',
      '{"type":"news"}',
      `{"type":"book",${es},"side":"ask","price":10,"size":4,"action":"DELETE"}`,
    ]
  ) driven.peer.send(frame);
  const { events, adapter, causes } = await driven.pass();
  assert.deepEqual(events.map((event) => `${event.venue} ${event.sequence} ${brief(event)}`), [
    "CME 18446744073709551615 trade Ask 9223372036854775807 x 3",
    "RITHMIC 1 trade Bid -5 x 0",
    "CME 2 Upsert Ask 10 x 4",
    "CME 3 Delete Ask 10 x 0",
  ]);
  assert.deepEqual(
    [events[0].tsExchangeNs, events[0].tsRecvNs],
    [1766979938554094511n, 1766979938554094513n],
  );
  assert.deepEqual(
    [adapter.health().rejectedMessages, adapter.health().degraded, causes],
    [2, true, [
      "book bad-message",
    ]],
  );
});

test("liveness, backoff and warming follow the protocol", async () => {
  const { driven, sent } = await drive();
  driven.peer.send({ type: "book", venue: "CME", symbol: "ESM6", price: 1, size: 1 });
  driven.peer.send({ type: "error" });
  assert.equal((await driven.pass()).adapter.health().lastError, "rithmic live error");
  driven.network.isRefusing = true;
  for (let second = 0; second < 16; second++) (await driven.pass(1000)).peer?.send({ type: "news" });
  assert.deepEqual(
    [driven.adapter.health().connected, driven.adapter.health().lastError],
    [false, "rithmic heartbeat timeout"],
  );
  await driven.pass(20_000);
  assert.deepEqual(
    driven.network.dialed.slice(2, 7).map(({ atMs }, i) =>
      Math.round((atMs - driven.network.dialed[i + 1].atMs) / 100) * 100
    ),
    [1000, 2000, 4000, 5000, 5000],
  );
  driven.network.isRefusing = false;
  await driven.clock.run(9000, () => driven.adapter.health().connected);
  assert.deepEqual(
    [(await driven.pass()).adapter.health().lastError, JSON.parse(sent.at(-1)!).type],
    ["rithmic reconnect warming", "subscribe"],
  );
  assert.deepEqual(
    [(await driven.pass(2000)).adapter.health().degraded, driven.book(), driven.causes],
    [false, [[], []], []],
  );
  // The trades are whole again when the bridge answers, and the book when its levels come.
  driven.peer.send({ type: "subscribed" });
  assert.deepEqual((await driven.pass()).causes, ["trades disconnect"]);
  driven.peer.send({ type: "book", venue: "CME", symbol: "ESM6", price: 2, size: 1 });
  assert.deepEqual((await driven.pass()).causes, ["trades disconnect", "book disconnect"]);
  driven.peer.send({ type: "error", message: "go away", reconnect: "true" });
  assert.deepEqual(
    [(await driven.pass()).adapter.health().connected, driven.adapter.health().lastError],
    [false, "go away"],
  );
});

test("mock:// gives the fixed bursts, for both futures feeds", async () => {
  const credentials = { keyIdEnv: "RITHMIC_USER", secretEnv: "RITHMIC_PASSWORD" };
  for (const provider of ["rithmic", "cqg"]) {
    await using adapter = createAdapter({ provider, endpoint: "mock://", credentials });
    await adapter.connect();
    await adapter.subscribe({ symbol: "nqm6" });
    const events = adapter.poll();
    assert.deepEqual(events.slice(0, 5).map((event) => [event.sequence, event.price, event.size]), [
      [1n, 1780000n, 5n],
      [2n, 1779975n, 6n],
      [3n, 1780025n, 4n],
      [4n, 1780050n, 5n],
      [5n, 1780025n, 2n],
    ]);
    assert.deepEqual(
      [events.length, events[4].aggressor, events[9].aggressor, events[0].tsRecvNs - events[0].tsExchangeNs],
      [10, "Bid", "Ask", 500_000n],
    );
  }
});

dirTest("the example bridge can be recorded", async (dir) => {
  const bridge = start([join(PROJECT, "examples/rithmic_bridge.ts"), "0"], { command: RUNTIME });
  await until("the bridge listens", () => bridge.output.stdout);
  const recorder = start([
    "record",
    "--provider",
    "rithmic",
    "--endpoint",
    bridge.output.stdout.trim(),
    "--symbol",
    "CME/ESM6",
    "--root",
    dir,
  ], { env });
  await until("a trade is stored", () => textOf(dir, "CME/ESM6/trades.jsonl"));
  assert.equal((await recorder.stop().finally(bridge.stop)).code, 0);
  assert.deepEqual(
    csvRows(await output(["book", "CME/ESM6", "--depth", "1", "--format", "csv", "--root", dir])).map((row) =>
      row.price
    ),
    ["5050", "5050.25"],
  );
});

testNeeding("openssl", onPath("openssl"), "a bad certificate stops the connection", async (dir) => {
  const [key, cert] = [join(dir, "key"), join(dir, "cert")];
  execFileSync("openssl", [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-keyout",
    key,
    "-out",
    cert,
    "-subj",
    "/CN=127.0.0.1",
  ], { stdio: "ignore" });
  let upgrades = 0;
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }).on(
    "upgrade",
    (_, socket) => (upgrades++, socket.destroy()),
  ).on("tlsClientError", () => {});
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const endpoint = `wss://127.0.0.1:${server.address().port}`;
  await fails(
    ["record", "--provider", "rithmic", "--endpoint", endpoint, "--symbol", "X", "--root", dir],
    1,
    /Cannot connect to wss:.*(certificate|TLS)/i,
    { env },
  ).finally(() => server.close());
  assert.equal(upgrades, 0);
});
