// Assembles the scanner's fast loop. The result is committed, so that using the library needs no build step.
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import wabt from "wabt";

const FOLDER = new URL("../lib/binary/decode/", import.meta.url);

export async function assemble(): Promise<string> {
  const module = (await wabt()).parseWat(
    "scan_run.wat",
    readFileSync(new URL("scan_run.wat", FOLDER), "utf8"),
  );
  module.validate();
  return Buffer.from(module.toBinary({}).buffer).toString("base64");
}

if (import.meta.main) {
  const text =
    `// Made from scan_run.wat by \`deno task kernel\`.\nexport const SCAN_RUN_WASM: string =\n  "${await assemble()}";\n`;
  writeFileSync(new URL("scan_run_wasm.ts", FOLDER), text);
}
