import type { Instrument } from "../../adapters/contract.ts";
import { listInstruments } from "../../adapters/list_instruments.ts";
import { parseDecimal } from "../../core/decimal.ts";
import { createTable } from "../../output/create_table.ts";
import type { Format } from "../../output/table.ts";
import { flagOf, list } from "../../recorder/setting_readers.ts";
import { adapterConfigOf, ownSettings, sourceReaders } from "../../recorder/source_settings.ts";
import type { Command } from "../command.ts";
import { FORMAT_FLAG, formatOf } from "../flags.ts";
import { ADDRESS_FLAGS, PROVIDER_FLAGS, settingsOf } from "../provider_flags.ts";
import { print, report, warn } from "../terminal.ts";

const COLUMNS = ["symbol", "status", "tick", "step", "name"];

export const command: Command = {
  usage: "--provider NAME [PATTERN]... [FLAGS]",
  about:
    "Lists what a provider offers, with each symbol's status, tick and step.\nIn a pattern, * stands for any text and ? for one character. CQG has no list, and resolves names.",
  flags: {
    ...PROVIDER_FLAGS,
    ...ADDRESS_FLAGS,
    // The settings that all providers accept are those of a login.
    ...Object.fromEntries(
      ownSettings().filter(([, { isAcceptedByAll }]) => isAcceptedByAll).map((
        [key, setting],
      ) => [flagOf(key), setting]),
    ),
    ...FORMAT_FLAG,
  },
  examples: [
    "symbols --provider binance '*USDT'",
    "symbols --provider binance --market coinm --format csv",
    "symbols --provider cqg --endpoint wss://demoapi.cqg.com:443 EP ENQ",
  ],
  async run(args) {
    const format = formatOf(args);
    const config = adapterConfigOf(settingsOf(args, sourceReaders()));
    const unmatched: string[] = [];
    const instruments = await listInstruments(
      { ...config, onWarning: warn },
      {
        symbols: args.positionals.flatMap((word) => list(word)),
        onUnmatched: (message) => unmatched.push(message),
      },
    );
    if (instruments.length > 0 || unmatched.length === 0) printInstruments(instruments, format);
    for (const message of unmatched) report("error", message);
    return +(unmatched.length > 0);
  },
};

function printInstruments(instruments: readonly Instrument[], format: Format): void {
  const hasNames = format !== "text" || instruments.some(({ name }) => name);
  const table = createTable(format, hasNames ? COLUMNS : COLUMNS.slice(0, -1), print);
  for (const { symbol, status, tick, step, name } of instruments) {
    table.text(symbol);
    table.text(status);
    for (const decimal of [tick, step].map((text) => text && parseDecimal(text))) {
      if (decimal) table.decimal(decimal.units, decimal.scale);
      else table.empty();
    }
    if (name) table.text(name);
    else if (hasNames) table.empty();
    table.endRow();
  }
  table.flush();
  if (instruments.length === 0) warn("The provider's list is empty.");
}
