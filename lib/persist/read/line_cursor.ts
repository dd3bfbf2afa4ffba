import { messageOf } from "../../core/errors.ts";
import type { StreamName, SymbolId } from "../../core/events.ts";
import { LIMITS } from "../../core/limits.ts";
import { Row } from "../../core/row.ts";
import { readRange } from "../../host/disk.ts";
import type { DataFile } from "../format/data_file.ts";
import { FastLineParser, NEWLINE, SLACK_BYTES } from "../format/fast_line_parser.ts";
import { parseLine } from "../format/line_parser.ts";
import { badLine, DAMAGE_CURE, PersistError } from "../persist_error.ts";

/** A range of whole lines in one file, which is opened when first read. */
export interface Piece {
  readonly file: () => DataFile;
  readonly from: number;
  readonly to: number;
  /** Called when a cursor has no more use for the file. */
  readonly release?: () => void;
}

/** One stream's rows, a step at a time. */
export interface StreamCursor {
  readonly row: Row;
  /** Which of the pieces the row is from. */
  readonly pieceIndex: number;
  /** Moves `row` to the next line; false at the end. */
  advance(): boolean;
  /** The text of the row's line, with its newline. */
  line(): Uint8Array;
}

const CHUNK_BYTES = 1 << 17;
const decoder = new TextDecoder();

/** Counted only for an error, so that reading can start anywhere in a file. */
export function lineNumberAt(file: DataFile, position: number): number {
  let line = 1;
  for (let at = 0; at < position; at += CHUNK_BYTES) {
    const bytes = readRange(file, at, Math.min(CHUNK_BYTES, position - at));
    for (let i = bytes.indexOf(NEWLINE); i >= 0; i = bytes.indexOf(NEWLINE, i + 1)) line++;
  }
  return line;
}

/** Reads pieces in file order, in constant memory. */
export class LineCursor implements StreamCursor {
  readonly row: Row;
  /** Takes a malformed line in place of the throw, and the cursor goes on. */
  onBadLine: ((error: () => PersistError) => void) | undefined = undefined;
  pieceIndex = -1;
  readonly #pieces: readonly Piece[];
  #parser: FastLineParser;
  /** Where the buffer starts in the file. */
  #base = 0;
  #lineStart = 0;
  #at = 0;
  /** The end of the buffer's last whole line. */
  #limit = 0;

  constructor(id: SymbolId, stream: StreamName, pieces: readonly Piece[]) {
    this.row = new Row(id);
    this.row.isTrade = stream === "trades";
    this.#pieces = pieces;
    const longest = pieces.reduce((most, piece) => Math.max(most, piece.to - piece.from), 0);
    this.#parser = new FastLineParser(new Uint8Array(Math.min(CHUNK_BYTES, longest + 1) + SLACK_BYTES));
  }

  /** Where the row's line starts in its file. */
  get lineStart(): number {
    return this.#base + this.#lineStart;
  }

  get lineEnd(): number {
    return Math.min(this.#base + this.#at, this.#pieces[this.pieceIndex].to);
  }

  line(): Uint8Array {
    return this.#parser.bytes.subarray(this.#lineStart, this.#at);
  }

  advance(): boolean {
    while (this.#at < this.#limit || this.#refill()) {
      const next = this.#parser.parse(this.#lineStart = this.#at, this.row);
      if (next >= 0) {
        this.#at = next;
        return true;
      }
      if (this.#parseSlowly()) return true;
    }
    return false;
  }

  /** Like `advance`, but only the row's `seq` is sure to be read, which is several times quicker. */
  skim(): boolean {
    while (this.#at < this.#limit || this.#refill()) {
      const seq = this.#parser.seqAt(this.#lineStart = this.#at);
      if (seq >= 0) {
        this.row.seq = seq;
        this.#at = this.#parser.nextLine(this.#at + 8);
        return true;
      }
      if (this.#parseSlowly()) return true;
    }
    return false;
  }

  /** Makes the line at `position` of a piece the next one. */
  seek(pieceIndex: number, position: number): void {
    if (pieceIndex === this.pieceIndex && position >= this.#base && position < this.#base + this.#limit) {
      this.#at = position - this.#base;
      return;
    }
    if (pieceIndex !== this.pieceIndex) this.#pieces[this.pieceIndex]?.release?.();
    this.pieceIndex = pieceIndex;
    this.#load(position, 1 << 12);
  }

  #parseSlowly(): boolean {
    this.#at = this.#parser.nextLine(this.#at);
    const text = decoder.decode(this.line());
    if (text.trim() === "") return false;
    try {
      parseLine(text, this.row);
      return true;
    } catch (error) {
      this.#reject(this.lineStart, messageOf(error));
      return false;
    }
  }

  #reject(position: number, why: string): void {
    const file = this.#pieces[this.pieceIndex].file();
    const error = (): PersistError => badLine(file.path, lineNumberAt(file, position), why);
    if (!this.onBadLine) throw error();
    this.onBadLine(error);
  }

  #refill(): boolean {
    do {
      let position = this.#base + this.#limit;
      while (this.pieceIndex < 0 || position >= this.#pieces[this.pieceIndex].to) {
        this.#pieces[this.pieceIndex]?.release?.();
        if (this.pieceIndex + 1 === this.#pieces.length) return false;
        position = this.#pieces[++this.pieceIndex].from;
      }
      this.#load(position, CHUNK_BYTES);
    } while (this.#limit === 0);
    return true;
  }

  #load(position: number, wanted: number): void {
    const { file, to } = this.#pieces[this.pieceIndex];
    const length = Math.min(wanted, to - position);
    if (length + SLACK_BYTES > this.#parser.bytes.length) {
      this.#parser = new FastLineParser(new Uint8Array(length + 1 + SLACK_BYTES));
    }
    const { bytes } = this.#parser;
    if (file().read(bytes.subarray(0, length), position) < length) {
      const { path } = file();
      throw new PersistError(
        "invalid-data",
        `"${path}" is shorter than it was. Restore it from a copy, or ${DAMAGE_CURE}`,
        {
          path,
        },
      );
    }
    this.#base = position;
    this.#at = 0;
    if (position + length === to && bytes[length - 1] !== NEWLINE) {
      bytes[length] = NEWLINE;
      this.#limit = length + 1;
    } else this.#limit = bytes.lastIndexOf(NEWLINE, length - 1) + 1;
    if (this.#limit > 0) return;
    if (wanted < LIMITS.lineBytes) return this.#load(position, LIMITS.lineBytes);
    this.#reject(position, `it is longer than the limit of ${LIMITS.lineBytes >> 20} MiB`);
    this.#base = position + length;
  }
}
