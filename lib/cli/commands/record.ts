import { AdapterError } from "../../adapters/contract.ts";
import { every, systemClock } from "../../core/clock.ts";
import { LAG_LIMIT_MS } from "../../core/coverage.ts";
import { grouped, plural } from "../../core/errors.ts";
import { formatDuration } from "../../core/units.ts";
import { Recorder } from "../../recorder/recorder.ts";
import type { RecorderHealth } from "../../recorder/recorder_types.ts";
import { RUN_READERS } from "../../recorder/run_settings.ts";
import { mergeSettings, optionsOf } from "../../recorder/settings.ts";
import { flagOf } from "../../recorder/setting_readers.ts";
import { ownSettings, sourceReaders } from "../../recorder/source_settings.ts";
import type { Command } from "../command.ts";
import { RETENTION_FLAGS, ROOT_FLAG } from "../flags.ts";
import { ADDRESS_FLAGS, PROVIDER_FLAGS, settingsOf } from "../provider_flags.ts";
import { logAsJson, report, showsStatus, showStatus, untilStopped } from "../terminal.ts";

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
    provider: PROVIDER_FLAGS.provider,
    symbol: { value: "A,B", help: "Names, or patterns such as '*USDT'; VENUE/SYMBOL for Rithmic and CQG" },
    market: PROVIDER_FLAGS.market,
    streams: { value: "book,trades", help: "Record only one of the two (default: both)" },
    duration: { value: "30s", help: "Stop after this long" },
    config: { value: "FILE.jsonc", help: "Settings, and several providers in one process" },
    wait: { help: "Keep trying at the start, and wait for symbols that are not listed yet" },
    strict: { help: "Fail at once on a bad symbol, or a provider that cannot start" },
    "keep-frames": { help: "Also keep what the venue sent, compressed, for import" },
    ...ADDRESS_FLAGS,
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
    "record --provider binance --symbol '*USDT' --streams trades --wait",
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
        strict: false,
        ...options,
        onLog: ({ level, message, provider }) => report(level, message, provider),
      });
      for (const notice of notices) report("info", notice);
      const hideStatus = showsStatus() ? showLiveStatus(recorder) : undefined;
      const reportTotals = (): void =>
        report("info", `Stored ${totalsOf(recorder.health()).text} in "${options.root}".`);
      await recorder.run(signal).finally(hideStatus).catch((error) => {
        if (error instanceof AdapterError && totalsOf(recorder.health()).events > 0) reportTotals();
        throw error;
      });
      reportTotals();
    }),
};
