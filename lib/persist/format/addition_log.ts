// Lines that were imported or fetched later are appended like any others, and take the next numbers.
// The file `additions` says which they are, so that readers can put them in their place in time.
import { EVIDENCE, type Moment } from "../../core/coverage.ts";
import { type Exact, exact } from "../../core/decimal.ts";
import { messageOf } from "../../core/errors.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import type { AddedSpan, Extents } from "../../core/incoming.ts";
import { readRange, readText, withFile } from "../../host/disk.ts";
import { attempt, badLine } from "../persist_error.ts";
import type { SymbolFolder } from "./folder.ts";
import type { BadLineHandler } from "./gap_log.ts";
import { Fields } from "./line_parser.ts";

/** The numbers of stored lines that are lost. A loss whose effect lasts has no end yet. */
export interface LostRange {
  readonly afterSeq: Exact;
  readonly untilSeq?: Exact;
}

/** A run of lines that no recorder received, in order of time. */
export interface Addition {
  /** Counts from 1. A later line with the same number replaces the earlier one. */
  readonly number: number;
  /** Whether lines of a later time are stored before it. */
  readonly isLate: boolean;
  readonly afterSeq: Exact;
  /** Absent until all of its lines are on the device. */
  readonly untilSeq?: Exact;
  /** Set if it was interrupted, and holds only the lines that it had by then. */
  readonly wasCut?: boolean;
  /** What the store had lost by then. Its spans heal those losses, and no later ones. */
  readonly knownLosses?: readonly LostRange[];
  /** Set if its spans rest on trades that the store had already: how far retention had removed by then. */
  readonly sharesAfterSeq?: Exact;
  readonly extents: Extents;
  readonly spans: readonly AddedSpan[];
}

const timesOfSpan = (from: Moment, to: Moment): string =>
  `"from_ns":${from.receive},"to_ns":${to.receive},"from_exchange_ns":${from.exchange},"to_exchange_ns":${to.exchange}`;

const optional = (key: string, value: unknown): string => value === undefined ? "" : `,"${key}":${value}`;

export function encodeAddition(
  { number, isLate, afterSeq, untilSeq, wasCut, knownLosses = [], sharesAfterSeq, extents, spans }: Addition,
): string {
  const lines = Object.entries(extents).flatMap(([stream, ends]) =>
    ends ? `{"stream":"${stream}",${timesOfSpan(...ends)}}` : []
  );
  const covered = spans.map(({ stream, evidence, from, to, ids, firstDay, lastDay }) =>
    `{"stream":"${stream}","evidence":"${evidence}",${timesOfSpan(from, to)}` +
    `${optional("first_id", ids?.[0])}${optional("last_id", ids?.[1])}${optional("first_day", firstDay)}${
      optional("last_day", lastDay)
    }}`
  );
  const losses = knownLosses.map((lost) =>
    `{"after_seq":${lost.afterSeq}${optional("until_seq", lost.untilSeq)}}`
  );
  return `{"schema":1,"addition":${number},"late":${isLate},"after_seq":${afterSeq}${
    optional("until_seq", untilSeq)
  }` +
    optional("known_losses", losses.length > 0 ? `[${losses}]` : undefined) +
    optional("shares_after_seq", sharesAfterSeq) +
    `${optional("cut", wasCut || undefined)},"lines":[${lines}],"covers":[${covered}]}`;
}

export function parseAddition(text: string): Addition {
  const fields = new Fields(text);
  const endsOf = (span: Fields): [Moment, Moment] => {
    const [from, to] = ["from", "to"].map((end) => ({
      receive: span.integer(`${end}_ns`),
      exchange: span.integer(`${end}_exchange_ns`),
    }));
    return [from, to];
  };
  const streamOf = (span: Fields): StreamName => STREAMS[span.choice("stream", STREAMS)];
  const seqOf = (owner: Fields, key: string): Exact | undefined => {
    const seq = owner.optionalInteger(key);
    return seq === undefined ? undefined : exact(seq);
  };
  return {
    number: Number(fields.integer("addition")),
    isLate: fields.flag("late"),
    afterSeq: exact(fields.integer("after_seq")),
    untilSeq: seqOf(fields, "until_seq"),
    knownLosses: fields.list("known_losses", []).map((lost) => ({
      afterSeq: exact(lost.integer("after_seq")),
      untilSeq: seqOf(lost, "until_seq"),
    })),
    sharesAfterSeq: seqOf(fields, "shares_after_seq"),
    wasCut: fields.flag("cut"),
    extents: Object.fromEntries(fields.list("lines").map((span) => [streamOf(span), endsOf(span)])),
    spans: fields.list("covers").map((span) => {
      const [[from, to], firstId] = [endsOf(span), span.optionalInteger("first_id")];
      const [firstDay, lastDay] = ["first_day", "last_day"].map((key) => span.optionalInteger(key)).map((
        day,
      ) => day === undefined ? day : Number(day));
      const ids = firstId === undefined ? undefined : [firstId, span.integer("last_id")] as const;
      return {
        stream: streamOf(span),
        evidence: EVIDENCE[span.choice("evidence", EVIDENCE)],
        from,
        to,
        ids,
        firstDay,
        lastDay,
      };
    }),
  };
}

/** The lines of the file as they are, less an unfinished one at its end. */
export function additionLines(folder: SymbolFolder): string[] {
  const path = folder.file("additions");
  return attempt("read", path, () => readText(folder.disk, path))?.split("\n").slice(0, -1) ?? [];
}

/** The latest state of each addition, oldest first. A line that cannot be read would put lines in the wrong place, and is damage. */
export function readAdditions(folder: SymbolFolder, onBadLine?: BadLineHandler): Addition[] {
  const additions = new Map<number, Addition>();
  for (const [i, line] of additionLines(folder).entries()) {
    try {
      if (line.trim() === "") continue;
      const addition = parseAddition(line);
      additions.set(addition.number, addition);
    } catch (cause) {
      const error = badLine(folder.file("additions"), i + 1, messageOf(cause));
      if (!onBadLine) throw error;
      onBadLine(error);
    }
  }
  return [...additions.values()].sort((a, b) => a.number - b.number);
}

/** Waits for the device. The caller holds the symbol's lock. */
export function appendAddition(folder: SymbolFolder, addition: Addition): void {
  const { disk } = folder;
  withFile(disk, folder.file("additions"), "write", (file) => {
    const size = file.size();
    const isTorn = size > 0 && readRange(file, size - 1, 1)[0] !== 10;
    const end = isTorn ? readRange(file, 0, size).lastIndexOf(10) + 1 : size;
    if (isTorn) file.truncate(end);
    file.write(new TextEncoder().encode(`${encodeAddition(addition)}\n`), end);
    file.sync();
    if (size === 0) disk.syncDirectory(folder.path);
  });
}
