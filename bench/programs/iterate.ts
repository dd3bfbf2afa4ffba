// The library's event iterator, with the output of parse_lines.ts.
import { RollingStore } from "../../lib/persist/mod.ts";

let [count, sizes] = [0, 0n];
for await (const event of new RollingStore(Deno.args[0]).replay({ venue: "SIM", symbol: "DEMO" })) {
  count++;
  sizes += event.size;
}
console.log(`${count},${sizes}`);
