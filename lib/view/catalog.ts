import { summarize } from "../binary/decode/summarize.ts";
import { isRereadable } from "../binary/input/feed_options.ts";
import { OrderflowError, quote, UsageError } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { didYouMean } from "../core/suggest.ts";
import { tokenName } from "../source/feed_books.ts";
import { readerOf } from "../source/readers.ts";
import type { FeedSource, Source, SourceOptions, StoreSource } from "../source/source.ts";
import { withFixedRange } from "../source/time_range.ts";
import { type Subject, subjectOf } from "./subject.ts";

/** One symbol that can be picked. */
export interface Entry {
  readonly name: string;
  /** Only a feed's token has this. Opening it means reading the feed, so a list shows its count in place of coverage. */
  readonly feed?: { readonly token: number; readonly messages?: number };
  open(): Promise<Subject>;
}

/** The symbols of some sources by name. Each is opened when it is first asked for. */
export class Catalog {
  readonly #entries = new Map<string, Entry>();
  readonly #options: SourceOptions;
  readonly #discards: (() => void)[] = [];
  readonly #closing = new AbortController();

  private constructor(options: SourceOptions) {
    const signals = [this.#closing.signal, options.signal ?? []].flat();
    this.#options = { ...options, signal: AbortSignal.any(signals) };
  }

  static async of(sources: readonly Source[], options: SourceOptions): Promise<Catalog> {
    const fixed = await withFixedRange(options, () => Promise.resolve([]));
    // Where the last minutes begin is known only for each symbol, once it is open.
    const catalog = new Catalog(options.lastMs === undefined ? fixed : options);
    try {
      for (const source of sources) await catalog.#take(source);
      if (catalog.entries.length > 0) return catalog;
      throw new OrderflowError("The source has no events, so there is nothing to draw.");
    } catch (error) {
      catalog.discard();
      throw error;
    }
  }

  get entries(): Entry[] {
    return [...this.#entries.values()];
  }

  /** Opens a symbol. The name may be left out where there is only one. */
  open(name?: string): Promise<Subject> {
    const names = [...this.#entries.keys()];
    if (name === undefined && names.length > 1) {
      throw new UsageError("Name one of the symbols with ?symbol=.");
    }
    const entry = this.#entries.get(name ?? names[0]);
    if (!entry) throw new UsageError(`This view has no ${quote(name!)}.${didYouMean(name!, names)}`);
    return entry.open();
  }

  /** Ends the reading that is under way. */
  abort(): void {
    this.#closing.abort();
  }

  /** Removes the temporary stores. */
  discard(): void {
    for (const discard of this.#discards.splice(0)) discard();
  }

  async #take(source: Source): Promise<void> {
    if ("feed" in source) return this.#takeFeed(source);
    const copy = await readerOf(source).stored?.(this.#options);
    if (copy) this.#discards.push(copy.discard);
    for (const stored of copy?.sources ?? [source as StoreSource]) {
      this.#add(nameOf(stored), undefined, async () => {
        const { folder } = await readerOf(stored).indexed(this.#options);
        return subjectOf(stored, folder, this.#options.timeBase ?? "receive", this.#options);
      });
    }
  }

  async #takeFeed(source: FeedSource): Promise<void> {
    const { onWarning, signal } = this.#options;
    const onProgress = (done: number, total: number | undefined): void => {
      signal?.throwIfAborted();
      this.#options.onProgress?.(done, total);
    };
    const isChosen = source.tokens?.length === 1;
    if (!isChosen && !isRereadable(source.feed)) {
      throw new UsageError(
        "A stream can be read only once, so it shows one instrument; choose it with --token.",
      );
    }
    const tokens = isChosen
      ? [{ token: source.tokens![0] }]
      : (await summarize(source.feed, { ...source, onWarning, onProgress })).tokens;
    for (const feed of tokens) {
      this.#add(`NSE/${tokenName(source, feed.token)}`, feed, async () => {
        const { folder, discard } = await readerOf({ ...source, tokens: [feed.token] }).indexed(
          this.#options,
        );
        this.#discards.push(discard);
        // The copy has the exchange's times on both clocks.
        return subjectOf({ root: folder.root, ...folder.id }, folder, "exchange", this.#options);
      });
    }
  }

  #add(plainName: string, feed: Entry["feed"], load: () => Promise<Subject>): void {
    let name = plainName;
    for (let count = 2; this.#entries.has(name); count++) name = `${plainName} (${count})`;
    let opened: Promise<Subject> | undefined;
    const forget = (error: unknown): never => {
      opened = undefined;
      throw error;
    };
    this.#entries.set(name, { name, feed, open: () => opened ??= load().catch(forget) });
  }
}
