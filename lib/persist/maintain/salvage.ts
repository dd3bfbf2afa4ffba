import { momentOf } from "../../core/coverage.ts";
import { type Exact, higher, subtract } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import { later } from "../../core/spans.ts";
import { readRange, readText } from "../../host/disk.ts";
import { additionLines, readAdditions } from "../format/addition_log.ts";
import type { DataFile } from "../format/data_file.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { readGaps } from "../format/gap_log.ts";
import { fileAt, type FilePart, joinedFile, openSalvaged, partOf } from "../format/salvaged_file.ts";
import { LineCursor } from "../read/line_cursor.ts";
import { DAMAGED, Edges, gapOfLoss } from "../read/loss.ts";
import { type Landmark, landmarkOf } from "../read/neighbours.ts";
import type { StoreSegment } from "../read/segment.ts";
import type { SymbolView } from "../read/symbol_view.ts";

// What is sound of a damaged symbol. Reading past damage and repairing it both start from this survey.

/** One damaged file. */
export interface Salvage {
  /** The file as it lies on the disk. */
  readonly path: string;
  /** The plain file that takes its place, and what that holds. */
  readonly plainPath: string;
  readonly content: DataFile;
  /** The segment whose index no longer fits, if it is a file of events. */
  readonly segment?: StoreSegment;
  /** What is lost. */
  readonly gaps: Gap[];
  readonly why: string;
}

/** A whole message, or the lines of one so far. */
interface StoredMessage {
  readonly start: number;
  end: number;
  readonly line: Landmark;
  isHurt: boolean;
}

/** Sorts one stream's messages into those that are kept and the stretches that are lost. */
class Sieve {
  readonly kept: [from: number, to: number][] = [];
  /** The last kept line before each loss, and the first one after it. */
  readonly losses: { before?: Landmark; after?: Landmark }[] = [];
  why: string | undefined;
  #isInLoss = false;
  #last: StoredMessage | undefined;
  #beforeLast: StoredMessage | undefined;

