import { moduleUrl } from "../host/module_url.ts";
import type { Command } from "./command.ts";

/** Each command with its summary. Its code is in the file of its name. */
export const COMMANDS: Record<string, string> = {
  demo: "Try it all on a simulated market, with no network",
  record: "Record live market data into the store",
  parse: "Decode or summarize an NSE order-by-order feed",
  list: "Show what the store holds",
  replay: "Print stored events, at any pace or live",
  book: "Show the order book at the end or at a time",
  verify: "Check the store, and show coverage and gaps",
  bars: "Build bars, footprints or a volume profile",
  export: "Write Parquet or Tardis CSV",
  view: "Open a liquidity heatmap in the browser",
  fugle: "Ask Fugle about Taiwan's markets",
  publish: "Send the store to NATS JetStream",
  collect: "Fill a store from NATS JetStream",
  completions: "Print a completion script for bash, zsh or fish",
};

/** The address is computed because Deno reads every module that it can foresee, which would double start-up. */
export async function loadCommand(name: string): Promise<Command> {
  return (await import(moduleUrl(`lib/cli/commands/${name}`).href)).command;
}
