// Builds the npm package's JavaScript and types into build/. `deno check` is what checks the types.
import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import process from "node:process";

rmSync("build", { recursive: true, force: true });
execFileSync(process.execPath, [
  "node_modules/typescript/bin/tsc",
  "--project",
  "scripts/tsconfig.build.json",
], {
  stdio: ["ignore", 2, 2],
});
writeFileSync("build/cli.js", readFileSync("build/cli.js", "utf8").replace(/^#!.*/, "#!/usr/bin/env node"));
chmodSync("build/cli.js", 0o755);
