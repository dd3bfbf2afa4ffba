import { decimalOfFloat } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { isObject, type JsonObject } from "../../core/json.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import type { Entry, Tape } from "../tape.ts";

const HOUR_US = 3_600_000_000;
/** Serials and running totals begin again with each session, and no session is longer than this. */
const SESSION_US = 15 * HOUR_US;

function entryOf(side: number, { price, size }: JsonObject): Entry {
  if (typeof price !== "number" || typeof size !== "number" || size < 0) {
    throw new OrderflowError("a price or size is not a number");
  }
  return { side, price: decimalOfFloat(price), size: decimalOfFloat(size) };
}

const countIn = (field: unknown): number | undefined => {
  const value = typeof field === "string" && /^\d+$/.test(field) ? Number(field) : field;
  return Number.isSafeInteger(value) && (value as number) >= 0 ? value as number : undefined;
};

const nanoseconds = (us: number | undefined): bigint | undefined =>
  us === undefined ? undefined : BigInt(us) * 1000n;

/** Fugle sends no aggressor. A trade at or through a quote shows it; a quote of 0 is none. */
function inferAggressor({ price, bid, ask }: JsonObject): number {
  const rounded = (value: unknown): number =>
    typeof value === "number" && value !== 0 ? Number(value.toPrecision(13)) : NaN;
  const at = price === 0 ? 0 : rounded(price);
  return at >= rounded(ask) ? ASK : at <= rounded(bid) ? BID : UNKNOWN;
}

/** Turns one symbol's `books` and `trades` frames into messages. It has no socket. */
export class FugleFeed {
  readonly tape: Tape;
  readonly #isStock: boolean;
  #pictures = 0;
  #last: { serial?: number; timeUs?: number; volume?: number; atMs: number } | undefined;

  constructor(tape: Tape, isStock: boolean) {
    this.tape = tape;
    this.#isStock = isStock;
    tape.widen({ priceScale: isStock ? 2 : 4 });
  }

  onBook(data: JsonObject): void {
    const levels = [data.bids ?? [], data.asks ?? []].flatMap((list, side) => {
      if (!Array.isArray(list) || !list.every(isObject)) {
        throw new OrderflowError("its levels are not a list");
      }
      // In a stock's book, price 0 stands for market orders. A futures spread may really be priced at 0.
      const isSpread = !this.#isStock && this.tape.id.symbol.includes("/");
      return list.filter((level) => level.size && level.price !== null && (level.price !== 0 || isSpread))
        .map((level) => entryOf(side, level));
    });
    const serial = countIn(data.serial) ?? ++this.#pictures;
    this.tape.publishPicture(this.tape.compose("diff", serial, levels, nanoseconds(countIn(data.time))));
  }

  /** A snapshot repeats the latest trade: it is no new one, but it tells the running volume. */
  onTrades(data: JsonObject, isSnapshot: boolean, nowMs: number): void {
    if (data.isTrial) return;
    const rows = (Array.isArray(data.trades) ? data.trades : [data]).filter(isObject)
      .filter((row) => (row.price ?? undefined) !== undefined && row.size);
    const serial = countIn(data.serial);
    const timeUs = countIn(data.time);
    if (this.#isRepeat(serial, timeUs)) return;
    // An auction has no aggressor, though it may have both quotes.
    const isAuction = data.isOpen || data.isClose || (this.#isStock && !data.isContinuous);
    const trades = isSnapshot
      ? []
      : rows.map((row) => entryOf(isAuction ? UNKNOWN : inferAggressor(row), row));
    const volume = countIn(isObject(data.total) ? data.total.tradeVolume : data.volume);
    const traded = isSnapshot ? 0 : rows.reduce((sum, row) => sum + (row.size as number), 0);
    const expected = this.#volumeBefore(serial, volume, traded);
    if (expected !== undefined && volume !== undefined && volume > expected + traded) {
      const detail = `the running volume shows ${volume - expected - traded} more than was received`;
      this.tape.noteGap({ stream: "trades", cause: "volume-jump", sinceMs: this.#last!.atMs, detail });
    }
    this.#last = {
      serial,
      timeUs,
      volume: volume ?? (expected === undefined ? undefined : expected + traded),
      atMs: nowMs,
    };
    trades.forEach((trade, i) => {
      // The entries of one frame share its serial.
      this.tape.publish(
        this.tape.compose("trade", (serial ?? 0) + i, [trade], nanoseconds(countIn(rows[i].time) ?? timeUs)),
      );
    });
  }

  #isRepeat(serial: number | undefined, timeUs: number | undefined): boolean {
    const { serial: lastSerial, timeUs: lastUs } = this.#last ?? {};
    if (serial === undefined || timeUs === undefined || lastSerial === undefined || lastUs === undefined) {
      return false;
    }
    return serial <= lastSerial && timeUs <= lastUs && lastUs - timeUs < SESSION_US;
  }

  /** The running volume that the frame should add to; undefined when that is not known. */
  #volumeBefore(serial: number | undefined, volume: number | undefined, traded: number): number | undefined {
    const last = this.#last;
    const isNewSession = last?.volume !== undefined && (serial ?? Infinity) < (last.serial ?? 0) &&
      (volume ?? Infinity) < last.volume + traded;
    return isNewSession ? 0 : last?.volume;
  }
}
