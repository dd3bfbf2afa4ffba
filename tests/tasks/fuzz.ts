// deno task fuzz [SECONDS_EACH] [PARSER]...
import { FUZZ_TARGETS, fuzzOnce } from "../support/fuzz_targets.ts";

const [seconds = "120", ...names] = Deno.args;
const dir = Deno.makeTempDirSync();
let faults = 0;
for (const name of names.length > 0 ? names : Object.keys(FUZZ_TARGETS)) {
  const seen = new Set<string>();
  let [runs, accepted] = [0, 0];
  for (const end = Date.now() + Number(seconds) * 1000; Date.now() < end;) {
    accepted += +await fuzzOnce(name, ++runs, dir).catch((error) => {
      const kind = error.cause.message.replace(/\d+|".*"/g, "").slice(0, 80);
      if (!seen.has(kind)) console.log(error.message);
      seen.add(kind);
      return false;
    });
  }
  faults += seen.size;
  console.log(`${name}: ${runs} inputs, ${accepted} accepted, ${seen.size} kinds of fault`);
}
Deno.removeSync(dir, { recursive: true });
Deno.exit(+(faults > 0));
