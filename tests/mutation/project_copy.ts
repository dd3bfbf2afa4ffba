import { execFileSync, spawn } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import process from "node:process";
import type { Fault } from "./faults.ts";

const NOT_COPIED = /^(\.git|node_modules|runtimes|build|dist|data|bench)$/;
/** A fault may change the address that an adapter dials, so the tests can reach only loopback. */
const PERMISSIONS = ["read", "write", "env", "run", "ffi", "sys", "net=127.0.0.1,localhost,[::1]"].map((
  name,
) => `--allow-${name}`);

/** A copy of the project, in which test files run without third-party data. */
export class ProjectCopy {
  constructor(project: string, readonly root: string) {
    for (const name of readdirSync(project).filter((name) => !NOT_COPIED.test(name))) {
      cpSync(join(project, name), join(root, name), { recursive: true });
    }
    for (const name of ["node_modules", "runtimes"]) symlinkSync(join(project, name), join(root, name));
  }

  /** Runs a test file, and returns why it failed; undefined if it passed. */
  async run(file: string, limitMs: number, more: Record<string, string> = {}): Promise<string | undefined> {
    const scratch = join(this.root, "scratch");
    mkdirSync(scratch, { recursive: true });
    const env = {
      ...process.env,
      CI: "",
      NO_COLOR: "1",
      TMPDIR: scratch,
      ORDERFLOW_TEST_DATA: join(scratch, "absent"),
      ...more,
    };
    const words = ["test", "--no-check", "--fail-fast", ...PERMISSIONS, file];
    const child = spawn(process.execPath, words, {
      cwd: this.root,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    let output = "";
    child.stdout.on("data", (bytes) => output = (output + bytes).slice(-1e6));
    let timer;
    const why = await new Promise<string | undefined>((resolve) => {
      timer = setTimeout(() => resolve("it hangs"), limitMs);
      child.on(
        "exit",
        (code) => resolve(code === 0 ? undefined : /^(.*) \.\.\. FAILED/m.exec(output)?.[1] ?? "it crashes"),
      );
    });
    clearTimeout(timer);
    try {
      process.kill(-child.pid!, "SIGKILL");
    } catch {
      // The test left no process behind.
    }
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
    return why;
  }

  /** Runs a test file that must pass, and finds the lines that it and its commands never reach, by source file. */
  async survey(file: string) {
    const folder = join(this.root, "profiles");
    const startMs = performance.now();
    const why = await this.run(file, 600_000, { DENO_COVERAGE_DIR: folder });
    if (why) throw new Error(`${file} fails without any fault: ${why}`);
    const ms = performance.now() - startMs;
    const unreached = new Map<string, Set<number>>();
    const report = execFileSync(process.execPath, ["coverage", "--lcov", folder], {
      cwd: this.root,
      maxBuffer: 1 << 28,
      stdio: "pipe",
    });
    for (const record of String(report).split(/^SF:/m).slice(1)) {
      const hits = Array.from(record.matchAll(/^DA:(\d+),(\d+)/gm), ([, line, count]) => [+line, +count]);
      // A line counts as missed if any part of it was, so one next to a line that ran may have run in part.
      const missed = hits.filter((_, i) =>
        hits.slice(Math.max(0, i - 1), i + 2).every(([, count]) => count === 0)
      );
      unreached.set(relative(this.root, record.split("\n")[0]), new Set(missed.map(([line]) => line)));
    }
    rmSync(folder, { recursive: true });
    return { file, ms, reaches: ({ path, line }: Fault) => unreached.get(path)?.has(line) === false };
  }

  async withFault<T>({ path, line, after }: Fault, action: () => Promise<T>): Promise<T> {
    const text = readFileSync(join(this.root, path), "utf8");
    writeFileSync(join(this.root, path), text.split("\n").with(line - 1, after).join("\n"));
    try {
      return await action();
    } finally {
      writeFileSync(join(this.root, path), text);
    }
  }
}
