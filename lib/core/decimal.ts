import { OrderflowError, quote } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/**
 * An integer of any size: a `number` while that is exact and a `bigint` beyond. Each value has one
 * form, so `===` and `<` work across both, and the usual case allocates nothing.
 */
export type Exact = number | bigint;

/** An exact decimal number: `units / 10 ** scale`. */
export interface Decimal {
  /** The digits, as an integer. */
  readonly units: bigint;
  /** How many of them follow the point. */
  readonly scale: number;
}

const MAX_SAFE = Number.MAX_SAFE_INTEGER;
const POWERS = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));
const DECIMAL = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/;

export function exact(value: bigint): Exact {
  return value <= MAX_SAFE && value >= -MAX_SAFE ? Number(value) : value;
}

export function add(a: Exact, b: Exact): Exact {
  if (typeof a === "number" && typeof b === "number") {
    const sum = a + b;
    if (sum <= MAX_SAFE && sum >= -MAX_SAFE) return sum;
  }
  return exact(BigInt(a) + BigInt(b));
}

export function subtract(a: Exact, b: Exact): Exact {
  return add(a, -b);
}

export function multiply(a: Exact, b: Exact): Exact {
  if (typeof a === "number" && typeof b === "number") {
    const product = a * b;
    if (product <= MAX_SAFE && product >= -MAX_SAFE) return product;
  }
  return exact(BigInt(a) * BigInt(b));
}

export function compare(a: Exact, b: Exact): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export const higher = (a: Exact, b: Exact): Exact => a > b ? a : b;

/** The same value with `digits` more decimals. */
export function shift(value: Exact, digits: number): Exact {
  if (digits === 0) return value;
  return multiply(value, digits < POWERS.length ? POWERS[digits] : 10n ** BigInt(digits));
}

/** `a / b` to the nearest integer, halves away from zero; `b` is positive. */
export function divideRounded(a: Exact, b: Exact): Exact {
  if (typeof a === "number" && typeof b === "number" && 2 * Math.abs(a) + 2 * b <= MAX_SAFE) {
    const doubled = 2 * a + (a < 0 ? -b : b);
    return (doubled - doubled % (2 * b)) / (2 * b);
  }
  const [top, bottom] = [BigInt(a), BigInt(b)];
  return exact((2n * top + (top < 0n ? -bottom : bottom)) / (2n * bottom));
}

/** Half of a value, rounded down. */
export function halve(value: Exact): Exact {
  return typeof value === "number" ? Math.floor(value / 2) : exact(value >> 1n);
}

/** `units / 10 ** scale` at the smallest scale that holds it; `scale` may be negative. */
export function normalize(units: bigint, scale: number): Decimal {
  if (Math.abs(scale) > LIMITS.decimalDigits + LIMITS.scale) {
    throw new OrderflowError(`A number with the exponent ${-scale} is out of range.`);
  }
  if (scale < 0) return { units: units * 10n ** BigInt(-scale), scale: 0 };
  for (; scale > 0 && units % 10n === 0n; scale--) units /= 10n;
  if (scale > LIMITS.scale) {
    throw new OrderflowError(`A number has ${scale} decimals; the limit is ${LIMITS.scale}.`);
  }
  return { units, scale };
}

/** `normalize` for hot loops, which makes no bigint of a number. */
export function shortest(units: Exact, scale: number): [units: Exact, scale: number] {
  if (typeof units === "bigint") {
    const value = normalize(units, scale);
    return [exact(value.units), value.scale];
  }
  for (; scale > 0 && units % 10 === 0; scale--) units /= 10;
  return [units, scale];
}

/**
 * Reads decimal text exactly, at the smallest scale that holds it.
 *
 * @example Trailing zeros do not count
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual(parseDecimal("101.500"), { units: 1015n, scale: 1 });
 * ```
 */
export function parseDecimal(text: string): Decimal {
  const [, sign, whole = "", fraction = "", exponent = "0"] = DECIMAL.exec(text) ?? [];
  const digits = whole + fraction;
  if (digits === "" || digits.length > LIMITS.decimalDigits) {
    throw new OrderflowError(
      `${quote(text)} is not a decimal number of at most ${LIMITS.decimalDigits} digits.`,
    );
  }
  return normalize(BigInt(sign + digits), fraction.length - Number(exponent));
}

/** The decimal that a venue meant by a JSON float: 120.85000000000001 is 120.85. */
export function decimalOfFloat(value: number): Decimal {
  const digits = Number.isInteger(value) ? String(value) : value.toPrecision(13);
  return parseDecimal(Math.abs(value) < 1e-12 ? "0" : digits);
}

/** `value` in units of `scale`, which is at least its own. */
export function unitsAt(value: Decimal, scale: number): Exact {
  const units = exact(value.units);
  // With this room left, no later widening of the scale can pass the limit of digits.
  const wholeDigits = LIMITS.decimalDigits - LIMITS.scale;
  if (typeof units === "bigint" && units / 10n ** BigInt(wholeDigits + value.scale) !== 0n) {
    throw new OrderflowError(`a price or size has more than ${wholeDigits} digits before its point`);
  }
  return shift(units, scale - value.scale);
}

/** Reads decimal text in units of `scale`; undefined when it has more decimals than that. */
export function parseUnits(text: string, scale: number): Exact | undefined {
  // Tuned for what venues send: unsigned digits, perhaps padded with zeros.
  let units = 0;
  let spare = -1;
  let at = 0;
  for (; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 48;
    if (digit === -2 && spare < 0 && at > 0) spare = scale;
    else if (digit < 0 || digit > 9 || (spare === 0 && digit !== 0)) break;
    else if (spare !== 0) {
      units = units * 10 + digit;
      if (spare > 0) spare--;
    }
  }
  if (at === text.length && at > 0 && units <= MAX_SAFE) {
    return shift(units, spare < 0 ? scale : spare);
  }
  const value = parseDecimal(text);
  return value.scale > scale ? undefined : unitsAt(value, scale);
}

/** Every decimal of the scale, for columns that align. */
export function formatFixed(units: Exact, scale: number): string {
  if (scale === 0) return String(units);
  const digits = String(units < 0 ? -units : units).padStart(scale + 1, "0");
  return `${units < 0 ? "-" : ""}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/**
 * Writes a scaled integer as an exact decimal, without trailing zeros.
 *
 * @example A price at scale 8
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(formatDecimal(6_500_012_000_000n, 8), "65000.12");
 * ```
 */
export function formatDecimal(units: number | bigint, scale: number): string {
  const text = formatFixed(units, scale);
  return scale === 0 ? text : text.replace(/\.?0*$/, "");
}

/** The nearest float, for drawing only. */
export function approximate(units: Exact, scale: number): number {
  return Number(units) / 10 ** scale;
}
