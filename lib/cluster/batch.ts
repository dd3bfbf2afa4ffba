import { concatBytes } from "../core/byte_writer.ts";
import { type Exact, exact } from "../core/decimal.ts";
import { OrderflowError } from "../core/errors.ts";
import type { Gap, StreamName, SymbolId } from "../core/events.ts";
import { integerOf, isObject, parseExactObject } from "../core/json.ts";
import type { Row } from "../core/row.ts";
import { compressFrame, decompressFrame } from "../host/zstd.ts";
import {
  type Addition,
  encodeAddition,
  encodePeriod,
  joinedFile,
  LineCursor,
  parseAddition,
  parseGap,
  parsePeriod,
  partOf,
  type Period,
} from "../persist/internal.ts";

/** The NATS header that describes a message; docs/cluster.md has the format. */
export const HEADER = "Orderflow-Batch";
/** A batch is of version 2 only if its symbol has late lines, which the first release would misplace. */
const VERSION = 2;
const LEVEL = 1;

/** How much of a symbol has been sent: the last sequence number of each stream, or -1, and the count of ended gaps. */
export type Position = Record<StreamName, Exact> & { gaps: number; recvNs: bigint };

export const START: Position = { book: -1, trades: -1, gaps: 0, recvNs: 0n };

export interface Envelope {
  /** The recording that it is from. */
  readonly origin: string;
  readonly after: Position;
  readonly until: Position;
  /** Whether retention removed data just before this batch that was never sent. */
  readonly followsLoss: boolean;
  /** The lengths of the gap lines, the book lines and the trade lines, which follow one another. */
  readonly sections: readonly [number, number, number];
  /** A batch beyond the server's payload limit travels in parts, counted from 1. */
  readonly part: number;
  readonly parts: number;
  /** How far the streams are proved by what was sent so far. It travels in batches without lines. */
  readonly periods?: readonly Period[];
  /** A state of an addition. It travels in a batch without lines. */
  readonly addition?: Addition;
  /** How many of those have been sent. */
  readonly additionsSent?: number;
  readonly hasLateLines?: boolean;
}

export function encodeEnvelope(
  {
    origin,
    after,
    until,
    followsLoss,
    sections,
    part,
    parts,
    periods = [],
    addition,
    additionsSent,
    hasLateLines,
  }: Envelope,
): string {
  const position = ({ book, trades, gaps, recvNs }: Position): string =>
    `[${book},${trades},${gaps},${recvNs}]`;
  return `{"version":${hasLateLines ? VERSION : 1},"origin":"${origin}","after":${position(after)},"until":${
    position(until)
  },` +
    `"follows_loss":${followsLoss},"sections":[${sections}],"part":[${part},${parts}]${
      periods.length > 0 ? `,"evidence":[${periods.map(encodePeriod)}]` : ""
    }${addition ? `,"addition":${encodeAddition(addition)}` : ""}${
      additionsSent ? `,"additions_sent":${additionsSent}` : ""
    }}`;
}

export class NewerFormat extends OrderflowError {}

