import assert from "node:assert/strict";
import { test } from "node:test";
import { Catalogue } from "../../../lib/adapters/binance/catalogue.ts";
import { MARKETS } from "../../../lib/adapters/binance/markets.ts";
import { BinanceRest } from "../../../lib/adapters/binance/rest.ts";
import { Timeline } from "../../../lib/adapters/shared/timeline.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { SimulatedNetwork } from "../../simulation/network.ts";
import { FakeBinance } from "../../support/fake_binance.ts";
import { at } from "../../support/frames.ts";

function listed(market = MARKETS.us, symbols = ["AB", "CD"]) {
  const clock = new SimulatedClock();
  const venue = new FakeBinance(symbols);
  const network = new SimulatedNetwork(clock, { onRequest: (url) => venue.onRequest(url) });
  network.latencyMs = () => 0;
  const rest = new BinanceRest("http://rest.invalid", 6000, network);
  const timeline = new Timeline(clock);
  const catalogue = new Catalogue(market, rest, timeline, () => {});
  const open = (recorder?) => clock.finish(catalogue.open(recorder, new AbortController().signal));
  /** The queries that a list at this time costs. */
  const list = async (ms: number, names?: string[]) => {
    await clock.run(ms - clock.time);
    await clock.finish(catalogue.list(names));
    return venue.requests.splice(0).map((url) => decodeURIComponent(url.search));
  };
  return { clock, network, venue, rest, timeline, catalogue, open, list };
}

test("a list is fetched again after a second, and by name where the market allows that", async () => {
  const { catalogue, list } = listed();
  assert.deepEqual(await list(5000, ["a-b", "AB"]), ['?symbols=["AB"]']);
  assert.deepEqual(await catalogue.list(["AB"]), [
    { symbol: "AB", status: "TRADING", state: "trading", tick: "0.01", step: "1" },
  ]);
  assert.deepEqual(await list(5000, ["AB", "CD"]), ['?symbols=["AB","CD"]']);
  assert.deepEqual([await list(6000, ["CD"]), await list(6001, ["CD"])], [[], ['?symbols=["CD"]']]);
  assert.deepEqual([await list(6001), await list(7001), await list(7002, [])], [[""], [], [""]]);
  assert.deepEqual(await listed(MARKETS.usdm).list(0, ["AB"]), [""]);
  assert.deepEqual(await listed(MARKETS.spot).list(0, ["AB"]), ['?symbols=["AB"]&showPermissionSets=false']);
  const names = Array.from({ length: 101 }, (_, i) => `S${i}`);
  const many = listed(MARKETS.us, names);
  assert.deepEqual(await many.list(0, names.slice(1)), [`?symbols=${JSON.stringify(names.slice(1))}`]);
  assert.deepEqual(await many.list(0, names), [""]);
});

test("a name that Binance refuses or leaves out leads to the whole list, and is not sent again", async () => {
  const { venue, list } = listed(MARKETS.us, ["AB", "C_D"]);
  assert.deepEqual(await list(0, ["AB", "NO"]), ['?symbols=["AB","NO"]', ""]);
  assert.deepEqual(await list(2000, ["AB", "NO"]), [""]);
  assert.deepEqual(await list(4000, ["ab", "c_d"]), ['?symbols=["AB","C_D"]']);
  venue.intercept = (url) => url.search ? { body: { symbols: [{ symbol: "AB" }] } } : undefined;
  assert.deepEqual(await list(6000, ["AB", "C_D"]), ['?symbols=["AB","C_D"]', ""]);
  for (const [reply, why] of [[{ status: 500, body: {} }, /HTTP 500/], [{ body: {} }, /lists no symbols/]]) {
    venue.intercept = (url) => url.search ? reply : undefined;
    await assert.rejects(list(8000, ["AB"]), why);
  }
});

test("unknown names share one fetch of a list that is over a minute old", async () => {
  const { clock, venue, rest, catalogue, list } = listed();
  await list(7);
  const find = (name: string) => clock.finish(Promise.all([catalogue.find(name), catalogue.find(name)]));
  for (const name of ["EFGH", "IJKL"]) {
    venue.list(name);
    await clock.run(60_000);
    await assert.rejects(find(name), { message: new RegExp(`^BINANCE_US has no symbol "${name}"\\.`) });
    await clock.run(1);
    assert.deepEqual([(await find(name))[1].symbol, venue.requests.splice(0).length], [name, 1]);
  }
  rest.close();
  await assert.rejects(list(200_000), /the adapter was closed/);
});

test("a symbol that opens has the time of the last list without it, or with it pending, once", async () => {
  const { venue, catalogue, list } = listed();
  const times = (...names: string[]) => names.map((name) => catalogue.takeUnopenedTime(name));
  venue.list("PENDING", "PRE_TRADING");
  venue.list("TAKEN", "PRE_TRADING");
  await list(2000);
  assert.deepEqual(times("TAKEN", "UNKNOWN"), [undefined, undefined]);
  await list(4000);
  await list(6000, ["PENDING"]);
  venue.intercept = () => ({ body: { symbols: [] } });
  await list(8000);
  venue.intercept = undefined;
  for (const name of ["PENDING", "TAKEN", "NEW"]) venue.list(name);
  venue.list("CD", "PRE_TRADING");
  await list(10_000);
  venue.list("CD");
  await list(12_000);
  assert.deepEqual(times("PENDING", "NEW"), [6000, 4000]);
  assert.deepEqual(times("AB", "CD", "TAKEN", "NEW"), Array(4).fill(undefined));
});

test("the first answer gives spot's time, as of when its request left, and any answer the weight limit", async () => {
  const date = new Date(at(50_000)).toUTCString();
  const rateLimits = [{ rateLimitType: "REQUEST_WEIGHT", interval: "MINUTE", intervalNum: 1, limit: 777 }];
  // The request leaves at 100 ms and is answered 20 ms later. A Date header stands for the end of its second.
  for (
    const [market, more, isFirst, venueMs, weight] of [
      [MARKETS.us, { serverTime: at(9000), rateLimits }, true, 9020, 777],
      [MARKETS.us, {}, true, 51_020, 6000],
      [MARKETS.usdm, { serverTime: at(9000) }, true, 120, 6000],
      [MARKETS.us, { serverTime: at(9000), rateLimits }, false, 120, 777],
    ] as const
  ) {
    const { clock, network, venue, rest, timeline, open, list } = listed(market);
    venue.intercept = () => ({ headers: { date }, body: { symbols: [], ...more } });
    network.latencyMs = () => 10;
    await clock.run(100);
    await (isFirst ? open() : list(100));
    assert.deepEqual([timeline.venueNowMs(), rest.weightPerMinute], [at(venueMs), weight]);
  }
  const { timeline, open } = listed();
  await open();
  assert.equal(timeline.hasVenueTime, false);
});

test("opening waits for a minute at most, and leaves a recorder to its own retries", async () => {
  for (const [recorder, seconds, tries] of [[undefined, 60, 3], [undefined, 61, 1], [{}, 1, 1]] as const) {
    const { venue, open } = listed();
    venue.intercept = () => ({ status: 429, headers: { "retry-after": String(seconds) }, body: {} });
    await assert.rejects(open(recorder), /HTTP 429/);
    assert.equal(venue.requests.length, tries);
  }
});