  lose(why: () => string): void {
    this.why ??= why();
    if (!this.#isInLoss) this.losses.push({ before: this.#last?.line });
    this.#isInLoss = true;
  }

  keep(message: StoredMessage): void {
    if (this.#isInLoss) this.losses.at(-1)!.after = message.line;
    this.#isInLoss = false;
    const range = this.kept.at(-1);
    if (range?.[1] === message.start) range[1] = message.end;
    else this.kept.push([message.start, message.end]);
    [this.#beforeLast, this.#last] = [this.#last, message];
  }

  /** The recorder's numbers rise, so one that does not is a repeat, unless the one before it is far too high. */
  keepIfInOrder(message: StoredMessage): void {
    const [last, { seq, venueSeq }] = [this.#last, message.line];
    if (!last || venueSeq === undefined || last.line.venueSeq === undefined || seq > last.line.seq) {
      return this.keep(message);
    }
    const why = this.why ??= `seq ${seq} is out of order or repeated`;
    if (seq === last.line.seq || seq <= (this.#beforeLast?.line.seq ?? Infinity)) {
      // A line that arrived after the last kept one repeats none of them, so dropping it loses an event.
      if (message.line.receive > last.line.receive) this.lose(() => why);
      return;
    }
    this.kept.at(-1)![1] = last.start;
    this.#last = this.#beforeLast;
    this.keep(message);
  }
}

/** Whether unreadable text may have held the first levels of the message with this number. */
function mayBegin(file: DataFile, from: number, to: number, seq: Exact): boolean {
  const start = Math.max(from, to - 1024);
  const text = new TextDecoder().decode(readRange(file, start, to - start));
  return text.includes("\0") || text.includes(`"seq":${seq},`);
}

function sift(
  folder: SymbolFolder,
  stream: StreamName,
  file: DataFile,
  end: number,
  dropsRepeats: boolean,
): Sieve {
  const sieve = new Sieve();
  const lines = new LineCursor(folder.id, stream, [{ file: () => file, from: 0, to: end }]);
  let message: StoredMessage | undefined;
  let [readUpTo, isAfterBadLine] = [0, false];
  lines.onBadLine = (error) => {
    // What a newer release wrote is no damage.
    if (
      /"schema":\s*[2-9]/.test(new TextDecoder().decode(lines.line().subarray(0, 16))) &&
      /newer/.test(error().message)
    ) throw error();
    sieve.lose(() => `line ${error().line} cannot be read`);
    isAfterBadLine = true;
  };
  for (const { row } = lines; lines.advance(); readUpTo = lines.lineEnd) {
    if (isAfterBadLine && message?.line.seq !== row.seq) message = undefined;
    const isHurt = isAfterBadLine && !row.isTrade &&
      (message !== undefined || mayBegin(file, readUpTo, lines.lineStart, row.seq));
    isAfterBadLine = false;
    message ??= { start: lines.lineStart, end: 0, line: landmarkOf(row), isHurt };
    message.end = lines.lineEnd;
    message.isHurt ||= isHurt;
    if (row.more) continue;
    if (!message.isHurt) dropsRepeats ? sieve.keepIfInOrder(message) : sieve.keep(message);
    message = undefined;
  }
  return sieve;
}

/**
 * The gap of lines that are lost within a segment. Trades are whole again at the next one. The book is
 * only at the next segment, which restates it, so in the open segment its gap has no end yet.
 */
export function damageGap(
  view: SymbolView,
  index: number,
  stream: StreamName,
  detail: string,
  before?: Landmark,
  after?: Landmark,
): Gap {
  const edges = new Edges(view);
  const { segments, folder, commit } = view;
  const isOpen = index === segments.length - 1;
  const next = stream === "trades" && after ? after : edges.firstFrom(index + 1);
  const last = edges.lastBefore(index + 1);
  const end = stream === "trades"
    ? after ?? edges.from(index + 1, stream) ?? next ?? last
    : isOpen
    ? undefined
    : edges.from(index + 1, stream) ?? next;
  const lastSeq = [
    last?.seq ?? 0,
    segments[index].statedSummary(stream)?.seqMax ?? 0,
    isOpen ? commit?.durableSeq ?? 0 : 0,
  ];
  return gapOfLoss(folder.id, {
    stream,
    cause: DAMAGED,
    detail,
    from: before ?? edges.before(index, stream) ?? edges.lastBefore(index) ?? edges.firstFrom(index),
    to: end ?? (stream === "trades" ? momentOf(() => 0n) : undefined),
    afterSeq: (before ?? edges.lastBefore(index))?.seq ?? 0,
    untilSeq: !next
      ? lastSeq.reduce(higher)
      : stream === "book"
      ? edges.lastSeqBefore(index + 1, stream)
      : subtract(next.seq, 1),
  });
}

const ALL_MISPLACED: Pick<Sieve, "kept" | "losses" | "why"> = {
  kept: [],
  losses: [{}],
  why: "it is a copy of another segment's file",
};

/** Whether a closed file is not what its own index describes, but what another segment's does. */
function isMisplaced(
  { segments, folder }: SymbolView,
  index: number,
  stream: StreamName,
  file: DataFile,
): boolean {
  const own = segments[index].statedSummary(stream);
  if (!own || segments[index].open) return false;
  const lines = new LineCursor(folder.id, stream, [{ file: () => file, from: 0, to: file.size() }]);
  lines.onBadLine = () => {};
  if (!lines.advance() || lines.row.seq === own.seqMin) return false;
  return segments.some((other) => other.statedSummary(stream)?.seqMin === lines.row.seq);
}

function salvageStream(
  view: SymbolView,
  index: number,
  stream: StreamName,
  dropsRepeats: boolean,
): Salvage | undefined {
  const { folder } = view;
  const segment = view.segments[index];
  if (segment.open ? segment.end(stream) === 0 : segment.lacks(stream)) return undefined;
  const plainPath = segment.open ? folder.openStream(stream) : folder.closedStream(segment.id, stream);
  const path = segment.open || folder.disk.stat(plainPath) ? plainPath : `${plainPath}.zst`;
  const file = segment.open
    ? segment.file(stream)!
    : path === plainPath
    ? fileAt(folder.disk, path)
    : openSalvaged(folder.disk, path, segment.summary(stream)?.end);
  const { kept, losses, why } = isMisplaced(view, index, stream, file) ? ALL_MISPLACED : sift(
    folder,
    stream,
    file,
    segment.open ? segment.end(stream) : file.size(),
    dropsRepeats,
  );
  if (why === undefined) return undefined;
  const source = segment.open ? fileAt(folder.disk, path) : file;
  const parts = kept.map(([from, to]): FilePart => ({
    size: to - from,
    read: (into, at) => source.read(into, from + at),
  }));
  const detail = `${folder.relative(path)} is damaged`;
  // The book's first loss lasts to the segment's end, and so covers the later ones.
  const gaps = losses.slice(0, stream === "book" ? 1 : undefined).map(({ before, after }) =>
    damageGap(view, index, stream, detail, before, after)
  );
  return {
    path,
    plainPath,
    content: joinedFile(plainPath, parts),
    segment,
    gaps,
    why: path === plainPath || why === ALL_MISPLACED.why ? why : "a part of it cannot be unpacked or read",
  };
}

/** An addition that cannot be read leaves its lines in stored order, and without their claim. */
function salvageAdditions({ folder }: SymbolView): Salvage | undefined {
  const badLines: number[] = [];
  readAdditions(folder, (error) => badLines.push(error.line! - 1));
  if (badLines.length === 0) return undefined;
  const path = folder.file("additions");
  const kept = additionLines(folder).filter((_, i) => !badLines.includes(i)).map((line) => `${line}\n`).join(
    "",
  );
  const content = joinedFile(path, [partOf(new TextEncoder().encode(kept))]);
  return { path, plainPath: path, content, gaps: [], why: `line ${badLines[0] + 1} cannot be read` };
}

/** A gap that cannot be read may have been anywhere between the ends of those around it. */
function salvageGaps(view: SymbolView, name: "gaps.jsonl" | "gaps.open"): Salvage | undefined {
  const { folder, segments } = view;
  const path = folder.file(name);
  const badLines: number[] = [];
  readGaps(folder, (error) => error.path === path && badLines.push(error.line! - 1));
  if (badLines.length === 0) return undefined;
  const lines = readText(folder.disk, path)!.split("\n");
  const edges = new Edges(view);
  const [first, last] = [edges.firstFrom(0), edges.lastBefore(segments.length)];
  const gaps = badLines.map((i): Gap => {
    const timeIn = (line: string | undefined, key: string): bigint | undefined => {
      const digits = new RegExp(`"${key}":(\\d{19})[,}]`).exec(line ?? "")?.[1];
      return digits === undefined ? undefined : BigInt(digits);
    };
    const fromNs = timeIn(lines[i], "from_ns") ?? first?.receive ?? 0n;
    const toNs = timeIn(lines[i], "to_ns") ?? timeIn(lines[i + 1], "to_ns") ?? last?.receive ?? fromNs;
    return {
      ...folder.id,
      stream: "both",
      cause: DAMAGED,
      fromNs,
      toNs: later(fromNs, toNs),
      afterSequence: 0n,
      untilSequence: 0n,
      detail: `a line of ${name} is damaged`,
    };
  });
  const sound = lines.filter((line, i) => line.trim() !== "" && !badLines.includes(i)).map((line) =>
    `${line}\n`
  );
  const content = joinedFile(path, [partOf(new TextEncoder().encode(sound.join("")))]);
  return { path, plainPath: path, content, gaps, why: `line ${badLines[0] + 1} cannot be read` };
}

/** Reads the segments that `isWanted` picks, and the gaps, and returns what is sound of each damaged file. */
export function surveyDamage(
  view: SymbolView,
  isWanted: (index: number) => boolean,
  dropsRepeats: boolean,
): Salvage[] {
  const ofGaps = (["gaps.jsonl", "gaps.open"] as const).map((name) => salvageGaps(view, name)).concat(
    salvageAdditions(view),
  );
  const ofEvents = view.segments.flatMap((_, i) =>
    isWanted(i) ? STREAMS.map((stream) => salvageStream(view, i, stream, dropsRepeats)) : []
  );
  return [...ofGaps, ...ofEvents].filter((salvage) => salvage !== undefined);
}
