import { withAdded } from "../../core/added_coverage.ts";
import { concerns, Coverage, spanOfGap } from "../../core/coverage.ts";
import { grouped, listOf, OrderflowError } from "../../core/errors.ts";
import { keyOf, type SymbolId } from "../../core/events.ts";
import type { Cursor, Row, RowCursor, RowIterator } from "../../core/row.ts";
import { Instant, U64_END } from "../../core/time.ts";
import { systemDisk } from "../../host/disk.ts";
import { makeScratch } from "./scratch.ts";
import { listAll, SymbolFolder } from "../../persist/internal.ts";
import type { FileSource, SourceOptions } from "../source.ts";
import {
  discarding,
  type IndexedSymbol,
  type SourceReader,
  type StoredCopy,
  type Trades,
} from "../source_reader.ts";
import { STORE } from "../store_source.ts";
import { groupFiles, type Unit } from "./file_groups.ts";
import { FileStaging, type ImportNote, type StagingOptions } from "./file_staging.ts";
import { Naming } from "./naming.ts";
import { storeFiles } from "./store_files.ts";
import type { Incoming } from "../../core/incoming.ts";

const ROWS_IN_BATCH = 1 << 14;
/** A temporary store is read once, so sealing it would be wasted. */
const NEVER = { everyMs: Infinity, maxBytes: Infinity };

const pathsOf = ({ file }: FileSource): string[] => [file].flat();

function stagingOptionsOf(
  source: FileSource,
  { signal, onWarning = console.warn }: SourceOptions,
): Omit<StagingOptions, "scratch"> {
  return { naming: new Naming(source, true), feed: {}, signal, onWarning };
}

function warnOfSkipped(notes: readonly ImportNote[], { onWarning = console.warn }: SourceOptions): void {
  const skipped = notes.filter(({ kind }) => kind === "skipped").map(({ what, count }) =>
    `${what}: ${grouped(count)}`
  );
  if (skipped.length > 0) onWarning(`Skipped ${skipped.join("; ")}.`);
}

function onlyOne<T extends SymbolId>(source: FileSource, symbols: readonly T[]): T {
  const names = [...new Set(symbols.map(({ symbol }) => symbol))];
  if (new Set(symbols.map(keyOf)).size === 1) return symbols[0];
  throw new OrderflowError(
    names.length === 0
      ? `"${pathsOf(source)[0]}" has no events.`
      : `There are several symbols in "${pathsOf(source).join('", "')}": ${
        listOf(names.sort())
      }. Choose one with --token.`,
  );
}

/** Imports files into a temporary store. */
export async function storeOfFiles(source: FileSource, options: SourceOptions): Promise<StoredCopy> {
  const { path: root, discard } = makeScratch();
  try {
    await storeFiles(pathsOf(source), root, {
      ...stagingOptionsOf(source, options),
      rotation: NEVER,
      onStored: (_, notes) => warnOfSkipped(notes, options),
      onFault(error) {
        throw error;
      },
    });
    return { sources: listAll(systemDisk, root).map((id) => ({ root, ...id })), discard };
  } catch (error) {
    discard();
    throw error;
  }
}

/** A cursor over a temporary store, which lasts until the cursor is closed. */
export async function cursorInStore<T>(
  source: FileSource,
  options: SourceOptions,
  open: (reader: SourceReader) => Cursor<T>,
): Promise<Cursor<T>> {
  const { reader, discard } = await oneStored(source, options);
  try {
    return discarding(open(reader), discard);
  } catch (error) {
    discard();
    throw error;
  }
}

export async function oneStored(
  source: FileSource,
  options: SourceOptions,
): Promise<IndexedSymbol & { reader: SourceReader }> {
  const { sources, discard } = await storeOfFiles(source, options);
  try {
    const stored = onlyOne(source, sources);
    return {
      folder: new SymbolFolder(systemDisk, stored.root, stored),
      reader: STORE.readerOf(stored)!,
      discard,
    };
  } catch (error) {
    discard();
    throw error;
  }
}

function inRange(rows: RowIterator, { fromNs, toNs, timeBase = "receive" }: SourceOptions): RowIterator {
  if (fromNs === undefined && toNs === undefined) return rows;
  const [from, to] = [fromNs ?? 0n, toNs ?? U64_END].map((ns) => new Instant(ns, timeBase));
  return {
    next(): Row | undefined {
      for (let row; (row = rows.next());) if (from.offsetOf(row) >= 0 && to.offsetOf(row) <= 0) return row;
    },
  };
}

/** The trades of one staged symbol, with the coverage that they would have in a store. */
function tradesOfStaged({ id, spans, gaps, rows: rowsOf }: Incoming, options: SourceOptions): Trades {
  const coverage = new Coverage(id, { streams: ["trades"], ...withAdded(id, { claims: [], gaps }, spans) });
  const range = [options.fromNs ?? 0n, options.toNs ?? U64_END];
  for (const gap of coverage.gaps.filter((each) => concerns(each, "trades"))) {
    const [from, to] = spanOfGap(gap, options.timeBase ?? "receive");
    if (to >= range[0] && from <= range[1]) options.onGap?.(gap);
  }
  const staged = inRange(rowsOf("trades"), options);
  let [left, hasEnded] = [0, false];
  const rows: RowCursor = {
    fill: () => (options.signal?.throwIfAborted(), left = ROWS_IN_BATCH, Promise.resolve(!hasEnded)),
    next(): Row | undefined {
      if (left-- <= 0) return undefined;
      const row = staged.next();
      if (!row) hasEnded = true;
      return row;
    },
    close() {},
  };
  return { rows, coverage };
}

/** The trades of one file without a store, which is far quicker. Returns false if the file needs a store after all. */
async function* tradesOfUnit(
  unit: Unit,
  source: FileSource,
  options: SourceOptions,
): AsyncGenerator<Trades, boolean> {
  const { path: scratch, discard } = makeScratch();
  const stagingOptions = stagingOptionsOf(source, options);
  const staging = new FileStaging({ ...stagingOptions, scratch, streams: ["trades"] });
  try {
    await staging.read(unit);
    stagingOptions.naming.checkChoice();
    const incomings = staging.incomings.filter(({ extents }) => extents.trades);
    // Only a store joins several pieces of one symbol.
    if (incomings.length === 0 || new Set(incomings.map(({ id }) => keyOf(id))).size < incomings.length) {
      return false;
    }
    warnOfSkipped(staging.notes, options);
    for (const incoming of incomings) yield tradesOfStaged(incoming, options);
    return true;
  } finally {
    staging.close();
    discard();
  }
}

/** The trades of each symbol of the files. */
export async function* tradesOfFiles(source: FileSource, options: SourceOptions): AsyncGenerator<Trades> {
  const [unit, ...others] = (await groupFiles(pathsOf(source), false)).flat();
  if (others.length === 0 && unit.kind === "format" && (yield* tradesOfUnit(unit, source, options))) return;
  const { sources, discard } = await storeOfFiles(source, options);
  try {
    for (const stored of sources) yield* STORE.readerOf(stored)!.trades(options);
  } finally {
    discard();
  }
}
