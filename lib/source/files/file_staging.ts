import { yieldToEventLoop } from "../../core/clock.ts";
import { earliest } from "../../core/coverage.ts";
import { keyOf, type StreamName, STREAMS } from "../../core/events.ts";
import type { Incoming } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import { timesOf } from "../../core/time.ts";
import { systemDisk } from "../../host/disk.ts";
import { makeScratch, type Scratch } from "./scratch.ts";
import { Spool } from "../../host/spool.ts";
import { headerOf } from "../../importers/captures/capture_lines.ts";
import type { Intake, SymbolIntake } from "../../importers/importer.ts";
import { checkChecksum } from "../../importers/input_file.ts";
import { linesOf } from "../../importers/lines.ts";
import { StagedSymbol } from "../../importers/staging/staged_symbol.ts";
import { bookAt, listAll, Neighbours, readCoverage, SymbolFolder, withView } from "../../persist/internal.ts";
import type { FeedSource, SourceOptions } from "../source.ts";
import { incomingOf } from "../stored_incoming.ts";
import { readFeed } from "./feed_intake.ts";
import { nameOfUnit, type Unit } from "./file_groups.ts";
import type { Naming } from "./naming.ts";

/** Something in the files that did not come in as it stood. */
export interface ImportNote {
  /** `skipped` was left out, and `noted` came in. */
  readonly kind: "skipped" | "noted";
  /** Such as `duplicate trades`. */
  readonly what: string;
  /** How many. */
  readonly count: number;
}

export interface StagingOptions extends Pick<SourceOptions, "signal" | "onProgress"> {
  readonly naming: Naming;
  readonly feed: Omit<FeedSource, "feed">;
  /** The folder for what waits. */
  readonly scratch: string;
  /** The store whose books the files may go on from. */
  readonly root?: string;
  readonly streams?: readonly StreamName[];
  readonly onWarning: (message: string) => void;
}

const NOWHERE: SymbolIntake = { trade() {}, book() {}, gap() {}, reach() {} };

/** A stored book that can be trusted, with the venue's id of its last change. */
function storedBookOf(folder: SymbolFolder, ns: bigint): Message | undefined {
  if (!folder.disk.stat(folder.path)) return undefined;
  return withView(folder, (view) => {
    const { book, last } = bookAt(view, ns, "exchange");
    if (!last || !readCoverage(folder).coversInstant("book", "exchange", last.exchangeNs)) return undefined;
    const { venueSeq } = new Neighbours(view, "book", "sequence").around(last.seq).before ?? {};
    const { priceScale, sizeScale } = book;
    const times = timesOf(last.exchangeNs, last.recvNs);
    return venueSeq === undefined
      ? undefined
      : { kind: "snapshot", venueSeq, changes: book.snapshot(), priceScale, sizeScale, ...times };
  });
}

const startOf = ({ extents }: Incoming): bigint =>
  earliest(Object.values(extents).flatMap((ends) => ends ?? [])).exchange;

/** What one file has of one symbol. */
interface Piece {
  readonly incoming: Incoming;
  readonly bookLevels: number;
  readonly bookRows: number;
}

/** One symbol's pieces in order of time, with trades and a book that came apart made one. */
function paired(pieces: readonly Piece[]): Incoming[] {
  const minuteOf = (incoming: Incoming): bigint => startOf(incoming) / 60_000_000_000n;
  // Of several books for one time, the first is stored. Rows only break a tie, as a shallow book may have more of them.
  const left = pieces.toSorted((a, b) =>
    Number(a.bookLevels < b.bookLevels) - Number(a.bookLevels > b.bookLevels) ||
    Number(minuteOf(a.incoming) - minuteOf(b.incoming)) || b.bookRows - a.bookRows
  )
    .map(({ incoming }) => incoming);
  const all: Incoming[] = [];
  for (let first; (first = left.shift());) {
    const own = first;
    const [lacking, ...others] = STREAMS.filter((stream) => !own.extents[stream]);
    const at = lacking && others.length === 0
      ? left.findIndex(({ extents }) => STREAMS.every((stream) => !!extents[stream] === (stream === lacking)))
      : -1;
    const [other] = at < 0 ? [] : left.splice(at, 1);
    all.push(
      !other ? own : {
        id: own.id,
        name: own.name === other.name ? own.name : `${own.name} with ${other.name}`,
        extents: { ...own.extents, [lacking]: other.extents[lacking] },
        spans: [...own.spans, ...other.spans],
        gaps: [...own.gaps, ...other.gaps],
        rows: (stream) => (stream === lacking ? other : own).rows(stream),
      },
    );
  }
  return all;
}

