import { compare, type Exact } from "../../core/decimal.ts";
import type { StreamName, SymbolId } from "../../core/events.ts";
import type { Row } from "../../core/row.ts";
import { LineCursor, type Piece, type StreamCursor } from "./line_cursor.ts";

/**
 * Reads a stream whose lines are out of order by rising sequence number; equal numbers keep their
 * file order. It holds the place of each line, not the line.
 */
export class SortedCursor implements StreamCursor {
  readonly row: Row;
  readonly #lines: LineCursor;
  readonly #pieceIndexes: number[] = [];
  readonly #positions: number[] = [];
  readonly #order: Uint32Array;
  #next = 0;

  constructor(id: SymbolId, stream: StreamName, pieces: readonly Piece[]) {
    const lines = this.#lines = new LineCursor(id, stream, pieces);
    const seqs: Exact[] = [];
    while (lines.skim()) {
      seqs.push(lines.row.seq);
      this.#pieceIndexes.push(lines.pieceIndex);
      this.#positions.push(lines.lineStart);
    }
    this.#order = new Uint32Array(seqs.length).map((_, i) => i).sort((a, b) =>
      compare(seqs[a], seqs[b]) || a - b
    );
    this.row = lines.row;
  }

  get pieceIndex(): number {
    return this.#lines.pieceIndex;
  }

  advance(): boolean {
    if (this.#next === this.#order.length) return false;
    const line = this.#order[this.#next++];
    this.#lines.seek(this.#pieceIndexes[line], this.#positions[line]);
    return this.#lines.advance();
  }

  line(): Uint8Array {
    return this.#lines.line();
  }
}
