import { dirname, join } from "node:path";
import { COMMANDS, loadCommand } from "../../lib/cli/commands.ts";
import { PROJECT, textOf } from "./basics.ts";

function typeNamesOf(path: string): string[] {
  const text = textOf(path);
  const starred = Array.from(
    text.matchAll(/^export (?:type )?\* from "(.*)"/gm),
    ([, from]) => typeNamesOf(join(dirname(path), from)),
  );
  const listed = Array.from(
    text.matchAll(/^export (?:type )?\{([^}]*)\}/gm),
    ([, names]) => names.match(/\b[A-Z]\w+/g) ?? [],
  );
  return [...starred.flat(), ...listed.flat(), ...text.match(/(?<=^export (?:type|interface) )\w+/gm) ?? []];
}

/** Every export, method, command and flag that a user can rely on, one to a line. */
export async function surface(): Promise<string[]> {
  const lines = new Set<string>();
  for (const [entry, path] of Object.entries<string>(JSON.parse(textOf(PROJECT, "deno.json")).exports)) {
    if (entry === "./cli") continue;
    for (const name of typeNamesOf(join(PROJECT, path))) lines.add(`${entry} ${name}`);
    for (const [name, value] of Object.entries(await import(join(PROJECT, path)))) {
      lines.add(`${entry} ${name}`);
      const members = /^class\b/.test(String(value))
        ? [value, value.prototype].flatMap(Object.getOwnPropertyNames)
        : [];
      for (const member of members) {
        if (!["constructor", "prototype", "name", "length"].includes(member)) {
          lines.add(`${name}.${member}`);
        }
      }
    }
  }
  for (const name of Object.keys(COMMANDS)) {
    for (const [flag, { value }] of Object.entries({ help: {}, ...(await loadCommand(name)).flags })) {
      for (const choice of Array.isArray(value) ? value : [""]) {
        lines.add(`orderflow ${name} --${flag} ${choice}`.trim());
      }
    }
  }
  return [...lines].sort();
}

if (import.meta.main) console.log((await surface()).join("\n"));
