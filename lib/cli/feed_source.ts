import type { FeedSource } from "../source/source.ts";
import type { Segment } from "../binary/market_segment.ts";
import { quote, UsageError } from "../core/errors.ts";
import { systemDisk } from "../host/disk.ts";
import type { Arguments } from "./command.ts";

/** Whether a SOURCE names a feed and not a stored symbol. */
export function namesFeed(word: string): boolean {
  return word === "-" || systemDisk.stat(word)?.isDirectory === false ||
    /\.(bin|pcap|gz|zst|dat)$/.test(word);
}

export async function feedSourceOf(args: Arguments, feed: string): Promise<FeedSource & { feed: string }> {
  const segment = args.choice<Segment>("segment");
  const path = args.text("contracts");
  const contracts = path === undefined
    ? undefined
    : await (await import("../binary/contracts.ts")).Contracts.read(path, { segment });
  const tokens = args.list("token").flatMap((name) => {
    if (/^\d+$/.test(name)) return Number(name);
    if (!contracts) {
      throw new UsageError(
        `--token: ${quote(name)} is not a number; to choose by name, add --contracts FILE.`,
      );
    }
    return contracts.find(name).map(({ token }) => token);
  });
  return {
    feed,
    tokens: args.has("token") ? tokens : undefined,
    contracts,
    segment,
    strict: args.has("strict"),
    skipDamage: args.has("skip-damage"),
  };
}
