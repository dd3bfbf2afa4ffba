import type { StreamName, SymbolId } from "../../lib/core/events.ts";
import type { Frame } from "../../lib/net/socket.ts";
import type { RecordSource } from "../../lib/recorder/recorder_types.ts";
import type { LoopbackReply, Peer } from "../../lib/testing/mod.ts";
import type { SimulatedClock } from "./clock.ts";
import type { Dice } from "./dice.ts";
import { type Book, Market, type Trade } from "./market.ts";

/** The simulated network dials nothing, whatever the address. */
export const ENDPOINT = "ws://127.0.0.1:9";
export const REST_ENDPOINT = "http://127.0.0.1:9";

process.env.SIMULATED_LOGIN = "simulated";
export const CREDENTIALS = { keyIdEnv: "SIMULATED_LOGIN", secretEnv: "SIMULATED_LOGIN" };

/** A provider's protocol in front of the true market. */
export abstract class Venue {
  readonly market: Market;
  /** The event that each frame of live data carries. */
  readonly carried = new Map<Frame, Book | Trade>();
  protected readonly subscribers: Record<StreamName, Set<Peer>> = { book: new Set(), trades: new Set() };
  /** Whether a frame may change several levels. */
  protected readonly levelsPerFrame: number = 3;

  abstract readonly id: SymbolId;
  abstract readonly source: RecordSource;
  /** The longest time without evidence that a healthy recording may end with. */
  abstract readonly quietEndMs: Record<StreamName, number>;
  /** The faults of its own that this provider's evidence can show. */
  abstract readonly faults: Record<string, () => void>;
  /** A frame that cannot be read. */
  abstract readonly garbage: Frame;

  constructor(protected clock: SimulatedClock, protected dice: Dice) {
    this.market = new Market(clock, dice);
  }

  abstract onFrame(peer: Peer, frame: Frame): void;
  protected abstract bookFrame(book: Book): Frame;
  protected abstract tradeFrame(trade: Trade): Frame;

  onRequest(_url: URL): LoopbackReply {
    return { status: 404, body: "" };
  }

  changeBook({ isLost = false } = {}) {
    const book = this.market.change(this.levelsPerFrame);
    this.#publish("book", book, this.bookFrame(book), isLost);
  }

  trade({ isLost = false } = {}) {
    const trade = this.market.trade();
    this.#publish("trades", trade, this.tradeFrame(trade), isLost);
  }

  /** One event of either kind. */
  act() {
    this.dice.chance(0.4) ? this.trade() : this.changeBook();
  }

  #publish(stream: StreamName, event: Book | Trade, frame: Frame, isLost: boolean) {
    this.carried.set(frame, event);
    if (!isLost) this.subscribers[stream].forEach((peer) => peer.send(frame));
  }
}
