import { type Exact, exact } from "../../core/decimal.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import { copyTimes, type Times } from "../../core/time.ts";
import { DAMAGED, type Report } from "./report.ts";

// The layouts are those of databento/dbn, rust/dbn/src/record.rs. They are the same in versions 1 to 3.

export const TRADES = 0x00;
const MBP_1 = 0x01;
const MBP_10 = 0x0a;
export const MBO = 0xa0;

export const ADD = 0x41;
export const CANCEL = 0x43;
export const FILL = 0x46;
export const MODIFY = 0x4d;
export const NO_ACTION = 0x4e;
export const CLEAR = 0x52;
export const TRADE = 0x54;

const LEVELS_AT = 48;
const LEVEL_BYTES = 32;
const TWO_TO_32 = 2 ** 32;
/** While the upper half of a 64-bit integer is below this, a float holds the whole exactly. */
const SAFE_HIGH_HALF = 2 ** 21 - 1;

/** The size of a record that has trades or a book; undefined for any other type. */
export function marketRecordBytes(type: number): number | undefined {
  if (type === MBO) return 56;
  // These types are numbered by how many levels they have.
  return type === TRADES || type === MBP_1 || type === MBP_10 ? LEVELS_AT + type * LEVEL_BYTES : undefined;
}

function priceAt(view: DataView, at: number): Exact | undefined {
  const low = view.getUint32(at, true);
  const high = view.getInt32(at + 4, true);
  if (Math.abs(high) < SAFE_HIGH_HALF) return high * TWO_TO_32 + low;
  return high === 0x7fffffff && low === 0xffffffff ? undefined : exact(view.getBigInt64(at, true));
}

function sizeAt(view: DataView, at: number): number | undefined {
  const size = view.getUint32(at, true);
  return size === 0xffffffff ? undefined : size;
}

/** The record in hand, of a type that has trades or a book. Prices are in units of 1e-9. */
export class MarketRecord implements Times {
  type = TRADES;
  publisher = 0;
  instrument = 0;
  action = NO_ACTION;
  /** An order's side, or the side of a trade's aggressor: a buyer is BID here. */
  side = UNKNOWN;
  price: Exact | undefined = undefined;
  size: number | undefined = undefined;
  exchangeMs = 0;
  exchangeNanosInMs = 0;
  recvMs = 0;
  recvNanosInMs = 0;
  #flags = 0;
  #at = 0;
  #ms = 0;
  #nanosInMs = 0;
  readonly #view: DataView;
  readonly #report: Report;

  constructor(view: DataView, report: Report) {
    this.#view = view;
    this.#report = report;
  }

  get endsEvent(): boolean {
    return (this.#flags & 128) !== 0;
  }

  get isTopOfBook(): boolean {
    return (this.#flags & 64) !== 0;
  }

  get isSnapshot(): boolean {
    return (this.#flags & 32) !== 0;
  }

  get followsChannelGap(): boolean {
    return (this.#flags & 4) !== 0;
  }

  /** For `mbo` only. */
  get orderId(): Exact {
    const high = this.#view.getUint32(this.#at + 20, true);
    return high < SAFE_HIGH_HALF
      ? high * TWO_TO_32 + this.#view.getUint32(this.#at + 16, true)
      : exact(this.#view.getBigUint64(this.#at + 16, true));
  }

  /** For `mbp-1` and `mbp-10` only, as are `levelPrice` and `levelSize`. */
  get depth(): number {
    return this.type;
  }

  levelPrice(side: number, rank: number): Exact | undefined {
    return priceAt(this.#view, this.#at + LEVELS_AT + rank * LEVEL_BYTES + (side === BID ? 0 : 8));
  }

  levelSize(side: number, rank: number): number | undefined {
    return sizeAt(this.#view, this.#at + LEVELS_AT + rank * LEVEL_BYTES + (side === BID ? 16 : 20));
  }

  load(at: number): void {
    const view = this.#view;
    this.#at = at;
    this.type = view.getUint8(at + 1);
    this.publisher = view.getUint16(at + 2, true);
    this.instrument = view.getUint32(at + 4, true);
    const isMbo = this.type === MBO;
    this.price = priceAt(view, at + (isMbo ? 24 : 16));
    this.size = sizeAt(view, at + (isMbo ? 32 : 24));
    this.#flags = view.getUint8(at + (isMbo ? 36 : 30));
    this.action = view.getUint8(at + (isMbo ? 38 : 28));
    const side = view.getUint8(at + (isMbo ? 39 : 29));
    this.side = side === 0x42 ? BID : side === 0x41 ? ASK : UNKNOWN;
    this.#loadTimes(at + 8, at + (isMbo ? 40 : 32));
  }

  #loadTimes(exchangeAt: number, recvAt: number): void {
    if (!this.#readTime(recvAt)) {
      this.#report.noted("records without a receive time, which got the nearest known time");
      // A snapshot's exchange time is when an order was placed, so the record before is the better guide.
      const hasTime = !(this.isSnapshot && this.recvMs > 0) && this.#readTime(exchangeAt);
      if (!hasTime && this.recvMs === 0) throw this.#report.error("the first record has no time", DAMAGED);
      if (!hasTime) [this.#ms, this.#nanosInMs] = [this.recvMs, this.recvNanosInMs];
    } else if ((this.#flags & 8) !== 0 && !this.isSnapshot) {
      this.#report.noted("records whose receive time Databento marks as unreliable");
    }
    this.recvMs = this.#ms;
    this.recvNanosInMs = this.#nanosInMs;
    // A snapshot's own exchange time can be days old, and would claim those days as covered.
    if (!this.isSnapshot && !this.#readTime(exchangeAt)) {
      this.#report.noted("records without an exchange time, which got their receive time");
    }
    this.exchangeMs = this.#ms;
    this.exchangeNanosInMs = this.#nanosInMs;
  }

  /** Splits nanoseconds without a bigint. It changes nothing, and returns false, if the time is undefined. */
  #readTime(at: number): boolean {
    const low = this.#view.getUint32(at, true);
    const high = this.#view.getInt32(at + 4, true);
    if (high < 0 || (high === 0 && low < 1e6)) return false;
    // 2^32 nanoseconds are 4,294 milliseconds and 967,296 nanoseconds.
    const rest = high * 967_296 + low;
    const restMs = Math.floor(rest / 1e6);
    this.#ms = high * 4294 + restMs;
    this.#nanosInMs = rest - restMs * 1e6;
    return true;
  }
}

/** A copy of some times, made in `into` if there is one, so that keeping the latest allocates nothing. */
export function keepTimes(times: Times, into?: Times): Times {
  into ??= { exchangeMs: 0, exchangeNanosInMs: 0, recvMs: 0, recvNanosInMs: 0 };
  copyTimes(times, into);
  return into;
}

export function isReceivedTogether(a: Times, b: Times): boolean {
  return a.recvMs === b.recvMs && a.recvNanosInMs === b.recvNanosInMs;
}
