import { parseDecimal, parseUnits } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { isObject, type JsonObject } from "../../core/json.ts";
import { type Change, change } from "../../core/message.ts";
import { ASK, BID, type Scale } from "../../core/row.ts";
import type { LastEvent } from "../shared/silence_check.ts";
import { UnreadLevels } from "./depth_frame.ts";

export function idIn(payload: JsonObject, key: string): number {
  const id = payload[key];
  if (Number.isSafeInteger(id) && (id as number) >= -1) return id as number;
  throw new OrderflowError(`its "${key}" is not an id`);
}

/** A time in Unix milliseconds, if the field holds one. Spot gives microseconds when its address asks for them. */
export function timeIn(payload: JsonObject, key: string): number | undefined {
  const time = payload[key] as number;
  if (!Number.isSafeInteger(time) || time <= 0) return undefined;
  return time < 1e13 ? time : time >= 1e14 ? time / 1000 : undefined;
}

/** Reads a price and a size at `scale`. If either is finer, it widens the scale and returns undefined. */
export function readPair(side: number, price: unknown, size: unknown, scale: Scale): Change | undefined {
  if (typeof price !== "string" || typeof size !== "string") {
    throw new OrderflowError("a price or size is not a string");
  }
  const priceUnits = parseUnits(price, scale.priceScale);
  const sizeUnits = parseUnits(size, scale.sizeScale);
  if (priceUnits === undefined) scale.priceScale = parseDecimal(price).scale;
  else if (sizeUnits === undefined) scale.sizeScale = parseDecimal(size).scale;
  else if (sizeUnits < 0) throw new OrderflowError("a size is negative");
  else return change(side, priceUnits, sizeUnits);
}

function readSide(side: number, pairs: unknown, scale: Scale, into: Change[]): boolean {
  if (!Array.isArray(pairs)) throw new OrderflowError("its levels are not a list");
  for (let i = 0; i < pairs.length; i++) {
    const level = readPair(side, pairs[i]?.[0], pairs[i]?.[1], scale);
    if (level === undefined) return false;
    into.push(level);
  }
  return true;
}

/** Reads two lists of `[price, size]`. A finer value widens `scale`, and nothing is rounded. */
export function readLevels(bids: unknown, asks: unknown, scale: Scale): Change[] {
  if (bids instanceof UnreadLevels) {
    const levels = bids.read(scale);
    if (levels) return levels;
    ({ b: bids, a: asks } = bids.payload());
  }
  for (;;) {
    const levels: Change[] = [];
    if (readSide(BID, bids, scale, levels) && readSide(ASK, asks, scale, levels)) return levels;
  }
}

/** The newest trade in an answer of /aggTrades. */
export function readLastTrade(body: unknown): LastEvent {
  if (!Array.isArray(body) || !body.every(isObject)) {
    throw new OrderflowError("the answer is no list of trades");
  }
  const last = body.at(-1);
  return last ? { id: idIn(last, "a"), venueMs: timeIn(last, "T") } : { id: -1 };
}
