import { OrderflowError, UsageError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import type { Network } from "../../net/socket.ts";
import { formatDuration } from "../../core/units.ts";
import { isLoopback, safeUrl } from "../../net/urls.ts";
import { Acknowledgement } from "../shared/acknowledgement.ts";
import {
  type AdapterConfig,
  AdapterError,
  type Instrument,
  type SubscribeRequest,
  UnlistedSymbol,
} from "../contract.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { EVICTED_MS, SessionEnd } from "./logon_rules.ts";
import { ContractHandler, CQG_VENUE, noteRoll, PROOFS, serverMsOf } from "./market_data.ts";
import { resolutionOf, Resolver } from "./resolution.ts";
import {
  DEPTH_LEVEL,
  FIRST_FAILURE,
  type MarketData,
  type Report,
  type ServerMessage,
  type Status,
  TRADE_LEVEL,
} from "./schema.ts";
import { CqgSession } from "./session.ts";
import { Shortfalls } from "./shortfalls.ts";

const MAX_SUBSCRIPTIONS = 200;
const EXPIRED = 104;
const DENIALS: Record<number, string> = {
  103: "the user is not entitled to it",
  104: "the contract has expired",
  105: "the limit of subscriptions is reached",
  107: "the rate limit is reached",
  110: "the contract does not support it",
};

interface Subscription {
  readonly output: SymbolOutput;
  depthLevels: number | undefined;
  readonly first: Acknowledgement;
  readonly shortfalls: Shortfalls;
  /** The id of this logon's resolution request. */
  resolutionId: number;
  /** The contract's full name, which outlasts a logon and so shows a roll. */
  contractSymbol?: string;
  handler?: ContractHandler;
}

/** CQG's WebAPI: trades and depth by price. */
export class CqgAdapter extends QueuedAdapter {
  protected readonly proofs = PROOFS;
  readonly #lag = new LagWatch(this.timeline);
  /** The contracts whose end of subscription CQG has yet to confirm, with a status of level 0. */
  readonly #released = new Set<number>();
  readonly #endpoint: string;
  readonly #session: CqgSession;
  readonly #resolver: Resolver;
  readonly #subscriptions = new Map<SymbolOutput, Subscription>();
  /** Set by an acknowledgement for a contract that nobody asked for, until the right one comes. */
  #hasStrayAck = false;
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
      onLogon: () => {
        this.#lag.onConnect();
        this.#released.clear();
        this.#hasStrayAck = false;
        this.#subscriptions.forEach((subscription) => this.#resolve(subscription));
      },
      onProbe: () => this.#lag.onProbe(),
      onMessage: (message) => this.#onMessage(message),
      onUnusable: (error) => this.reject(error),
      onDown: (error) => {
        this.noteDisconnect(error, {
          isRefusal: error instanceof SessionEnd && error.retryAfterMs === EVICTED_MS,
        });
        this.#resolver.forget();
        for (const { first, output } of this.#subscriptions.values()) {
          first.settle(error);
          output.disconnect("both", this.lastError);
        }
      },
      onFailedAttempt: (error) => this.noteFailedReconnect(error),
      onGiveUp: (error) => this.giveUp(error),
    }, network);
    this.#resolver = new Resolver(this.#session, network.clock);
  }

  async listInstruments(names?: readonly string[]): Promise<Instrument[]> {
    if (!names) throw new UsageError("CQG has no list of its symbols; name each one in full, such as EP.");
    await this.connect();
    const found: Instrument[] = [];
    for (const name of new Set(names)) {
      const instrument = await this.#resolver.resolve(name).catch((error) =>
        Promise.reject(this.asError(error))
      );
      if (instrument) found.push(instrument);
    }
    return found;
  }

  protected override get isImpaired(): boolean {
    return this.#hasStrayAck;
  }

  protected override resubscribe(output: SymbolOutput): void {
    const subscription = this.#subscriptions.get(output)!;
    if (subscription.handler) return this.#setLevel(subscription.handler.contractId, this.#level);
    this.#endResolution(subscription);
    this.#resolve(subscription);
  }

  protected get isConnected(): boolean {
    return this.#session.socket.isUp;
  }

  protected override get sockets(): WatchedSocket[] {
    const replace = (why: string): void => this.#session.socket.fail(new OrderflowError(why));
    return this.isConnected ? [{ lag: this.#lag, replace }] : [];
  }

  protected open(): Promise<void> {
    return this.#session.connect(this.recorder?.notes);
  }

  protected async add({ venue = CQG_VENUE, symbol, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    if (depthLevels === 0) return this.end({ venue, symbol });
    const output = this.outputOf({ venue, symbol });
    let subscription = this.#subscriptions.get(output);
    try {
      if (!subscription) {
        if (this.#subscriptions.size >= MAX_SUBSCRIPTIONS) {
          throw new OrderflowError(`CQG allows ${MAX_SUBSCRIPTIONS} symbols at once`);
        }
        const first = new Acknowledgement(this.network.clock, `The subscription to ${symbol}`);
        const shortfalls = new Shortfalls(
          output,
          (message) => (this.noteError(message), this.warn(`${message}.`)),
        );
        subscription = { output, depthLevels, first, shortfalls, resolutionId: 0 };
        this.#subscriptions.set(output, subscription);
        this.#resolve(subscription);
      } else if (depthLevels !== undefined) {
        subscription.depthLevels = depthLevels;
        subscription.handler?.setDepth(depthLevels, () => ++this.#counter);
      }
      await subscription.first.done;
      return output.id;
    } catch (error) {
      // CQG keeps following a name that it has resolved, and counts that against its limits.
      if (subscription?.handler && this.#subscriptions.has(output)) this.#endResolution(subscription);
      this.#subscriptions.delete(output);
      this.dropOutput(output);
      throw error;
    }
  }

  protected remove(output: SymbolOutput): void {
    const subscription = this.#subscriptions.get(output)!;
    subscription.first.settle();
    this.#subscriptions.delete(output);
    this.#release(subscription);
    this.#endResolution(subscription);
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
    subscription.handler = undefined;
    const id = subscription.resolutionId = this.#session.nextRequestId();
    this.#session.send({
      informationRequests: [{
        id,
        subscribe: true,
        symbolResolutionRequest: { symbol: subscription.output.id.symbol },
      }],
    });
  }

  #endResolution({ resolutionId }: Subscription): void {
    this.#session.send({ informationRequests: [{ id: resolutionId, subscribe: false }] });
  }

  get #level(): number {
    return this.streams.includes("book") ? DEPTH_LEVEL : TRADE_LEVEL;
  }

  #setLevel(contractId: number, level: number): void {
    this.#session.send({
      marketDataSubscriptions: [{ contractId, level, requestId: this.#session.nextRequestId() }],
    });
  }

  /** Two names may resolve to one contract, which stays subscribed while either needs it. */
  #release(subscription: Subscription): void {
    const contractId = subscription.handler?.contractId;
    subscription.handler = undefined;
    if (contractId === undefined || this.#using(contractId).length > 0) return;
    this.#released.add(contractId);
    this.#setLevel(contractId, 0);
  }

  #using(contractId: number | undefined): Subscription[] {
    return [...this.#subscriptions.values()].filter(({ handler }) =>
      handler !== undefined && handler.contractId === contractId
    );
  }

  #onMessage(message: ServerMessage): void {
    if (!message.realTimeMarketData?.length) this.#lag.onHeartbeat(serverMsOf(message, this.#session.baseMs));
    for (const { messageType = 3, text = "" } of message.userMessages ?? []) {
      if (messageType === 1) this.noteError(`CQG says: ${text}`);
      if (messageType <= 2) this.warn(`CQG says: ${text}`);
    }
    for (const report of message.informationReports ?? []) {
      const subscription = [...this.#subscriptions.values()].find(({ resolutionId }) =>
        resolutionId === report.id
      );
      if (subscription) this.#onReport(subscription, report);
      else this.#resolver.onReport(report);
    }
    for (const status of message.marketDataSubscriptionStatuses ?? []) {
      if (status.level === 0 && this.#released.delete(status.contractId!)) continue;
      const subscriptions = this.#using(status.contractId);
      this.#hasStrayAck = subscriptions.length === 0 &&
        [...this.#subscriptions.values()].some(({ first }) => first.isPending);
      if (subscriptions.length === 0 && !this.#released.has(status.contractId!)) {
        this.noteError(`CQG acknowledged the contract ${status.contractId}, which was not asked for`);
      }
      for (const subscription of subscriptions) this.#onStatus(subscription, status);
    }
    for (const data of message.realTimeMarketData ?? []) {
      this.#corrections += data.corrections?.length ?? 0;
      const subscriptions = this.#using(data.contractId);
      this.#lag.onFrame(subscriptions[0]?.handler?.sentMsOf(data, this.#session.baseMs));
      for (const subscription of subscriptions) this.#onData(subscription, data);
    }
  }

  #onReport(subscription: Subscription, report: Report): void {
    const { output } = subscription;
    const { symbol } = output.id;
    const resolution = resolutionOf(symbol, report);
    // A name that stood for one contract alone, and is not known any more, has expired in the meantime.
    if (resolution.kind === "unknown" && subscription.contractSymbol?.endsWith(symbol)) {
      return this.#expire(subscription, `${symbol} is no longer listed`);
    }
    if ("why" in resolution) return this.#refuse(subscription, resolution.why, resolution.kind === "unknown");
    if (resolution.kind === "expired") return this.#expire(subscription, `${symbol} has expired`);
    const { metadata } = resolution;
    if (!metadata || metadata.contractId === subscription.handler?.contractId) return;
    const handler = new ContractHandler(
      output,
      metadata,
      subscription.depthLevels,
      subscription.shortfalls,
      this.#lag,
    );
    const roll = noteRoll(subscription, metadata);
    if (roll) this.warn(`${symbol} has rolled ${roll}.`);
    if (metadata.marketDataDelay) {
      this.warn(`CQG delays the data of ${symbol} by ${formatDuration(metadata.marketDataDelay)}.`);
    }
    this.#release(subscription);
    subscription.contractSymbol = metadata.contractSymbol;
    subscription.handler = handler;
    this.#setLevel(handler.contractId, this.#level);
  }

  #onStatus(
    subscription: Subscription,
    { statusCode = 0, level = this.#level, details, textMessage }: Status,
  ): void {
    const { output, handler } = subscription;
    const { symbol } = output.id;
    if (statusCode >= FIRST_FAILURE) {
      const said = details?.text ?? textMessage;
      const why = `CQG refused ${symbol} with code ${statusCode}${said ? ` (${said})` : ""}: ${
        DENIALS[statusCode] ?? "ask CQG about it"
      }`;
      return statusCode === EXPIRED ? this.#expire(subscription, why) : this.#refuse(subscription, why);
    }
    this.refusals.delete(output);
    subscription.first.settle();
    handler!.onStatus(statusCode, level, () => ++this.#counter);
  }

  #onData(subscription: Subscription, data: MarketData): void {
    const { handler } = subscription;
    subscription.first.settle();
    // The gap and the warning come from the handler, once.
    if (handler!.apply(data, this.#session.baseMs, () => ++this.#counter) > 0) this.countRejected();
  }

  #refuse(subscription: Subscription, why: string, isUnlisted = false): void {
    const { output, first } = subscription;
    if (first.isPending) {
      this.noteError(why);
      return first.settle(isUnlisted ? new UnlistedSymbol(why) : new OrderflowError(why));
    }
    this.noteRefusal([output], why);
    output.openGap({ stream: "both", cause: "refused", detail: why });
  }

  #expire(subscription: Subscription, why: string): void {
    if (subscription.first.isPending) return this.#refuse(subscription, why, true);
    this.warn(`${why}, so its subscription ends.`);
    this.end(subscription.output.id);
  }
}
