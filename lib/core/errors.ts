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

/** "1 gap", "2,000 gaps". */
export function plural(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Digits in groups of three. `toLocaleString` would load locale data, which slows start-up. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}
