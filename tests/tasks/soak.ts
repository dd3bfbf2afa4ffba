// deno task soak [SYMBOLS] [HOURS]
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { soak } from "../simulation/soak.ts";

const [symbols = 200, hours = 168] = Deno.args.map(Number);
const root = mkdtempSync(`${tmpdir()}/soak-`);
try {
  const limits = await soak({
    root,
    symbols,
    hours,
    roundMinutes: 180,
    heapBytes: () => (globalThis.gc(), Deno.memoryUsage().heapUsed + Deno.memoryUsage().external),
    onRound: ({ hour, timers, sockets, files, heapBytes }) =>
      console.log(
        `hour ${hour}: ${timers} timers, ${sockets} sockets, ${files} files, ${
          (heapBytes / 2 ** 20).toFixed(1)
        } MiB`,
      ),
  });
  for (const { name, peak, most } of limits) console.log(`${name}: at most ${peak} of ${most}`);
  console.log("The recorder needed nobody, and nothing grew.");
} finally {
  rmSync(root, { recursive: true, force: true });
}