export function decodeEnvelope(text: string | undefined): Envelope {
  if (!text) throw new OrderflowError(`it has no ${HEADER} header`);
  const fields = parseExactObject(text);
  const version = integerOf(fields.version);
  if (version !== undefined && version > VERSION) {
    throw new NewerFormat(
      `The stream holds messages of version ${version}; upgrade orderflow to read them.`,
    );
  }
  const integers = (key: string, count: number): bigint[] => {
    const values = Array.isArray(fields[key]) ? fields[key].map(integerOf) : [];
    if (
      values.length === count &&
      values.every((value) => value !== undefined && value >= -1n && value < 1n << 64n)
    ) return values as bigint[];
    throw new OrderflowError(`its header has no sound "${key}"`);
  };
  const position = (key: string): Position => {
    const [book, trades, gaps, recvNs] = integers(key, 4);
    return {
      book: exact(book),
      trades: exact(trades),
      gaps: Number(gaps),
      recvNs: recvNs < 0n ? 0n : recvNs,
    };
  };
  if (typeof fields.origin !== "string" || !/^[\w-]{1,64}$/.test(fields.origin)) {
    throw new OrderflowError('its header has no sound "origin"');
  }
  const [part, parts] = integers("part", 2).map(Number);
  const sections = integers("sections", 3).map(Number) as [number, number, number];
  return {
    origin: fields.origin,
    after: position("after"),
    until: position("until"),
    followsLoss: fields.follows_loss === true,
    sections,
    part,
    parts,
    addition: isObject(fields.addition) ? parseAddition(JSON.stringify(fields.addition)) : undefined,
    additionsSent: Number(integerOf(fields.additions_sent) ?? 0),
    hasLateLines: version === 2n,
    periods: Array.isArray(fields.evidence)
      ? fields.evidence.map((item) => parsePeriod(JSON.stringify(item)))
      : [],
  };
}

export function packBatch(sections: readonly Uint8Array[]): Promise<Uint8Array> {
  return compressFrame(concatBytes(sections), LEVEL);
}

/** A whole batch, unpacked. */
export class Batch {
  readonly id: SymbolId;
  readonly envelope: Envelope;
  readonly gaps: Gap[];
  readonly #content: Uint8Array;
  readonly #name: string;

  constructor(id: SymbolId, envelope: Envelope, payload: Uint8Array, name: string) {
    this.id = id;
    this.envelope = envelope;
    this.#name = name;
    this.#content = decompressFrame(payload);
    const { sections } = envelope;
    if (
      sections.some((length) => length < 0) ||
      sections[0] + sections[1] + sections[2] !== this.#content.length
    ) {
      throw new OrderflowError("its content does not have the length that its header states");
    }
    const gapLines = new TextDecoder().decode(this.#content.subarray(0, sections[0])).split("\n");
    this.gaps = gapLines.filter(Boolean).map((line) => parseGap(line, id));
  }

  /** Visits the rows by rising sequence number, book first on a tie. */
  forEach(visit: (row: Row, lines: LineCursor) => void): void {
    const content = this.#content;
    const file = joinedFile(this.#name, [partOf(content)]);
    const [gapBytes, bookBytes] = this.envelope.sections;
    const book = new LineCursor(this.id, "book", [{
      file: () => file,
      from: gapBytes,
      to: gapBytes + bookBytes,
    }]);
    const trades = new LineCursor(this.id, "trades", [{
      file: () => file,
      from: gapBytes + bookBytes,
      to: content.length,
    }]);
    for (let hasBook = book.advance(), hasTrade = trades.advance(); hasBook || hasTrade;) {
      if (hasBook && (!hasTrade || book.row.seq <= trades.row.seq)) {
        visit(book.row, book);
        hasBook = book.advance();
      } else {
        visit(trades.row, trades);
        hasTrade = trades.advance();
      }
    }
  }
}

/** The gap between what a reader has and where a batch starts, if there is one. */
export function holeBefore(
  { id, envelope: { after, followsLoss } }: Batch,
  has: Record<StreamName, Exact>,
  sinceNs: bigint,
): Gap | undefined {
  if (after.book <= has.book && after.trades <= has.trades) return undefined;
  const highest = ({ book, trades }: Record<StreamName, Exact>): bigint =>
    BigInt([book, trades, 0].reduce((a, b) => a > b ? a : b));
  return {
    ...id,
    stream: "both",
    cause: followsLoss ? "retention" : "expired",
    fromNs: sinceNs > 0n && sinceNs < after.recvNs ? sinceNs : after.recvNs,
    toNs: after.recvNs,
    afterSequence: highest(has),
    untilSequence: highest(after),
    detail: followsLoss
      ? "the recorder removed data before it was published"
      : "the stream did not hold the data when it was read",
  };
}
