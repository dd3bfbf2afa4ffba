import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { PROJECT } from "./basics.ts";

/** This runtime on a script. Deno lets it reach loopback only. */
export const RUNTIME = "Deno" in globalThis
  ? [
    process.execPath,
    "run",
    "--quiet",
    "--allow-read",
    "--allow-write",
    "--allow-env",
    "--allow-sys=hostname,statfs",
    "--allow-net=127.0.0.1",
  ]
  : [process.execPath];
/** ORDERFLOW_EXE runs the same tests on an executable. */
export const COMMAND = process.env.ORDERFLOW_EXE
  ? [process.env.ORDERFLOW_EXE]
  : [...RUNTIME, join(PROJECT, "cli.ts")];

export interface RunOptions {
  input?: Uint8Array;
  env?: Record<string, string>;
  cwd?: string;
  command?: string[];
}

export function start(args: string[], { input, env, cwd, command = COMMAND }: RunOptions = {}) {
  const outside = Object.entries(process.env).filter(([name]) =>
    !/^(FUGLE|CQG|RITHMIC|NATS)_|^NO_COLOR$|_proxy$/i.test(name)
  );
  const child = spawn(command[0], [...command.slice(1), ...args], {
    cwd,
    env: { ...Object.fromEntries(outside), ...env },
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => output[name] += text);
  }
  child.stdin.on("error", () => {}).end(input);
  const done = new Promise<typeof output & { code: number | null }>((resolve) =>
    child.on("close", (code) => resolve({ ...output, code }))
  );
  // On Deno, child.kill would hide the exit code.
  return {
    child,
    output,
    done,
    stop: (
      signal: NodeJS.Signals = "SIGTERM",
    ) => (child.exitCode === null && child.signalCode === null && process.kill(child.pid!, signal), done),
  };
}

export const run = (args: string[], options?: RunOptions) => start(args, options).done;

/** The standard output of a command that must succeed. */
export async function output(args: string[], options?: RunOptions) {
  const { code, stdout, stderr } = await run(args, options);
  assert.equal(code, 0, `orderflow ${args.join(" ")}\n${stderr}`);
  return stdout;
}

/** Checks that a command fails with this code and a sentence, not a stack trace. */
export async function fails(args: string[], code: number, message: RegExp, options?: RunOptions) {
  const result = await run(args, options);
  assert.match(result.stderr, message);
  assert.doesNotMatch(result.stderr, /\n\s+at |unforeseen/);
  assert.equal(result.code, code, result.stderr);
  return result;
}
