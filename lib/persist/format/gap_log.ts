import { spanOfGap } from "../../core/coverage.ts";
import { messageOf, printable } from "../../core/errors.ts";
import { type Gap, nameOf, type SymbolId } from "../../core/events.ts";
import { formatTimeIn, type TimeBase } from "../../core/time.ts";
import { formatDuration } from "../../core/units.ts";
import { readRange, replaceFile, withFile } from "../../host/disk.ts";
import { openPlain } from "./data_file.ts";
import type { SymbolFolder } from "./folder.ts";
import { Fields } from "./line_parser.ts";
import { attempt, badLine, type PersistError } from "../persist_error.ts";
import { wholeEnd } from "./whole_end.ts";
import { TimeZone } from "../../core/zone.ts";

// A gap gets its one line in gaps.jsonl when it ends. Until then it stands in gaps.open, so that
// readers know of it, and so that a crash cannot lose it.

const GAP_STREAMS = ["book", "trades", "both"] as const;

/**
 * The first release would put late lines into the wrong bars and books. Its readers all read gaps.open,
 * and stop at this line with the advice to upgrade. of_persist, which goes by number, does not read it.
 */
const UPGRADE_LINE = '{"schema":2,"note":"some lines are late; see the file additions"}';

export function encodeGap(gap: Gap): string {
  const fields = {
    schema: 1,
    from_ns: gap.fromNs,
    to_ns: gap.toNs,
    stream: gap.stream,
    cause: gap.cause,
    first_missing_id: gap.firstMissingId,
    last_missing_id: gap.lastMissingId,
    after_seq: gap.afterSequence,
    until_seq: gap.untilSequence,
    detail: gap.detail?.slice(0, 500),
    from_exchange_ns: gap.fromExchangeNs,
    to_exchange_ns: gap.toExchangeNs,
    opened_ns: gap.openedNs,
  };
  const pairs = Object.entries(fields).filter(([, value]) => value !== undefined)
    .map(([key, value]) => `"${key}":${typeof value === "string" ? JSON.stringify(value) : value}`);
  return `{${pairs.join(",")}}\n`;
}

export function parseGap(text: string, { venue, symbol }: SymbolId): Gap {
  const fields = new Fields(text);
  const openedNs = fields.optionalInteger("opened_ns");
  return {
    venue,
    symbol,
    stream: GAP_STREAMS[fields.choice("stream", GAP_STREAMS)],
    cause: fields.text("cause"),
    fromNs: fields.integer("from_ns"),
    toNs: fields.optionalInteger("to_ns"),
    firstMissingId: fields.optionalInteger("first_missing_id"),
    lastMissingId: fields.optionalInteger("last_missing_id"),
    afterSequence: fields.optionalInteger("after_seq"),
    untilSequence: fields.optionalInteger("until_seq"),
    detail: fields.optionalText("detail"),
    fromExchangeNs: fields.optionalInteger("from_exchange_ns"),
    toExchangeNs: fields.optionalInteger("to_exchange_ns"),
    ...openedNs !== undefined && { openedNs },
  };
}

/** What a gap keeps from its opening to its end. */
export const gapKey = (gap: Gap): string => `${gap.stream} ${gap.cause} ${gap.openedNs ?? gap.fromNs}`;

export type BadLineHandler = (error: PersistError) => void;

function readGapFile(folder: SymbolFolder, path: string, onBadLine?: BadLineHandler): Gap[] {
  const file = openPlain(folder.disk, path);
  if (!file) return [];
  try {
    const text = new TextDecoder().decode(readRange(file, 0, wholeEnd(file, file.size())));
    return text.split("\n").flatMap((line, i) => {
      try {
        return ["", UPGRADE_LINE].includes(line.trim()) ? [] : [parseGap(line, folder.id)];
      } catch (cause) {
        const error = badLine(path, i + 1, messageOf(cause));
        if (!onBadLine) throw error;
        onBadLine(error);
        return [];
      }
    });
  } finally {
    file.close();
  }
}

/**
 * The gap lines as they are stored: those that have ended, in that order, then those that still last.
 * This is for writers and copiers. A reader of the data asks `readCoverage`.
 */
export function readGaps(folder: SymbolFolder, onBadLine?: BadLineHandler): Gap[] {
  // In this order, so that a gap which ends meanwhile is seen in one file or the other.
  const opened = readGapFile(folder, folder.file("gaps.open"), onBadLine);
  const ended = readGapFile(folder, folder.file("gaps.jsonl"), onBadLine);
  const endedKeys = new Set(ended.map((gap) => `${gapKey(gap)} ${gap.afterSequence}`));
  return [...ended, ...opened.filter((gap) => !endedKeys.has(`${gapKey(gap)} ${gap.afterSequence}`))];
}

/** Leaves only these gaps in gaps.open. */
export function replaceOpenGaps(folder: SymbolFolder, gaps: readonly Gap[], hasLateLines: boolean): void {
  const text = (hasLateLines ? `${UPGRADE_LINE}\n` : "") + gaps.map(encodeGap).join("");
  if (text === "") return folder.disk.remove(folder.file("gaps.open"));
  replaceFile(folder.disk, folder.file("gaps.open"), text);
  folder.disk.syncDirectory(folder.path);
}

/** Appends a line and waits for the device: data after a gap must never outlive the gap's record. `more` have ended too. */
export function appendGap(folder: SymbolFolder, gap: Gap, more: readonly Gap[] = []): void {
  const { disk } = folder;
  const path = folder.file(gap.toNs === undefined ? "gaps.open" : "gaps.jsonl");
  attempt("write", path, () =>
    withFile(disk, path, "write", (file) => {
      const size = file.size();
      const lacksNewline = size > 0 && readRange(file, size - 1, 1)[0] !== 10;
      try {
        file.write(
          new TextEncoder().encode((lacksNewline ? "\n" : "") + [gap, ...more].map(encodeGap).join("")),
          size,
        );
      } catch (error) {
        file.truncate(size);
        throw error;
      }
      file.sync();
      if (size === 0) disk.syncDirectory(folder.path);
    }));
}

/** A gap in one sentence, with its times on one clock. */
export function describeGap(gap: Gap, base: TimeBase = "receive", zone: TimeZone = TimeZone.UTC): string {
  const what = gap.stream === "both" ? "book and trades" : gap.stream;
  const [fromNs, toNs] = spanOfGap(gap, base);
  const span = gap.toNs === undefined
    ? "and it has not ended"
    : `to ${formatTimeIn(toNs, zone)} (${formatDuration(Number(toNs - fromNs) / 1e6)})`;
  const ids = gap.firstMissingId === undefined ? "" : `, ids ${gap.firstMissingId} to ${gap.lastMissingId}`;
  const detail = gap.detail ? ` (${gap.detail})` : "";
  return printable(
    `${nameOf(gap)} has a gap in ${what} from ${
      formatTimeIn(fromNs, zone)
    } ${span}: ${gap.cause}${ids}${detail}.`,
  );
}
