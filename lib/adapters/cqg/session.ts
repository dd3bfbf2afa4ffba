import { OrderflowError } from "../../core/errors.ts";
import { type Frame, type Network, SupervisedSocket } from "../../net/socket.ts";
import { VERSION } from "../../core/version.ts";
import type { AdapterConfig } from "../contract.ts";
import type { Notes } from "../shared/recorder_context.ts";
import {
  baseTimeMs,
  checkRedirect,
  EVICTED_MS,
  LogonAllowance,
  logonRefusal,
  REDIRECTED,
  SessionEnd,
} from "./logon_rules.ts";
import { formatDuration } from "../../core/units.ts";
import { decode, encode } from "./protobuf.ts";
import { type ClientMessage, ClientMsg, FIRST_FAILURE, type ServerMessage, ServerMsg } from "./schema.ts";

export interface SessionListener {
  onLogon(): void;
  /** Reports, statuses, market data and notices. It may throw to end the connection. */
  onMessage(message: ServerMessage): void;
  /** A ping is about to leave. */
  onProbe(): void;
  onUnusable(error: unknown): void;
  onDown(error: Error): void;
  onFailedAttempt(error: Error): void;
  onGiveUp(error: Error): void;
}

const SILENCE_MS = 45_000;
/** Level 3 would let a server that is behind drop trades. */
const MAX_COLLAPSING_LEVEL = 2;
const REDIRECTED_OFF = 2;

/** Logon, logoff, redirects and pings. */
export class CqgSession {
  readonly socket: SupervisedSocket;
  readonly allowance = new LogonAllowance();
  /** What this logon's times count from, in Unix milliseconds. */
  baseMs = 0;
  readonly #listener: SessionListener;
  readonly #network: Network;
  /** CQG counts logons for each user, and its demo has a count of its own. */
  readonly #noteKey: string;
  #notes: Notes | undefined;
  #hasLoggedOn = false;
  #redirectUrl: string | undefined;
  #redirects = 0;
  #requestId = 0;
  #pings = 0;

