import { grouped } from "../core/errors.ts";
import { formatDuration, formatSize } from "../core/units.ts";
import { showsStatus, showStatus } from "./terminal.ts";

const BAR_CELLS = 24;
/** Work that is over sooner shows no bar. */
const QUIET_MS = 400;
const REDRAW_MS = 100;

/** A listener that draws a progress bar with rate and time left; undefined unless there is a terminal. */
export function progressBar(
  unit: "bytes" | "events",
): ((done: number, total: number | undefined) => void) | undefined {
  if (!showsStatus()) return undefined;
  const startMs = performance.now();
  const amount = (count: number): string =>
    unit === "bytes" ? formatSize(count) : `${grouped(Math.round(count))} events`;
  let drawAtMs = QUIET_MS;
  return (done, total) => {
    const elapsedMs = performance.now() - startMs;
    if (elapsedMs < drawAtMs || done === 0) return;
    drawAtMs = elapsedMs + REDRAW_MS;
    const rate = `${amount(done / elapsedMs * 1000)}/s`;
    if (!total) return showStatus(`${amount(done)}  ${rate}`);
    const share = Math.min(1, done / total);
    const bar = "█".repeat(Math.round(share * BAR_CELLS)).padEnd(BAR_CELLS, "░");
    showStatus(
      `${bar} ${Math.floor(share * 100)}%  ${rate}  ${formatDuration(elapsedMs * (1 - share) / share)} left`,
    );
  };
}
