import type { Command } from "./command.ts";

interface Entry {
  readonly summary: string;
  load(): Promise<{ command: Command }>;
}

/**
 * Each command is imported only when it runs, to keep start-up short. The paths are literal, because a
 * registry, an installer and a bundler take only the modules that they can find in the text.
 */
export const COMMANDS: Record<string, Entry> = {
  demo: {
    summary: "Try it all on a simulated market, with no network",
    load: () => import("./commands/demo.ts"),
  },
  symbols: { summary: "List what a provider offers", load: () => import("./commands/symbols.ts") },
  record: { summary: "Record live market data into the store", load: () => import("./commands/record.ts") },
  import: {
    summary: "Add archives, Tardis, Databento, captures or feeds to the store",
    load: () => import("./commands/import.ts"),
  },
  fill: { summary: "Fetch the trades that the store lacks", load: () => import("./commands/fill.ts") },
  merge: {
    summary: "Join the stores of recorders that ran side by side",
    load: () => import("./commands/merge.ts"),
  },
  parse: {
    summary: "Decode or summarize an NSE order-by-order feed",
    load: () => import("./commands/parse.ts"),
  },
  list: { summary: "Show what the store holds", load: () => import("./commands/list.ts") },
  replay: { summary: "Print stored events, at any pace or live", load: () => import("./commands/replay.ts") },
  book: { summary: "Show the order book at the end or at a time", load: () => import("./commands/book.ts") },
  verify: {
    summary: "Check the store, and show coverage and gaps",
    load: () => import("./commands/verify.ts"),
  },
  bars: { summary: "Build bars, footprints or a volume profile", load: () => import("./commands/bars.ts") },
  quotes: {
    summary: "Print best bid and ask, spread and imbalance over time",
    load: () => import("./commands/quotes.ts"),
  },
  export: { summary: "Write Parquet or Tardis CSV", load: () => import("./commands/export.ts") },
  view: { summary: "Open a liquidity heatmap in the browser", load: () => import("./commands/view.ts") },
  fugle: { summary: "Ask Fugle about Taiwan's markets", load: () => import("./commands/fugle.ts") },
  publish: { summary: "Send the store to NATS JetStream", load: () => import("./commands/publish.ts") },
  collect: { summary: "Fill a store from NATS JetStream", load: () => import("./commands/collect.ts") },
  completions: {
    summary: "Print a completion script for bash, zsh or fish",
    load: () => import("./commands/completions.ts"),
  },
};

export async function loadCommand(name: string): Promise<Command> {
  return (await COMMANDS[name].load()).command;
}
