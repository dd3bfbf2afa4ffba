import assert from "node:assert/strict";
import type { Gap, MarketEvent } from "../../mod.ts";
import { every } from "../../lib/core/clock.ts";
import { seededRandom } from "../../lib/core/random.ts";
import { eventOf } from "../../lib/core/row.ts";
import { bookAt } from "../../lib/persist/book_at.ts";
import { SymbolFolder } from "../../lib/persist/folder.ts";
import { readGaps } from "../../lib/persist/gap_log.ts";
import { SymbolRows } from "../../lib/persist/symbol_rows.ts";
import { withView } from "../../lib/persist/symbol_view.ts";
import { verifySymbol } from "../../lib/persist/verify.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { brief, NaiveBook, plainDepth } from "../support/events.ts";
import { FakeBinance, type TrueMarket } from "../support/fake_binance.ts";
import { SimulatedClock } from "./clock.ts";
import { SimulatedDisk } from "./disk.ts";
import { SimulatedNetwork } from "./network.ts";

function readAll(folder: SymbolFolder): MarketEvent[] {
  const rows = new SymbolRows(folder, {});
  const events: MarketEvent[] = [];
  rows.refresh();
  for (let row; (row = rows.next());) events.push(eventOf(row));
  rows.close();
  return events;
}

const fingerprint = (event: MarketEvent) => `${event.sequence} ${event.venueSequence} ${brief(event)}`;

/** Each stored book was the venue's, and wherever the venue sent more than was stored, a gap says so. */
function checkAgainstVenue(events: MarketEvent[], gaps: Gap[], market: TrueMarket) {
  const book = new NaiveBook();
  const ids = [...market.history.keys()];
  const last: { book?: MarketEvent; trade?: MarketEvent } = {};
  for (const event of events) {
    book.apply(event);
    if (event.kind === "book" && event.more) continue;
    const [id, before] = [Number(event.venueSequence), last[event.kind]];
    if (event.kind === "book") {
      assert.equal(JSON.stringify(book.both()), market.history.get(id), `the book at seq ${event.sequence}`);
    }
    const previousId = event.kind === "book" ? ids[ids.indexOf(id) - 1] : id - 1;
    if (before && event.kind === "trade") {
      assert.ok(id > before.venueSequence!, `trade ${id} is stored twice`);
    }
    if (before && before.venueSequence! < previousId) {
      const isStated = gaps.some((gap) =>
        gap.stream !== (event.kind === "book" ? "trades" : "book") && gap.afterSequence! < event.sequence &&
        (gap.untilSequence ?? Infinity) >= before.sequence
      );
      assert.ok(isStated, `no gap between ${event.kind} seq ${before.sequence} and ${event.sequence}`);
    }
    last[event.kind] = event;
  }
}

/**
 * Records a model of Binance through several lives of a recorder, with faults of socket, disk and
 * clock, and checks every promise. The seed decides everything; the result lists the faults.
 */
