import { OrderflowError, quote } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { isLoopback } from "../../core/http_get.ts";
import { type Network, safeUrl } from "../../core/socket.ts";
import { formatDuration } from "../../core/units.ts";
import { Acknowledgement } from "../acknowledgement.ts";
import { type AdapterConfig, AdapterError, type SubscribeRequest } from "../contract.ts";
import { QueuedAdapter } from "../queued_adapter.ts";
import type { Tape } from "../tape.ts";
import { ContractFeed } from "./market_data.ts";
import {
  DEPTH_LEVEL,
  FIRST_FAILURE,
  type MarketData,
  type Report,
  type ServerMessage,
  type Status,
} from "./schema.ts";
import { CqgSession } from "./session.ts";

export const CQG_VENUE = "CQG";
const MAX_SUBSCRIPTIONS = 200;
const INTERRUPTED = 1;
const NOT_FOUND = 104;
const DENIALS: Record<number, string> = {
  103: "the user is not entitled to it",
  104: "the contract has expired",
  105: "the limit of subscriptions is reached",
  107: "the rate limit is reached",
  110: "the contract does not support it",
};

interface Subscription {
  readonly tape: Tape;
  readonly depthLevels: number | undefined;
  readonly first: Acknowledgement;
  /** The id of this logon's resolution request. */
  resolutionId: number;
  /** The contract's full name, which outlasts a logon and so shows a roll. */
  contractSymbol?: string;
  feed?: ContractFeed;
  isInterrupted: boolean;
}

/** CQG's WebAPI: trades and depth by price. */
export class CqgAdapter extends QueuedAdapter {
  readonly #endpoint: string;
  readonly #session: CqgSession;
  readonly #subscriptions = new Map<Tape, Subscription>();
  #counter = 0;
  #corrections = 0;

  constructor(
    config: AdapterConfig,
    network: Network,
    endpoint: string,
    login: { user: string; password: string },
  ) {
    super(config, network, [login.password]);
    if (endpoint.startsWith("ws:") && !isLoopback(endpoint)) {
      throw new AdapterError(
        "NotConfigured",
        "CQG's endpoint must start with wss://, because the password is sent to it.",
      );
    }
    this.#endpoint = endpoint;
    this.#session = new CqgSession(endpoint, login, config, {
      onLogon: () => this.#subscriptions.forEach((subscription) => this.#resolve(subscription)),
      onMessage: (message) => this.#onMessage(message),
      onUnusable: (error) => this.reject(error),
      onDown: (error) => {
        for (const subscription of this.#subscriptions.values()) subscription.first.settle(error);
        this.noteDisconnect(error, this.#session.socket.heardAtMs);
      },
      onGiveUp: (error) => this.giveUp(error),
    }, network);
  }

  protected get isConnected(): boolean {
    return this.#session.socket.isUp;
  }

  protected override get isImpaired(): boolean {
    return [...this.#subscriptions.values()].some(({ feed }) =>
      feed !== undefined && feed.level < DEPTH_LEVEL
    );
  }

  protected open(): Promise<void> {
    return this.#session.socket.connect();
  }

  protected async add({ venue = CQG_VENUE, symbol, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    const tape = this.tapeOf({ venue, symbol });
    let subscription = this.#subscriptions.get(tape);
    try {
      if (!subscription) {
        if (this.#subscriptions.size >= MAX_SUBSCRIPTIONS) {
          throw new OrderflowError(`CQG allows ${MAX_SUBSCRIPTIONS} symbols at once`);
        }
        const first = new Acknowledgement(this.network.clock, `The subscription to ${symbol}`);
        this.#subscriptions.set(
          tape,
          subscription = { tape, depthLevels, first, resolutionId: 0, isInterrupted: false },
        );
        this.#resolve(subscription);
      }
      await subscription.first.done;
      return tape.id;
    } catch (error) {
      this.#subscriptions.delete(tape);
      this.dropTape(tape);
      throw error;
    }
  }

  protected remove(tape: Tape): void {
    const subscription = this.#subscriptions.get(tape)!;
    subscription.first.settle();
    this.#subscriptions.delete(tape);
    this.#release(subscription);
    this.#session.send({ informationRequests: [{ id: subscription.resolutionId, subscribe: false }] });
  }

  protected shut(): Promise<void> {
    for (const { first } of this.#subscriptions.values()) {
      first.settle(new OrderflowError("the adapter was closed"));
    }
    this.#subscriptions.clear();
    return this.#session.close();
  }

