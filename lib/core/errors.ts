/** The base of every error that orderflow throws on purpose. Its message is written for people. */
export class OrderflowError extends Error {
  /** The name of the error's class. */
  override name = "OrderflowError";
}

/** An argument, flag or setting that cannot be used as given. */
export class UsageError extends OrderflowError {
  /** The name of the error's class. */
  override name = "UsageError";
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Quotes outside text for a message: short, on one line and without control characters. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
}

/** Replaces control characters, so that outside text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, "\uFFFD");
}

/** A phrase as a sentence: with a capital, and a full stop. */
export function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1).replace(/(?<![.?])$/, ".");
}

/** Some names for a sentence: the first few, and a count of the rest. */
export function listOf(names: readonly string[]): string {
  return names.length > 6
    ? `${names.slice(0, 5).join(", ")} and ${grouped(names.length - 5)} more`
    : names.join(", ");
}

/** "1 gap", "2,000 gaps". */
export function plural(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Digits in groups of three. `toLocaleString` would load locale data, which slows start-up. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}
