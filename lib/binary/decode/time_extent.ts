import { UsageError } from "../../core/errors.ts";
import type { Span } from "../../core/spans.ts";
import { compareOn, copyTimes, nsOn, type TimeBase, timesOf } from "../../core/time.ts";
import { type FeedInput, type FeedOptions, isRereadable } from "../input/feed_options.ts";
import { ORDER_TYPES, readTimes, TRADE_TYPES } from "./layout.ts";
import { selectedBatches } from "./selected.ts";

/** From the earliest order or trade of the chosen tokens to the latest. It takes a pass of its own, which warns of nothing. */
export async function timeExtentOf(
  input: FeedInput,
  options: FeedOptions & { readonly signal?: AbortSignal },
  clock: TimeBase,
): Promise<Span | undefined> {
  if (!isRereadable(input)) {
    throw new UsageError(
      "The end of a stream is not known until it has been read; save it as a file, or give --from and --to.",
    );
  }
  const times = timesOf(0n, 0n);
  const [first, last] = [timesOf(0n, 0n), timesOf(0n, 0n)];
  let isEmpty = true;
  const silent = { ...options, type: undefined, onWarning() {} };
  for await (
    const { view, offsets, count, trailer } of selectedBatches(input, silent, ORDER_TYPES + TRADE_TYPES)
  ) {
    options.signal?.throwIfAborted();
    for (let i = 0; i < count; i++, isEmpty = false) {
      readTimes(view, offsets[i], trailer!, times);
      if (isEmpty || compareOn(clock, times, first) < 0) copyTimes(times, first);
      if (compareOn(clock, times, last) > 0) copyTimes(times, last);
    }
  }
  return isEmpty ? undefined : [nsOn(clock, first), nsOn(clock, last)];
}
