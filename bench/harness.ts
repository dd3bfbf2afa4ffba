import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import project from "../deno.json" with { type: "json" };

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
export const WORK = Deno.env.get("ORDERFLOW_BENCH_DIR") ?? `${PROJECT}bench/work`;
export const DENO = [Deno.execPath(), "run", "--allow-all"];
/** With the flags that the command is installed with. */
export const DENO_AS_INSTALLED = [
  Deno.execPath(),
  ...project.tasks.orderflow.command.split(" ").slice(1, -1),
];
export const ORDERFLOW = [...DENO_AS_INSTALLED, `${PROJECT}cli.ts`];
export const EXECUTABLE = `${PROJECT}dist/orderflow`;
Deno.mkdirSync(WORK, { recursive: true });

/** Runs a command to its end, and returns how long that took. `onOutput` hears its output, which is otherwise thrown away. */
export async function run(
  [program, ...args]: string[],
  onOutput?: (bytes: Uint8Array) => void,
  cwd?: string,
): Promise<number> {
  const start = performance.now();
  const child = new Deno.Command(program, { args, cwd, stdout: onOutput ? "piped" : "null", stderr: "piped" })
    .spawn();
  const said = new Response(child.stderr).text();
  if (onOutput) { for await (const bytes of child.stdout) onOutput(bytes); }
  assert.ok((await child.status).success, `${program} ${args.join(" ")} failed: ${await said}`);
  return performance.now() - start;
}

export async function textOf(command: string[]): Promise<string> {
  let text = "";
  await run(command, (bytes) => text += new TextDecoder().decode(bytes));
  return text;
}

export async function hashOf(command: string[], { skipHeader = false } = {}): Promise<string> {
  const hash = createHash("sha1");
  await run(command, (bytes) => {
    hash.update(skipHeader ? bytes.subarray(bytes.indexOf(10) + 1) : bytes);
    skipHeader = false;
  });
  return hash.digest("hex");
}

/** Makes a file or folder once, and keeps it for later runs. */
export async function prepared(name: string, make: (path: string) => Promise<unknown>): Promise<string> {
  const path = `${WORK}/${name}`;
  if (existsSync(path)) return path;
  console.error(`Preparing ${path}`);
  await make(removed(`${path}.partial`));
  Deno.renameSync(`${path}.partial`, path);
  return path;
}

export function removed(path: string): string {
  if (existsSync(path)) Deno.removeSync(path, { recursive: true });
  return path;
}

const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];
let misses = 0;
export const missedTargets = (): number => misses;

export function report(work: string, figure: string, value: number, target?: number): void {
  const isMissed = value > (target ?? Infinity);
  misses += +isMissed;
  console.log(
    `${work.padEnd(52)} ${figure.padEnd(48)} ${
      target === undefined ? "" : `${isMissed ? "MISSES" : "within"} ${target}`
    }`,
  );
}

type Contender = string[] | (() => Promise<number>);

/** A command's wall time, and the CPU time of all its threads. Work that times itself has only the first. */
async function measure(contender: Contender): Promise<{ wallMs: number; cpuMs: number }> {
  if (!Array.isArray(contender)) return { wallMs: await contender(), cpuMs: NaN };
  const wallMs = await run(["/usr/bin/time", "--format=%U %S", `--output=${WORK}/cpu`, ...contender]);
  const [user, system] = Deno.readTextFileSync(`${WORK}/cpu`).split(" ").map(Number);
  return { wallMs, cpuMs: (user + system) * 1000 };
}

/** Runs the contenders in turn, round after round, and reports each one's median over that of the first. */
export async function race(
  work: string,
  peer: Contender,
  ours: Record<string, Contender>,
  target: number,
  rounds = 7,
): Promise<void> {
  const contenders = [peer, ...Object.values(ours)];
  const times: { wallMs: number; cpuMs: number }[][] = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, contender] of contenders.entries()) {
      times[i].push(await measure(contender));
    }
  }
  const [peerMs, ...ourMs] = times.map((runs) => median(runs.map(({ wallMs }) => wallMs)));
  const [peerCpuMs, ...ourCpuMs] = times.map((runs) => median(runs.map(({ cpuMs }) => cpuMs)));
  Object.keys(ours).forEach((name, i) => {
    const ratio = ourMs[i] / peerMs;
    const cpu = ourCpuMs[i] / peerCpuMs;
    report(
      `${work}${name && `, ${name}`}`,
      `${ratio.toFixed(ratio < 0.1 ? 3 : 2)} x (${Math.round(ourMs[i])} ms against ${Math.round(peerMs)} ms)${
        Number.isFinite(cpu) ? `, CPU ${cpu.toFixed(2)} x` : ""
      }`,
      ratio,
      target,
    );
  });
}

const MEMORY_LIMIT = 256;

/** A command's peak resident memory in MiB, as GNU time measures it. */
export async function peakOf(command: string[]): Promise<number> {
  await run(["/usr/bin/time", "--format=%M", `--output=${WORK}/memory`, ...command]);
  return Number(Deno.readTextFileSync(`${WORK}/memory`)) / 1024;
}

export function reportMemory(work: string, mebibytes: number, limit = MEMORY_LIMIT): void {
  report(`memory: ${work}`, `${Math.round(mebibytes)} MiB`, mebibytes, limit);
}

/** The same words on Deno, and on the executable if it is built. */
export function onBoth(...words: string[]): Record<string, string[]> {
  return {
    Deno: [...ORDERFLOW, ...words],
    ...existsSync(EXECUTABLE) && { executable: [EXECUTABLE, ...words] },
  };
}
