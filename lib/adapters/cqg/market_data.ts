import { type Decimal, normalize, parseDecimal } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import type { Entry, Tape } from "../tape.ts";
import { Levels } from "../../book/levels.ts";
import { DEPTH_LEVEL, type MarketData, type Metadata, type WireDecimal } from "./schema.ts";

const TRADE = 0;
const BEST_SIDES: Record<number, number> = { 1: BID, 2: ASK };
const DEPTH_SIDES: Record<number, number> = { 3: BID, 4: ASK };
/** Sales conditions: hit, take, buyer was the aggressor, seller was. */
const AGGRESSORS: Record<number, number> = { 1: BID, 2: ASK, 4: ASK, 5: BID };
const LOSES_TRADES = 3;

const decimalOf = ({ significand = 0, exponent = 0 }: WireDecimal): Decimal =>
  normalize(BigInt(significand), -exponent);

/** The decimal that a scale stands for. A binary fraction such as 1/128 has an exact one, however long. */
function priceFactor(scale: number | undefined): Decimal {
  if (scale === undefined || !(scale > 0) || scale === Infinity) {
    throw new OrderflowError(`the price scale ${scale} is not above 0`);
  }
  return parseDecimal(Number.isInteger(scale * 2 ** 30) && scale < 1 ? scale.toFixed(30) : String(scale));
}

/** Turns one contract's market data into messages. It has no socket. */
export class ContractFeed {
  readonly contractId: number;
  /** The level of data that CQG granted. */
  level = DEPTH_LEVEL;
  readonly #tape: Tape;
  readonly #volumeFactor: Decimal;
  #priceFactor: Decimal;
  readonly #depthLimit: number | undefined;
  /** The whole depth, when the tape gets only a part of it. */
  readonly #whole = new Levels();
  #best: (Entry | undefined)[] = [];

  constructor(tape: Tape, metadata: Metadata, depthLimit: number | undefined) {
    this.contractId = metadata.contractId ?? 0;
    this.#tape = tape;
    this.#priceFactor = priceFactor(metadata.correctPriceScale);
    this.#volumeFactor = decimalOf(metadata.volumeScale ?? { significand: 1 });
    this.#depthLimit = depthLimit;
  }

  /** `nextSeq` numbers the messages, as CQG does not. Returns how many quotes could not be used. */
  apply(data: MarketData, baseMs: number, nextSeq: () => number): number {
    const tape = this.#tape;
    if (data.isSnapshot && data.correctPriceScale !== undefined) {
      this.#priceFactor = priceFactor(data.correctPriceScale);
    }
    if (!data.isSnapshot && !data.quotes?.length) return 0;
    this.#noteCollapsing(data.collapsingLevel ?? 0);
    tape.widen({ priceScale: this.#priceFactor.scale });
    // Best quotes may briefly disagree with the depth, so they count only where there is none.
    const sides = this.level >= DEPTH_LEVEL ? DEPTH_SIDES : BEST_SIDES;
    const levels: Entry[] = [];
    let timeNs: bigint | undefined;
    let levelsNs: bigint | undefined;
    let unusable = 0;
    for (const quote of data.quotes ?? []) {
      // A time holds for the quotes after it too, whatever their type.
      if (quote.quoteUtcTime !== undefined) {
        timeNs = BigInt(Math.min(1e13, Math.max(0, baseMs + quote.quoteUtcTime))) * 1_000_000n;
      }
      // A snapshot's trade is only the last one known.
      const isTrade = quote.type === TRADE && !data.isSnapshot;
      const side = isTrade ? AGGRESSORS[quote.salesCondition ?? 0] ?? UNKNOWN : sides[quote.type ?? -1];
      if (side === undefined) continue;
      const size = quote.volume ? decimalOf(quote.volume) : this.#oldVolume(quote.scaledVolume);
      if (size === undefined || size.units < 0n || quote.scaledPrice === undefined) {
        if (isTrade || this.level > 2) unusable++;
        continue;
      }
      const price = {
        units: BigInt(quote.scaledPrice) * this.#priceFactor.units,
        scale: this.#priceFactor.scale,
      };
      if (!isTrade) {
        levels.push({ side, price, size });
        levelsNs = timeNs;
      } else if (size.units > 0n) {
        // A volume of zero clears a quote; it is no trade.
        tape.publish(tape.compose("trade", nextSeq(), [{ side, price, size }], timeNs));
      }
    }
    if (data.isSnapshot || levels.length > 0) {
      this.#applyLevels(levels, data.isSnapshot ?? false, nextSeq(), levelsNs);
    }
    return unusable;
  }

  #oldVolume(scaled: number | undefined): Decimal | undefined {
    return scaled === undefined
      ? undefined
      : normalize(BigInt(scaled) * this.#volumeFactor.units, this.#volumeFactor.scale);
  }

  #applyLevels(levels: Entry[], isSnapshot: boolean, seq: number, timeNs: bigint | undefined): void {
    const tape = this.#tape;
    const hasDepth = this.level >= DEPTH_LEVEL;
    if (!hasDepth) {
      if (isSnapshot) this.#best = [];
      for (const level of levels) this.#best[level.side] = level.size.units === 0n ? undefined : level;
    }
    // A snapshot's quotes carry the times at which they last changed, if any; it is as of now.
    const entries = hasDepth ? levels : this.#best.filter((level) => level !== undefined);
    const message = tape.compose(
      isSnapshot ? "snapshot" : "diff",
      seq,
      entries,
      isSnapshot ? undefined : timeNs,
    );
    if (hasDepth && this.#depthLimit !== undefined) {
      this.#whole.applyMessage(message);
      message.changes = this.#whole.picture().filter(({ rank }) => rank < this.#depthLimit!);
    } else if (hasDepth) return tape.publish(message);
    if (isSnapshot) tape.publish(message);
    else tape.publishPicture(message);
  }

  #noteCollapsing(level: number): void {
    const tape = this.#tape;
    if (level === 0) return tape.closeGaps("collapsed");
    const stream = level >= LOSES_TRADES ? "both" : "book";
    tape.openGap({
      stream,
      cause: "collapsed",
      sinceMs: tape.lastMs,
      outlastsSnapshot: true,
      detail: `collapsing level ${level}`,
    });
  }
}
