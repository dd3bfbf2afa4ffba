// The npm scripts, for someone who has only Node: installs the pinned runtimes if need be, then runs one.
import { spawn, spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const shell = process.platform === "win32";
const readJson = (...path) => JSON.parse(readFileSync(join(root, ...path), "utf8"));
const { dependencies, devDependencies } = readJson("package.json");

const isInstalled = ([name, version]) =>
  existsSync(join(root, "node_modules", name, "package.json")) &&
  readJson("node_modules", name, "package.json").version === version;

if (!Object.entries({ ...dependencies, ...devDependencies }).every(isInstalled)) {
  console.error("Installing the dependencies, with Deno and Bun. This happens once.");
  const flags = ["ci", "--include=dev", "--no-audit", "--no-fund", "--loglevel=error"];
  const { status } = spawnSync("npm", flags, { cwd: root, stdio: ["ignore", 2, 2], shell });
  if (status !== 0) process.exit(status ?? 1);
}

const [script, ...words] = process.argv.slice(2);
const permissions = readJson("deno.json").tasks.orderflow.command.match(/--allow-\S+/g);
const [program, ...args] = {
  start: ["deno", "run", ...permissions, join(root, "cli.ts"), ...words.length > 0 ? words : ["demo"]],
  test: ["deno", "task", "--quiet", "test", ...words],
  "test:bun": ["bun", "test", "--timeout", "180000", ...words.length > 0 ? words : ["./tests/"]],
  compile: [
    "bun",
    "build",
    "--compile",
    "--outfile",
    "dist/orderflow",
    "./cli.ts",
    "./lib/binary/helper_thread.ts",
  ],
}[script];

const child = spawn(program, args, {
  cwd: script === "start" ? process.env.INIT_CWD : root,
  env: {
    ...process.env,
    PATH: [join(root, "node_modules", ".bin"), process.env.PATH].join(delimiter),
    DENO_NO_UPDATE_CHECK: "1",
    ...script === "start" && { ORDERFLOW_COMMAND: "npm start --" },
  },
  stdio: "inherit",
  shell,
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code) => process.exit(code ?? 1));
