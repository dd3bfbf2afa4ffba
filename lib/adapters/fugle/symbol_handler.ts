import { decimalOfFloat } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { StreamName } from "../../core/events.ts";
import { isObject, type JsonObject } from "../../core/json.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import type { StreamMessage } from "../../fugle/stream_types.ts";
import type { LagWatch } from "../shared/lag_watch.ts";
import { type LastEvent, SilenceCheck, SILENT_STREAM } from "../shared/silence_check.ts";
import type { Witness } from "../shared/stream_evidence.ts";
import type { Entry, SymbolOutput } from "../shared/symbol_output.ts";
import type { SendTime } from "../shared/timeline.ts";
import { RunningVolume } from "./running_volume.ts";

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

/** The venue's time of a frame, in milliseconds. */
function venueMsOf(data: JsonObject): number | undefined {
  const timeUs = countIn(data.time);
  return timeUs === undefined ? undefined : timeUs / 1000;
}

/** When a message was sent. Only live data has the exchange's present time: a heartbeat's is Fugle's own, and a snapshot's is old. */
export function sendTimeOf(message: StreamMessage, socket: LagWatch): SendTime {
  return message.event === "heartbeat" || message.event === "pong"
    ? socket.onHeartbeat(venueMsOf({ ...message.data }))
    : socket.onFrame(message.event === "data" ? venueMsOf({ ...message.data }) : undefined);
}

export const PROOFS = { book: "liveness", trades: "volume" } as const;

export interface HandlerListener {
  /** Whether REST can be asked about silent trades. */
  canAsk(): boolean;
  /** The trades have stopped on a live socket. */
  onStopped(): void;
  onWarning(message: string): void;
}

const ROLL = "contract-roll";

/** Turns one symbol's `books` and `trades` frames into messages and evidence. It has no socket. */
export class SymbolHandler {
  readonly output: SymbolOutput;
  readonly check: SilenceCheck;
  /** The contract that the frames name, which an alias such as `TXF1!` stands for. */
  contract: string | undefined = undefined;
  /** Trades that were sent again, and not stored again. */
  repeats = 0;
  readonly #isStock: boolean;
  readonly #socket: Witness;
  /** A trade can be lost on a live socket, so signs of life vouch for the trades only where nothing better does. */
  readonly #tradesWitness: Witness;
  readonly #listener: HandlerListener;
  readonly #volume = new RunningVolume();
  readonly #retired = new Set<string>();
  #snapshots = 0;
  /** The time of the last trade that REST has named, while the stream has named none as late. */
  #namedUs: number | undefined;
  /** True until this run has counted a frame. The restart's gap stands for what the total has gained since the last run. */
  #isResuming = false;

