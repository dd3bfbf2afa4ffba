// deno task simulate [PROVIDER] [FIRST_SEED] [COUNT]
import { oneOf } from "../../lib/core/suggest.ts";
import { simulate } from "../simulation/scenario.ts";
import { PROVIDERS } from "../simulation/world.ts";

const words = [...Deno.args];
const providers = /^\D/.test(words[0] ?? "") ? [oneOf("The provider", words.shift()!, PROVIDERS)] : PROVIDERS;
const [first = 1, count = 10_000] = words.map(Number);
let hasFailed = false;
for (const provider of providers) {
  const faults = new Map<string, number>();
  const startMs = performance.now();
  let [failed, events] = [0, 0];
  for (let seed = first; seed < first + count; seed++) {
    try {
      const result = await simulate(provider, seed);
      events += result.events;
      for (const fault of result.faults) faults.set(fault, (faults.get(fault) ?? 0) + 1);
    } catch (error) {
      const { stack, message } = error as Error;
      failed++;
      hasFailed = true;
      console.log(
        `\`deno task simulate ${provider} ${seed} 1\` fails: ${count === 1 ? stack : message.slice(0, 500)}`,
      );
    }
  }
  const eachMs = ((performance.now() - startMs) / count).toFixed(1);
  console.log(
    `${provider}: ${count - failed} seeds passed and ${failed} failed, at ${eachMs} ms a seed, ` +
      `with ${events} events stored through`,
    Object.fromEntries([...faults].sort()),
  );
}
Deno.exit(+hasFailed);
