import { add, compare, type Exact, shift } from "../core/decimal.ts";
import { ASK, BID } from "../core/row.ts";

/** Traded volume by side. Trades without a known aggressor count in `volume` only. */
export interface Volumes {
  /** All of it. */
  readonly volume: bigint;
  /** Where the buyer was the aggressor. */
  readonly buyVolume: bigint;
  /** Where the seller was. */
  readonly sellVolume: bigint;
  /** Buy volume minus sell volume. */
  readonly delta: bigint;
  /** The count of trades. */
  readonly trades: number;
}

/** The volumes at one price. */
export interface PriceVolumes extends Volumes {
  /** In units of the price scale. */
  readonly price: bigint;
}

export class Flow {
  bought: Exact = 0;
  sold: Exact = 0;
  unknown: Exact = 0;
  trades = 0;

  add(side: number, size: Exact): void {
    if (side === ASK) this.bought = add(this.bought, size);
    else if (side === BID) this.sold = add(this.sold, size);
    else this.unknown = add(this.unknown, size);
    this.trades++;
  }

  get volume(): Exact {
    return add(add(this.bought, this.sold), this.unknown);
  }

  shift(sizeDigits: number): this {
    this.bought = shift(this.bought, sizeDigits);
    this.sold = shift(this.sold, sizeDigits);
    this.unknown = shift(this.unknown, sizeDigits);
    return this;
  }

  volumes(): Volumes {
    const [buyVolume, sellVolume] = [BigInt(this.bought), BigInt(this.sold)];
    return {
      volume: BigInt(this.volume),
      buyVolume,
      sellVolume,
      delta: buyVolume - sellVolume,
      trades: this.trades,
    };
  }
}

export class FlowByPrice {
  #flows = new Map<Exact, Flow>();

  add(price: Exact, side: number, size: Exact): void {
    let flow = this.#flows.get(price);
    if (flow === undefined) this.#flows.set(price, flow = new Flow());
    flow.add(side, size);
  }

  shift(priceDigits: number, sizeDigits: number): void {
    this.#flows = new Map(
      Array.from(this.#flows, ([price, flow]) => [shift(price, priceDigits), flow.shift(sizeDigits)]),
    );
  }

  /** Highest price first. */
  levels(): PriceVolumes[] {
    return [...this.#flows].sort(([a], [b]) => compare(b, a)).map(([price, flow]) => ({
      price: BigInt(price),
      ...flow.volumes(),
    }));
  }
}
