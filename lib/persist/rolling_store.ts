import { type Cancel, systemClock } from "../core/clock.ts";
import { eventOf, eventsOf, loadEvent } from "../core/convert.ts";
import type { CoveredSpan } from "../core/coverage.ts";
import { messageOf, plural } from "../core/errors.ts";
import {
  type BookEvent,
  type Gap,
  type MarketEvent,
  nameOf,
  type StreamName,
  type SymbolId,
  type TradeEvent,
} from "../core/events.ts";
import { forEachRow, Row } from "../core/row.ts";
import type { TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import { inBackground } from "../host/process.ts";
import { checkEvent } from "./format/check_event.ts";
import { repairSymbol } from "./maintain/repair.ts";
import { skippingDamage } from "./maintain/skip_damage.ts";
import { describeSymbol, type SymbolInfo } from "./read/describe.ts";
import { listSymbols, listVenues, SymbolFolder } from "./format/folder.ts";
import { attempt } from "./persist_error.ts";
import { readCoverage } from "./read/read_coverage.ts";
import { ReplayCursor, type ReplayOptions } from "./read/replay_cursor.ts";
import { prune, type RetentionPolicy } from "./maintain/retention.ts";
import { StoreWriter, type WriteOptions } from "./write/store_writer.ts";
import { type BookOptions, readStoredBook, type StoredBook } from "./read/stored_book.ts";
import type { ReadRange } from "./read/symbol_rows.ts";
import type { SymbolWriter } from "./write/symbol_writer.ts";
import { type VerifyReport, verifySymbol } from "./maintain/verify.ts";

/** An event to append: its kind is implied, and its scales are 0 unless stated. */
export type EventInput<T extends MarketEvent> =
  & Omit<T, "kind" | "priceScale" | "sizeScale">
  & Partial<Pick<T, "kind" | "priceScale" | "sizeScale">>;

/**
 * An append-only JSONL store of book and trade events.
 *
 * An append has reached the system when it returns, and takes the symbol's lock until `close`.
 * Only the levels of an unfinished message wait, for its last one.
 * Reads need no lock, and work while another process records. Without `rotation` or `retention`,
 * each stream stays one file that of_persist reads too.
 *
 * @example Append a trade and read it back
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await using store = new RollingStore(Deno.makeTempDirSync());
 * store.appendTrade({
 *   venue: "CME", symbol: "ESM6", sequence: 1n, price: 505_000n, size: 2n, priceScale: 2,
 *   aggressor: "Ask", tsExchangeNs: 1n, tsRecvNs: 2n,
 * });
 * const [trade] = await store.readTrades("CME", "ESM6");
 * assert.equal(trade.price, 505_000n);
 * ```
 */
export class RollingStore {
  /** The store's folder. */
  readonly root: string;
  readonly #options: WriteOptions;
  readonly #row = new Row({ venue: "", symbol: "" });
  /** The levels of each symbol's message whose last level has not come yet, by its folder. */
  readonly #unfinished = new Map<string, Row[]>();
  #writer: StoreWriter | undefined;
  #stopTicking: Cancel | undefined;

  /** Creates the folder if need be, so that a wrong path shows at once. */
  constructor(root: string, options: WriteOptions = {}) {
    this.root = root;
    this.#options = options;
    attempt("create", root, () => systemDisk.makeDirectory(root));
  }

  /** Another handle on the same folder, with this retention. Use it in place of this one. */
  withRetention(retention: RetentionPolicy | undefined): RollingStore {
    return new RollingStore(this.root, { ...this.#options, retention });
  }

  /** Stores a book event as it is given. Levels marked `more` are held until their message is whole. */
  appendBook(event: EventInput<BookEvent>): void {
    this.append([{
      ...event,
      kind: "book",
      priceScale: event.priceScale ?? 0,
      sizeScale: event.sizeScale ?? 0,
    }]);
  }

  /** Stores a trade as it is given. */
  appendTrade(event: EventInput<TradeEvent>): void {
    this.append([{
      ...event,
      kind: "trade",
      priceScale: event.priceScale ?? 0,
      sizeScale: event.sizeScale ?? 0,
    }]);
  }

  /** Stores many events, of any symbols, much faster than one by one. */
  append(events: Iterable<MarketEvent>): void {
    const store = this.#open();
    const used = new Set<SymbolWriter>();
    let writer: SymbolWriter | undefined;
    try {
      try {
        for (const event of events) {
          checkEvent(event);
          const id = writer?.folder.id;
          if (id?.symbol !== event.symbol || id.venue !== event.venue) {
            used.add(writer = store.writerOf(event));
          }
          this.#appendWhole(writer!, event);
        }
      } finally {
        for (const each of used) each.flush();
      }
    } finally {
      // After a failed write, the next append starts afresh from what is on the disk.
      for (const each of used) if (each.failure) store.release(each.folder.id);
    }
  }

  /** Stores a gap. One without `toNs` stays open until it is appended again with it. */
  appendGap(gap: Gap): void {
    this.#open().writerOf(gap).noteGap(gap);
  }

  /** A symbol's book events in file order. A missing stream reads as empty. */
  readBooks(venue: string, symbol: string, range: ReadRange = {}): Promise<BookEvent[]> {
    return this.#read({ venue, symbol }, range, "book") as Promise<BookEvent[]>;
  }

  /** A symbol's trades in file order. */
  readTrades(venue: string, symbol: string, range: ReadRange = {}): Promise<TradeEvent[]> {
    return this.#read({ venue, symbol }, range, "trades") as Promise<TradeEvent[]>;
  }

  /** Both streams by rising sequence number, book first on a tie. */
  readEvents(venue: string, symbol: string, range: ReadRange = {}): Promise<MarketEvent[]> {
    return this.#read({ venue, symbol }, range);
  }

  /** Like `readEvents`, but as a stream in constant memory. Several symbols merge by time. */
  replay(
    symbols: SymbolId | readonly SymbolId[],
    options: ReplayOptions = {},
  ): AsyncIterableIterator<MarketEvent> {
    const folders = [symbols].flat().map((id) => this.#folder(id, options));
    return eventsOf(new ReplayCursor(folders, { onWarning: this.#warn, ...options }));
  }

  /** A symbol's gaps, on both clocks. */
  readGaps(venue: string, symbol: string): Gap[] {
    return readCoverage(this.#folder({ venue, symbol })).gaps;
  }

  /**
   * The spans in which a symbol's book and its trades are whole: the book's first, each in order.
   * Their times are receive times unless `timeBase` says otherwise. All other time may lack data.
   */
  readCoverage(venue: string, symbol: string, options: { readonly timeBase?: TimeBase } = {}): CoveredSpan[] {
    const coverage = readCoverage(this.#folder({ venue, symbol }));
    return coverage.streams.flatMap((stream) => coverage.spans(stream, options.timeBase ?? "receive"));
  }

  /** A symbol's book at the end of its data, or at a time. */
  readBook(venue: string, symbol: string, options: BookOptions = {}): StoredBook {
    return readStoredBook(
      this.#folder({ venue, symbol }, { ...options, fromNs: options.atNs, toNs: options.atNs }),
      options,
    );
  }

  /** The venues, sorted. */
  listVenues(): string[] {
    return listVenues(systemDisk, this.root);
  }

  /** A venue's symbols, sorted. */
  listSymbols(venue: string): string[] {
    return listSymbols(systemDisk, this.root, venue);
  }

  /** A symbol's streams, such as `book`, `gaps` and `trades`. */
  listStreams(venue: string, symbol: string): string[] {
    return this.#folder({ venue, symbol }).listStreams();
  }

  /** A symbol's time span, events, size and gaps, without reading whole files. */
  describe(venue: string, symbol: string): SymbolInfo {
    return describeSymbol(this.#folder({ venue, symbol }));
  }

  /** Checks every line of a symbol. `repair` first sets damage aside, stores it as a gap and rebuilds the index; it deletes no data. */
  async verify(
    venue: string,
    symbol: string,
    options: { readonly repair?: boolean; readonly timeBase?: TimeBase } = {},
  ): Promise<VerifyReport> {
    const folder = this.#folder({ venue, symbol });
    if (options.repair) await repairSymbol(folder, this.#warn);
    return verifySymbol(folder, options.timeBase);
  }

  /** Applies the retention policy now, and returns how many segments it removed. */
  prune(): Promise<number> {
    return prune(systemDisk, this.root, this.#options.retention ?? {}, systemClock, this.#warn);
  }

  /** Puts everything on the device, finishes sealing and releases the locks. It warns of a message that was never finished. */
  async close(): Promise<void> {
    for (const rows of this.#unfinished.values()) {
      this.#warn(
        `The last message of ${nameOf(rows[0].id)}, with sequence ${rows[0].seq}, is not stored: its ${
          plural(rows.length, "level")
        } said that more would follow.`,
      );
    }
    this.#unfinished.clear();
    const writer = this.#writer;
    this.#writer = undefined;
    this.#stopTicking?.();
    await writer?.close();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  readonly #warn = (message: string): void => (this.#options.onWarning ?? console.warn)(message);

  #folder(id: SymbolId, range?: ReadRange): SymbolFolder {
    const folder = new SymbolFolder(systemDisk, this.root, id);
    return range?.skipDamage ? skippingDamage(folder, range, this.#warn) : folder;
  }

  /** Holds a level back until its message is whole, so that nothing else has to wait for that. */
  #appendWhole(writer: SymbolWriter, event: MarketEvent): void {
    const held = event.kind === "book" ? this.#unfinished.get(writer.folder.path) : undefined;
    if (event.kind === "book" && event.more) {
      const row = loadEvent(new Row(writer.folder.id), event);
      return void (held?.push(row) ?? this.#unfinished.set(writer.folder.path, [row]));
    }
    if (held) this.#unfinished.delete(writer.folder.path);
    for (const row of held ?? []) writer.appendRow(row);
    writer.appendRow(loadEvent(this.#row, event));
  }

  #open(): StoreWriter {
    if (this.#writer) return this.#writer;
    const { rotation, retention } = this.#options;
    const never = { maxBytes: Infinity, everyMs: Infinity };
    const writer = new StoreWriter(this.root, {
      ...this.#options,
      rotation: rotation ?? (retention ? {} : never),
    });
    this.#stopTicking = inBackground(Math.max(10, writer.syncEveryMs / 2), () => {
      try {
        writer.tick();
      } catch (error) {
        this.#warn(messageOf(error));
      }
    });
    return this.#writer = writer;
  }

  async #read(id: SymbolId, range: ReadRange, stream?: StreamName): Promise<MarketEvent[]> {
    const events: MarketEvent[] = [];
    const query = {
      ...range,
      streams: stream && [stream],
      fileOrder: stream !== undefined,
      onWarning: this.#warn,
    };
    await forEachRow(
      new ReplayCursor([this.#folder(id, range)], query),
      (row) => void events.push(eventOf(row)),
    );
    return events;
  }
}
