// The importers are many, so they load only when a file needs them.

import type { Depth } from "../book/depth.ts";
import { UsageError } from "../core/errors.ts";
import type { Cursor, RowCursor } from "../core/row.ts";
import { readRange, systemDisk, withFile } from "../host/disk.ts";
import { type InputKind, refuseFeedChoices } from "./input_kind.ts";
import type { FileSource, SourceOptions } from "./source.ts";
import {
  type BookQuery,
  type IndexedSymbol,
  lazily,
  type SourceReader,
  type StepQuery,
  type StoredCopy,
  type Trades,
} from "./source_reader.ts";
import type { Span } from "../core/spans.ts";
import type { BookStep } from "./book_steps.ts";

const load = (): Promise<typeof import("./files/file_reader.ts")> => import("./files/file_reader.ts");

/** Reads files of a foreign format, as if they had been imported. */
class FileSourceReader implements SourceReader {
  readonly name: string;
  readonly defaultTimeBase = "receive";
  readonly progressUnit = "events";
  readonly gapSymbol = { venue: "", symbol: "" };
  readonly hasOnlyExchangeCoverage = false;
  readonly #source: FileSource;

  constructor(source: FileSource) {
    this.name = [source.file].flat().join(", ");
    this.#source = source;
  }

  speaksFor(): boolean {
    return true;
  }

  rows(options: SourceOptions): RowCursor {
    return lazily(async () =>
      (await load()).cursorInStore(this.#source, options, (reader) => reader.rows(options))
    );
  }

  async extent(options: SourceOptions): Promise<Span | undefined> {
    const { reader, discard } = await (await load()).oneStored(this.#source, options);
    return await reader.extent(options).finally(discard);
  }

  async *trades(options: SourceOptions): AsyncGenerator<Trades> {
    yield* (await load()).tradesOfFiles(this.#source, options);
  }

  async books(depth: number, query: BookQuery): Promise<Iterable<[string, Depth]>> {
    const { reader, discard } = await (await load()).oneStored(this.#source, query);
    return await Promise.try(() => reader.books(depth, query)).finally(discard);
  }

  bookSteps(query: StepQuery): Cursor<BookStep> {
    return lazily(async () =>
      (await load()).cursorInStore(this.#source, query, (reader) => reader.bookSteps(query))
    );
  }

  async indexed(options: SourceOptions): Promise<IndexedSymbol> {
    return (await load()).oneStored(this.#source, options);
  }

  async stored(options: SourceOptions): Promise<StoredCopy> {
    return (await load()).storeOfFiles(this.#source, options);
  }
}

/** Whether a file starts as text, or as gzip, zstd or zip do. No raw feed or packet capture does. */
function mayBeForeign(path: string): boolean {
  const start = withFile(systemDisk, path, "read", (file) => readRange(file, 0, 3));
  // deno-lint-ignore no-control-regex
  return /^([\t\n\r -~]{3}|\x1f\x8b|\x28\xb5\x2f|PK|\xef\xbb\xbf|\xff\xfe|\xfe\xff|[\x50-\x5f]\x2a\x4d)/
    .test(String.fromCharCode(...start)) && String.fromCharCode(...start) !== "\n\r\r";
}

const FOREIGN_ENDING = /\.(zip|(csv|dbn|jsonl)(\.gz|\.zst)?)$/i;

export const FILE: InputKind = {
  async takes(word) {
    const facts = systemDisk.stat(word);
    if (!facts) return FOREIGN_ENDING.test(word);
    try {
      if (!facts.isFile) return false;
      const isNamedSo = FOREIGN_ENDING.test(word);
      if (isNamedSo && facts.size === 0) return true;
      if (!mayBeForeign(word)) return false;
      // Then the importers say what is wrong with it, and not the feed's reader.
      if (isNamedSo) return true;
    } catch {
      // The feed's reader tells why it cannot be read.
      return false;
    }
    return (await import("./files/file_groups.ts")).isForeign(word);
  },
  sourcesNamed(words, choices) {
    refuseFeedChoices({ ...choices, tokens: undefined }, `"${words[0]}" is not one`);
    if (choices.skipDamage) {
      throw new UsageError(`--skip-damage is for stores and feed files, and "${words[0]}" is neither.`);
    }
    return Promise.resolve([{ file: words, symbols: choices.tokens }]);
  },
  readerOf: (source) => "file" in source ? new FileSourceReader(source) : undefined,
};
