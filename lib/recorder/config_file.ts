import * as jsonc from "jsonc-parser";
import { messageOf, quote, UsageError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { didYouMean, matchName } from "../core/suggest.ts";
import { readUserText } from "../host/text_file.ts";
import type { RecorderOptions } from "./recorder_types.ts";
import { RUN_READERS } from "./run_settings.ts";
import { optionsOf, type Settings } from "./settings.ts";
import { LIST_KEYS, type Readers } from "./setting_readers.ts";
import { sourceReaders, type SourceSettings } from "./source_settings.ts";

const CONFIG_BYTES = 1 << 20;
/** Spellings that the flags suggest. */
const ALIASES: Record<string, string> = { symbol: "symbols" };

/** Reads one config file, and words each fault with its line. */
class ConfigReader {
  readonly #path: string;
  readonly #text: string;

  constructor(path: string, text: string) {
    this.#path = path;
    this.#text = text;
  }

  read(): Settings {
    const root = this.#parse();
    const readers = sourceReaders();
    const fields = this.#fieldsOf(root, [
      "providers",
      ...Object.keys(RUN_READERS),
      ...Object.keys(readers),
    ]);
    // With one provider, its keys may stand at the top; with several, those are their defaults.
    const shared: SourceSettings = this.#settingsOf(fields, readers);
    const list = fields.get("providers");
    if (list && list.type !== "array") throw this.#fault(list.offset, '"providers" must be a list in [ ].');
    const sources = list?.children?.map((node) => {
      const source: SourceSettings = {
        ...shared,
        ...this.#settingsOf(this.#fieldsOf(node, Object.keys(readers)), readers),
      };
      if (!source.provider) throw this.#fault(node.offset, 'this entry needs a "provider".');
      return source;
    });
    return { run: this.#settingsOf(fields, RUN_READERS), sources: sources ?? [shared] };
  }

  #parse(): jsonc.Node {
    const errors: jsonc.ParseError[] = [];
    let depth = 0;
    const enter = (offset: number): void => {
      if (++depth > LIMITS.jsonDepth) {
        throw this.#fault(offset, `it nests more than ${LIMITS.jsonDepth} levels deep.`);
      }
    };
    const leave = (): void => void depth--;
    jsonc.visit(this.#text, {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
    });
    const root = jsonc.parseTree(this.#text, errors, { allowTrailingComma: true });
    if (errors.length === 0 && root) return root;
    const { error, offset } = errors[0];
    const what = jsonc.printParseErrorCode(error).replace(/\B[A-Z]/g, " $&").toLowerCase();
    const hint = /^[“”‘’']/.test(this.#text.slice(offset))
      ? "Use straight double quotes."
      : "Check the quotes, commas and brackets there.";
    throw this.#fault(offset, `it is not valid JSON (${what}). ${hint}`);
  }

  #fieldsOf(node: jsonc.Node, known: string[]): Map<string, jsonc.Node> {
    if (node.type !== "object") throw this.#fault(node.offset, "settings must stand in { }.");
    const fields = new Map<string, jsonc.Node>();
    for (const { children: [{ value: typed, offset }, value] = [] } of node.children!) {
      if (typed === "$schema") continue;
      const key = matchName(Object.hasOwn(ALIASES, typed) ? ALIASES[typed] : typed, known);
      if (key === undefined && /pass|secret$|token|api.?key$|^key$/i.test(typed)) {
        throw this.#fault(
          offset,
          `${
            quote(typed)
          } is no setting: secrets come only from the environment. Name the variable with keyEnv or secretEnv.`,
        );
      }
      if (key === undefined) {
        throw this.#fault(
          offset,
          `there is no setting ${quote(typed)}.${
            didYouMean(typed, known) || ` There are ${known.join(", ")}.`
          }`,
        );
      }
      if (fields.has(key)) throw this.#fault(offset, `${quote(key)} is set twice; keep one.`);
      fields.set(key, value);
    }
    return fields;
  }

  #settingsOf(fields: Map<string, jsonc.Node>, readers: Readers): Record<string, never> {
    const settings: Record<string, unknown> = {};
    for (const [key, node] of fields) {
      if (!(key in readers) || node.type === "null") continue;
      const parts = node.type === "array" && LIST_KEYS.includes(key) ? node.children! : [node];
      if (parts.some((part) => part.children || part.type === "null")) {
        throw this.#fault(node.offset, `${key} must be a string or a number.`);
      }
      try {
        settings[key] = readers[key](parts.map((part) => String(part.value)).join(","));
      } catch (error) {
        throw this.#fault(node.offset, `${key} is wrong. ${messageOf(error)}`);
      }
    }
    return settings as Record<string, never>;
  }

  #fault(offset: number, why: string): UsageError {
    return new UsageError(
      `Cannot use line ${this.#text.slice(0, offset).split("\n").length} of "${this.#path}": ${why}`,
    );
  }
}

export function parseSettings(path: string, text: string): Settings {
  return new ConfigReader(path, text).read();
}

export async function readSettings(path: string): Promise<Settings> {
  return parseSettings(path, await readUserText(path, CONFIG_BYTES));
}

/** Reads a JSONC config file, as `orderflow record --config` does. */
export async function readRecorderConfig(path: string): Promise<RecorderOptions> {
  return optionsOf(await readSettings(path)).options;
}
