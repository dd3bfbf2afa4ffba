import * as L from "./layout.ts";

/** What the bytes at one position are. */
export type Verdict =
  | { kind: "data"; size: number; trailer: number }
  | { kind: "heartbeat" | "other" | "padding"; size: number }
  | { kind: "short"; need: number }
  | { kind: "damage"; cause: string };

const SPACE = 0x20;
/** OrderPulse's test files state this length in records of the capture layout. */
const PLACEHOLDER_LENGTH = 10;
const LONGEST_OTHER = 256;

const damage = (cause: string): Verdict => ({ kind: "damage", cause });

function isId(view: DataView, at: number): boolean {
  const id = view.getFloat64(at, true);
  const isPlainInteger = view.getUint32(at + 4, true) < 2 ** 21;
  return isPlainInteger || (id >= 1 && id <= 2 ** 53 && Number.isInteger(id));
}

function fieldFault(view: DataView, at: number, isTrade: boolean, trailer: number): string | undefined {
  const size = isTrade ? L.TRADE_BYTES : L.ORDER_BYTES;
  const side = view.getUint8(at + L.ORDER_SIDE_AT);
  if (!isTrade && side !== L.BUY && side !== L.SELL) return "its side is neither B nor S";
  if (L.tokenAt(view, at) < 0) return "its token is negative";
  if (view.getInt32(at + size - 4, true) < 0) return "its quantity is negative";
  if (view.getInt8(at + L.TIME_AT + 7) < 0) return "its time is negative";
  if (!isId(view, at + L.ID_AT) || (isTrade && !isId(view, at + L.SELL_ID_AT))) {
    return "its order id is not a whole number";
  }
  if (trailer > 0 && view.getUint8(at + size + 8) > 1) return "its flag is neither 0 nor 1";
}

/**
 * Judges the record at `at` by every rule of the format. `trailer` is the file's layout, once a
 * record has shown it. The scanner's fast loop accepts only records that this accepts too.
 */
export function checkRecord(view: DataView, at: number, end: number, trailer: number | undefined): Verdict {
  // "20 00" is a length of 32; any other space before a record is padding.
  if (view.getUint8(at) === SPACE && at + 1 < end && view.getUint8(at + 1) !== 0) {
    return { kind: "padding", size: 1 };
  }
  if (end - at < L.HEADER_BYTES) return { kind: "short", need: L.HEADER_BYTES };
  const length = view.getUint16(at, true);
  const type = view.getUint8(at + L.TYPE_AT);
  const letter = String.fromCharCode(type);
  const whole = (verdict: Verdict & { size: number }): Verdict =>
    end - at < verdict.size ? { kind: "short", need: verdict.size } : verdict;

  const wireSize = L.IS_ORDER[type] ? L.ORDER_BYTES : L.IS_TRADE[type] ? L.TRADE_BYTES : 0;
  const isCapture = length === wireSize + L.TRAILER_BYTES || length === PLACEHOLDER_LENGTH;
  if (wireSize > 0 && (isCapture || length === wireSize)) {
    const own = isCapture ? L.TRAILER_BYTES : 0;
    if (own !== (trailer ?? own)) {
      return damage(`its length is ${length}, but type ${letter} has ${wireSize + trailer!} in this file`);
    }
    const verdict = whole({ kind: "data", size: wireSize + own, trailer: own });
    const fault = verdict.kind === "data" && fieldFault(view, at, wireSize === L.TRADE_BYTES, own);
    return fault ? damage(fault) : verdict;
  }
  if (type === L.HEARTBEAT && [0, L.TRAILER_BYTES].includes(length - L.HEARTBEAT_BYTES)) {
    return whole({ kind: "heartbeat", size: length });
  }
  const isRecoveryAnswer = letter === "Y" && [10, 10 + L.TRAILER_BYTES].includes(length);
  // Version 5 of the feed opened the day with a contract list, in types B, C and E.
  const isContractList = "BCE".includes(letter) && length >= L.HEADER_BYTES && length <= LONGEST_OTHER;
  if (isRecoveryAnswer || isContractList) return whole({ kind: "other", size: length });
  if (letter in L.TYPE_NAMES) return damage(`its length is ${length}, which does not fit type ${letter}`);
  return damage(`its type byte is 0x${type.toString(16).padStart(2, "0")}, which is no message type`);
}

/**
 * Whether a sound order or trade ends as it would if zeros had replaced its last bytes: it has no quantity, or a
 * receive time of 1970 to 1972 beside an exchange time of today's size.
 */
export function looksTorn(view: DataView, at: number, size: number, trailer: number): boolean {
  const recvAt = at + size - trailer;
  if (view.getInt32(recvAt - 4, true) === 0) return true;
  return trailer > 0 && view.getUint8(recvAt + 7) === 0 && view.getBigUint64(recvAt, true) > 0n &&
    view.getUint8(at + L.TIME_AT + 7) > 0;
}

/**
 * Whether `count` sound records follow one another from `at`, or undefined if the bytes end too
 * early to tell. One record alone may be chance.
 */
export function startsChain(
  view: DataView,
  at: number,
  end: number,
  trailer: number | undefined,
  count: number,
): boolean | undefined {
  for (let found = 0; found < count;) {
    if (at >= end) return undefined;
    const verdict = checkRecord(view, at, end, trailer);
    if (verdict.kind === "short") return undefined;
    if (verdict.kind === "damage" || (found === 0 && verdict.kind !== "data")) return false;
    if (verdict.kind !== "padding") found++;
    at += verdict.size;
  }
  return true;
}
