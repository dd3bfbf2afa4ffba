import { readerOf } from "../../source/readers.ts";
import { sleep } from "../../core/clock.ts";
import { OrderflowError, UsageError } from "../../core/errors.ts";
import { replaceFile, systemDisk } from "../../host/disk.ts";
import { attempt } from "../../persist/internal.ts";
import { renderView, serveView } from "../../view/view.ts";
import { type Command, wholeNumber } from "../command.ts";
import { clockFlag, FEED_FLAGS, RANGE_FLAGS, rangeOf, ROOT_FLAG } from "../flags.ts";
import { progressBar } from "../progress.ts";
import { sourcesOf } from "../sources.ts";
import { print, report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: "[SOURCE...] [FLAGS]",
  about:
    "Serves a page on loopback with a liquidity heatmap, a footprint chart and the volume profile.\nSeveral symbols get a picker, and so does the whole store if no source is named.\nIt follows a store that is being recorded.",
  flags: {
    port: { value: "N", help: "The port (default: a free one)" },
    out: { value: "FILE.html", help: "Save a page that stands alone, and serve nothing" },
    force: { help: "Replace that file if it exists" },
    ...RANGE_FLAGS,
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...ROOT_FLAG,
  },
  examples: ["view", "view BINANCE/BTCUSDT", "view feed.bin --token 26000 --out nifty.html"],
  async run(args) {
    const [out, port, range] = [args.text("out"), Number(args.read("port", wholeNumber) ?? 0), rangeOf(args)];
    if (port > 65535) throw new UsageError("--port must be below 65536.");
    if (out && args.has("port")) warn("--port has no effect with --out, which serves nothing.");
    if (out && systemDisk.stat(out) && !args.has("force")) {
      throw new OrderflowError(`"${out}" exists; use --force to replace it.`);
    }
    const sources = await sourcesOf(args);
    const source = sources.length === 1 && args.positionals.length > 0 ? sources[0] : sources;
    await untilStopped(async (signal) => {
      const options = {
        ...range,
        port,
        signal,
        onWarning: warn,
        onProgress: progressBar(readerOf(sources[0]).progressUnit),
      };
      if (out) {
        const page = await renderView(source, options);
        attempt("write", out, () => replaceFile(systemDisk, out, page));
        return report("info", `Wrote "${out}".`);
      }
      const server = await serveView(source, options);
      try {
        report("info", "Open this address in a browser; Ctrl-C stops the server.");
        print(`${server.url}/\n`);
        await sleep(Infinity, signal);
      } finally {
        await server.close();
      }
    });
  },
};
