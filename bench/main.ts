// deno task bench [SUITE]...    docs/performance.md has the method.
import { clusterSpeed } from "./cluster.ts";
import { feedSpeed } from "./feed.ts";
import { frameMemory, frameSpeed } from "./frames.ts";
import { DENO, missedTargets, ORDERFLOW, prepared, race } from "./harness.ts";
import { feedMemory, readMemory, recordMemory } from "./memory.ts";
import { recordSpeed, sealedSize } from "./record.ts";
import { barSpeed, replaySpeed, seekSpeed } from "./store.ts";
import { importMemory, importSpeed } from "./ingest.ts";
import { manySymbolsSpeed } from "./symbols.ts";
import { quoteSpeed } from "./quotes.ts";

async function startSpeed(): Promise<void> {
  const empty = await prepared("empty.ts", (path) => Deno.writeTextFile(path, ""));
  await race(
    "--version, against an empty script",
    [...DENO, empty],
    { "": [...ORDERFLOW, "--version"] },
    2,
    31,
  );
}

const SUITES: Record<string, (() => Promise<void>)[]> = {
  feed: [feedSpeed],
  store: [replaySpeed, seekSpeed],
  record: [recordSpeed, sealedSize],
  analytics: [barSpeed],
  quotes: [quoteSpeed],
  import: [importSpeed, importMemory],
  cluster: [clusterSpeed],
  memory: [recordMemory, readMemory, feedMemory, frameMemory],
  frames: [frameSpeed],
  symbols: [manySymbolsSpeed],
  start: [startSpeed],
};

const names = Deno.args.includes("all") ? Object.keys(SUITES) : Deno.args.length > 0 ? Deno.args : ["feed"];
if (!names.every((name) => name in SUITES)) {
  console.error(`The suites are ${Object.keys(SUITES).join(", ")} and all.`);
  Deno.exit(2);
}
for (const part of names.flatMap((name) => SUITES[name])) await part();
Deno.exit(+(missedTargets() > 0));
