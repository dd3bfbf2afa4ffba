import assert from "node:assert/strict";
import { RollingStore } from "../mod.ts";
import { FakeBinance } from "../tests/support/fake_binance.ts";
import { COMMANDS } from "./feed.ts";
import { onBoth, peakOf, removed, report, reportMemory, WORK } from "./harness.ts";
import { feedOf, START_MS, storeOf } from "./inputs.ts";

/** How much higher a run that is ten times as long may peak, and still count as flat. */
const FLAT = 1.2;
const RECORD_SECONDS = Number(Deno.env.get("ORDERFLOW_BENCH_SECONDS") ?? 6);
const RECORDED = `${WORK}/recorded`;

interface Work {
  /** The command's words, for the short run (1) or the long one (10). */
  words(times: number): string[] | Promise<string[]>;
  check?(times: number): void;
  /** The most that the long run's peak may be, over the short one's. */
  growth?: number;
}

async function shortAndLong(name: string, { words, check, growth }: Work): Promise<void> {
  for (const runtime of Object.keys(onBoth())) {
    const peaks: number[] = [];
    for (const times of [1, 10]) {
      peaks.push(await peakOf(onBoth(...await words(times))[runtime]));
      check?.(times);
    }
    const [short, long] = peaks;
    reportMemory(`${name}, ${runtime}`, Math.max(short, long));
    const figure = `${(long / short).toFixed(2)} x (${Math.round(long)} against ${Math.round(short)} MiB)`;
    report("  ten times as long", figure, long / short, growth);
  }
}

/** A recording that must keep up with `eventsPerSecond`, and have no gap. */
function recording(flags: string[], eventsPerSecond: number): Work {
  return {
    words: (
      times,
    ) => ["record", ...flags, "--duration", `${RECORD_SECONDS * times}s`, "--root", removed(RECORDED)],
    check(times) {
      const store = new RollingStore(RECORDED);
      const [venue] = store.listVenues();
      const stored = store.listSymbols(venue).map((symbol) => store.describe(venue, symbol));
      const events = stored.reduce((sum, { bookEvents, trades }) => sum + bookEvents + trades, 0);
      assert.ok(stored.every(({ gaps, segments }) => gaps === 0 && segments > 1), "a gap, or no sealing");
      assert.ok(
        events > 0.75 * eventsPerSecond * RECORD_SECONDS * times,
        `only ${events} events were stored`,
      );
    },
    growth: FLAT,
  };
}

/** Sends 5,000 diffs of 20 levels a second, and a trade for each fifth, until the result is called. */
function play(venue: FakeBinance): () => void {
  const symbols = [...venue.markets.keys()];
  const below = (limit: number): number => Math.floor(venue.random() * limit);
  let sent = Math.floor(performance.now() * 5);
  const timer = setInterval(() => {
    for (const due = performance.now() * 5; sent < due; sent++) {
      const changes = Array.from(
        { length: 20 },
        (_, i) => [i & 1, 100_000 + (i & 1 ? 1 : -1) * (1 + below(500)), below(20) && 1 + below(5000)],
      );
      venue.diff(symbols[sent % symbols.length], { changes });
      if (below(5) === 0) venue.trade(symbols[sent % symbols.length]);
    }
  }, 5);
  return () => clearInterval(timer);
}

export async function recordMemory(): Promise<void> {
  const mock = ["--provider", "mock", "--endpoint", "mock://market?rate=40000", "--rotate", "64MiB"];
  await shortAndLong("record of the mock market", recording(mock, 115_000));
  const symbols = Array.from({ length: 10 }, (_, i) => `COIN${i}USDT`);
  const venue = await new FakeBinance(symbols, false, 500).listen();
  const stop = play(venue);
  const flags = [...venue.flags, "--symbol", symbols.join(), "--rotate", "6MiB"];
  await shortAndLong("record of Binance on loopback", recording(flags, 100_000));
  stop();
  await venue.server.close();
}

export async function readMemory(): Promise<void> {
  const reading = (command: string, flags: () => string[]): Work["words"] => async (times) => [
    command,
    "SIM/DEMO",
    ...flags(),
    "--root",
    await storeOf(2 * times, "sealed"),
  ];
  for (const range of [[], ["--from", new Date(START_MS + 1000).toISOString()]]) {
    const words = reading("replay", () => ["--format", "jsonl", ...range]);
    await shortAndLong(["replay", ...range.slice(0, 1)].join(" "), { words, growth: FLAT });
  }
  for (const format of ["tardis", "parquet"]) {
    const words = reading("export", () => ["--format", format, "--out", removed(`${WORK}/exported`)]);
    await shortAndLong(`export as ${format}`, { words });
  }
}

export async function feedMemory(): Promise<void> {
  for (const [name, wordsFor] of Object.entries(COMMANDS)) {
    await shortAndLong(`${name} of the feed`, { words: async (times) => wordsFor(await feedOf(20 * times)) });
  }
}