/** Reads one group of files to the disk, from where each symbol's data can be read again until `close`. */
export class FileStaging {
  readonly #options: StagingOptions;
  readonly #spool: Spool;
  readonly #pieces: Piece[] = [];
  readonly #notes = new Map<string, ImportNote>();
  #runs: Scratch | undefined;

  constructor(options: StagingOptions) {
    this.#options = options;
    this.#spool = new Spool(`${options.scratch}/.import-${crypto.randomUUID()}`, options.signal, true);
  }

  get incomings(): Incoming[] {
    return [...Map.groupBy(this.#pieces, ({ incoming }) => keyOf(incoming.id)).values()].flatMap(paired);
  }

  get notes(): ImportNote[] {
    return [...this.#notes.values()];
  }

  /** Takes all of a unit, or nothing of it. */
  async read(unit: Unit): Promise<void> {
    const { naming, root, streams = STREAMS, signal, onWarning } = this.#options;
    const name = nameOfUnit(unit);
    const staged: StagedSymbol[] = [];
    const counts = { skipped: new Map<string, number>(), noted: new Map<string, number>() };
    const intake: Intake = {
      hint: naming.hint,
      symbol: (facts) => {
        const id = naming.idOf(facts, name);
        return id ? staged[staged.push(new StagedSymbol(id, facts, this.#spool, intake)) - 1] : NOWHERE;
      },
      storedBook(facts, ns) {
        const id = root === undefined ? undefined : naming.idOf(facts, name);
        return id && storedBookOf(new SymbolFolder(systemDisk, root!, id), ns);
      },
      count: (kind, what, count = 1) => void counts[kind].set(what, (counts[kind].get(what) ?? 0) + count),
      warn: onWarning,
      wants: (stream) => streams.includes(stream),
      async pause() {
        await yieldToEventLoop(20);
        signal?.throwIfAborted();
      },
    };
    for (const path of new Set(unit.files.map((file) => file.path))) {
      if (await checkChecksum(path)) intake.count("noted", "files that match their .CHECKSUM");
    }
    if (unit.kind === "format") await unit.importer.read(unit.files[0], intake, unit.files.slice(1));
    else if (unit.kind === "feed") await readFeed(unit.files, this.#options, intake);
    else await this.#readRuns(unit, intake);
    for (const symbol of staged) {
      const incoming = await symbol.finish(name);
      if (incoming) this.#pieces.push({ incoming, bookLevels: symbol.bookLevels, bookRows: symbol.bookRows });
    }
    for (const kind of ["skipped", "noted"] as const) {
      for (const [what, count] of counts[kind]) {
        const before = this.#notes.get(kind + what)?.count ?? 0;
        if (count > 0) this.#notes.set(kind + what, { kind, what, count: before + count });
      }
    }
  }

  close(): void {
    this.#spool.close();
    this.#runs?.discard();
  }

  /** Lets the recorder live through its runs again, into a store of their own. */
  async #readRuns(unit: Unit, intake: Intake): Promise<void> {
    const { naming, signal, onWarning } = this.#options;
    const { replayRuns } = await import("../../recorder/frames/replay.ts");
    const root = (this.#runs = makeScratch()).path;
    const parts = unit.files.map((file) => ({
      path: file.path,
      header: headerOf(file)!,
      lines: () => linesOf(file, intake),
    }));
    await replayRuns(parts, root, { signal, onWarning });
    for (const own of listAll(systemDisk, root)) {
      const id = naming.idOf({ ...own, tradeIds: "none" }, nameOfUnit(unit));
      if (id) {
        this.#pieces.push({
          incoming: incomingOf(new SymbolFolder(systemDisk, root, own), id, nameOfUnit(unit)),
          bookLevels: Infinity,
          bookRows: 0,
        });
      }
    }
  }
}