  protected facts(): Record<string, string | number> {
    const { socket, allowance } = this.#session;
    return {
      mode: "live_ws",
      endpoint: safeUrl(this.#endpoint),
      app_name: this.config.appName ?? "orderflow",
      reconnect_attempt: socket.attempt,
      subscribed: this.#subscriptions.size,
      logons_today: allowance.used(this.network.clock.elapsed()),
      corrections: this.#corrections,
      last_message_age_ms: socket.ages().frameMs,
    };
  }

  /** A contract's id holds for one logon only, so each logon starts here. */
  #resolve(subscription: Subscription): void {
    subscription.feed = undefined;
    subscription.isInterrupted = false;
    const id = subscription.resolutionId = this.#session.nextRequestId();
    this.#session.send({
      informationRequests: [{
        id,
        subscribe: true,
        symbolResolutionRequest: { symbol: subscription.tape.id.symbol },
      }],
    });
  }

  #setLevel(contractId: number, level: number): void {
    this.#session.send({
      marketDataSubscriptions: [{ contractId, level, requestId: this.#session.nextRequestId() }],
    });
  }

  /** Two names may resolve to one contract, which stays subscribed while either needs it. */
  #release(subscription: Subscription): void {
    const contractId = subscription.feed?.contractId;
    subscription.feed = undefined;
    if (contractId !== undefined && this.#using(contractId).length === 0) this.#setLevel(contractId, 0);
  }

  #using(contractId: number | undefined): Subscription[] {
    return [...this.#subscriptions.values()].filter(({ feed }) =>
      feed !== undefined && feed.contractId === contractId
    );
  }

  #onMessage(message: ServerMessage): void {
    for (const { messageType = 3, text = "" } of message.userMessages ?? []) {
      if (messageType === 1) this.noteError(`CQG says: ${text}`);
      if (messageType <= 2) this.warn(`CQG says: ${text}`);
    }
    for (const report of message.informationReports ?? []) {
      const subscription = [...this.#subscriptions.values()].find(({ resolutionId }) =>
        resolutionId === report.id
      );
      if (subscription) this.#onReport(subscription, report);
    }
    for (const status of message.marketDataSubscriptionStatuses ?? []) {
      for (const subscription of this.#using(status.contractId)) this.#onStatus(subscription, status);
    }
    for (const data of message.realTimeMarketData ?? []) {
      this.#corrections += data.corrections?.length ?? 0;
      for (const subscription of this.#using(data.contractId)) this.#onData(subscription, data);
    }
  }

  #onReport(
    subscription: Subscription,
    { statusCode = 0, textMessage, symbolResolutionReport }: Report,
  ): void {
    const { tape } = subscription;
    const { symbol } = tape.id;
    const metadata = symbolResolutionReport?.contractMetadata;
    if (statusCode === NOT_FOUND) {
      return this.#refuse(
        subscription,
        `CQG has no symbol ${quote(symbol)}; it uses names of its own, such as EP for the E-mini S&P 500`,
      );
    }
    if (statusCode >= FIRST_FAILURE) {
      return this.#refuse(
        subscription,
        `CQG cannot resolve ${symbol} (code ${statusCode}, ${textMessage ?? "no reason given"})`,
      );
    }
    if (symbolResolutionReport?.deleted || metadata?.deleted) {
      return this.#refuse(subscription, `${symbol} has expired`);
    }
    if (!metadata || metadata.contractId === subscription.feed?.contractId) return;
    const feed = new ContractFeed(tape, metadata, subscription.depthLevels);
    if (
      subscription.feed ||
      (subscription.contractSymbol ?? metadata.contractSymbol) !== metadata.contractSymbol
    ) {
      const detail = `from ${subscription.contractSymbol} to ${metadata.contractSymbol}`;
      tape.openGap({ stream: "both", cause: "contract-roll", sinceMs: this.network.clock.now(), detail });
      this.warn(`${symbol} has rolled ${detail}.`);
    }
    if (metadata.marketDataDelay) {
      this.warn(`CQG delays the data of ${symbol} by ${formatDuration(metadata.marketDataDelay)}.`);
    }
    this.#release(subscription);
    subscription.contractSymbol = metadata.contractSymbol;
    subscription.feed = feed;
    this.#setLevel(feed.contractId, DEPTH_LEVEL);
  }

  #onStatus(
    subscription: Subscription,
    { statusCode = 0, level = DEPTH_LEVEL, details, textMessage }: Status,
  ): void {
    const { tape, feed } = subscription;
    const { symbol } = tape.id;
    if (statusCode >= FIRST_FAILURE) {
      const said = details?.text ?? textMessage;
      return this.#refuse(
        subscription,
        `CQG refused ${symbol} with code ${statusCode}${said ? ` (${said})` : ""}: ${
          DENIALS[statusCode] ?? "ask CQG about it"
        }`,
      );
    }
    subscription.first.settle();
    // CQG restores an interrupted subscription by itself.
    subscription.isInterrupted = statusCode === INTERRUPTED;
    if (subscription.isInterrupted) {
      return tape.openGap({ stream: "both", cause: "interrupted", sinceMs: tape.lastMs });
    }
    if (statusCode !== 0 || level === 0 || level === feed!.level) return;
    feed!.level = level;
    if (level >= DEPTH_LEVEL) return;
    const message = `CQG granted level ${level} for ${symbol}, not ${DEPTH_LEVEL}: ${
      level === 3 ? "its book has the best bid and ask only" : "it has no book"
    }`;
    this.noteError(message);
    this.warn(`${message}.`);
    // The depth that was known is no longer kept up to date.
    if (tape.book.count > 0) tape.publish(tape.compose("snapshot", ++this.#counter, []));
  }

  #onData(subscription: Subscription, data: MarketData): void {
    const { tape, feed } = subscription;
    subscription.first.settle();
    if (!subscription.isInterrupted && data.quotes?.length) tape.closeGaps("interrupted");
    const sinceMs = tape.lastMs;
    if (feed!.apply(data, this.#session.baseMs, () => ++this.#counter) === 0) return;
    this.reject("a quote has no price or no volume");
    tape.noteGap({ stream: "both", cause: "bad-message", sinceMs });
  }

  #refuse(subscription: Subscription, why: string): void {
    const { tape, first } = subscription;
    this.noteError(why);
    if (first.isPending) return first.settle(new OrderflowError(why));
    this.warn(`${why}.`);
    tape.openGap({ stream: "both", cause: "refused", sinceMs: tape.lastMs, detail: why });
  }
}
