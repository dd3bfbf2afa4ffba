import { parseDecimal, parseUnits } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { isObject, type JsonObject } from "../../core/json.ts";
import { type Change, change, type Message } from "../../core/message.ts";
import { ASK, BID, type Scale } from "../../core/row.ts";
import { nsOfVenueTime, timesOf } from "../../core/time.ts";
import type { LastEvent } from "../shared/silence_check.ts";
import { UnreadLevels } from "./depth_frame.ts";
import type { DiffIds } from "./sequence.ts";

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
function readPair(side: number, price: unknown, size: unknown, scale: Scale): Change | undefined {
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

export function readTrade(payload: JsonObject, scale: Scale): Change {
  if (typeof payload.m !== "boolean") throw new OrderflowError('its "m" is not true or false');
  for (;;) {
    // m means that the buyer's order was resting, so the aggressor sold.
    const trade = readPair(payload.m ? BID : ASK, payload.p, payload.q, scale);
    if (trade) return trade;
  }
}

function tradesIn(body: unknown): JsonObject[] {
  if (Array.isArray(body) && body.every(isObject)) return body;
  throw new OrderflowError("the answer is no list of trades");
}

/** The newest trade in an answer of /aggTrades. */
export function readLastTrade(body: unknown): LastEvent {
  const last = tradesIn(body).at(-1);
  return last ? { id: idIn(last, "a"), venueMs: timeIn(last, "T") } : { id: -1 };
}

/** All of such an answer, with the exchange's times on both clocks. A placeholder gets the size 0. */
export function readTrades(body: unknown): Message[] {
  return tradesIn(body).map((payload) => {
    const scale = { priceScale: 0, sizeScale: 0 };
    const trade = readTrade(payload, scale);
    const ms = timeIn(payload, "T");
    if (ms === undefined) throw new OrderflowError("a trade in the answer has no time");
    if (trade.price === 0) trade.size = 0;
    const ns = nsOfVenueTime(ms);
    return { kind: "trade", venueSeq: idIn(payload, "a"), changes: [trade], ...scale, ...timesOf(ns, ns) };
  });
}

export function diffIdsOf(payload: JsonObject, isFutures: boolean): DiffIds {
  return {
    first: idIn(payload, "U"),
    last: idIn(payload, "u"),
    previous: isFutures ? idIn(payload, "pu") : undefined,
  };
}
