import type { Depth } from "../book/depth.ts";
import { Levels } from "../book/levels.ts";
import { concerns, type Coverage, spanOfGap } from "../core/coverage.ts";
import { type Gap, keyOf, nameOf, type StreamName, STREAMS, type SymbolId } from "../core/events.ts";
import { forEachRow, type Row, type RowCursor } from "../core/row.ts";
import { later, type Span } from "../core/spans.ts";
import { Instant, joinNs, type TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import {
  additionsOf,
  bookAt,
  describeSymbol,
  extentOfStream,
  firstRowOf,
  newestRowOf,
  readCoverage,
  ReplayCursor,
  skippingDamage,
  SymbolFolder,
  unlessDamaged,
  withView,
} from "../persist/internal.ts";
import { type InputKind, refuseFeedChoices } from "./input_kind.ts";
import { RowsFrom } from "./rows_from.ts";
import type { SourceOptions, StoreSource } from "./source.ts";
import {
  beforeEachBatch,
  type BookQuery,
  type BookVisitor,
  type IndexedSymbol,
  type Outline,
  type SourceReader,
} from "./source_reader.ts";
import { readBookWithWarnings } from "./store_books.ts";

/** The usual length of a line. */
const LINE_BYTES = 200;

/** Reads one symbol of a store. */
class StoreSourceReader implements SourceReader {
  readonly name: string;
  readonly defaultTimeBase = "receive";
  readonly progressUnit = "events";
  readonly gapSymbol: SymbolId;
  readonly hasOnlyExchangeCoverage = false;
  readonly #folder: SymbolFolder;
  readonly #skipsDamage: boolean;

  constructor(source: StoreSource) {
    this.name = nameOf(source);
    this.#folder = new SymbolFolder(systemDisk, source.root, source);
    this.gapSymbol = this.#folder.id;
    this.#skipsDamage = source.skipDamage ?? false;
  }

  speaksFor(): boolean {
    return true;
  }

  outline(clock: TimeBase): Outline | undefined {
    const folder = this.#folder;
    const timeOf = (row: Row): bigint =>
      clock === "exchange"
        ? joinNs(row.exchangeMs, row.exchangeNanosInMs)
        : joinNs(row.recvMs, row.recvNanosInMs);
    // Damage at either end must not stop the reading of a range that is sound.
    return unlessDamaged(() =>
      withView(folder, (view) => {
        const [book, trades] = STREAMS.map((stream): Span | undefined => {
          if (additionsOf(view).some(({ isLate }) => isLate)) {
            const ends = extentOfStream(view, stream);
            return ends && [ends[0][clock], ends[1][clock]];
          }
          const first = firstRowOf(view, stream, (row) => !row.opening);
          if (!first) return undefined;
          const from = timeOf(first);
          return [from, later(from, timeOf(newestRowOf(view, stream) ?? first))];
        });
        const bytes = view.segments.reduce(
          (sum, segment) => sum + segment.end("book") + segment.end("trades"),
          0,
        );
        const coverage = readCoverage(folder);
        const proved = additionsOf(view).length === 0
          ? []
          : STREAMS.flatMap((stream) =>
            coverage.spans(stream, "exchange").filter(({ evidence }) => evidence === "ids")
          );
        return {
          id: folder.id,
          spans: { book, trades },
          size: bytes / LINE_BYTES,
          gaps: coverage.gaps,
          hasHealed: (gap: Gap): boolean => {
            const [from, to] = spanOfGap(gap, "exchange");
            return proved.some(({ stream, fromNs, toNs }) =>
              concerns(gap, stream) && fromNs < to && toNs > from
            );
          },
        };
      })
    );
  }

  rows(options: SourceOptions): RowCursor {
    const { fromNs, timeBase = this.defaultTimeBase } = options;
    const folder = this.#folderFor(options);
    let rows = replayOf(folder, options);
    if (fromNs) {
      const { book } = withView(folder, (view) => bookAt(view, fromNs - 1n, timeBase));
      rows = new RowsFrom(rows, new Instant(fromNs, timeBase), new Map([[folder.id, book]]));
    }
    return withProgress(folder, rows, options, true);
  }

  trades(options: SourceOptions): { rows: RowCursor; coverage: Coverage } {
    const folder = this.#folderFor(options);
    return {
      coverage: readCoverage(folder),
      rows: withProgress(folder, replayOf(folder, options, ["trades"]), options, false),
    };
  }

  books(depth: number, query: BookQuery): Promise<[string, Depth][]> {
    const folder = this.#folderFor({ ...query, fromNs: query.toNs });
    return Promise.resolve([[folder.id.symbol, readBookWithWarnings(folder, depth, query)]]);
  }

  forEachBook(query: BookQuery, visit: BookVisitor): Promise<void> {
    const book = new Levels();
    return forEachRow(replayOf(this.#folderFor(query), query), (row) => {
      if (!row.isTrade) book.applyRow(row);
      if (!row.more) visit(row, book, book);
    });
  }

  indexed({ onWarning }: SourceOptions): Promise<IndexedSymbol> {
    return Promise.resolve({ folder: this.#folderFor({ onWarning }), discard() {} });
  }

  #folderFor(options: SourceOptions): SymbolFolder {
    return this.#skipsDamage
      ? skippingDamage(this.#folder, options, options.onWarning ?? console.warn)
      : this.#folder;
  }
}

function replayOf(folder: SymbolFolder, options: SourceOptions, streams?: StreamName[]): RowCursor {
  const { fromNs, toNs, timeBase, onGap, onWarning = console.warn } = options;
  return new ReplayCursor([folder], { fromNs, toNs, timeBase, onGap, onWarning, streams });
}

function withProgress(
  folder: SymbolFolder,
  rows: RowCursor,
  { fromNs, toNs, signal, onProgress }: SourceOptions,
  hasBook: boolean,
): RowCursor {
  if (!signal && !onProgress) return rows;
  const info = onProgress && fromNs === undefined && toNs === undefined ? describeSymbol(folder) : undefined;
  return beforeEachBatch(rows, (done) => {
    signal?.throwIfAborted();
    onProgress?.(done, info && info.trades + (hasBook ? info.bookEvents : 0));
  });
}

export const STORE: InputKind = {
  takes: () => true,
  sourcesNamed(words, choices) {
    const { store, skipDamage } = choices;
    const ids = [...new Map(words.flatMap((word) => store.find(word)).map((id) => [keyOf(id), id])).values()];
    refuseFeedChoices(choices, "this is a stored symbol");
    return Promise.resolve(ids.map((id) => ({ root: store.root, ...id, skipDamage })));
  },
  readerOf: (source) => "root" in source ? new StoreSourceReader(source) : undefined,
};
