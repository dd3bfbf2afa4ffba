import type { SymbolFilter } from "../../cluster/subjects.ts";
import { OrderflowError, plural } from "../../core/errors.ts";
import { emptyStore, SymbolFinder } from "../../source/find_symbols.ts";
import { clusterOptionsOf, filterOf, filterWords } from "../cluster_options.ts";
import { type Command, positiveNumber } from "../command.ts";
import { CLUSTER_FLAGS } from "../flags.ts";
import { report, untilStopped, warn } from "../terminal.ts";

/** A follower may be started before the recorder has made the symbol. */
function filtersOf(store: SymbolFinder, word: string, follow: boolean): SymbolFilter[] {
  const typed = filterOf(word);
  try {
    const ids = store.find(word);
    return typed.symbol === undefined && ids[0].venue.toUpperCase() === typed.venue.toUpperCase()
      ? [{ venue: ids[0].venue }]
      : ids;
  } catch (error) {
    if (!follow || !(error instanceof OrderflowError)) throw error;
    warn(`${error.message} Waiting for it.`);
    return [typed];
  }
}

export const command: Command = {
  usage: "--server URL[,URL] [VENUE[/SYMBOL]]... [FLAGS]",
  about:
    "Sends the store to a NATS JetStream stream, from where the server has acknowledged.\nIt creates the stream if need be, and exits when it has caught up.",
  flags: {
    ...CLUSTER_FLAGS,
    replicas: { value: "N", help: "The copies of a new stream (default: 1)" },
    resend: { help: "Send everything again, as for a new collector after a purge" },
  },
  examples: [
    "publish --server nats://127.0.0.1:4222 --replicas 3 --follow",
    "publish --server nats://127.0.0.1:4222 BINANCE/BTCUSDT",
  ],
  run: (args) =>
    untilStopped(async (signal) => {
      const options = {
        ...clusterOptionsOf(args),
        replicas: args.read("replicas", positiveNumber),
        resend: args.has("resend"),
        signal,
      };
      const { root, follow } = options;
      const store = new SymbolFinder(root);
      if (!follow && store.all.length === 0) throw new OrderflowError(emptyStore(root));
      const symbols = filterWords(args).flatMap((word) => filtersOf(store, word, follow));
      const sent = await (await import("../../cluster/publish.ts")).publish({ ...options, symbols });
      if (signal.aborted && !follow) {
        throw new OrderflowError("Interrupted before it had caught up; run it again to resume.");
      }
      report("info", `Published ${plural(sent.events, "event")} of ${plural(sent.symbols, "symbol")}.`);
    }),
};
