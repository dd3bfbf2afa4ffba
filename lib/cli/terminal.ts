import { OrderflowError, printable } from "../core/errors.ts";
import {
  isTerminal,
  onStopSignal,
  type StandardStream,
  terminalWidth,
  usesColour,
  writeStandard,
} from "../host/process.ts";

const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2, bold: 1 };
const ERASE_LINE = "\r\x1b[K";
let isStatusShown = false;
let logsJson = false;

export function paint(stream: StandardStream, colour: keyof typeof COLOURS, text: string): string {
  return usesColour(stream) ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** Data, which goes to standard output. */
export function print(content: string | Uint8Array): void {
  if (isStatusShown && isTerminal("stdout")) clearStatus();
  writeStandard("stdout", content);
}

/** From now on, `report` writes one JSON object a line. */
export function logAsJson(): void {
  logsJson = true;
}

/** A sentence for the user, which goes to standard error. */
export function report(level: "info" | "warning" | "error", message: string, provider?: string): void {
  clearStatus();
  const label = level === "info"
    ? ""
    : `${paint("stderr", level === "error" ? "red" : "yellow", `${level}:`)} `;
  const line = logsJson
    ? JSON.stringify({ time: new Date().toISOString(), level, provider, message })
    : label + printable(message);
  writeStandard("stderr", `${line}\n`);
}

export const warn = (message: string): void => report("warning", message);

export const showsStatus = (): boolean => !logsJson && isTerminal("stderr");

/** One line that the next one replaces. Call it only if `showsStatus`. */
export function showStatus(text: string): void {
  writeStandard("stderr", ERASE_LINE + printable(text).slice(0, terminalWidth() - 1));
  isStatusShown = true;
}

export function clearStatus(): void {
  if (isStatusShown) writeStandard("stderr", ERASE_LINE);
  isStatusShown = false;
}

/** Runs work that SIGINT and SIGTERM end in good order. */
export async function untilStopped<T>(
  work: (signal: AbortSignal) => Promise<T>,
  outcome = "nothing was written",
): Promise<T> {
  const controller = new AbortController();
  // The handlers stay until the process ends: a launcher may pass on a signal that we also got ourselves.
  onStopSignal(() => controller.abort(new OrderflowError(`Interrupted; ${outcome}.`)));
  return await work(controller.signal);
}
