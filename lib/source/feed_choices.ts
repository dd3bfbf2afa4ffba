import { SEGMENTS } from "../binary/market_segment.ts";
import { quote, UsageError } from "../core/errors.ts";
import { oneOf } from "../core/suggest.ts";
import { systemDisk } from "../host/disk.ts";
import type { FeedChoices } from "./input_kind.ts";
import type { FeedSource } from "./source.ts";

/** Whether a word names a feed. A missing file with a feed's ending does, so that the error is about that file. */
export function namesFeed(word: string): boolean {
  return word === "-" || systemDisk.stat(word)?.isDirectory === false ||
    /\.(bin|pcap\d*|pcapng|gz|zst|dat)$/.test(word);
}

/** Reads the contract file, and finds the tokens that were chosen by name. */
export async function feedSourceOf(
  feed: readonly string[],
  { tokens: names, contractsPath, segment: typed, strict, skipDamage, groups, reorder, onWarning }:
    FeedChoices,
): Promise<FeedSource> {
  const segment = typed === undefined ? undefined : oneOf("--segment", typed, SEGMENTS);
  const contracts = contractsPath === undefined
    ? undefined
    : await (await import("../binary/contracts.ts")).Contracts.read(contractsPath, { segment, onWarning });
  const tokens = names?.flatMap((name) => {
    if (/^\d+$/.test(name)) return Number(name);
    if (!contracts) {
      throw new UsageError(
        `--token: ${quote(name)} is not a number; to choose by name, add --contracts FILE.`,
      );
    }
    return contracts.find(name).map(({ token }) => token);
  });
  return { feed, tokens, contracts, segment, strict, skipDamage, groups, reorder };
}
