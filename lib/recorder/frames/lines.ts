import { Buffer } from "node:buffer";
import type { SubscribeRequest } from "../../adapters/contract.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { isObject, type JsonObject, parseObject } from "../../core/json.ts";
import type { LinkFault } from "../../net/faults.ts";
import type { Stamp } from "./input_clock.ts";

// The lines of kept frames. Each has `t`, the wall clock in seconds, and `e`, the monotonic clock in
// microseconds. An input with `"same":true` came in one turn with the input before it.

export const FORMAT_VERSION = 1;

interface OfSocket {
  /** Counts a run's sockets in the order of dialling. */
  readonly socket: number;
  readonly url: string;
}

interface OfRequest {
  /** Counts a run's HTTP requests. */
  readonly request: number;
  readonly url: string;
}

/** What came from the network. */
export type NetworkInput =
  | OfSocket & { kind: "opened" }
  | OfSocket & { kind: "ws"; body: string }
  | OfSocket & { kind: "binary"; body: string }
  | OfSocket & { kind: "oversized" }
  | OfSocket & { kind: "closed"; code: number; reason: string; ours?: boolean }
  | OfRequest & { kind: "http"; status?: number; headers: Record<string, string>; body: string }
  | OfRequest & { kind: "failed"; fault: LinkFault["kind"]; message: string };

/** What the recorder asked of the adapter, or did with its symbols. */
export type RecorderInput =
  | { kind: "connect" | "confirm" | "close" | "poll" }
  | { kind: "subscribe"; to: SubscribeRequest }
  | { kind: "unsubscribe" | "store"; id: SymbolId }
  | { kind: "list"; names?: readonly string[] }
  | { kind: "fill"; call: number; symbol: string; fromId: string; count: number }
  | { kind: "filled"; call: number }
  | { kind: "end" };

export type Input = NetworkInput | RecorderInput | { kind: "tick" };

/** What the adapter did or learned during a turn. A replay knows these before the turn begins. */
export type Memo =
  | OfRequest & { kind: "asked" }
  | { kind: "recall"; id: SymbolId; text: string }
  | { kind: "note"; text: string }
  | { kind: "batches"; areTaken: boolean };

export type Line =
  | { readonly input: Input; readonly stamp: Stamp; readonly isSameTurn: boolean }
  | { readonly memo: Memo };

type Check = (value: unknown) => boolean;
type Fields = Record<string, Check>;

const isText = (value: unknown): value is string => typeof value === "string";
const isCount: Check = Number.isSafeInteger;
const optional = (check: Check): Check => (value) => value === undefined || check(value);
const isId: Check = (id) => isObject(id) && isText(id.venue) && isText(id.symbol);
const OF_SOCKET = { socket: isCount, url: isText };
const OF_REQUEST = { request: isCount, url: isText };

const INPUTS: Record<Input["kind"], Fields> = {
  opened: OF_SOCKET,
  ws: { ...OF_SOCKET, body: isText },
  binary: { ...OF_SOCKET, body: (body) => isText(body) && /^[A-Za-z0-9+/]*={0,2}$/.test(body) },
  oversized: OF_SOCKET,
  closed: { ...OF_SOCKET, code: isCount, reason: isText },
  http: {
    ...OF_REQUEST,
    status: optional(isCount),
    headers: (headers) => isObject(headers) && Object.values(headers).every(isText),
    body: isText,
  },
  failed: { ...OF_REQUEST, fault: isText, message: isText },
  tick: {},
  connect: {},
  confirm: {},
  close: {},
  poll: {},
  subscribe: {
    to: (to) =>
      isObject(to) && isText(to.symbol) && optional(isText)(to.venue) && optional(isCount)(to.depthLevels),
  },
  unsubscribe: { id: isId },
  store: { id: isId },
  list: { names: optional((names) => Array.isArray(names) && names.every(isText)) },
  fill: {
    call: isCount,
    symbol: isText,
    fromId: (id) => isText(id) && /^\d{1,20}$/.test(id),
    count: isCount,
  },
  filled: { call: isCount },
  end: {},
};

const MEMOS: Record<Memo["kind"], Fields> = {
  asked: OF_REQUEST,
  recall: { id: isId, text: isText },
  note: { text: isText },
  batches: { areTaken: (value) => typeof value === "boolean" },
};

export const toBase64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");

export const fromBase64 = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, "base64"));

export function stampOf({ t, e }: JsonObject): Stamp {
  if (!isText(t) || !/^\d{1,10}\.\d{6}$/.test(t)) throw new OrderflowError('its "t" is missing or wrong');
  if (!isCount(e)) throw new OrderflowError('its "e" is missing or wrong');
  return { wallUs: Number(t.replace(".", "")), elapsedUs: e as number };
}

/** Undefined for a line that a replay has no use for. Throws a phrase that says what is wrong with it. */
export function parseLine(text: string): Line | undefined {
  const fields = parseObject(text);
  const { kind } = fields;
  if (!isText(kind)) throw new OrderflowError('it has no "kind"');
  const isInput = Object.hasOwn(INPUTS, kind);
  // The replayed adapter closes its sockets by itself.
  if (fields.context || fields.ours || !(isInput || Object.hasOwn(MEMOS, kind))) return undefined;
  const checks = isInput ? INPUTS[kind as Input["kind"]] : MEMOS[kind as Memo["kind"]];
  for (const key in checks) {
    if (!checks[key](fields[key])) throw new OrderflowError(`its "${key}" is missing or wrong`);
  }
  return isInput
    ? { input: fields as Input, stamp: stampOf(fields), isSameTurn: fields.same === true }
    : { memo: fields as unknown as Memo };
}