export async function simulate(seed: number): Promise<{ faults: string[]; events: number }> {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const clock = new SimulatedClock();
  const disk = new SimulatedDisk(clock, random);
  const venue = Object.assign(new FakeBinance(["BTCUSDT"], random() < 0.5), { now: clock.now, random });
  const network = new SimulatedNetwork(clock, {
    onRequest: (url) => venue.onRequest(url),
    onFrame: (peer, frame) => venue.onFrame(peer, frame),
  });
  const folder = new SymbolFolder(disk.mount(), "/store", {
    venue: venue.isFutures ? "BINANCE_USDM" : "BINANCE",
    symbol: "BTCUSDT",
  });
  const faults: string[] = [];
  const queueLimit = random() < 0.2 ? 8 : undefined;
  const rotation = random() < 0.7
    ? { maxBytes: 4000 + below(20_000), everyMs: 500 + below(5000) }
    : undefined;
  clock.isBusy = () => disk.sealing > 0;
  network.latencyMs = () => 1 + random() ** 4 * 60;
  venue.intercept = (url) =>
    url.pathname.endsWith("depth") && random() < 0.15
      ? { status: [500, 429][below(2)], headers: { "retry-after": "1" }, body: "" }
      : undefined;

  const mishaps: Record<string, () => void> = {
    "lost diff": () => venue.diff("BTCUSDT", { isLost: true }),
    "lost trade": () => venue.trade("BTCUSDT", { isLost: true }),
    "dropped socket": () => [...network.peers][below(2)]?.drop(),
    "silent socket": () => [...network.peers].slice(0, 1).forEach((peer) => peer.isSilent = true),
    "shutdown notice": () =>
      [...network.peers][0]?.send({ stream: "!serverShutdown", data: { e: "serverShutdown" } }),
    garbage: () => [...network.peers][0]?.send('{"stream":"btcusdt@dep'),
    "clock step": () => clock.wallOffset += (random() - 0.5) * 20_000,
  };
  // In a quarter of the runs only, as a burst is slow to check.
  if (seed % 4 === 0) {
    mishaps.burst = () => Array.from({ length: 30 }, () => random() < 0.4 ? venue.trade() : venue.diff());
  }
  every(clock, 30, () => {
    for (let burst = 1 + below(3); burst > 0; burst--) random() < 0.4 ? venue.trade() : venue.diff();
    if (random() > 0.03) return;
    const name = Object.keys(mishaps)[below(Object.keys(mishaps).length)];
    faults.push(name);
    mishaps[name]();
  });

  /** What readers have seen, and the trades that have reached the recorder, each with its time. */
  let seen: { atMs: number; events: string[] }[] = [];
  let arrived: { atMs: number; id: bigint }[] = [];
  const look = () => seen.push({ atMs: clock.time, events: readAll(folder).map(fingerprint) });
  network.onDelivered = (frame) => {
    // A socket that is taking over holds its frames back while the old one is still responsible.
    const id = network.peers.size <= (venue.isFutures ? 2 : 1) && /"a":(\d+)/.exec(frame as string)?.[1];
    if (id) arrived.push({ atMs: clock.time, id: BigInt(id) });
  };

  for (let lives = 2 + below(3); lives > 0; lives--) {
    const ending = lives === 1
      ? "stop"
      : ["stop", "kill", "kill", "power loss", "power loss", "full disk"][below(6)];
    let diedAt: number | undefined;
    let stepsLeft = below(random() < 0.2 ? 30 : 500);
    disk.beforeChange = () => {
      if (random() < 0.01) look();
      if (stepsLeft-- > 0 || ending === "stop") return;
      if (ending === "full disk") disk.isFull = true;
      else diedAt = clock.time;
    };
    arrived = [];
    const stop = new AbortController();
    const sources = [{
      provider: "binance",
      market: venue.isFutures ? "usdm" : "spot",
      symbols: ["BTCUSDT"],
      silenceTimeoutMs: 600,
      queueLimit,
    }];
    const recording = new Recording(
      { root: "/store", sources, rotation, onLog() {} },
      network,
      disk.mount(() => diedAt !== undefined),
    );
    const outcome = recording.run(stop.signal).then(() => undefined, (error) => error);
    await clock.run(800 + below(2500), () => diedAt !== undefined);
    if (ending === "kill" || ending === "power loss") diedAt ??= clock.time;
    stop.abort();
    const error = await clock.finish(outcome);
    // A socket may also be dropped while the recorder is starting, which ends that run.
    if (error && diedAt === undefined) {
      assert.match(error.message, disk.isFull ? /the disk is full|connect/ : /connect/, error.stack);
    }
    faults.push(ending);
    disk.isFull = false;
    disk.beforeChange = () => {};
    if (ending === "power loss") disk.losePower();

    const safeUntil = ending === "power loss" ? diedAt! - 1000 : Infinity;
    const events = readAll(folder);
    const stored = new Set(events.map(fingerprint));
    for (const sight of seen.filter(({ atMs }) => atMs < safeUntil)) {
      assert.deepEqual(
        sight.events.filter((event) => !stored.has(event)),
        [],
        `seen before the ${ending}, and gone after it`,
      );
    }
    seen = [];
    const promisedUntil = ending === "kill" ? diedAt! - 250 : safeUntil;
    const promised = arrived.findLast(({ atMs }) => atMs < promisedUntil);
    if (promised && ending !== "full disk" && !queueLimit && !faults.includes("shutdown notice")) {
      assert.ok(
        events.some((event) => event.kind === "trade" && event.venueSequence === promised.id),
        `trade ${promised.id} is lost in the ${ending}`,
      );
    }
    assert.deepEqual((await verifySymbol(folder)).damage, [], `after the ${ending}`);
    look();
    await clock.run(below(400));
  }

  const events = readAll(folder);
  const gaps = readGaps(folder);
  checkAgainstVenue(events, gaps, venue.markets.get("BTCUSDT")!);
  assert.deepEqual(
    plainDepth(withView(folder, (view) => bookAt(view).book.depth())),
    NaiveBook.of(events).both(),
  );
  return { faults, events: events.length };
}
