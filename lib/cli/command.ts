import { parseArgs } from "node:util";
import { messageOf, quote, UsageError } from "../core/errors.ts";
import { didYouMean, oneOf } from "../core/suggest.ts";

export interface Flag {
  /** What its value is called in the help, or the values that it may have. Without one, it is a switch. */
  readonly value?: string | readonly string[];
  readonly help: string;
}

export interface Command {
  /** What follows the command's name. */
  readonly usage: string;
  readonly about: string;
  readonly flags: Readonly<Record<string, Flag>>;
  readonly examples: readonly string[];
  /** Returns the exit code, if it is not 0. */
  run(args: Arguments): Promise<number | void>;
}

/** A command's words, checked against its flags. */
export class Arguments {
  readonly positionals: string[] = [];
  readonly #values = new Map<string, string[]>();
  readonly #flags: Command["flags"];

  constructor(words: readonly string[], flags: Command["flags"]) {
    this.#flags = flags;
    const options = Object.fromEntries(
      Object.entries(flags).map((
        [name, { value }],
      ) => [name, { type: value ? "string" : "boolean" } as const]),
    );
    // A word such as -=x has no name in it, so it is no flag.
    const args = words.map((word) => word.startsWith("-=") ? word.slice(1) : word);
    // Strict mode would refuse values such as -5, and its errors suggest no cure.
    for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
      if (token.kind === "positional") this.positionals.push(words[token.index]);
      if (token.kind !== "option") continue;
      const value = token.inlineValue === false ? words[token.index + 1] : token.value;
      const isNextFlag = !token.inlineValue && value?.startsWith("--");
      this.#add(this.#nameOf(words[token.index].split("=")[0]), isNextFlag ? undefined : value);
    }
  }

  #nameOf(typed: string): string {
    if (typed.startsWith("--") && Object.hasOwn(this.#flags, typed.slice(2))) return typed.slice(2);
    const known = Object.keys(this.#flags).map((name) => `--${name}`);
    throw new UsageError(`There is no flag ${quote(typed)}.${didYouMean(typed, known)}`);
  }

  #add(name: string, value: string | undefined): void {
    const wanted = this.#flags[name].value;
    if (wanted && !value) throw new UsageError(`--${name} needs a value: ${[wanted].flat().join(" or ")}.`);
    if (!wanted && value !== undefined) throw new UsageError(`--${name} takes no value.`);
    this.#values.set(name, [...this.all(name), value ?? "true"]);
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** Every value of a flag that may be repeated. */
  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  /** The same, with commas as separators too. */
  list(name: string): string[] {
    return this.all(name).flatMap((value) => value.split(",")).map((item) => item.trim()).filter(Boolean);
  }

  text(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  /** The flag's value as `reader` understands it; its complaint gets the flag's name. */
  read<T>(
    name: string,
    reader: (text: string) => T,
    text: string | undefined = this.text(name),
  ): T | undefined {
    try {
      return text === undefined ? undefined : reader(text);
    } catch (error) {
      throw new UsageError(`--${name}: ${messageOf(error)}`);
    }
  }

  choice<T extends string>(name: string): T | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : oneOf(`--${name}`, text, this.#flags[name].value as readonly T[]);
  }

  /** The one positional word, or undefined if it is optional and absent. */
  only(what: string): string;
  only(): string | undefined;
  only(what?: string): string | undefined {
    if (this.positionals.length > 1) {
      throw new UsageError(`${quote(this.positionals[1])} is one word too many.`);
    }
    if (what && this.positionals.length === 0) throw new UsageError(`Name ${what}.`);
    return this.positionals[0];
  }

  none(): void {
    if (this.positionals.length > 0) {
      throw new UsageError(`${quote(this.positionals[0])} is one word too many.`);
    }
  }

  /** Refuses flags that would have no effect. */
  refuse(names: readonly string[], why: string): void {
    const given = names.find((name) => this.has(name));
    if (given) throw new UsageError(`--${given} ${why}.`);
  }
}

export function wholeNumber(text: string): bigint {
  const digits = text.trim().replace(/(?<=\d)[_,](?=\d{3}(\D|$))/g, "");
  if (/^\d{1,20}$/.test(digits)) return BigInt(digits);
  throw new UsageError(`${quote(text)} is not a whole number.`);
}

export function positiveNumber(text: string): number {
  if (wholeNumber(text) > 0n) return Number(wholeNumber(text));
  throw new UsageError("it must be 1 or more.");
}
