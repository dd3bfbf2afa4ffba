import type { Moment } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import type { StreamName } from "../../core/events.ts";
import type { Row } from "../../core/row.ts";
import { joinNs } from "../../core/time.ts";
import type { Block } from "../index/blocks.ts";
import type { LineCursor } from "./line_cursor.ts";
import type { SymbolView } from "./symbol_view.ts";

/** What the coverage rule needs to know of a stored line. */
export interface Landmark extends Moment {
  readonly seq: Exact;
  /** Present where the recorder wrote it. */
  readonly venueSeq: Exact | undefined;
  readonly isSnapshot: boolean;
}

export function landmarkOf(row: Row): Landmark {
  return {
    seq: row.seq,
    receive: joinNs(row.recvMs, row.recvNanosInMs),
    exchange: joinNs(row.exchangeMs, row.exchangeNanosInMs),
    venueSeq: row.venueSeq,
    isSnapshot: row.snapshot,
  };
}

/** Finds the lines on both sides of a place in one stream. Asked for rising places, it reads each line at most once. */
export class Neighbours {
  readonly #view: SymbolView;
  readonly #stream: StreamName;
  readonly #bySequence: boolean;
  #segment = -1;
  #lines: LineCursor | undefined;
  #hasRow = false;
  #before:
    | Pick<
      Row,
      "seq" | "venueSeq" | "snapshot" | "recvMs" | "recvNanosInMs" | "exchangeMs" | "exchangeNanosInMs"
    >
    | undefined;

  /** A place is a sequence number, or a receive time in whole milliseconds. */
  constructor(view: SymbolView, stream: StreamName, key: "sequence" | "receive") {
    this.#view = view;
    this.#stream = stream;
    this.#bySequence = key === "sequence";
  }

  /** The last line at or before `place`, and the first one after it. */
  around(place: Exact): { before?: Landmark; after?: Landmark } {
    this.#seek(place);
    while (this.#hasRow && this.#placeOf(this.#lines!.row) <= place) {
      const { row } = this.#lines!;
      if (!row.more) this.#before = { ...row };
      this.#hasRow = this.#lines!.advance() || this.#openFrom(this.#segment + 1, 0);
    }
    return {
      before: this.#before && landmarkOf(this.#before as Row),
      after: this.#hasRow ? landmarkOf(this.#lines!.row) : undefined,
    };
  }

  #placeOf(row: Pick<Row, "seq" | "recvMs">): Exact {
    return this.#bySequence ? row.seq : row.recvMs;
  }

  /** Jumps to the last indexed block that starts at or before `place`, unless reading on gets there as soon. */
  #seek(place: Exact): void {
    const { segments } = this.#view;
    const startsBy = (block: Block): boolean => (this.#bySequence ? block.seqMin : block.recvMin) <= place;
    const index = Math.max(0, segments.findLastIndex((segment) => startsBy(segment.indexed(this.#stream))));
    const start = segments[index].blocks(this.#stream).findLast(startsBy)?.start ?? 0;
    const isAhead = index > this.#segment ||
      (index === this.#segment && this.#hasRow && start > this.#lines!.lineStart);
    if (!isAhead && !(this.#before && this.#placeOf(this.#before) > place)) return;
    this.#before = undefined;
    this.#hasRow = this.#openFrom(index, start);
  }

  #openFrom(index: number, start: number): boolean {
    const { segments } = this.#view;
    for (; index < segments.length; index++, start = 0) {
      segments[this.#segment]?.release(this.#stream);
      this.#lines = segments[this.#segment = index].lines(this.#stream, start);
      this.#lines.onBadLine = () => {};
      if (this.#lines.advance()) return true;
    }
    return false;
  }
}
