import { OrderflowError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** A parsed JSON object whose fields are still unchecked. */
export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** The position of the quote that closes the string which opens at `start`. */
function endOfString(text: string, start: number): number {
  let at = start + 1;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at;
}

/** Throws on JSON that nests beyond the limit, before a recursive reader can overflow on it. */
export function checkNesting(text: string): void {
  for (let at = 0, depth = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') at = endOfString(text, at);
    else if (char === "}" || char === "]") depth--;
    else if ((char === "{" || char === "[") && ++depth > LIMITS.jsonDepth) {
      throw new OrderflowError(`it nests more than ${LIMITS.jsonDepth} levels deep`);
    }
  }
}

/** Parses one JSON object, or throws a phrase that says why the text is none. */
export function parseObject(text: string): JsonObject {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new OrderflowError("it is not valid JSON");
  }
  if (!isObject(value)) throw new OrderflowError("it is not a JSON object");
  return value;
}

/** Like `parseObject`, but each number arrives as its text: 64-bit integers do not fit a float. */
export function parseExactObject(text: string): JsonObject {
  checkNesting(text);
  let quoted = "";
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') at = endOfString(text, at);
    else if (char === "-" || (char >= "0" && char <= "9")) {
      NUMBER.lastIndex = at;
      if (!NUMBER.test(text)) break;
      quoted += `${text.slice(copied, at)}"${text.slice(at, NUMBER.lastIndex)}"`;
      copied = NUMBER.lastIndex;
      at = copied - 1;
    }
  }
  return parseObject(quoted + text.slice(copied));
}

/** The integer in a field of `parseExactObject`, if it holds one. */
export function integerOf(field: unknown): bigint | undefined {
  const digits = typeof field === "string" && /^\s*(-?\d{1,90})(?:\.0*)?\s*$/.exec(field);
  return digits ? BigInt(digits[1]) : undefined;
}
