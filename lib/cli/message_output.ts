import { joinNs } from "../core/time.ts";
import { messageColumns, type MessageOptions, writeMessages } from "../export/message_rows.ts";
import { createTable } from "../output/create_table.ts";
import type { Format } from "../output/table.ts";
import { print } from "./terminal.ts";
import { TimeZone } from "../core/zone.ts";

/** Prints a feed's selected messages. */
export async function printMessages(
  feed: readonly string[],
  options: MessageOptions,
  format: Format,
): Promise<void> {
  const columns = messageColumns(options);
  const table = createTable(format, columns, print, { zone: TimeZone.of(options.timeZone) });
  // A raw time counts from 1980, so as a date it would be ten years early.
  if (options.hasRawTimes && format === "text") {
    table.time = (ms, nanosInMs) => table.integer(joinNs(ms, nanosInMs));
  }
  let hasRows = false;
  const onWarning = (message: string): void => (hasRows && table.flush(), options.onWarning?.(message));
  try {
    await writeMessages(feed, { ...options, onWarning }, table, () => {
      hasRows = true;
      // Rows show as they come from a pipe.
      if (feed.includes("-")) table.flush();
    });
  } finally {
    if (hasRows) table.flush();
  }
  // A CSV without rows still has its header.
  table.flush();
}
