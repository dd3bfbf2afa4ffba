import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { AdapterError, type MarketEvent } from "../../mod.ts";
import { encode } from "../../lib/adapters/cqg/protobuf.ts";
import { type ServerMessage, ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import { RunningVolume } from "../../lib/adapters/fugle/running_volume.ts";
import { LagWatch } from "../../lib/adapters/shared/lag_watch.ts";
import { Timeline } from "../../lib/adapters/shared/timeline.ts";
import { systemClock } from "../../lib/core/clock.ts";
import { dirTest } from "../support/basics.ts";
import { fails, run } from "../support/cli.ts";
import { ID, level, plainDepth, SECOND, T0, trade } from "../support/events.ts";
import { FakeCqg, quote } from "../support/fake_cqg.ts";
import { Recorded, START_MS } from "../support/recorded.ts";

process.env.TEST_COVERAGE_LOGIN = "not-a-secret";
const credentials = { keyIdEnv: "TEST_COVERAGE_LOGIN", secretEnv: "TEST_COVERAGE_LOGIN" };
const bookOf = ({ store, id }: Recorded) => plainDepth(store.readBook(id.venue, id.symbol));
const causesOf = (recorded: Recorded) => recorded.gaps().map((gap) => gap.split(" ").slice(0, 2).join(" "));
const sizesOf = async (recorded: Recorded) => (await recorded.trades()).map(({ size }) => Number(size));

// Fugle

async function recordFugle(dir: string, symbol = "2330", market = "stock") {
  const venue = {
    lastTrade: undefined as object | undefined,
    quotes: [] as string[],
    volume: 0,
    status: 200,
  };
  const source = { provider: "fugle", market, endpoint: "ws://fugle.invalid", credentials };
  const recorded = new Recorded(dir, { venue: "FUGLE", symbol }, source, {
    onRequest: (
      url,
    ) => (venue.quotes.push(url.href),
      { status: venue.status, body: { symbol, lastTrade: venue.lastTrade } }),
    onFrame(peer, frame) {
      const { event, data } = JSON.parse(frame as string);
      if (event === "auth") peer.send({ event: "authenticated" });
      if (event === "subscribe") {
        peer.send({ event: "subscribed", data: { id: data.channel, channel: data.channel, symbol } });
      }
    },
  });
  const send = (channel: string, data: object, event = "data") =>
    recorded.peer?.send({
      event,
      channel,
      id: channel,
      data: { symbol, time: recorded.venueNow() * 1000, ...data },
    });
  const snapshot = (size = 1) => send("books", { bids: [{ price: 99, size }], asks: [] });
  const traded = (size: number, isLost = false) => {
    venue.lastTrade = { time: recorded.venueNow() * 1000 };
    venue.volume += size;
    if (!isLost) send("trades", { price: 100, size, volume: venue.volume, serial: venue.volume });
  };
  const beat = () => recorded.peer?.send({ event: "heartbeat", data: {} });
  await recorded.start().until(1);
  return { recorded, venue, send, snapshot, traded, beat };
}

dirTest("Fugle: a frame whose running volume does not rise is no new trade", async (dir) => {
  const { recorded, send, snapshot } = await recordFugle(dir);
  snapshot();
  for (const [i, [size, volume]] of [[10, 10], [10, 10], [10, 10], [1, 11]].entries()) {
    send("trades", { price: 100, size, volume, serial: 100 + i, time: (START_MS + 1000 + i) * 1000 });
  }
  await recorded.until(2);
  await recorded.stop();
  assert.deepEqual([await sizesOf(recorded), recorded.gaps(), recorded.warnings], [[10, 1], [], []]);
});

test("Fugle: the running volume starts from zero with each session, and a night session spans midnight", () => {
  const volume = new RunningVolume();
  // Taipei time, serial, total, sizes; then the trades that were counted before, and the lots that are missing.
  const table = [
    ["05T13:00", 900, 500, [5], 0, undefined],
    ["05T13:01", 901, 507, [5], 0, 2],
    ["05T13:02", 902, 510, [5, 3], 1, 0],
    ["05T13:03", 903, undefined, [4], 0, undefined],
    ["05T13:04", 904, 511, [1], 0, 0],
    ["05T15:00", 1, 9, [2], 0, 7],
    ["05T23:59", 2, 10, [1], 0, 0],
    ["06T00:01", 3, 11, [1], 0, 0],
    ["06T04:59", 4, 12, [1], 0, 0],
    // The next day's first frame has a higher total and serial than the last, and still counts from zero.
    ["06T09:30", 5000, 13, [1], 0, 12],
    ["07T09:00", 7, 6, [6], 0, 0],
    ["07T09:01", 8, 9, [], 0, 3],
  ] as const;
  const frame = (time: string, serial: number, total: number | undefined, sizes: readonly number[]) => ({
    timeUs: Date.parse(`2026-01-${time}+08:00`) * 1000,
    serial,
    volume: total,
    sizes,
  });
  for (const [time, serial, total, sizes, repeats, missing] of table) {
    assert.deepEqual(volume.count(frame(time, serial, total, sizes)), { repeats, missing }, time);
  }
  assert.equal(volume.count(frame("06T13:00", 9000, 700, [1])), undefined, "a frame of the session before");
  assert.deepEqual(
    [frame("07T10:00", 9, 2, [2]), frame("07T10:01", 10, 5, [3])].map((each) => volume.count(each)),
    [undefined, { repeats: 0, missing: 2 }],
    "a total that begins again within a session",
  );
});

dirTest("Fugle: an alias that rolls is a gap that names both contracts", async (dir) => {
  const { recorded, send } = await recordFugle(dir, "TXF1!", "futopt");
  const traded = (symbol: string, tradeVolume: number) =>
    send("trades", {
      symbol,
      trades: [{ price: 23_000, size: 1 }],
      total: { tradeVolume },
      serial: tradeVolume,
    });
  send("books", { symbol: "TXFL6", bids: [{ price: 1, size: 1 }] });
  await recorded.until(2);
  traded("TXFL6", 60_000);
  await recorded.until(3);
  traded("TXFA7", 1);
  await recorded.until(4);
  send("books", { symbol: "TXFA7", bids: [{ price: 2, size: 1 }] });
  await recorded.until(5);
  await recorded.stop();
  assert.deepEqual(
    [await sizesOf(recorded), recorded.gaps(), bookOf(recorded)],
    [[1, 1], ["both contract-roll 1 4"], [[["2", "1"]], []]],
  );
  assert.equal(recorded.store.readGaps("FUGLE", "TXF1!").at(-1)!.detail, "from TXFL6 to TXFA7");
});

dirTest(
  "Fugle: signs of life cover quiet time, and a volume that adds up covers a reconnect",
  async (dir) => {
    const { recorded, snapshot, traded, beat } = await recordFugle(dir);
    snapshot(), traded(3);
    await recorded.until(100, beat, 10_000);
    await recorded.until(105);
    recorded.peer.drop();
    await recorded.until(110);
    snapshot(), traded(4);
    await recorded.until(120);
    traded(5, true);
    await recorded.until(122, beat, 1000);
    traded(6);
    await recorded.until(130, beat, 1000);
    await recorded.until(130.1);
    await recorded.stop();
    assert.deepEqual(
      [recorded.gaps(), recorded.spans()],
      [
        ["book disconnect 100 110", "trades volume-jump 110 122"],
        ["book liveness 1 100", "book liveness 110 130", "trades volume 0 110", "trades volume 122 130.1"],
      ],
    );
  },
);

dirTest("Fugle: trades that stop on a live socket are found through the quote", async (dir) => {
  const { recorded, venue, snapshot, traded, beat } = await recordFugle(dir);
  snapshot(), traded(3);
  await recorded.until(10, beat, 1000);
  traded(4, true);
  await recorded.until(27, beat, 1000);
  assert.deepEqual([recorded.isHealthy, recorded.network.dialed.length], [false, 2]);
  snapshot(), traded(5);
  await recorded.until(30, beat, 1000);
  assert.ok(recorded.isHealthy);
  await recorded.stop();
  assert.deepEqual(recorded.gaps().filter((gap) => gap.includes("silent")).sort(), [
    "book silent-stream 1 27",
    "trades silent-stream 1 27",
  ]);
  assert.equal(venue.quotes[0], "http://fugle.invalid/marketdata/v1.0/stock/intraday/quote/2330");
});

dirTest("Fugle: the last trade, sent again after a restart, is not stored twice", async (dir) => {
  const { recorded, send, snapshot } = await recordFugle(dir);
  const first = { price: 100, size: 3, volume: 3, serial: 7, time: (START_MS + 1000) * 1000 };
  snapshot(), send("trades", first);
  await recorded.until(2);
  await recorded.stop();
  await recorded.until(5);
  await recorded.start().until(6);
  snapshot(), send("trades", first), send("trades", { price: 100, size: 4, volume: 7, serial: 8 });
  await recorded.until(7);
  await recorded.stop();
  assert.deepEqual(
    [await sizesOf(recorded), causesOf(recorded).sort()],
    [[3, 4], ["book restart", "trades restart"]],
  );
});

dirTest("Fugle: while REST fails, quiet trades rest on signs of life alone, and say so", async (dir) => {
  const { recorded, venue, snapshot, traded, beat } = await recordFugle(dir);
  snapshot(), traded(3);
  venue.status = 500;
  await recorded.until(100, beat, 10_000);
  await recorded.until(100.1);
  await recorded.stop();
  assert.deepEqual(recorded.spans().slice(1), ["trades volume 0 1", "trades liveness 1 100"]);
  assert.match(recorded.warnings.join("\n"), /^REST does not tell Fugle's last trades[^\n]*$/);
});

dirTest(
  "Fugle: a break that reaches into the next session is a gap, though the new total adds up",
  async (dir) => {
    const { recorded, send, snapshot, traded } = await recordFugle(dir);
    snapshot(), traded(3);
    await recorded.until(2);
    recorded.peer.drop();
    await recorded.until(3);
    send("trades", { price: 100, size: 4, volume: 4, serial: 1, time: (START_MS + 86_400_000) * 1000 });
    await recorded.until(4);
    await recorded.stop();
    assert.deepEqual(
      [await sizesOf(recorded), causesOf(recorded).includes("trades disconnect")],
      [[3, 4], true],
    );
  },
);

// CQG

async function recordCqg(dir: string, level = 4) {
  const venue = Object.assign(new FakeCqg(), { level });
  const source = { provider: "cqg", endpoint: "wss://cqg.invalid", credentials };
  const recorded = new Recorded(dir, { venue: "CQG", symbol: "EP" }, source, venue);
  await recorded.start().until(1);
  return {
    recorded,
    venue,
    send: (message: ServerMessage) => recorded.peer.send(encode(ServerMsg, message)),
  };
}

for (
  const [level, stream, book] of [
    [0, "both", 0],
    [1, "book", 0],
    [3, "book", 1],
    [5, "both", 0],
    [6, "both", 0],
  ] as const
) {
  dirTest(`CQG: a grant of level ${level} is one warning, one gap and degraded health`, async (dir) => {
    const { recorded, venue, send } = await recordCqg(dir);
    for (const second of [2, 3]) {
      send({ marketDataSubscriptionStatuses: [{ contractId: 7, statusCode: 0, level }] });
      venue.push([quote(1, 400, second)]);
      await recorded.until(second);
    }
    assert.deepEqual([recorded.isHealthy, recorded.warnings.length], [false, 1]);
    assert.match(recorded.warnings[0], new RegExp(`granted level ${level} for EP`));
    await recorded.stop();
    assert.deepEqual([causesOf(recorded), bookOf(recorded)[0].length], [[`${stream} no-depth`], book]);
  });
}

dirTest("CQG: level 7 has depth, and a grant that is restored ends its gap", async (dir) => {
  const { recorded, send } = await recordCqg(dir, 7);
  assert.deepEqual([recorded.isHealthy, recorded.warnings], [true, []]);
  for (const [second, level] of [[2, 6], [3, 4]]) {
    send({ marketDataSubscriptionStatuses: [{ contractId: 7, statusCode: 0, level }] });
    await recorded.until(second);
  }
  assert.equal(recorded.isHealthy, false, "no book has come yet");
  send({ realTimeMarketData: [{ contractId: 7, isSnapshot: true, quotes: [quote(3, 404, 2)] }] });
  await recorded.until(4);
  assert.ok(recorded.isHealthy);
  await recorded.stop();
  assert.deepEqual(
    [recorded.gaps("receive"), bookOf(recorded)],
    [
      ["both no-depth 0 2", "book no-depth 2 3"],
      [
        [["101", "2"]],
        [],
      ],
    ],
  );
});

dirTest(
  "CQG: trades without volumes are one warning and one gap, until they have them again",
  async (dir) => {
    const { recorded, venue } = await recordCqg(dir);
    await recorded.until(3, () => venue.push([{ type: 0, scaledPrice: 400 }, quote(0, 400, 1)] as never), 10);
    assert.deepEqual([recorded.isHealthy, recorded.warnings.length], [false, 1]);
    await recorded.until(10);
    venue.push([quote(0, 400, 1)]);
    await recorded.until(11);
    assert.ok(recorded.isHealthy);
    await recorded.stop();
    assert.deepEqual(recorded.gaps("receive"), ["trades no-volume 0 10"]);
  },
);

dirTest("CQG: a level without a volume is a gap until that price is stated again", async (dir) => {
  const { recorded, venue } = await recordCqg(dir);
  for (
    const [second, sent] of [
      [2, { type: 3, scaledPrice: 400 }],
      [3, quote(3, 399, 1)],
      [4, quote(3, 400, 9)],
    ] as const
  ) {
    venue.push([sent as never]);
    await recorded.until(second);
  }
  await recorded.stop();
  assert.deepEqual(recorded.gaps("receive"), ["book no-volume 0 3"]);
});

dirTest(
  "CQG: a snapshot without depth gives the best bid and ask, with a warning, until depth comes",
  async (dir) => {
    const { recorded, venue, send } = await recordCqg(dir);
    send({
      realTimeMarketData: [{ contractId: 7, isSnapshot: true, quotes: [quote(1, 400, 5), quote(2, 401, 6)] }],
    });
    venue.push([quote(1, 399, 7)]);
    await recorded.until(2);
    assert.deepEqual(
      [bookOf(recorded), recorded.isHealthy, recorded.warnings.length],
      [[[["99.75", "7"]], [["100.25", "6"]]], false, 1],
    );
    venue.push([quote(3, 398, 1), quote(1, 398, 1)]);
    await recorded.until(3);
    await recorded.stop();
    assert.deepEqual(
      [bookOf(recorded), recorded.gaps("receive")],
      [[[["99.5", "1"]], []], ["book no-depth 0 2"]],
    );
  },
);

dirTest("CQG: a quiet contract is covered up to the sending of the last answered ping", async (dir) => {
  const { recorded } = await recordCqg(dir);
  // Pings leave at seconds 16, 32 and 48. The last answer comes 4 s late.
  await recorded.until(40);
  recorded.peer.lagMs = 4000;
  await recorded.until(55);
  recorded.peer.lagMs = 0;
  recorded.peer.drop();
  await recorded.until(60);
  await recorded.stop();
  assert.deepEqual(recorded.gaps("receive"), ["both disconnect 48 55.3"]);
});

test("a sign of life that is read after a freeze is as old as the freeze", () => {
  let nowMs = 1000;
  const timeline = new Timeline({ ...systemClock, elapsed: () => nowMs, now: () => START_MS + nowMs });
  const lag = new LagWatch(timeline);
  timeline.watch.tick();
  nowMs = 1900;
  assert.equal(lag.onFrame().elapsedMs, 1900);
  nowMs = 45_000;
  assert.equal(lag.onFrame().elapsedMs, 1900);
});

// Rithmic

const LEVEL_FRAMES = [["bid", 505_000, 8], ["ask", 505_025, 4], ["bid", 504_900, 3], ["ask", 504_925, 6]];

async function recordRithmic(dir: string, bookBy?: "level") {
  const source = { provider: "rithmic", endpoint: "ws://bridge.invalid", credentials, bookBy };
  const recorded = new Recorded(dir, { venue: "RITHMIC", symbol: "ES" }, source, {
    onFrame: (peer) => peer.send({ type: "heartbeat" }),
  });
  await recorded.start().until(1);
  const send = (fields: object) => recorded.peer.send({ type: "book", symbol: "ES", ...fields });
  for (const [side, price, size] of LEVEL_FRAMES) send({ side, level: 0, price, size });
  await recorded.until(5);
  return { recorded, send };
}

dirTest("Rithmic: a bridge that keys its book by level gives the right book", async (dir) => {
  const { recorded, send } = await recordRithmic(dir, "level");
  assert.deepEqual(bookOf(recorded), [[["504900", "3"]], [["504925", "6"]]]);
  // A better bid pushes the old one down a level, and a delete needs no price.
  send({ level: 1, price: 504_900, size: 3 });
  send({ level: 0, price: 504_910, size: 2 });
  send({ side: "ask", level: 0, action: "delete" });
  await recorded.until(6);
  await recorded.stop();
  assert.deepEqual([bookOf(recorded), recorded.warnings], [[[["504910", "2"], ["504900", "3"]], []], []]);
});

dirTest("Rithmic: by default such a book is crossed, and one warning names the flag", async (dir) => {
  const { recorded } = await recordRithmic(dir);
  assert.equal(recorded.warnings.length, 1);
  await recorded.stop();
  assert.match(recorded.warnings.join("\n"), /^The book of RITHMIC\/ES is crossed.*--book-by level\.$/);
  assert.match((await run(["book", "ES", "--root", dir])).stderr, /crossed.*--book-by level/);
  await fails(
    ["record", "--provider", "mock", "--book-by", "level", "--root", dir],
    2,
    /--book-by is for rithmic/,
  );
});

dirTest(
  "Rithmic: a socket that keeps falling behind is replaced, with a gap from its last sending",
  async (dir) => {
    const { recorded, send } = await recordRithmic(dir, "level");
    const slow = recorded.peer;
    await recorded.until(60, () => {
      slow.lagMs += 100;
      if (recorded.peer) {
        send({ level: 0, price: 504_900, size: 1, ts_exchange_ns: `${recorded.venueNow()}000000` });
      }
    });
    await recorded.stop();
    assert.match(
      recorded.warnings.join("\n"),
      /arriving late[^]*Lost the connection: a socket lags by 2\d\.\d s and does not catch up/,
    );
    for (const gap of recorded.gaps()) {
      assert.match(
        gap,
        /^(book|trades) disconnect 2[89](\.\d)? 5[123](\.\d)?$/,
      );
    }
    assert.equal(recorded.gaps().length, 2);
  },
);

dirTest(
  "Rithmic: after a restart, the first level replaces the stored book, as no snapshot will",
  async (dir) => {
    const { recorded, send } = await recordRithmic(dir, "level");
    await recorded.stop();
    await recorded.start().until(8);
    send({ side: "bid", level: 0, price: 400_000, size: 5 });
    await recorded.until(9);
    await recorded.stop();
    assert.deepEqual(bookOf(recorded), [[["400000", "5"]], []]);
  },
);

dirTest("Rithmic: a frame that is cut short is a gap in the stream that it names", async (dir) => {
  const { recorded } = await recordRithmic(dir, "level");
  recorded.peer.send('{"type":"trade","symbol":"ES","price":5049');
  await recorded.until(6);
  await recorded.stop();
  assert.deepEqual(causesOf(recorded), ["trades bad-message"]);
});

// A user's own adapter

async function recordOwn(dir: string, poll: (count: number, recorded: Recorded) => MarketEvent[]) {
  let count = 0;
  const adapter = {
    connect: () => Promise.resolve(),
    subscribe: () => Promise.resolve(ID),
    unsubscribe: () => Promise.resolve(),
    close: () => Promise.resolve(),
    health: () => ({ connected: true, degraded: false }),
    poll: () => poll(count++, recorded),
  };
  const recorded: Recorded = new Recorded(dir, ID, { provider: "own", adapter }, {});
  await recorded.start().until(3);
  await recorded.stop();
  return recorded;
}

for (const [how, mores] of [["marked by more", [true, true, false]], ["unmarked", []]] as const) {
  dirTest(`an own adapter may split a message over polls, ${how}`, async (dir) => {
    const [a, b, c] = [100n, 99n, 98n].map((price, i) =>
      level(1, { price, priceScale: 0, snapshot: true, more: mores[i] })
    );
    const recorded = await recordOwn(dir, (count) => [[a, b], [], [trade(2), c]][count] ?? []);
    assert.deepEqual(
      [bookOf(recorded)[0].map(([price]) => price), recorded.gaps()],
      [["100", "99", "98"], []],
    );
  });
}

dirTest("a message that an own adapter never finishes is a gap, and no half of it is stored", async (dir) => {
  const recorded = await recordOwn(
    dir,
    (count) => [[level(1)], [level(2, { size: 7n, more: true })]][count] ?? [],
  );
  assert.deepEqual(
    [bookOf(recorded), recorded.gaps("receive")],
    [[[["100", "1"]], []], ["book bad-message 1 3"]],
  );
});

dirTest(
  "a message that an own adapter gives up does not join the next, and is a gap up to a snapshot",
  async (dir) => {
    const events = [
      level(1),
      level(2, { price: 7n, more: true }),
      level(3, { size: 2n }),
      level(4, { size: 3n, snapshot: true, more: false }),
    ];
    const recorded = await recordOwn(dir, (count) => events.slice(count, count + 1));
    const stored = await recorded.store.readBooks("SIM", "TEST");
    assert.deepEqual(
      [stored.map(({ size }) => size), recorded.gaps("receive")],
      [[1n, 2n, 3n], ["book bad-message 1 4"]],
    );
  },
);

for (
  const [what, tsRecvNs] of [
    ["no", 0n],
    ["an undefined", undefined],
    ["yesterday's", T0 - 3600n * SECOND],
  ] as const
) {
  dirTest(`an own adapter that gives ${what} receive time fills one segment`, async (dir) => {
    const recorded = await recordOwn(dir, (count) => count % 3 ? [] : [trade(count, { tsRecvNs })]);
    const { trades, segments, firstNs } = recorded.store.describe("SIM", "TEST");
    assert.deepEqual([trades > 40, segments, firstNs], [true, 1, tsRecvNs || T0 + 20_000_000n]);
  });
}

dirTest("an own adapter that was disconnected has a gap, though it states none", async (dir) => {
  const recorded = await recordOwn(dir, (count, { clock }) => {
    if (clock.time > 1000 && clock.time < 2000) throw new AdapterError("Disconnected", "Down.");
    return [trade(count, { tsRecvNs: 0n, tsExchangeNs: 0n })];
  });
  assert.deepEqual(
    [recorded.gaps(), recorded.spans()],
    [["both disconnect 1 2"], ["trades assumed 0 1", "trades assumed 2 3"]],
  );
});
