import type { Depth } from "../book/depth.ts";
import { concerns, spanOfGap } from "../core/coverage.ts";
import { type Gap, nameOf, type StreamName, STREAMS, type SymbolId } from "../core/events.ts";
import type { Cursor, RowCursor } from "../core/row.ts";
import { later, type Span, spanAround } from "../core/spans.ts";
import { Instant, nsOn, type TimeBase } from "../core/time.ts";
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
  type SymbolView,
  unlessDamaged,
  withView,
} from "../persist/internal.ts";
import { type InputKind, refuseFeedChoices } from "./input_kind.ts";
import { RowsFrom } from "./rows_from.ts";
import type { SourceOptions, StoreSource } from "./source.ts";
import {
  beforeEachBatch,
  type BookQuery,
  type IndexedSymbol,
  type Outline,
  type SourceReader,
  type StepQuery,
  type Trades,
} from "./source_reader.ts";
import { readBookWithWarnings } from "./store_books.ts";
import type { BookStep } from "./book_steps.ts";
import { StoreSteps } from "./store_steps.ts";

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
  readonly #root: string;
  readonly #skipsDamage: boolean;
  #wasLookedFor = false;

  constructor(source: StoreSource) {
    this.name = nameOf(source);
    this.#root = source.root;
    this.#folder = new SymbolFolder(systemDisk, source.root, source);
    this.gapSymbol = this.#folder.id;
    this.#skipsDamage = source.skipDamage ?? false;
  }

  speaksFor(): boolean {
    return true;
  }

  outline(clock: TimeBase): Outline | undefined {
    const folder = this.#folder;
    // Damage at either end must not stop the reading of a range that is sound.
    return unlessDamaged(() =>
      withView(folder, (view) => {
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
          spans: spansOf(view, clock),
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

  extent(options: SourceOptions): Promise<Span | undefined> {
    const spans = withView(
      this.#folderFor(options),
      (view) => spansOf(view, options.timeBase ?? this.defaultTimeBase),
    );
    return Promise.resolve(spanAround(spans.book, spans.trades));
  }

  trades(options: SourceOptions): Trades[] {
    const folder = this.#folderFor(options);
    return [{
      coverage: readCoverage(folder),
      rows: withProgress(folder, replayOf(folder, options, ["trades"]), options, false),
    }];
  }

  books(depth: number, query: BookQuery): Promise<[string, Depth][]> {
    const folder = this.#folderFor({ ...query, fromNs: query.toNs });
    return Promise.resolve([[folder.id.symbol, readBookWithWarnings(folder, depth, query)]]);
  }

  bookSteps(query: StepQuery): Cursor<BookStep> {
    return new StoreSteps(this.#folderFor(query), query, query.timeBase ?? this.defaultTimeBase);
  }

  indexed({ onWarning }: SourceOptions): Promise<IndexedSymbol> {
    return Promise.resolve({ folder: this.#folderFor({ onWarning }), discard() {} });
  }

  /** An absent symbol reads as an empty one, as in of_persist, but a wrong path must not pass for a quiet market. */
  #warnIfAbsent({ onWarning = console.warn }: SourceOptions): void {
    if (this.#wasLookedFor) return;
    this.#wasLookedFor = true;
    if (systemDisk.stat(this.#folder.path)) return;
    const root = this.#root;
    onWarning(
      systemDisk.stat(root)
        ? `The store "${root}" has no ${this.name}, so nothing is read; \`orderflow list\` shows what it holds.`
        : `The store "${root}" does not exist, so nothing is read of ${this.name}; check the path.`,
    );
  }

  #folderFor(options: SourceOptions): SymbolFolder {
    this.#warnIfAbsent(options);
    return this.#skipsDamage
      ? skippingDamage(this.#folder, options, options.onWarning ?? console.warn)
      : this.#folder;
  }
}

/** From the first event of each stream to the last. */
function spansOf(view: SymbolView, clock: TimeBase): Outline["spans"] {
  const [book, trades] = STREAMS.map((stream): Span | undefined => {
    if (additionsOf(view).some(({ isLate }) => isLate)) {
      const ends = extentOfStream(view, stream);
      return ends && [ends[0][clock], ends[1][clock]];
    }
    const first = firstRowOf(view, stream, (row) => !row.opening);
    if (!first) return undefined;
    const from = nsOn(clock, first);
    return [from, later(from, nsOn(clock, newestRowOf(view, stream) ?? first))];
  });
  return { book, trades };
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
    const ids = store.findAll(words);
    refuseFeedChoices(choices, "this is a stored symbol");
    return Promise.resolve(ids.map((id) => ({ root: store.root, ...id, skipDamage })));
  },
  readerOf: (source) => "root" in source ? new StoreSourceReader(source) : undefined,
};
