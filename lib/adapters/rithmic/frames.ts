import { type Decimal, type Exact, exact } from "../../core/decimal.ts";
import { OrderflowError, quote } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { integerOf, type JsonObject, parseExactObject } from "../../core/json.ts";
import { LIMITS, MAX_LEVEL } from "../../core/limits.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import { U64_END } from "../../core/time.ts";
import type { Entry } from "../shared/symbol_output.ts";

export const DEFAULT_VENUE = "RITHMIC";

export interface BridgeEvent {
  readonly type: "book" | "trade";
  readonly id: SymbolId;
  readonly entry: Entry;
  /** The level that a book event replaces. Only a book that is keyed by level goes by it. */
  readonly level: number;
  readonly sequence?: Exact;
  readonly exchangeNs?: bigint;
  readonly recvNs?: bigint;
}

/** What a bridge's frame means. An unusable event names its symbol, so that the loss can be stored. */
export type BridgeFrame =
  | BridgeEvent
  | { readonly type: "alive"; readonly isAnswer: boolean }
  | { readonly type: "ignored" }
  | { readonly type: "error"; readonly message: string; readonly reconnect: boolean }
  | {
    readonly type: "unusable";
    readonly why: string;
    readonly lost?: { id: SymbolId; stream: "book" | "trades" };
  };

const word = (field: unknown): string => typeof field === "string" ? field.trim().toLowerCase() : "";

/** Every character may need escaping in a folder's name. */
const isName = (name: unknown): name is string =>
  typeof name === "string" && name !== "" && !/\p{Cs}/u.test(name) &&
  new TextEncoder().encode(name).length * 3 <= LIMITS.nameBytes;

function unsigned(field: unknown): bigint | undefined {
  const value = integerOf(field);
  return value !== undefined && value >= 0n && value < U64_END ? value : undefined;
}

function amount(fields: JsonObject, key: "price" | "size"): Decimal {
  const field = fields[key] ?? (key === "size" ? "0" : undefined);
  const units = integerOf(field);
  const scale = unsigned(fields[`${key}_scale`] ?? "0");
  if (field === undefined) throw new OrderflowError(`it has no "${key}"`);
  if (units === undefined || BigInt.asIntN(64, units) !== units || (key === "size" && units < 0n)) {
    const expected = key === "size" ? "a 64-bit integer of 0 or more" : "a 64-bit integer";
    throw new OrderflowError(
      `its "${key}" is ${quote(typeof field === "string" ? field : JSON.stringify(field))}, not ${expected}`,
    );
  }
  if (scale === undefined || scale > LIMITS.scale) {
    throw new OrderflowError(`its "${key}_scale" is not 0 to ${LIMITS.scale}`);
  }
  return { units, scale: Number(scale) };
}

function sideOf(type: "book" | "trade", fields: JsonObject): number {
  if (type === "book") return ["ask", "sell", "offer"].includes(word(fields.side)) ? ASK : BID;
  const aggressor = word(fields.aggressor_side);
  return aggressor === "ask" || aggressor === "buy" ? ASK : aggressor === "unknown" ? UNKNOWN : BID;
}

function eventOf(type: "book" | "trade", fields: JsonObject, isByLevel: boolean): BridgeFrame {
  const { symbol } = fields;
  const venue = typeof fields.venue === "string" && fields.venue !== "" ? fields.venue : DEFAULT_VENUE;
  if (!isName(symbol) || !isName(venue)) {
    return { type: "unusable", why: 'its "symbol" or "venue" is missing or no name' };
  }
  const id = { venue, symbol };
  try {
    const isDelete = type === "book" && word(fields.action) === "delete";
    const size = isDelete ? { units: 0n, scale: 0 } : amount(fields, "size");
    const sequence = unsigned(fields.sequence);
    const level = isByLevel && type === "book" ? unsigned(fields.level ?? "0") : 0n;
    if (level === undefined || level > MAX_LEVEL) {
      throw new OrderflowError(`its "level" is not 0 to ${MAX_LEVEL}`);
    }
    const price = isDelete && isByLevel ? size : amount(fields, "price");
    return {
      type,
      id,
      entry: { side: sideOf(type, fields), price, size },
      level: Number(level),
      sequence: sequence === undefined ? undefined : exact(sequence),
      exchangeNs: unsigned(fields.ts_exchange_ns),
      recvNs: unsigned(fields.ts_recv_ns),
    };
  } catch (error) {
    return {
      type: "unusable",
      why: (error as Error).message,
      lost: { id, stream: type === "book" ? "book" : "trades" },
    };
  }
}

/** Whose event a frame that is no JSON was meant to be, as far as its text still shows. */
function lostIn(text: string): { id: SymbolId; stream: "book" | "trades" } | undefined {
  const [type, symbol, venue = DEFAULT_VENUE] = ["type", "symbol", "venue"].map((key) =>
    new RegExp(`"${key}"\\s*:\\s*"([^"\\\\]{1,240})"`).exec(text)?.[1]
  );
  if (symbol === undefined || (type !== "book" && type !== "trade")) return undefined;
  return { id: { venue, symbol }, stream: type === "book" ? "book" : "trades" };
}

export function readBridgeFrame(text: string, isByLevel = false): BridgeFrame {
  let fields: JsonObject;
  try {
    fields = parseExactObject(text);
  } catch (error) {
    return { type: "unusable", why: (error as Error).message, lost: lostIn(text) };
  }
  const type = word(fields.type);
  if (type === "book" || type === "trade") return eventOf(type, fields, isByLevel);
  if (["heartbeat", "heartbeat_ack", "subscribed"].includes(type)) {
    return { type: "alive", isAnswer: type === "heartbeat_ack" };
  }
  if (type !== "error") return { type: "ignored" };
  const message = typeof fields.message === "string" ? fields.message.slice(0, 500) : "rithmic live error";
  return {
    type: "error",
    message,
    reconnect: fields.reconnect === true || word(fields.reconnect) === "true",
  };
}
