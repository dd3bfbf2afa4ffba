// deno task mutate [SEED] [COUNT] [FOLDER]...
// Stryker makes the faults. It has no runner for `deno test`, and cannot take a sample, so that part is here.
import { mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { faultsIn, sampleOf } from "../mutation/faults.ts";
import { ProjectCopy } from "../mutation/project_copy.ts";

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
const AREAS = ["adapters", "book", "binary", "persist", "analytics", "export"];
const LEAST_SHARE_CAUGHT = 0.9;

const [seed = 1, count = 100] = Deno.args.slice(0, 2).map(Number);
const areas = Deno.args.length > 2 ? Deno.args.slice(2) : AREAS;
if (
  ![seed, count].every((number) => Number.isInteger(number) && number > 0) ||
  !areas.every((area) => readdirSync(join(PROJECT, "lib")).includes(area))
) {
  console.error(
    "Usage: deno task mutate [SEED] [COUNT] [FOLDER]..., with whole numbers above 0 and folders of lib/.",
  );
  Deno.exit(2);
}

const work = realpathSync(mkdtempSync(join(tmpdir(), "mutate-")));
const copies = Array.from(
  { length: availableParallelism() + 1 },
  (_, i) => new ProjectCopy(PROJECT, join(work, `${i}`)),
);

/** Shares work among the copies. */
async function inTurn<Item, Result>(
  items: Item[],
  action: (copy: ProjectCopy, item: Item) => Promise<Result>,
) {
  const [queue, results] = [items.values(), [] as Result[]];
  await Promise.all(copies.map(async (copy) => {
    for (const item of queue) results.push(await action(copy, item));
  }));
  return results;
}

try {
  const { root } = copies[0];
  const faults = sampleOf(await faultsIn(root, areas.map((area) => `lib/${area}`)), seed, count);
  // The shape test reads the source as text, and would catch a fault without running it.
  const files = readdirSync(join(root, "tests"), { recursive: true }).map((name) => `tests/${name}`)
    .filter((path) => path.endsWith("_test.ts") && !path.endsWith("shape_test.ts"));
  console.error(`Finding which lines each of ${files.length} test files reaches.`);
  const surveys = (await inTurn(files, (copy, file) => copy.survey(file))).sort((a, b) => a.ms - b.ms);
  const caught = (await inTurn(faults, (copy, fault) =>
    copy.withFault(fault, async () => {
      const place = `${fault.path}:${fault.line}`;
      // The tests beside the fault are the likeliest to catch it, so they go first.
      const isNear = ({ file }: { file: string }) =>
        dirname(fault.path).startsWith(dirname(file).replace("tests", "lib"));
      const reaching = surveys.filter((survey) => survey.reaches(fault));
      for (const { file, ms } of [...reaching.filter(isNear), ...reaching.filter((each) => !isNear(each))]) {
        const why = await copy.run(file, 3 * ms + 20_000);
        if (why) return console.error(`${place} is caught by ${file}: ${why}`), true;
      }
      console.log(`${place} survives:\n  - ${fault.before.trim()}\n  + ${fault.after.trim()}`);
      return false;
    }))).filter(Boolean).length;
  console.log(`${caught} of ${faults.length} faults were caught, with the seed ${seed}.`);
  Deno.exitCode = +(caught < LEAST_SHARE_CAUGHT * faults.length);
} finally {
  rmSync(work, { recursive: true, force: true, maxRetries: 10 });
}
