// Only this task needs the package, so it is fetched on demand and is no dependency of the project.
// deno-lint-ignore no-import-prefix
import { Instrumenter } from "npm:@stryker-mutator/instrumenter@10.1.1";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { seededRandom } from "../../lib/core/random.ts";

/** A change to one line of one file. Lines count from 1. */
export interface Fault {
  path: string;
  line: number;
  before: string;
  after: string;
}

/** Every one-line change that Stryker would make in some folders. Strings stay, as most are the wording of messages. */
export async function faultsIn(root: string, folders: string[]): Promise<Fault[]> {
  const texts = new Map(
    folders.flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`)
    )
      .filter((path) => path.endsWith(".ts")).sort().map((
        path,
      ) => [path, readFileSync(join(root, path), "utf8")]),
  );
  const silentLog = new Proxy({}, { get: () => () => false });
  const { mutants } = await new Instrumenter(silentLog).instrument(
    Array.from(texts, ([name, content]) => ({ name, content, mutate: true })),
    { plugins: null, excludedMutations: ["StringLiteral"], ignorers: [] },
  );
  return mutants.filter(({ status, location: { start, end } }) => !status && start.line === end.line).map(
    ({ fileName: path, location: { start, end }, replacement }) => {
      const before = texts.get(path)!.split("\n")[start.line];
      // An operator of another precedence would otherwise regroup its neighbours.
      const needsBrackets = /&&|\|\|/.test(replacement) && !/^\{|;$/.test(replacement);
      const middle = (needsBrackets ? `(${replacement})` : replacement).replaceAll("\n", " ");
      return {
        path,
        line: start.line + 1,
        before,
        after: before.slice(0, start.column) + middle + before.slice(end.column),
      };
    },
  );
}

export function sampleOf(faults: Fault[], seed: number, count: number): Fault[] {
  const [random, left] = [seededRandom(seed), [...faults]];
  return Array.from(
    { length: Math.min(count, left.length) },
    () => left.splice(Math.floor(random() * left.length), 1)[0],
  );
}
