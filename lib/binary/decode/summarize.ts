import { viewOf } from "../../core/byte_writer.ts";
import { readRange, systemDisk, withFile } from "../../host/disk.ts";
import type { Thread } from "../../host/thread.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import { isWorthAHelper, resultOf, startHelper } from "../helper.ts";
import { startsChain } from "./record_check.ts";
import type { FeedScanner } from "./scanner.ts";
import { type FeedSummary, layoutOf, summaryOf, TimeSpan } from "./summary.ts";

/** The summary of a feed's end, with the counts that the filters hide. */
export interface TailSummary {
  readonly summary: FeedSummary;
  readonly allTokens: FeedSummary["tokens"];
}

/** About what this thread reads while another one starts. */
const HEAD_START_BYTES = 48 << 20;

/** The start of a record past the middle of a plain file. A wrong guess is found out later. */
function findCut(path: string, size: number): number | undefined {
  const from = Math.floor((size + Math.min(HEAD_START_BYTES, size / 2)) / 2);
  const view = viewOf(withFile(systemDisk, path, "read", (file) => readRange(file, from, 4096)));
  for (let at = 0; at < 512; at++) {
    if (startsChain(view, at, view.byteLength, undefined, 16)) return from + at;
  }
}

/** Summarizes a plain file from `start`; undefined if that part cannot be judged without the rest. */
export async function summarizeTail(
  path: string,
  options: FeedOptions,
  start: number,
): Promise<TailSummary | undefined> {
  const batches = new FeedBatches(path, { ...options, reorder: 0 });
  const { scanner } = batches;
  const span = new TimeSpan();
  let isPlain = true;
  batches.openAt(start);
  try {
    await batches.each(() => {
      isPlain &&= !scanner.stop || scanner.stop.kind === "short";
      span.note(scanner);
      for (const stream of scanner.streams.values()) {
        const { firstSeq, duplicates, late, restarts } = stream.report();
        isPlain &&= firstSeq > 0 && duplicates + late + restarts === 0;
      }
      return isPlain;
    });
  } finally {
    await batches.close();
  }
  if (!isPlain || batches.isCutOff || scanner.damagedPlaces > 0) return undefined;
  const summary = summaryOf(batches, span);
  return { summary, allTokens: options.tokens ? scanner.tokenCounts.busiest() : summary.tokens };
}

/** Adds the tail to what the scanner has counted, if it continues that exactly. */
function join(scanner: FeedScanner, span: TimeSpan, { summary, allTokens }: TailSummary): boolean {
  const continues = summary.layout === layoutOf(scanner) && scanner.damagedPlaces === 0 &&
    summary.streams.every(({ stream, firstSeq }) => firstSeq >= (scanner.streams.get(stream)?.next ?? 0));
  if (!continues) return false;
  for (const report of summary.streams) scanner.sequenceOf(report.stream).append(report);
  for (const [letter, count] of Object.entries(summary.types)) {
    scanner.typeCounts[letter.charCodeAt(0)] += BigInt(count);
  }
  for (const { token, messages } of allTokens) scanner.tokenCounts.add(token, messages);
  scanner.heartbeats += summary.types.Z ?? 0;
  scanner.others += summary.otherRecords;
  span.firstNs ??= summary.firstNs;
  span.lastNs = summary.lastNs ?? span.lastNs;
  return true;
}

/**
 * Counts a feed in one pass. A second thread takes the end of a large file; if that part is not
 * plain, or does not continue the first, this thread reads on and the result is the same.
 */
export async function summarize(input: FeedInput, options: FeedOptions): Promise<FeedSummary> {
  const batches = new FeedBatches(input, options);
  const span = new TimeSpan();
  const note = (scanner: FeedScanner): void => span.note(scanner);
  let helper: Thread<TailSummary | undefined> | undefined;
  try {
    await batches.open();
    const cut = isWorthAHelper(batches.plain, options)
      ? findCut(batches.plain!.path, batches.plain!.size)
      : undefined;
    if (cut !== undefined) {
      helper = startHelper({ job: "tail", path: batches.plain!.path, start: cut }, options);
      batches.pauseAt = cut;
      await batches.each(note);
      const tail = batches.position === cut && !batches.scanner.isWaiting
        ? await resultOf(helper)
        : undefined;
      if (!tail || !join(batches.scanner, span, tail)) batches.pauseAt = Infinity;
    }
    await batches.run(note);
    return summaryOf(batches, span);
  } finally {
    helper?.stop();
    await batches.close();
  }
}
