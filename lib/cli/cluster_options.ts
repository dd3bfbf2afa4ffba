import type { ClusterOptions } from "../cluster/cluster.ts";
import type { SymbolFilter } from "../cluster/subjects.ts";
import { UsageError } from "../core/errors.ts";
import type { Arguments } from "./command.ts";
import { rootOf } from "./flags.ts";
import { warn } from "./terminal.ts";

/** The `VENUE[/SYMBOL]` words of `publish` and `collect`. */
export const filterWords = (args: Arguments): string[] => [...args.positionals, ...args.list("symbol")];

export function filterOf(word: string): SymbolFilter {
  const [, venue, symbol] = /^([^/]*)\/?(.*)$/s.exec(word)!;
  return { venue, symbol: symbol === "" || symbol === "*" ? undefined : symbol };
}

export function clusterOptionsOf(args: Arguments): ClusterOptions & { root: string; follow: boolean } {
  if (!args.has("server")) {
    throw new UsageError("Name a server with --server, such as nats://127.0.0.1:4222.");
  }
  return {
    servers: args.list("server"),
    stream: args.text("stream"),
    credentialsFile: args.text("creds"),
    root: rootOf(args),
    follow: args.has("follow"),
    onWarning: warn,
  };
}
