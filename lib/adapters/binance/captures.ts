import { OrderflowError, UsageError } from "../../core/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../core/json.ts";
import { splitQuery } from "../../net/urls.ts";
import type { CaptureContext, CapturedFrame, CaptureRules, FrameReader } from "../shared/frame_reader.ts";
import { HeldBudget } from "./book_sync.ts";
import { peekDepthFrame } from "./depth_frame.ts";
import { type ListedInstrument, readExchangeInfo } from "./exchange_info.ts";
import { marketOf } from "./markets.ts";
import { diffIdsOf, timeIn } from "./payloads.ts";
import { judge } from "./sequence.ts";
import { SymbolHandler } from "./symbol_handler.ts";

const PROOFS = { book: "ids", trades: "ids" } as const;
const DEFAULT_LIMIT = 1000;
/** A snapshot of so few levels only asks for the last id. */
const CHECK_LIMIT = 5;

interface Track {
  readonly handler: SymbolHandler;
  /** The one kind of trade that is taken. Two kinds would count each twice. */
  tradeKey?: "a" | "t";
  hasAskedStore: boolean;
  /** The diffs since the book was last live. */
  waiting: number;
}

const isIgnored = (): void => {};

/** Gives the frames of a capture to the rules of the live adapter. */
class BinanceFrames implements FrameReader {
  readonly #context: CaptureContext;
  readonly #tracks = new Map<string, Track>();
  readonly #budget = new HeldBudget();
  #instruments = new Map<string, ListedInstrument>();
  /** Where the market is not named, the first frame shows this. */
  #isFutures: boolean | undefined;

  constructor(context: CaptureContext) {
    this.#context = context;
    this.#isFutures = context.market === undefined ? undefined : marketOf(context.market).isFutures;
  }

  read({ kind, url, body }: CapturedFrame): void {
    if (kind !== "ws" && kind !== "http") return;
    if (typeof body !== "string") throw new OrderflowError("it is binary");
    if (kind === "ws") return this.#onFrame(url, peekDepthFrame(body) ?? parseObject(body));
    const [path, query] = splitQuery(url);
    if (path.endsWith("/depth")) this.#onSnapshot(new URLSearchParams(query), parseObject(body));
    else if (path.endsWith("/exchangeInfo")) {
      this.#instruments = new Map([...this.#instruments, ...readExchangeInfo(parseObject(body)).instruments]);
    } else this.#context.skip("other REST answers");
  }

  end(): void {
    for (const { waiting } of this.#tracks.values()) {
      if (waiting > 0) this.#context.skip("book diffs that have no snapshot to go on from", waiting);
    }
  }

  #onFrame(url: string, frame: JsonObject): void {
    const { timeline } = this.#context;
    const payload = isObject(frame.data) ? frame.data : frame;
    const [name, channel] = typeof frame.stream === "string"
      ? frame.stream.split("@")
      : [payload.s, payload.e];
    if (frame.stream === undefined && ("result" in frame || "code" in frame || "error" in frame)) return;
    const isDiff = channel === "depth" || channel === "depthUpdate";
    if (typeof name !== "string" || !(isDiff || channel === "aggTrade" || channel === "trade")) {
      return this.#context.skip(`${/^[a-z]{1,24}/i.exec(String(channel ?? "other"))?.[0] ?? "other"} frames`);
    }
    const venueMs = timeIn(payload, "E");
    if (venueMs !== undefined) timeline.observe(venueMs, timeline.heardAtMs);
    // Spot's trades end in M, and its diffs have no pu.
    this.#isFutures ??= isDiff ? payload.pu !== undefined : payload.M === undefined;
    const track = this.#trackOf(name.toUpperCase());
    // Without an address, the market is the user's word. The rules of the wrong one would find only gaps.
    if (isDiff && url === "" && !track.hasAskedStore && this.#isFutures !== (payload.pu !== undefined)) {
      throw new UsageError(
        `The capture of ${name.toUpperCase()} is of ${
          this.#isFutures
            ? "a spot market; name BINANCE or BINANCE_US"
            : "a futures market; name BINANCE_USDM or BINANCE_COINM"
        } with --as.`,
      );
    }
    if (isDiff) return this.#onDiff(track, payload, venueMs);
    const key = channel === "trade" ? "t" : "a";
    if (!track.tradeKey) {
      track.tradeKey = url.includes(`${name.toLowerCase()}@aggTrade`) ? "a" : key;
      if (track.tradeKey === "t" && this.#isFutures) {
        this.#context.setTradeEvidence(track.handler.output, "assumed");
      }
    }
    if (key === track.tradeKey) track.handler.onTrade(payload, timeline.clock.now(), key);
    else this.#context.skip(`${channel} frames beside the other kind of trade`);
  }

  #onDiff(track: Track, payload: JsonObject, venueMs: number | undefined): void {
    const { handler, handler: { book, output } } = track;
    const stored = book.isLive || track.hasAskedStore || venueMs === undefined
      ? undefined
      : this.#context.storedBook(output, venueMs);
    const id = Number(stored?.venueSeq);
    if (stored && judge(id, true, diffIdsOf(payload, this.#isFutures!)) !== "gap") {
      book.onSnapshot(stored, id, output.timeline.sentAt(stored.exchangeMs));
    }
    track.hasAskedStore = true;
    handler.onDepth(payload, output.timeline.clock.now());
    track.waiting = book.isLive ? 0 : track.waiting + 1;
  }

  #onSnapshot(query: URLSearchParams, body: JsonObject): void {
    const symbol = typeof body.symbol === "string" ? body.symbol : query.get("symbol");
    if (!symbol) throw new OrderflowError("a snapshot names no symbol");
    const levels = Math.max(...[body.bids, body.asks].map((side) => Array.isArray(side) ? side.length : 0));
    const limit = Number(query.get("limit")) || Math.max(levels, DEFAULT_LIMIT);
    if (limit <= CHECK_LIMIT) return;
    this.#isFutures ??= body.E !== undefined;
    const track = this.#trackOf(symbol.toUpperCase());
    const { handler, handler: { book } } = track;
    if (!book.isLive) book.limit = limit;
    // Nobody kept the diffs that would bring an unasked snapshot up to the live book.
    if (book.wantsSnapshot && handler.onSnapshot(body, this.#context.timeline.clock.now())) track.waiting = 0;
    else this.#context.skip("snapshots that were too old or not needed");
  }

  #trackOf(symbol: string): Track {
    let track = this.#tracks.get(symbol);
    if (track) return track;
    const output = this.#context.outputOf(symbol, PROOFS);
    output.widen(this.#instruments.get(symbol) ?? {});
    const handler = new SymbolHandler(output, this.#isFutures!, DEFAULT_LIMIT, this.#budget, {
      onStopped: isIgnored,
      onBookQuiet: isIgnored,
      onWarning: isIgnored,
    });
    this.#tracks.set(symbol, track = { handler, hasAskedStore: false, waiting: 0 });
    return track;
  }
}

export const captureRules: CaptureRules = {
  marketAt(url) {
    const [, host = "", path = ""] = /^\w+:\/\/([^/:?]+)[^/?]*([^?]*)/.exec(url) ?? [];
    if (!/(^|\.)binance\.(com|us|vision)$/.test(host)) return undefined;
    if (host.endsWith(".us")) return "us";
    const family = /^([fd])(api|stream)/.exec(host)?.[1] ?? /^\/([fd])api\//.exec(path)?.[1];
    return family === "f" ? "usdm" : family === "d" ? "coinm" : "spot";
  },
  readerOf: (context) => new BinanceFrames(context),
};
