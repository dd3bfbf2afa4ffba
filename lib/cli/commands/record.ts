import { descriptors, providerNames } from "../../adapters/factory.ts";
import { every, systemClock } from "../../core/clock.ts";
import { LAG_LIMIT_MS } from "../../core/coverage.ts";
import { grouped, plural } from "../../core/errors.ts";
import { formatDuration } from "../../core/units.ts";
import { Recorder } from "../../recorder/recorder.ts";
import type { RecorderHealth } from "../../recorder/recorder_types.ts";
import { RUN_READERS } from "../../recorder/run_settings.ts";
import { mergeSettings, optionsOf } from "../../recorder/settings.ts";
import { flagOf, type Readers } from "../../recorder/setting_readers.ts";
import { ownSettings, sourceReaders } from "../../recorder/source_settings.ts";
import type { Arguments, Command } from "../command.ts";
import { RETENTION_FLAGS, ROOT_FLAG } from "../flags.ts";
import { logAsJson, report, showsStatus, showStatus, untilStopped } from "../terminal.ts";

/** The settings that the flags give. */
function settingsOf(
  args: Arguments,
  readers: Readers,
): Record<string, never> {
  const entries = Object.entries(readers).map(([key, reader]) => {
    const flag = key === "symbols" ? "symbol" : flagOf(key);
    const isList = key === "symbols" || key === "rotate";
    return [
      key,
      args.read(flag, reader, isList && args.has(flag) ? args.all(flag).join(",") : args.text(flag)),
    ];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function totalsOf({ symbols }: RecorderHealth): { events: number; text: string } {
  const [book, trades, gaps] = (["bookEvents", "trades", "gaps"] as const).map((key) =>
    symbols.reduce((sum, stats) => sum + stats[key], 0)
  );
  return {
    events: book + trades,
    text: `${plural(book, "book event")}, ${plural(trades, "trade")} and ${plural(gaps, "gap")}`,
  };
}

function showLiveStatus(recorder: Recorder): () => void {
  const startMs = systemClock.elapsed();
  let before = { events: 0, ms: startMs };
  return every(systemClock, 500, () => {
    const health = recorder.health();
    const { events, text } = totalsOf(health);
    const ms = systemClock.elapsed();
    const lagMs = Math.max(0, ...health.sources.flatMap((source) => source.lagsMs ?? []));
    const state = health.healthy
      ? "● live"
      : !health.sources.every((source) => source.connected)
      ? "○ connecting"
      : lagMs >= LAG_LIMIT_MS
      ? "◐ lagging"
      : "◐ syncing";
    showStatus(
      `${state}  ${formatDuration(ms - startMs)}  ${text}  ${
        grouped(Math.round((events - before.events) / (ms - before.ms) * 1000))
      }/s  lag ${formatDuration(lagMs)}`,
    );
    before = { events, ms };
  });
}

export const command: Command = {
  usage: "--provider NAME [--symbol A,B]... [FLAGS]",
  about:
    "Records books and trades into the store until Ctrl-C, and stores every gap.\nSecrets come only from the environment. Flags beat the config file.",
  flags: {
    provider: { value: providerNames(), help: "Where the data comes from" },
    symbol: { value: "A,B", help: "What to record; VENUE/SYMBOL names the venue for Rithmic and CQG" },
    market: {
      value: "NAME",
      help: [...descriptors.values()].flatMap(({ title, markets }) =>
        markets ? `${title}: ${Object.keys(markets).join(", ")}` : []
      ).join(". "),
    },
    duration: { value: "30s", help: "Stop after this long" },
    config: { value: "FILE.jsonc", help: "Settings, and several providers in one process" },
    endpoint: { value: "URL", help: "The WebSocket address" },
    "rest-endpoint": { value: "URL", help: "The REST address" },
    "key-env": { value: "NAME", help: "The variable that holds the key or user name" },
    "secret-env": { value: "NAME", help: "The variable that holds the password" },
    ...Object.fromEntries(ownSettings().map(([key, setting]) => [flagOf(key), setting])),
    depth: { value: "N", help: "The levels wanted (Binance's default: 1000)" },
    "silence-timeout": { value: "30s", help: "How long without a sign of life means a dead connection" },
    ...RETENTION_FLAGS,
    fsync: { value: "1s", help: "The most that a power loss may take (default: 1s)" },
    metrics: { value: "[HOST:]PORT", help: "Serve Prometheus metrics and /healthz, on loopback by default" },
    log: { value: ["text", "json"], help: "The log's format (default: text)" },
    "breaker-failures": {
      value: "N",
      help: "Open a circuit breaker after N failed polls in a row (default: never)",
    },
    "breaker-cooldown": { value: "5s", help: "How long it stays open (default: 5s)" },
    ...ROOT_FLAG,
  },
  examples: [
    "record --provider binance --symbol BTCUSDT,ETHUSDT --max-age 7d",
    "record --provider fugle --symbol 2330",
    "record --provider mock --duration 10s",
    "record --config recorder.jsonc --metrics 9464 --log json",
  ],
  run: (args) =>
    untilStopped(async (signal) => {
      if (args.choice("log") === "json") logAsJson();
      args.none();
      const path = args.text("config");
      const file = path === undefined
        ? { run: {}, sources: [] }
        : await (await import("../../recorder/config_file.ts")).readSettings(path);
      const settings = mergeSettings(file, settingsOf(args, RUN_READERS), settingsOf(args, sourceReaders()));
      if (settings.run.log === "json") logAsJson();
      const { options, notices } = optionsOf(settings);
      const recorder = new Recorder({
        ...options,
        onLog: ({ level, message, provider }) => report(level, message, provider),
      });
      for (const notice of notices) report("info", notice);
      const hideStatus = showsStatus() ? showLiveStatus(recorder) : undefined;
      await recorder.run(signal).finally(hideStatus);
      report("info", `Stored ${totalsOf(recorder.health()).text} in "${options.root}".`);
    }),
};
