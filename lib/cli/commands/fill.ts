import { grouped, plural } from "../../core/errors.ts";
import { keyOf, nameOf } from "../../core/events.ts";
import { fillGaps } from "../../ingest/fill.ts";
import { SymbolFinder } from "../../source/find_symbols.ts";
import type { Command } from "../command.ts";
import { ROOT_FLAG, rootOf } from "../flags.ts";
import { CAN_GO_ON } from "../join_summary.ts";
import { ADDRESS_FLAGS } from "../provider_flags.ts";
import { report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: "[VENUE[/SYMBOL]]... [FLAGS]",
  about: "Fetches the trades that are missing in the store's gaps from Binance, by their ids.\n" +
    "What does not arrive stays a gap, and so does the book's. No recorder may be running on those symbols.",
  flags: { "rest-endpoint": ADDRESS_FLAGS["rest-endpoint"], ...ROOT_FLAG },
  examples: ["fill", "fill BINANCE/BTCUSDT"],
  async run(args) {
    const store = new SymbolFinder(rootOf(args));
    const named = new Map(args.positionals.flatMap((word) => store.find(word)).map((id) => [keyOf(id), id]));
    const results = await untilStopped((signal) =>
      fillGaps({
        root: store.root,
        symbols: named.size > 0 ? [...named.values()] : undefined,
        restEndpoint: args.text("rest-endpoint"),
        signal,
        onWarning: warn,
        onFilled: ({ trades, gapsBefore, gapsLeft, ...id }) =>
          report(
            "info",
            `${nameOf(id)}: fetched ${plural(trades, "trade")}. Its trades had ${
              plural(gapsBefore, "gap")
            }, and have ${
              gapsLeft > 0
                ? `${grouped(gapsLeft)} now; importing the venue's archive may fill the rest`
                : "none now"
            }.`,
          ),
      }), CAN_GO_ON);
    if (results.length === 0) report("info", "No trades are missing that could be fetched.");
  },
};
