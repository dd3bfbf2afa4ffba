import assert from "node:assert/strict";
import { dirTest } from "./support/basics.ts";
import { FUZZ_TARGETS, fuzzOnce } from "./support/fuzz_targets.ts";

for (const name of Object.keys(FUZZ_TARGETS)) {
  dirTest(`mutated input to the ${name} parser is read, or refused with an error of ours`, async (dir) => {
    let accepted = 0;
    for (let seed = 1; seed <= (name === "batch" ? 2500 : 300); seed++) {
      accepted += +await fuzzOnce(name, seed, dir);
    }
    assert.ok(accepted > 0, "no input got through the whole parser");
  });
}
