import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { mkdirSync, statSync, writeFileSync } from "node:fs";
import process from "node:process";
import { formatDecimal, importFiles } from "../../mod.ts";
import { MockAdapter } from "../../lib/adapters/mock/mock_adapter.ts";
import { decode, encode } from "../../lib/adapters/cqg/protobuf.ts";
import { ClientMsg, ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import { systemClock } from "../../lib/core/clock.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { prune } from "../../lib/persist/maintain/retention.ts";
import { replayRuns } from "../../lib/recorder/frames/replay.ts";
import { Secrets } from "../../lib/recorder/frames/secrets.ts";
import {
  readRecorderConfig,
  Recorder,
  type RecorderOptions,
  type RecordSource,
} from "../../lib/recorder/mod.ts";
import { LoopbackServer, MockFugleServer } from "../../lib/testing/mod.ts";
import { delay, dirTest, onPath, testNeeding, until } from "../support/basics.ts";
import { output, start } from "../support/cli.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { FakeCqg, quote } from "../support/fake_cqg.ts";
import { assertReplaysAlike, contentOf, framePaths, linesIn, partOf, partsIn } from "./frames_support.ts";

const [USER, PASSWORD, URL_TOKEN] = ["trader-anna", 'pa"ss/word&é1', "token-in-the-url"];
const KEY = "a-key-of-fugle/0123456789";
const MOCK = { provider: "mock", endpoint: "mock://market?rate=2000", symbols: ["A", "B"] };
const LOGIN = { keyIdEnv: "FRAMES_USER", secretEnv: "FRAMES_PASSWORD" };

/** Records while `play` runs. It is given a wait for a number of stored trades and of book lines. */
async function record(
  root: string,
  source: RecordSource,
  play: (stored: (trades: number, book?: number) => Promise<void>) => Promise<unknown>,
  options: Partial<RecorderOptions> = {},
) {
  Object.assign(process.env, { FRAMES_USER: USER, FRAMES_PASSWORD: PASSWORD, FRAMES_KEY: KEY });
  const recorder = new Recorder({ root, sources: [source], keepFrames: true, onLog: () => {}, ...options });
  // A replay must need no login.
  for (const name of ["FRAMES_USER", "FRAMES_PASSWORD", "FRAMES_KEY"]) delete process.env[name];
  const stop = new AbortController();
  const running = recorder.run(stop.signal);
  const stored = (count: number, book = 0) =>
    until(
      `${count} trades are stored`,
      () => recorder.health().symbols.some(({ trades, bookEvents }) => trades >= count && bookEvents >= book),
      20_000,
    );
  await Promise.race([running, play(stored)]).finally(() => (stop.abort(), running));
}

function assertNoSecret(root: string, ...others: string[]) {
  const lines = framePaths(root).flatMap((path) => linesIn(path));
  const bodies = lines.map((line) => JSON.parse(line)).map(({ kind, body = "" }) =>
    kind === "binary" ? Buffer.from(body, "base64").toString() : body
  );
  const text = [...lines, ...bodies].join("\n");
  for (const secret of [USER, "ss/word", "ss\\/word", "0123456789", URL_TOKEN, ...others]) {
    assert.ok(
      !text.includes(secret),
      `${secret} is in ${text.split("\n").find((line) => line.includes(secret))}`,
    );
  }
}

const tradesOf = ({ events }: ReturnType<typeof contentOf>[number]) =>
  events.filter(({ kind }) => kind === "trade");

dirTest(
  "Binance replays alike, with a lost diff, a lost socket and trades that were fetched again",
  async (dir) => {
    const venue = await new FakeBinance(["BTCUSDT", "ETHUSDT"]).listen();
    await using server = venue.server;
    const lost: object[] = [];
    venue.intercept = (url) => url.searchParams.has("fromId") ? { body: lost } : undefined;
    const [endpoint, restEndpoint] = [server.wsUrl, server.httpUrl].map((url) => `${url}?auth=${URL_TOKEN}`);
    const isFlowing = () => [...server.peers].some((peer) => venue.streams.get(peer)?.size === 4);
    await record(
      `${dir}/a`,
      { provider: "binance", endpoint, restEndpoint, symbols: ["*USDT"] },
      async (stored) => {
        await until("it has subscribed", isFlowing);
        venue.play();
        await stored(1, 10);
        for (let i = 0; i < 3; i++) {
          venue.trade("BTCUSDT", { isLost: true });
          lost.push(venue.markets.get("BTCUSDT")!.lastTrade!);
        }
        venue.diff("BTCUSDT", { isLost: true });
        for (let i = 0; i < 500; i++) venue.play();
        await stored(504);
        server.drop();
        await until("it is back", isFlowing);
        venue.play();
        await stored(505);
      },
      { rotation: { maxBytes: 100_000 } },
    );
    const [btc] = await assertReplaysAlike(`${dir}/a`);
    assert.equal(tradesOf(btc).length, 505);
    assert.ok(btc.gaps.some(({ cause }) => cause === "disconnect"));
    assertNoSecret(`${dir}/a`);
    const [header, context] = linesIn(framePaths(`${dir}/a`)[1]).map((line) => JSON.parse(line));
    assert.deepEqual(
      [header.kind, header.provider, header.market, header.part],
      ["header", "binance", "spot", 2],
    );
    assert.deepEqual([context.kind, context.context, /exchangeInfo/.test(context.url)], ["http", true, true]);
    assert.match(
      framePaths(`${dir}/a`)[1],
      /\/\.frames\/binance-spot\/\d{8}T\d{6}\.\d{3}Z-\w{12}-0002\.jsonl\.zst$/,
    );
  },
);

dirTest("two symbols that lost the same ids each get their own trades again", async (dir) => {
  const prices = { AAA: "11", BBB: "22" };
  const venue = await new FakeBinance(Object.keys(prices)).listen();
  await using server = venue.server;
  for (const market of venue.markets.values()) market.pastTrades = [];
  const trade = (isLost = false) =>
    Object.entries(prices).forEach(([symbol, p]) => venue.trade(symbol, { isLost, fields: { p } }));
  const source = {
    provider: "binance",
    endpoint: server.wsUrl,
    restEndpoint: server.httpUrl,
    symbols: Object.keys(prices),
  };
  await record(`${dir}/a`, source, async (stored) => {
    // The page that is asked for first is answered last.
    venue.intercept = ({ searchParams }) => {
      if (!searchParams.has("fromId")) return undefined;
      venue.intercept = undefined;
      return stored(4).then(() => ({
        body: venue.markets.get(searchParams.get("symbol")!)!.pastTrades!.slice(1),
      }));
    };
    await until("it has subscribed", () => [...venue.streams.values()].some(({ size }) => size === 4));
    trade();
    await stored(1);
    [trade(true), trade(true), trade()];
    await until("both are filled", () => contentOf(`${dir}/a`).flatMap(tradesOf).length === 8);
  });
  const content = await assertReplaysAlike(`${dir}/a`);
  assert.deepEqual(
    content.map((symbol) =>
      tradesOf(symbol).map(({ price, priceScale }) => formatDecimal(price, priceScale)).join()
    ),
    ["11,11,11,11", "22,22,22,22"],
  );
});

dirTest("Fugle replays alike over two runs, and its echoes of the key are not kept", async (dir) => {
  await using fugle = await MockFugleServer.start({
    onRequest: () => ({ status: 401, headers: { "set-cookie": KEY }, body: { message: `bad key ${KEY}` } }),
  });
  const credentials = { keyIdEnv: "FRAMES_KEY" };
  const source = { provider: "fugle", endpoint: fugle.baseUrl, credentials, symbols: ["2330"] };
  let serial = 0;
  const push = async () => {
    await until("it has subscribed", () => fugle.subscriptions.length === 2);
    const time = Date.now() * 1000;
    fugle.push("books", { symbol: "2330", time, bids: [{ price: 99, size: ++serial }], asks: [] });
    fugle.push("trades", { symbol: "2330", time, serial, price: 99.5, size: 2, volume: 2 * serial });
  };
  await record(`${dir}/a`, source, async (stored) => {
    await push();
    fugle.server.broadcast(`{"event":"error","data":{"message":"key ${KEY.replace("/", "\\/")}"}}`);
    fugle.server.broadcast(new TextEncoder().encode(JSON.stringify({ event: "echo", data: KEY })));
    await stored(1);
    for (const peer of fugle.server.peers) peer.close(4000, `bye ${KEY}`);
    await until("it is gone", () => fugle.subscriptions.length === 0);
    await push();
    await stored(2);
  });
  await until("it is gone", () => fugle.subscriptions.length === 0);
  await record(`${dir}/a`, source, (stored) => push().then(() => stored(1)));
  const [symbol] = await assertReplaysAlike(`${dir}/a`);
  assert.equal(tradesOf(symbol).length, 3);
  assert.ok(symbol.gaps.some(({ detail }) => detail?.includes("bye ***")));
  assertNoSecret(`${dir}/a`);
});

dirTest("CQG replays alike, and neither its session token nor an echo of the login is kept", async (dir) => {
  const cqg = new FakeCqg();
  const withToken = { logonResult: [100, { ...ServerMsg.logonResult[1], token: [3, "string"] }] } as const;
  await using server = await LoopbackServer.start({
    onFrame(peer, frame) {
      if (!decode(ClientMsg, frame as Uint8Array).logon) return cqg.onFrame(peer, frame);
      peer.send(encode(withToken, { logonResult: { ...cqg.logonResult, token: "session-token" } }));
    },
  });
  const source = { provider: "cqg", endpoint: server.wsUrl, credentials: LOGIN, symbols: ["EP"] };
  await record(`${dir}/a`, source, async (stored) => {
    await stored(0, 2);
    server.broadcast(encode(ServerMsg, { userMessages: [{ text: `${USER} has the password ${PASSWORD}` }] }));
    cqg.push([quote(0, 401, 3), quote(3, 398, 1)]);
    server.broadcast(new TextEncoder().encode(`\xff no protobuf ${PASSWORD}`));
    await stored(1, 4);
    cqg.push([quote(0, 402, 4)]);
    await stored(2);
  });
  const [symbol] = await assertReplaysAlike(`${dir}/a`);
  assert.deepEqual(tradesOf(symbol).map(({ price }) => price), [10025n, 10050n]);
  assertNoSecret(`${dir}/a`, "session-token");
});

dirTest("Rithmic replays alike, by level too", async (dir) => {
  const event = { venue: "CME", symbol: "ESM6", size: 1 };
  await using server = await LoopbackServer.start({
    onFrame(peer, frame) {
      peer.send({ type: "echo", frame, path: peer.path, password: PASSWORD });
      if (JSON.parse(frame as string).type !== "subscribe") return;
      for (const price of [100, 101]) peer.send({ type: "book", ...event, side: "bid", level: 0, price });
      // It is large enough for the second thread, and has all that JSON must escape.
      peer.send(`{"type":"notice",\n\t"text":"${'é\\"\\\\ 台'.repeat(200_000)}"}`);
      peer.send({ type: "trade", ...event, price: 101 });
    },
  });
  const endpoint = `${server.wsUrl}/ws?token=${URL_TOKEN}`;
  const source = {
    provider: "rithmic",
    endpoint,
    credentials: LOGIN,
    bookBy: "level",
    symbols: [event],
  } as const;
  await record(`${dir}/a`, source, (stored) => stored(1).then(() => (server.drop(), stored(2))));
  const [{ events }] = await assertReplaysAlike(`${dir}/a`);
  assert.ok(
    events.some((event) => event.kind === "book" && event.action === "Delete" && event.price === 100n),
  );
  assertNoSecret(`${dir}/a`);
});

dirTest(
  "import claims nothing across a part that is missing or a line short, and takes the longest copy",
  async (dir) => {
    let isSubscribed = false;
    await using server = await LoopbackServer.start({
      onFrame: (_, frame) => void (isSubscribed ||= JSON.parse(frame as string).type === "subscribe"),
    });
    const id = { venue: "CME", symbol: "ESM6" };
    const source = { provider: "rithmic", endpoint: server.wsUrl, credentials: LOGIN, symbols: [id] };
    const sizes = [1, 2, 3, 4, 5];
    await record(`${dir}/a`, source, async (stored) => {
      await until("it has subscribed", () => isSubscribed);
      for (const size of sizes) {
        server.broadcast(JSON.stringify({ type: "trade", ...id, price: 101, size }));
        await stored(size);
      }
    }, { rotation: { maxBytes: 1 } });
    const whole = framePaths(`${dir}/a`);
    const third = whole.find((path) => linesIn(path).at(-1)!.includes('size\\":3'))!;
    const short = `${dir}/short.jsonl`;
    writeFileSync(short, linesIn(third).slice(0, -1).join("\n") + "\n");
    const { tsRecvNs } = tradesOf(contentOf(`${dir}/a`)[0])[2];
    const others = whole.filter((path) => path !== third);
    const cases = {
      missing: others,
      short: [short, ...others],
      before: [short, ...whole],
      after: [...whole, short],
    };
    for (const [name, paths] of Object.entries(cases)) {
      await importFiles(paths, { root: `${dir}/${name}`, onWarning() {} });
      const [symbol] = contentOf(`${dir}/${name}`);
      const isWhole = paths.includes(third);
      assert.deepEqual(
        tradesOf(symbol).map(({ size }) => Number(size)),
        isWhole ? sizes : [1, 2, 4, 5],
        name,
      );
      const [, [, spans]] = symbol.covered;
      assert.equal(spans.some(({ fromNs, toNs }) => fromNs < tsRecvNs && tsRecvNs < toNs), isWhole, name);
    }
  },
);

dirTest("invented markets replay alike", async (dir) => {
  await record(`${dir}/a`, MOCK, (stored) => stored(50));
  assert.equal((await assertReplaysAlike(`${dir}/a`)).length, 2);
  await record(
    `${dir}/b`,
    { provider: "binance", endpoint: "mock://", symbols: ["A"] },
    (stored) => stored(3),
  );
  await assertReplaysAlike(`${dir}/b`);
});

dirTest("a short secret is masked in words, and spoils no data that looks like it", () => {
  const secrets = new Secrets(["1234", "book"], ["ws://anna:open%20sesame@127.0.0.1/ws?t=abcdef"]);
  const data = '{"type":"book","price":"1234","size":1234,"book":[["1234.5"]]}';
  for (
    const [body, kept] of [
      [data, data],
      ['{"message":"not 1234","password":1234}', '{"message":"not ***","password":"***"}'],
      ['{"said":["\\u0062ook","open sesame","abcdef"]}', '{"said":["***","***","***"]}'],
      ["no JSON: 1234", "no JSON: ***"],
    ]
  ) assert.equal(secrets.fromBody(body), kept);
  assert.equal(
    secrets.fromUrl("http://anna:x@127.0.0.1/depth?symbol=A&t=abcdef"),
    "http://127.0.0.1/depth?symbol=A",
  );
});

dirTest("a user's own adapter is refused, and the config file has the key", async (root) => {
  const sources = [{ provider: "own", symbols: ["A"], adapter: new MockAdapter() }];
  assert.throws(() => new Recorder({ root, sources, keepFrames: true }), /without --keep-frames/);
  writeFileSync(`${root}/c.jsonc`, '{"provider":"mock","keepFrames":true}');
  assert.equal((await readRecorderConfig(`${root}/c.jsonc`)).keepFrames, true);
});

dirTest(
  "frames that cannot be written are an error at once and at the end, and the recording goes on",
  async (root) => {
    writeFileSync(`${root}/.frames`, "");
    const errors: string[] = [];
    const onLog: RecorderOptions["onLog"] = ({ level, message }) =>
      void (level === "error" && errors.push(message));
    await assert.rejects(record(root, MOCK, (stored) => stored(20), { onLog }), /Cannot keep frames/);
    assert.match(errors.join(), /^Cannot keep frames in .* goes on without them\.$/);
    assert.ok(tradesOf(contentOf(root)[0]).length > 0);
  },
);

dirTest("retention removes the oldest parts with the segments, but not the open one", async (root) => {
  const partNumbers = () => framePaths(root).map((path) => Number(/(\d+)\.jsonl/.exec(path)![1]));
  const options = { rotation: { everyMs: 100 }, retention: { maxAgeMs: 400 } };
  await record(root, MOCK, () => until("the first parts are gone", () => partNumbers()[0] > 2), options);
  assert.ok(partNumbers().every((number, i, all) => number === all[0] + i));

  const rotation = { everyMs: 50 };
  await record(
    `${root}/all`,
    MOCK,
    () => until("there are parts", () => framePaths(`${root}/all`).length > 2),
    { rotation },
  );
  const sizes = framePaths(`${root}/all`).map((path) => statSync(path).size);
  const last = framePaths(`${root}/all`).at(-1);
  mkdirSync(`${root}/only`);
  systemDisk.rename(`${root}/all/.frames`, `${root}/only/.frames`);
  await prune(systemDisk, `${root}/only`, { maxTotalBytes: sizes.at(-1) }, systemClock, assert.fail);
  assert.deepEqual(framePaths(`${root}/only`), [last!.replace("/all/.frames", "/only/.frames")]);

  await record(`${root}/open`, MOCK, async () => {
    await delay(20);
    await prune(systemDisk, `${root}/open`, { maxTotalBytes: 1 }, systemClock, assert.fail);
    assert.equal(framePaths(`${root}/open`).length, 1);
  });
});

dirTest(
  "a bad line is named, an unknown kind is skipped, and two recorders of one symbol are refused",
  async (dir) => {
    await Promise.all(["a", "b"].map((name) => record(`${dir}/${name}`, MOCK, (stored) => stored(20))));
    const lines = linesIn(framePaths(`${dir}/a`)[0]);
    const warnings: string[] = [];
    const options = { onWarning: (message: string) => void warnings.push(message) };
    const replay = (name: string, text: string[]) =>
      replayRuns([partOf("f", text)], `${dir}/${name}`, options);
    await replay("c", lines.toSpliced(3, 0, '{"kind":"news"}'));
    assert.deepEqual(contentOf(`${dir}/c`), contentOf(`${dir}/a`));
    await assert.rejects(replay("d", lines.with(8, '{"kind":"poll"}')), /line 9 of "f": its "t" is missing/);
    await assert.rejects(
      replay("e", lines.with(0, lines[0].replace('"version":1', '"version":2'))),
      /update/,
    );
    await replay("f", lines.with(-1, '{"t":"17'));
    assert.match(warnings.join(), new RegExp(`^Cannot replay line ${lines.length} of "f": .* left out\\.$`));
    const both = ["a", "b"].flatMap((name) => partsIn(`${dir}/${name}`));
    await assert.rejects(replayRuns(both, `${dir}/g`, options), /two recorders/);
  },
);

testNeeding("zstdcat", onPath("zstdcat"), "zstdcat reads the frames", async (root) => {
  await output(["record", "--provider", "mock", "--keep-frames", "--duration", "700ms", "--root", root]);
  const { status, stdout } = spawnSync("zstdcat", framePaths(root), { encoding: "utf8" });
  assert.equal(status, 0);
  assert.match(stdout, /^\{"t":"\d{10}\.\d{6}",.*"kind":"header"[^]*"kind":"end"\}\n$/);
  assert.doesNotMatch(await output(["list", "--root", root]), /frames/);
});

dirTest("a kill costs the frames a second at most", async (dir) => {
  const recorder = start(["record", "--provider", "mock", "--keep-frames", "--root", `${dir}/a`]);
  await until("frames are kept", () => framePaths(`${dir}/a`).some((path) => linesIn(path).length > 40));
  await delay(300);
  await recorder.stop("SIGKILL");
  await replayRuns(partsIn(`${dir}/a`), `${dir}/b`, { onWarning: assert.fail });
  const [[{ events: live }], [{ events: replayed }]] = ["a", "b"].map((name) => contentOf(`${dir}/${name}`));
  const count = Math.min(live.length, replayed.length);
  assert.deepEqual(replayed.slice(0, count), live.slice(0, count));
  assert.ok(live.at(-1)!.tsRecvNs - replayed.at(-1)!.tsRecvNs < 1_000_000_000n);
  await output(["verify", "--root", `${dir}/b`]);
});
