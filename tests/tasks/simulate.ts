// deno task simulate [FIRST_SEED] [COUNT]
import { simulate } from "../simulation/scenario.ts";

const [first = 1, count = 10_000] = Deno.args.map(Number);
const faults = new Map<string, number>();
let [failed, events] = [0, 0];
for (let seed = first; seed < first + count; seed++) {
  try {
    const result = await simulate(seed);
    events += result.events;
    for (const fault of result.faults) faults.set(fault, (faults.get(fault) ?? 0) + 1);
  } catch (error) {
    failed++;
    console.log(
      `Seed ${seed} fails; \`deno task simulate ${seed} 1\` repeats it.\n${
        count === 1 ? error.stack : error.message.slice(0, 500)
      }\n`,
    );
  }
}
console.log(
  `${count - failed} seeds passed and ${failed} failed, with ${events} events stored through`,
  Object.fromEntries(faults),
);
Deno.exit(+(failed > 0));
