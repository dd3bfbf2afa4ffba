import { isSameBook, Levels } from "../../book/levels.ts";
import { ByteWriter } from "../../core/byte_writer.ts";
import { loadChange } from "../../core/convert.ts";
import type { Gap } from "../../core/events.ts";
import { Row } from "../../core/row.ts";
import { LineEncoder } from "../format/line_encoder.ts";
import { joinedFile, partOf } from "../format/salvaged_file.ts";
import { unlessDamaged } from "../persist_error.ts";
import { bookInRange, EVERY_SEQ } from "./book_at.ts";
import type { Piece } from "./line_cursor.ts";
import type { SymbolView } from "./symbol_view.ts";

/**
 * After lost lines, a segment's opening lines are news. This gives the lines that go before them: a
 * removal for each level that has vanished. It is undefined where a reader has the right book anyway.
 */
export function removalsBefore(view: SymbolView, index: number, losses: readonly Gap[]): Piece | undefined {
  if (losses.length === 0 || index === 0) return undefined;
  const { folder, segments } = view;
  const lines = segments[index].lines("book");
  if (!lines.advance()) return undefined;
  const row = Object.assign(new Row(folder.id), lines.row);
  const follows = ({ afterSequence = 0n, untilSequence }: Gap): boolean =>
    afterSequence <= row.seq && (untilSequence === undefined || untilSequence + 1n >= row.seq);
  if (!losses.some(follows)) return undefined;
  const opening = new Levels();
  for (let hasRow = true; hasRow && lines.row.opening; hasRow = lines.advance()) opening.applyRow(lines.row);
  const stale = unlessDamaged(() =>
    bookInRange({ folder, segments: segments.slice(0, index) }, EVERY_SEQ).book
  );
  if (stale && isSameBook(stale, opening)) return undefined;
  const removals = stale?.absentFrom(opening.snapshot()) ?? [];
  const [out, encoder] = [new ByteWriter(), new LineEncoder()];
  Object.assign(row, {
    priceScale: opening.priceScale,
    sizeScale: opening.sizeScale,
    snapshot: true,
    opening: true,
  });
  removals.forEach((_, i) => {
    loadChange(row, removals, i).more ||= opening.count > 0;
    encoder.write(out, row, false);
  });
  const file = joinedFile(folder.path, [partOf(out.take())]);
  return { file: () => file, from: 0, to: file.size() };
}