  constructor(output: SymbolOutput, isStock: boolean, socket: Witness, listener: HandlerListener) {
    this.output = output;
    this.#isStock = isStock;
    this.#socket = socket;
    this.#tradesWitness = {
      get lastSent(): SendTime {
        return listener.canAsk() ? output.subscribedAt : socket.lastSent;
      },
    };
    this.#listener = listener;
    output.widen({ priceScale: isStock ? 2 : 4 });
    output.evidence.trades.resume = () => {
      const volume = this.#volume.save();
      return volume && `${this.contract ?? ""} ${volume}`;
    };
    this.check = new SilenceCheck(output, "trades", {
      lastId: () => this.#lastUs,
      goOnFrom: (timeUs, sent, isLoss) => this.#goOnFrom(timeUs, sent, isLoss),
      onStopped: (last) => this.#onStopped(last),
    });
  }

  /** Goes on from an earlier run's note, so that a frame which that run has stored is known as a repeat. */
  resume(note: string | undefined): void {
    const [, contract, volume] = /^(\S*) (.*)$/.exec(note ?? "") ?? [];
    if (volume === undefined) return;
    this.contract = contract || undefined;
    this.#volume.restore(volume);
    this.#isResuming = true;
  }

  /** The quote starts anew each day and leaves out the after-hours match, so an earlier trade than ours also says that none is later. */
  interpret(last: LastEvent): LastEvent {
    const ours = this.#lastUs;
    return ours !== undefined && last.id < ours && this.output.evidence.trades.doubt === undefined
      ? { id: ours }
      : last;
  }

  /** The trades channel is acknowledged, for the first time or after a reconnect. */
  onSubscribed(): void {
    const { output } = this;
    const { doubt, last } = output.evidence.trades;
    this.check.onSubscribed();
    // Once a frame has told the running volume, the next one will show whether the break cost anything.
    if (doubt !== undefined && this.#volume.timeUs !== undefined && !this.#isResuming) return;
    if (doubt !== undefined) output.noteGap({ stream: "trades", cause: "disconnect", detail: doubt });
    if (doubt !== undefined || !last) output.prove("trades", output.timeline.at(), this.#tradesWitness);
  }

  /** The connection is lost. */
  onDown(why: string): void {
    this.check.onUnsubscribed();
    this.output.disconnect("book", why);
    this.output.doubtTrades(why);
  }

  /** Throws an `OrderflowError` for a frame that cannot be used, having noted what that costs. */
  onData(message: Extract<StreamMessage, { channel: string }>, sent: SendTime): void {
    const data = { ...message.data };
    try {
      if (message.channel === "books") this.onBook(data, sent);
      if (message.channel === "trades") this.onTrades(data, message.event === "snapshot", sent);
    } catch (error) {
      if (error instanceof OrderflowError) {
        this.onUnusable(message.channel === "books" ? "book" : "trades", error.message);
      }
      throw error;
    }
  }

  /** `sent` is when the venue sent the frame. A snapshot's own time is that of the last change. */
  onBook(data: JsonObject, sent: SendTime): void {
    const levels = [data.bids ?? [], data.asks ?? []].flatMap((list, side) => {
      if (!Array.isArray(list) || !list.every(isObject)) {
        throw new OrderflowError("its levels are not a list");
      }
      // In a stock's book, price 0 stands for market orders. A futures spread may really be priced at 0.
      const isSpread = !this.#isStock && this.output.id.symbol.includes("/");
      return list.filter((level) => level.size && level.price !== null && (level.price !== 0 || isSpread))
        .map((level) => entryOf(side, level));
    });
    if (!this.#followContract(data)) return;
    const serial = countIn(data.serial) ?? ++this.#snapshots;
    this.output.publishWholeBook(
      this.output.compose("diff", serial, levels, nanoseconds(countIn(data.time))),
    );
    this.output.prove("book", sent, this.#socket);
  }

  /** A snapshot repeats the latest trade: it is no new one, but it tells the running volume. */
  onTrades(data: JsonObject, isSnapshot: boolean, sent: SendTime): void {
    if (data.isTrial) return;
    const { output } = this;
    const rows = (isSnapshot ? [] : Array.isArray(data.trades) ? data.trades : [data]).filter(isObject)
      .filter((row) => (row.price ?? undefined) !== undefined && row.size);
    // An auction has no aggressor, though it may have both quotes.
    const isAuction = data.isOpen || data.isClose || (this.#isStock && !data.isContinuous);
    const trades = rows.map((row) => entryOf(isAuction ? UNKNOWN : inferAggressor(row), row));
    if (!this.#followContract(data)) return;
    const [serial, timeUs] = [countIn(data.serial), countIn(data.time)];
    const volume = countIn(isObject(data.total) ? data.total.tradeVolume : data.volume);
    const tally = this.#volume.count({
      serial,
      timeUs,
      volume,
      sizes: rows.map((row) => row.size as number),
    });
    this.repeats += tally?.repeats ?? trades.length;
    if (!tally) return;
    // A total that began again cannot tell whether the break cost the end of the session before.
    const missing = tally.missing === 0 && this.#volume.hasBegunAgain ? undefined : tally.missing;
    if (!(this.#isResuming && isSnapshot)) this.#stateMissing(missing, isSnapshot ? undefined : sent.venueMs);
    this.#isResuming = false;
    trades.forEach((trade, i) => {
      // The entries of one frame share its serial.
      const exchangeNs = nanoseconds(countIn(rows[i].time) ?? timeUs);
      if (i >= tally.repeats) output.publish(output.compose("trade", (serial ?? 0) + i, [trade], exchangeNs));
    });
    this.#namedUs = undefined;
    output.prove("trades", sent, this.#tradesWitness);
    this.check.onEvent(output.timeline.clock.elapsed());
  }

  /** A frame could not be used. The running volume will show a lost trade, and the next snapshot mends the book. */
  onUnusable(stream: StreamName, detail: string): void {
    const { book, trades } = this.output.evidence;
    if (stream === "trades") trades.witness = undefined;
    else if (book.reach) this.output.openGap({ stream, cause: "bad-message", since: book.reach, detail });
  }

  get #lastUs(): number | undefined {
    return this.#namedUs ?? (this.#isResuming ? undefined : this.#volume.timeUs);
  }

  #stateMissing(lots: number | undefined, venueMs: number | undefined): void {
    const { output } = this;
    const { doubt } = output.evidence.trades;
    if (output.hasGap(SILENT_STREAM, "trades")) return output.closeGaps(SILENT_STREAM, "trades", venueMs);
    if (lots) {
      const jump = `the running volume shows ${Math.abs(lots)} ${
        lots > 0 ? "more" : "less"
      } than was received`;
      const detail = doubt === undefined ? jump : `${jump}, after a break: ${doubt}`;
      output.noteGap({ stream: "trades", cause: "volume-jump", detail }, venueMs);
    } else if (lots === undefined && doubt !== undefined) {
      output.noteGap({ stream: "trades", cause: "disconnect", detail: doubt }, venueMs);
    }
  }

  #goOnFrom(timeUs: number, sent: SendTime, isLoss: boolean): void {
    const { output } = this;
    if (isLoss || (this.#isResuming && timeUs !== this.#volume.timeUs)) {
      this.#stateMissing(undefined, undefined);
      // The gap has stated what the total has gained, so that must not be stated again.
      this.#volume.forget();
    }
    this.#namedUs = timeUs;
    output.prove("trades", sent, this.#tradesWitness);
  }

  #onStopped({ venueMs = 0 }: LastEvent): void {
    const { output } = this;
    const { last } = output.evidence.book;
    // A trade changes the book. If no snapshot has come since, the book's channel has stopped too.
    if (last && Number(output.timeline.momentOf(last).exchange) / 1e6 < venueMs) {
      output.openGap({
        stream: "book",
        cause: SILENT_STREAM,
        detail: "the venue traded, and no snapshot came",
      });
    }
    this.#listener.onStopped();
  }

  /** Notices an alias that has rolled. Returns false for a straggler of the contract before. */
  #followContract(data: JsonObject): boolean {
    const { output, contract } = this;
    const { symbol } = data;
    if (typeof symbol !== "string" || symbol === contract || symbol.endsWith("!")) return true;
    if (this.#retired.has(symbol)) return false;
    this.contract = symbol;
    if (contract === undefined) return true;
    const detail = `from ${contract} to ${symbol}`;
    this.#retired.add(contract);
    this.#volume.forget();
    this.#listener.onWarning(`${output.id.symbol} has rolled ${detail}.`);
    output.openGap({ stream: "both", cause: ROLL, detail });
    // The book is the old contract's until a snapshot of the new one ends the gap. Without a book, this frame does.
    if (!output.evidence.book.last) output.closeGaps(ROLL, "both", venueMsOf(data));
    return true;
  }
}
