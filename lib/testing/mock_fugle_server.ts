import { isObject, type JsonObject, parseObject } from "../core/json.ts";
import type { Subscription } from "../fugle/stream_types.ts";
import { type LoopbackHandlers, LoopbackServer, type Peer } from "./loopback_server.ts";

/** How a `MockFugleServer` behaves. */
export interface MockFugleOptions {
  /** The one credential that it accepts; any by default. */
  readonly secret?: string;
  /** Sees each frame first. Returning true keeps the server from answering it. */
  readonly intercept?: (frame: Record<string, unknown>, peer: Peer) => boolean | void;
  /** Answers REST calls. */
  readonly onRequest?: LoopbackHandlers["onRequest"];
}

type Held = Subscription & { readonly id: string };

/** Fugle's stream protocol on loopback: login, subscriptions, pings, and data on demand. */
export class MockFugleServer {
  /** Every frame that clients have sent. */
  readonly received: Record<string, unknown>[] = [];
  readonly #options: MockFugleOptions;
  readonly #sessions = new WeakMap<Peer, Held[]>();
  #server!: LoopbackServer;
  #nextId = 1;

  private constructor(options: MockFugleOptions) {
    this.#options = options;
  }

  /** Starts listening. */
  static async start(options: MockFugleOptions = {}): Promise<MockFugleServer> {
    const mock = new MockFugleServer(options);
    mock.#server = await LoopbackServer.start({
      onRequest: options.onRequest,
      onFrame: (peer, frame) => mock.#onFrame(peer, parseObject(String(frame))),
    });
    return mock;
  }

  /** The server beneath, which can drop connections, fall silent or send anything. */
  get server(): LoopbackServer {
    return this.#server;
  }

  /** The `baseUrl` for stream clients. */
  get baseUrl(): string {
    return `${this.#server.wsUrl}/marketdata`;
  }

  /** The `baseUrl` for REST clients. */
  get restBaseUrl(): string {
    return `${this.#server.httpUrl}/marketdata`;
  }

  /** What the connected clients are subscribed to. */
  get subscriptions(): (Subscription & { readonly id: string })[] {
    return [...this.#server.peers].flatMap((peer) => this.#sessions.get(peer) ?? []);
  }

  /** Sends a payload to those who are subscribed to its symbol on the channel, and returns how many they are. */
  push(
    channel: Subscription["channel"],
    data: { readonly symbol: string; readonly [key: string]: unknown },
    event: "data" | "snapshot" = "data",
  ): number {
    let count = 0;
    for (const peer of this.#server.peers) {
      for (
        const { id } of this.#sessions.get(peer)?.filter((held) =>
          held.channel === channel && held.symbol === data.symbol
        ) ?? []
      ) {
        peer.send({ event, data, id, channel });
        count++;
      }
    }
    return count;
  }

  /** Cuts every connection and stops listening. */
  close(): Promise<void> {
    return this.#server.close();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #onFrame(peer: Peer, frame: JsonObject): void {
    this.received.push(frame);
    if (this.#options.intercept?.(frame, peer)) return;
    const data = isObject(frame.data) ? frame.data : {};
    const held = this.#sessions.get(peer);
    if (frame.event === "auth") return this.#logIn(peer, data.apikey ?? data.token ?? data.sdkToken);
    if (!held) return peer.send({ event: "error", code: 1002, data: { message: "Forbidden resource" } });
    if (frame.event === "ping") {
      peer.send({ event: "pong", data: { time: Date.now() * 1000, state: data.state } });
    }
    if (frame.event === "subscriptions") peer.send({ event: "subscriptions", data: held });
    if (frame.event === "subscribe") {
      const { symbols, symbol, ...rest } = data;
      const added = [symbols ?? symbol].flat().map((name) =>
        ({ id: `sub-${this.#nextId++}`, ...rest, symbol: name }) as Held
      );
      held.push(...added);
      peer.send({ event: "subscribed", data: symbols ? added : added[0] });
    }
    if (frame.event === "unsubscribe") {
      const gone = held.filter(({ id }) => [data.ids ?? data.id].flat().includes(id));
      this.#sessions.set(peer, held.filter((each) => !gone.includes(each)));
      if (gone.length > 0) peer.send({ event: "unsubscribed", data: data.ids ? gone : gone[0] });
    }
  }

  #logIn(peer: Peer, secret: unknown): void {
    if (secret && secret === (this.#options.secret ?? secret)) {
      this.#sessions.set(peer, []);
      return peer.send({ event: "authenticated", data: { message: "Authenticated successfully" } });
    }
    peer.send({ event: "error", code: 1000, data: { message: "Invalid authentication credentials" } });
    peer.close();
  }
}
