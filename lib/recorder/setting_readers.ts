import { quote, UsageError } from "../core/errors.ts";

/** For each setting, what turns the text that a user typed into its value. */
export type Readers = Record<string, (typed: string) => unknown>;
export type Read<Each extends Readers> = { [Key in keyof Each]?: ReturnType<Each[Key]> };

/** A flag is its setting's name with hyphens. */
export const flagOf = (key: string): string =>
  key.replace(/[A-Z]+/g, (capitals) => `-${capitals.toLowerCase()}`);

export const text = (typed: string): string => typed.trim();

export function count(typed: string): number {
  if (/^\s*[1-9]\d{0,8}\s*$/.test(typed)) return Number(typed);
  throw new UsageError(`${quote(typed)} is not a whole number above 0.`);
}

export function positive(read: (typed: string) => number): (typed: string) => number {
  return (typed) => {
    if (read(typed) > 0) return read(typed);
    throw new UsageError(`${quote(typed)} must be more than 0.`);
  };
}
