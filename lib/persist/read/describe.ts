import { earliest, latest } from "../../core/coverage.ts";
import { type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { later } from "../../core/spans.ts";
import type { TimeBase } from "../../core/time.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { extentOfStream } from "./additions.ts";
import { readCoverage } from "./read_coverage.ts";
import { bytesOnDisk } from "../maintain/retention.ts";
import type { StoreSegment } from "./segment.ts";
import { withView } from "./symbol_view.ts";

/** What a store holds of one symbol. */
export interface SymbolInfo extends SymbolId {
  /** The streams that have a file. */
  readonly streams: readonly string[];
  /** The count of book events. */
  readonly bookEvents: number;
  /** The count of trades. */
  readonly trades: number;
  /** Whether the counts are estimates, as they are for large files without an index. */
  readonly isEstimate: boolean;
  /** The first receive time in Unix nanoseconds; absent if no line has one. */
  readonly firstNs?: bigint;
  /** The last receive time. */
  readonly lastNs?: bigint;
  /** The size on the disk. */
  readonly bytes: number;
  /** The count of segments, the open one included. */
  readonly segments: number;
  /** The count of gaps. */
  readonly gaps: number;
  /** The share of its span, from 0 to 1, in which every stream is covered. */
  readonly coverage: number;
}

/** Lines without an index are counted up to this size, and estimated from a sample beyond it. */
const COUNTED_BYTES = 8 << 20;

function countEvents(segment: StoreSegment, stream: StreamName): { events: number; isEstimate: boolean } {
  const indexed = segment.indexed(stream);
  const unindexed = segment.end(stream) - indexed.end;
  const lines = segment.lines(stream, indexed.end);
  lines.onBadLine = () => {};
  let events = 0;
  while (lines.advance()) {
    if (!lines.row.opening) events++;
    const read = lines.lineEnd - indexed.end;
    if (read < COUNTED_BYTES || read === unindexed) continue;
    segment.release(stream);
    return { events: indexed.events + Math.round(events * unindexed / read), isEstimate: true };
  }
  return { events: indexed.events + events, isEstimate: false };
}

/** Describes a symbol from its index and the ends of its files. */
export function describeSymbol(folder: SymbolFolder, base: TimeBase = "receive"): SymbolInfo {
  const coverage = readCoverage(folder);
  return withView(folder, (view) => {
    const [book, trades] = STREAMS.map((stream) =>
      view.segments.map((segment) => countEvents(segment, stream))
    );
    const sum = (counts: typeof book): number => counts.reduce((total, count) => total + count.events, 0);
    const ends = STREAMS.flatMap((stream) => extentOfStream(view, stream) ?? []);
    return {
      ...folder.id,
      streams: folder.listStreams(),
      bookEvents: sum(book),
      trades: sum(trades),
      isEstimate: [...book, ...trades].some((count) => count.isEstimate),
      firstNs: earliest(ends).receive || undefined,
      lastNs: later(view.lastPosition().recvNs, latest(ends).receive) || undefined,
      bytes: bytesOnDisk(folder),
      segments: view.segments.length,
      gaps: coverage.gaps.length,
      coverage: coverage.share(base),
    };
  });
}
