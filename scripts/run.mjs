// The npm scripts, for someone who has only Node: installs the pinned runtimes if need be, then runs one.
import { spawn, spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const shell = process.platform === "win32";
const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), "utf8"));

function install(folder, what) {
  const { dependencies, devDependencies } = readJson(folder, "package.json");
  const isInstalled = ([name, version]) =>
    existsSync(join(root, folder, "node_modules", name, "package.json")) &&
    readJson(folder, "node_modules", name, "package.json").version === version;
  if (Object.entries({ ...dependencies, ...devDependencies }).every(isInstalled)) return;
  console.error(`Installing ${what}. This happens once.`);
  const flags = ["ci", "--include=dev", "--no-audit", "--no-fund", "--loglevel=error"];
  const { status } = spawnSync("npm", flags, { cwd: join(root, folder), stdio: ["ignore", 2, 2], shell });
  if (status !== 0) process.exit(status ?? 1);
}

install("runtimes", "Deno and Bun");
install(".", "the dependencies");

const [script, ...words] = process.argv.slice(2);
const denoFlags = readJson("deno.json").tasks.orderflow.command.match(/--\S+/g);
// Bun embeds a thread only if it is an entry point.
const entryPoints = ["./cli.ts", "./lib/binary/helper_thread.ts", "./lib/recorder/frames/drafts_thread.ts"];
const [program, ...args] = {
  start: ["deno", "run", ...denoFlags, join(root, "cli.ts"), ...words.length > 0 ? words : ["demo"]],
  test: ["deno", "task", "--quiet", "test", ...words],
  "test:bun": [
    "bun",
    "test",
    "--timeout",
    "180000",
    ...words.length > 0 ? words : ["./tests/", "./examples/"],
  ],
  compile: [
    "bun",
    "build",
    ..."--compile --splitting --bytecode --format esm --outfile dist/orderflow".split(" "),
    ...entryPoints,
  ],
}[script];

const child = spawn(program, args, {
  cwd: script === "start" ? process.env.INIT_CWD : root,
  env: {
    ...process.env,
    PATH: [join(root, "runtimes", "node_modules", ".bin"), process.env.PATH].join(delimiter),
    DENO_NO_UPDATE_CHECK: "1",
    ...script === "start" && { ORDERFLOW_COMMAND: "npm start --" },
  },
  stdio: "inherit",
  shell,
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code) => process.exit(code ?? 1));
