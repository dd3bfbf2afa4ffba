import { OrderflowError, plural } from "../../core/errors.ts";
import { parseDuration, parseSize } from "../../core/units.ts";
import { parseRotation } from "../../persist/internal.ts";
import { clusterOptionsOf, filterOf, filterWords } from "../cluster_options.ts";
import type { Command } from "../command.ts";
import { CLUSTER_FLAGS, RETENTION_FLAGS } from "../flags.ts";
import { report, untilStopped } from "../terminal.ts";

export const command: Command = {
  usage: "--server URL[,URL] [VENUE[/SYMBOL]]... [FLAGS]",
  about:
    "Writes a NATS JetStream stream into an ordinary store, each event exactly once and in order.\nIt exits when it has caught up.",
  flags: { ...CLUSTER_FLAGS, ...RETENTION_FLAGS },
  examples: [
    "collect --server nats://127.0.0.1:4222 --root copy --follow",
    "collect --server nats://127.0.0.1:4222 BINANCE",
  ],
  run: (args) =>
    untilStopped(async (signal) => {
      const retention = {
        maxTotalBytes: args.read("max-bytes", parseSize),
        maxAgeMs: args.read("max-age", parseDuration),
      };
      const options = {
        ...clusterOptionsOf(args),
        symbols: filterWords(args).map(filterOf),
        rotation: args.read("rotate", parseRotation),
        retention: retention.maxTotalBytes || retention.maxAgeMs ? retention : undefined,
        signal,
      };
      const stored = await (await import("../../cluster/collect.ts")).collect(options);
      if (signal.aborted && !options.follow) {
        throw new OrderflowError("Interrupted before it had caught up; run it again to resume.");
      }
      report(
        "info",
        `Collected ${plural(stored.events, "event")} of ${
          plural(stored.symbols, "symbol")
        } into "${options.root}".`,
      );
    }),
};