  constructor(
    endpoint: string,
    login: { user: string; password: string },
    config: AdapterConfig,
    listener: SessionListener,
    network: Network,
  ) {
    this.#listener = listener;
    this.#network = network;
    this.#noteKey = `cqg logons ${new URL(endpoint).hostname} ${login.user}`;
    const appName = config.appName ?? "orderflow";
    const logon: ClientMessage["logon"] = {
      userName: login.user,
      password: login.password,
      privateLabel: appName,
      clientAppId: appName,
      clientVersion: `orderflow-${VERSION}`,
      // Left out, this would throw out the user's other login.
      dropConcurrentSession: config.dropConcurrentSession ?? false,
      maxCollapsingLevel: MAX_COLLAPSING_LEVEL,
      protocolVersionMinor: 230,
      protocolVersionMajor: 2,
    };
    const deadAfterMs = config.silenceTimeoutMs ?? SILENCE_MS;
    this.socket = new SupervisedSocket({
      url: () => {
        // A redirect holds for one connection; a later one asks the user's endpoint again.
        const url = this.#redirectUrl ?? endpoint;
        if (this.#redirectUrl === undefined) this.#redirects = 0;
        this.#redirectUrl = undefined;
        return url;
      },
      onOpen: () => this.send({ logon }),
      onUp: () => listener.onLogon(),
      onFrame: (frame) => this.#onFrame(frame),
      onDown: listener.onDown,
      onFailedAttempt: listener.onFailedAttempt,
      onGiveUp: listener.onGiveUp,
      retryDelayMs: (attempt, error) => {
        const leastMs = error instanceof SessionEnd ? error.retryAfterMs : 0;
        return leastMs === undefined
          ? undefined
          : Math.max(leastMs, this.allowance.delayMs(attempt, network.clock.elapsed()));
      },
      probe: () => {
        listener.onProbe();
        this.send({ ping: { token: `c-${++this.#pings}`, pingUtcTime: this.#nowOffset() } });
      },
      probeAfterMs: deadAfterMs / 3,
      deadAfterMs,
      stableAfterMs: 60_000,
    }, network);
  }

  /** With `notes`, the logons of earlier processes count too. */
  async connect(notes: Notes | undefined): Promise<void> {
    const { clock } = this.#network;
    this.#notes = notes;
    const noted = notes?.read(this.#noteKey);
    if (noted) {
      this.allowance.restore(noted, clock);
      const [used, waitMs] = [this.allowance.used(clock.elapsed()), this.allowance.waitMs(clock.elapsed())];
      this.#hasLoggedOn ||= used > 0;
      if (waitMs > 0) {
        throw new SessionEnd(
          `CQG allows 200 logons a day, and ${used} are used, so the next must wait ${
            formatDuration(waitMs)
          }`,
          waitMs,
        );
      }
    }
    await this.socket.connect();
  }

  /** Ids count from 1 at each logon, and none is used twice. */
  nextRequestId(): number {
    return ++this.#requestId;
  }

  send(message: ClientMessage): void {
    this.socket.send(encode(ClientMsg, message));
  }

  close(): Promise<void> {
    if (this.socket.isUp) this.send({ logoff: { textMessage: "bye" } });
    return this.socket.close();
  }

  #nowOffset(): number {
    return Math.floor(this.#network.clock.now()) - this.baseMs;
  }

  #onFrame(frame: Frame): void {
    if (typeof frame === "string") return this.#listener.onUnusable("it is text, not protobuf");
    try {
      const message = decode(ServerMsg, frame);
      if (message.logonResult && !this.socket.isUp) this.#onLogonResult(message.logonResult);
      if (message.ping) {
        this.send({ pong: { pingUtcTime: 0, ...message.ping, pongUtcTime: this.#nowOffset() } });
      }
      if (this.socket.isUp) this.#listener.onMessage(message);
      if (message.loggedOff) this.#onLoggedOff(message.loggedOff);
    } catch (error) {
      if (!(error instanceof OrderflowError)) throw error;
      // With no sequence numbers, nothing shows what a bad frame held, so only a new snapshot can be trusted.
      if (!(error instanceof SessionEnd)) this.#listener.onUnusable(error);
      this.socket.fail(
        error instanceof SessionEnd
          ? error
          : new OrderflowError(`a message could not be used: ${error.message}`),
      );
    }
  }

  #onLogonResult(
    { resultCode = 0, baseTime, textMessage, redirectUrl }: NonNullable<ServerMessage["logonResult"]>,
  ): void {
    if (resultCode === REDIRECTED) {
      this.#redirectUrl = checkRedirect(redirectUrl, ++this.#redirects);
      return this.socket.redial();
    }
    if (resultCode >= FIRST_FAILURE) throw logonRefusal(resultCode, textMessage, this.#hasLoggedOn);
    this.#hasLoggedOn = true;
    this.allowance.spend(this.#network.clock.elapsed());
    this.#notes?.write(this.#noteKey, this.allowance.save(this.#network.clock));
    this.baseMs = baseTimeMs(baseTime);
    this.#requestId = 0;
    this.socket.ready();
  }

  #onLoggedOff({ logoffReason, textMessage, redirectUrl }: NonNullable<ServerMessage["loggedOff"]>): never {
    if (logoffReason === REDIRECTED_OFF) {
      this.#redirectUrl = checkRedirect(redirectUrl, ++this.#redirects);
      throw new SessionEnd("CQG moved the session to another server", 0);
    }
    const why = logoffReason === 4 ? "another connection took over the session" : "CQG ended the session";
    const isEvicted = logoffReason === 3 || logoffReason === 4;
    throw new SessionEnd(
      `${why}${textMessage ? ` (${textMessage})` : ""}${isEvicted ? "; the next logon is in 5 minutes" : ""}`,
      isEvicted ? EVICTED_MS : 0,
    );
  }
}
