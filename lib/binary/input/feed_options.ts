import { UsageError } from "../../core/errors.ts";
import { oneOf } from "../../core/suggest.ts";
import { systemDisk } from "../../host/disk.ts";
import type { Contracts } from "../contracts.ts";
import { ORDER_TYPES, TRADE_TYPES } from "../decode/layout.ts";
import type { ScanOptions } from "../decode/scanner.ts";

/** An open file that reads like `Deno.FsFile`. It is read from its start, and left open. */
export interface FeedFile {
  /** Reads at the current position; null at the end. */
  readSync(into: Uint8Array): number | null;
  /** Moves the position; `whence` is 0, the start. */
  seekSync(offset: number, whence: number): number;
}

/**
 * A file of a feed: a path (`-` is standard input), bytes, an open file, or a stream. It may be plain, gzip
 * or zstd, and hold capture records, wire records, a recovery snapshot, a pcap or a pcapng.
 */
export type OneFeedInput =
  | string
  | Uint8Array
  | FeedFile
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>;

/** A feed: one file, or several in order, such as rotated parts or a file for each stream. */
export type FeedInput = OneFeedInput | readonly OneFeedInput[];

/** Which messages to select. `trades` includes annulments; `all` adds heartbeats. */
export type MessageSelection = "orders" | "trades" | "heartbeats" | "all";

/** How to read a feed. */
export interface FeedOptions {
  /** Selects these instruments; all by default. */
  readonly tokens?: readonly number[];
  /** Selects one kind of message; orders and trades by default. */
  readonly type?: MessageSelection;
  /** Fails on a cut-off last record, which is otherwise a warning. */
  readonly strict?: boolean;
  /** Skips damage and warns of how much, in place of failing. */
  readonly skipDamage?: boolean;
  /** Keeps messages that repeat a sequence number; they are dropped by default. */
  readonly keepDuplicates?: boolean;
  /** How many later messages of its stream a missing one is waited for: 100,000 by default. 0 keeps the file's order. */
  readonly reorder?: number;
  /** Reads only these groups of a packet capture, each as `ADDRESS` or `ADDRESS:PORT`. */
  readonly groups?: readonly string[];
  /** Warns if this contract file does not fit the feed's date or streams. */
  readonly contracts?: Contracts;
  /** Threads for summaries and books of a plain file. By default a large file gets two. */
  readonly threads?: 1 | 2;
  /** Hears of cut-off input, gaps, duplicates and absent tokens. The default is `console.warn`. */
  readonly onWarning?: (message: string) => void;
  /** Hears how many bytes were read, and of how many if that is known. */
  readonly onProgress?: (done: number, total: number | undefined) => void;
}

const SELECTIONS: Record<MessageSelection, string> = {
  orders: ORDER_TYPES,
  trades: TRADE_TYPES,
  heartbeats: "Z",
  all: `${ORDER_TYPES}${TRADE_TYPES}Z`,
};

export const SELECTION_NAMES = Object.keys(SELECTIONS) as MessageSelection[];

/** The part of the options that the scanner needs, which can also be sent to another thread. */
export function scanOptionsOf(
  { tokens, type, skipDamage, keepDuplicates, reorder }: FeedOptions,
): ScanOptions {
  const bad = tokens?.find((token) => !Number.isInteger(token) || token < 0 || token >= 2 ** 31);
  if (bad !== undefined) {
    throw new UsageError(`${bad} is not a token; tokens are whole numbers below 2147483648.`);
  }
  if (reorder !== undefined && !(Number.isInteger(reorder) && reorder >= 0)) {
    throw new UsageError(`${reorder} is not a count of messages to wait for; give a whole number from 0.`);
  }
  const types = type ? SELECTIONS[oneOf("The type", type, SELECTION_NAMES)] : ORDER_TYPES + TRADE_TYPES;
  return { tokens, types, skipDamage, keepDuplicates, reorder };
}

/** Whether a second pass can start from the first byte again. */
export function isRereadable(input: FeedInput): boolean {
  return ([input].flat() as OneFeedInput[]).every((file) =>
    typeof file === "string"
      ? file !== "-" && systemDisk.stat(file)?.isFile !== false
      : file instanceof Uint8Array || "readSync" in file
  );
}
