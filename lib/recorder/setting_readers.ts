import { quote, UsageError } from "../core/errors.ts";
import { oneOf } from "../core/suggest.ts";

/** For each setting, what turns the text that a user typed into its value. */
export type Readers = Record<string, (typed: string) => unknown>;
export type Read<Each extends Readers> = { [Key in keyof Each]?: ReturnType<Each[Key]> };

/** A flag is its setting's name with hyphens. */
export const flagOf = (key: string): string =>
  key.replace(/[A-Z]+/g, (capitals) => `-${capitals.toLowerCase()}`);

export const text = (typed: string): string => typed.trim();

export const isOn = (typed: string): boolean => oneOf("It", typed, ["true", "false"]) === "true";

export const list = (typed: string): string[] => typed.split(/[,\s]+/).filter(Boolean);

/** The settings that take several values, as a list in a file or as a repeated flag. */
export const LIST_KEYS = ["symbols", "streams", "rotate"];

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
