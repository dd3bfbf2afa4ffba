import { type StreamName, STREAMS } from "../../core/events.ts";
import type { Incoming } from "../../core/incoming.ts";
import type { JoinOptions, SymbolFolder } from "../../persist/internal.ts";
import { mergeTradesById } from "./merge_by_id.ts";
import { mergeBySpans } from "./merge_by_spans.ts";
import { type MergedStream, MergeInput } from "./merge_input.ts";

/** Clocks that differ by less than this are left as they are. */
const SAME_CLOCK_MS = 50;

/** One symbol of several stores as one, with receive times on the clock of the first. */
export async function mergedSymbol(
  folders: readonly SymbolFolder[],
  options: JoinOptions,
): Promise<Incoming> {
  const [{ id }] = folders;
  const inputs = folders.map((folder) => new MergeInput(folder));
  const timed = inputs.filter(({ latencyMs }) => latencyMs < Infinity);
  for (const input of timed) {
    const shiftMs = timed[0].latencyMs - input.latencyMs;
    if (Math.abs(shiftMs) >= SAME_CLOCK_MS) input.shiftMs = shiftMs;
  }
  const streams = new Map<StreamName, MergedStream>();
  for (const stream of STREAMS) {
    const having = inputs.filter(({ coverage }) => coverage.streams.includes(stream));
    if (having.length === 0) continue;
    const isById = stream === "trades" && having.every((input) => input.hasTradeIds) &&
      having.some(({ coverage }) => coverage.evidenceOf(stream).includes("ids"));
    streams.set(
      stream,
      await (isById ? mergeTradesById(having, id, options) : mergeBySpans(having, id, stream, options)),
    );
  }
  return {
    id,
    name: "The merged data",
    extents: Object.fromEntries([...streams].map(([stream, { extent }]) => [stream, extent])),
    spans: [...streams.values()].flatMap(({ spans }) => spans),
    gaps: [...streams.values()].flatMap(({ gaps }) => gaps),
    rows: (stream) => streams.get(stream)!.rows(),
  };
}
