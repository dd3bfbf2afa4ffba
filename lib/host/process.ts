import type { Cancel } from "../core/clock.ts";
import { builtin, codeOf, isDeno, isPermitted } from "./runtime.ts";

/** The reader of standard output has gone, as `head` does when it has enough. */
export class OutputClosed extends Error {}

export type StandardStream = "stdout" | "stderr";

export const commandArguments = (): string[] => isDeno ? Deno.args : process.argv.slice(2);

export function exit(code: number): never {
  return isDeno ? Deno.exit(code) : process.exit(code);
}

/** An environment variable; a blank one counts as missing. */
export function environment(name: string): string | undefined {
  return (isDeno ? Deno.env.get(name) : process.env[name])?.trim() || undefined;
}

/** Like `environment`, for a setting that is not worth a permission prompt. */
export function optionalEnvironment(name: string): string | undefined {
  return isPermitted({ name: "env", variable: name }) ? environment(name) : undefined;
}

export function isTerminal(stream: StandardStream): boolean {
  return isDeno ? Deno[stream].isTerminal() : builtin("node:tty").isatty(stream === "stdout" ? 1 : 2);
}

export function usesColour(stream: StandardStream): boolean {
  return isTerminal(stream) && !(isDeno ? Deno.noColor : process.env.NO_COLOR);
}

export function terminalWidth(): number {
  try {
    return (isDeno ? Deno.consoleSize().columns : process.stderr.columns) || 80;
  } catch {
    return 80;
  }
}

/** Writes at once and in full, so that a slow reader slows us down instead of filling memory. */
export function writeStandard(stream: StandardStream, content: Uint8Array | string): void {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  for (let done = 0; done < bytes.length;) {
    try {
      const rest = bytes.subarray(done);
      done += isDeno
        ? Deno[stream].writeSync(rest)
        : builtin("node:fs").writeSync(stream === "stdout" ? 1 : 2, rest);
    } catch (error) {
      if (codeOf(error) === "EAGAIN") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      // A recording must not end because nobody reads its log.
      else if (stream === "stderr") return;
      else throw codeOf(error) === "EPIPE" ? new OutputClosed() : error;
    }
  }
}

export function standardInput(): AsyncIterable<Uint8Array> {
  return isDeno ? Deno.stdin.readable : process.stdin;
}

/** Reads a path that cannot seek, such as a named pipe. */
export function openPipe(path: string): AsyncIterable<Uint8Array> {
  return isDeno ? Deno.openSync(path).readable : builtin("node:fs").createReadStream(path);
}

/** Calls `action` on SIGINT and SIGTERM in place of ending the process. */
export function onStopSignal(action: () => void): void {
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    if (!isDeno) process.on(name, action);
    else if (name === "SIGINT" || Deno.build.os !== "windows") Deno.addSignalListener(name, action);
  }
}

export function makeTemporaryDirectory(prefix: string): string {
  return isDeno
    ? Deno.makeTempDirSync({ prefix })
    : builtin("node:fs").mkdtempSync(`${builtin("node:os").tmpdir()}/${prefix}`);
}

/** Repeats `action` without keeping the process alive for it. */
export function inBackground(periodMs: number, action: () => void): Cancel {
  const timer = setInterval(action, periodMs);
  if (isDeno) Deno.unrefTimer(Number(timer));
  else (timer as unknown as NodeJS.Timeout).unref();
  return () => clearInterval(timer);
}
