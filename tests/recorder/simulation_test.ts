import assert from "node:assert/strict";
import { test } from "node:test";
import { simulate } from "../simulation/scenario.ts";
import { type Provider, PROVIDERS } from "../simulation/world.ts";

const SEEDS = 200;
/** Later seeds that have found rare faults in the recorder. */
const RARE_SEEDS: Record<Provider, number[]> = {
  binance: [256, 537, 930, 1571, 2657, 9196],
  fugle: [2442],
  cqg: [545, 546, 1312],
  rithmic: [426, 441, 5044],
};
const COMMON_FAULTS = [
  ...["stop", "kill", "power loss", "full disk", "overload", "burst", "merge"],
  ...["dropped socket", "silent socket", "garbage"],
  ...["growing lag", "growing lag and a cut", "freeze", "freeze and a cut"],
  ...["step forward", "step back", "step forward in an outage", "step back in an outage"],
  ...["none, busy", "none, quiet", "none, long"],
];
const OWN_FAULTS: Record<Provider, string[]> = {
  binance: [
    ...["lost diff", "lost trade", "silent stream", "shutdown notice"],
    ...["snapshot that never joins", "ids that start again", "wrong diff", "filled trade", "fill"],
  ],
  fugle: ["lost trade", "silent stream"],
  cqg: [],
  rithmic: [],
};

for (const provider of PROVIDERS) {
  test(
    `${provider}: the store is the venue's truth wherever it is covered`,
    { timeout: 120_000 },
    async () => {
      const faults = new Set<string>();
      for (const seed of [...Array.from({ length: SEEDS }, (_, i) => i + 1), ...RARE_SEEDS[provider]]) {
        const result = await simulate(provider, seed).catch((cause) => {
          throw new Error(`\`deno task simulate ${provider} ${seed} 1\` repeats: ${cause.message}`, {
            cause,
          });
        });
        for (const fault of result.faults) faults.add(fault);
      }
      const expected = [...COMMON_FAULTS, ...OWN_FAULTS[provider]];
      assert.deepEqual([...faults].sort(), expected.sort(), "every kind of fault has occurred");
    },
  );

  test(`${provider}: a seed decides the whole run`, async () => {
    for (const seed of [6, 7, 8]) {
      assert.deepEqual(await simulate(provider, seed), await simulate(provider, seed));
    }
  });
}
