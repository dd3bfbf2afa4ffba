import { createServer } from "node:http";
// @ts-types="npm:@types/ws@8.18.2"
import { WebSocketServer } from "ws";

/** One client of a `LoopbackServer`. */
export interface Peer {
  /** The path and query that it asked for. */
  readonly path: string;
  /** Sends text, bytes, or anything else as JSON. */
  send(frame: unknown): void;
  /** Closes in good order. */
  close(code?: number, reason?: string): void;
  /** Cuts the connection without a word. */
  drop(): void;
}

/** An HTTP answer; a body that is no string is sent as JSON. */
export interface LoopbackReply {
  /** 200 by default. */
  readonly status?: number;
  /** Further headers. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The content. */
  readonly body: unknown;
}

/** What a `LoopbackServer` does. */
export interface LoopbackHandlers {
  /** Answers a GET; 404 by default. */
  onRequest?(url: URL, headers: Readonly<Record<string, unknown>>): LoopbackReply | Promise<LoopbackReply>;
  /** A client has connected. */
  onOpen?(peer: Peer): void;
  /** A client has sent a frame. */
  onFrame?(peer: Peer, frame: string | Uint8Array): void;
}

/** HTTP and WebSocket on one free port of 127.0.0.1, for playing a venue in tests. */
export class LoopbackServer {
  /** The clients that are connected now. */
  readonly peers: Set<Peer> = new Set();
  /** How many have connected in all. */
  connections = 0;
  readonly #silenced = new WeakSet<Peer>();
  #port = 0;
  #close: () => Promise<void> = () => Promise.resolve();

  /** Starts listening. */
  static async start(handlers: LoopbackHandlers): Promise<LoopbackServer> {
    const server = new LoopbackServer();
    await server.#listen(handlers);
    return server;
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Such as `ws://127.0.0.1:40000`. */
  get wsUrl(): string {
    return `ws://127.0.0.1:${this.#port}`;
  }

  /** Such as `http://127.0.0.1:40000`. */
  get httpUrl(): string {
    return `http://127.0.0.1:${this.#port}`;
  }

  /** Sends a frame to every client. */
  broadcast(frame: unknown): void {
    for (const peer of this.peers) peer.send(frame);
  }

  /** Cuts every connection without a word. */
  drop(): void {
    for (const peer of [...this.peers]) peer.drop();
  }

  /** Keeps today's connections open, but neither hears nor tells them anything. New ones work. */
  silence(): void {
    for (const peer of this.peers) this.#silenced.add(peer);
  }

  /** Cuts every connection and stops listening. */
  close(): Promise<void> {
    return this.#close();
  }

  async #listen(handlers: LoopbackHandlers): Promise<void> {
    const http = createServer(async (request, response) => {
      const reply = await handlers.onRequest?.(new URL(request.url!, this.httpUrl), request.headers) ??
        { status: 404, body: "" };
      response.writeHead(reply.status ?? 200, {
        "content-type": "application/json",
        connection: "close",
        ...reply.headers,
      });
      response.end(typeof reply.body === "string" ? reply.body : JSON.stringify(reply.body));
    });
    const sockets = new WebSocketServer({ server: http });
    sockets.on("connection", (socket, request) => {
      const peer: Peer = {
        path: request.url!,
        send: (frame) => {
          if (this.#silenced.has(peer) || socket.readyState !== socket.OPEN) return;
          socket.send(
            typeof frame === "string" || frame instanceof Uint8Array ? frame : JSON.stringify(frame),
          );
        },
        close: (code, reason) => socket.close(code, reason),
        drop: () => (this.peers.delete(peer), socket.terminate()),
      };
      this.peers.add(peer);
      this.connections++;
      socket.on("error", () => {}).on("close", () => this.peers.delete(peer)).on(
        "message",
        (data, isBinary) => {
          if (!this.#silenced.has(peer)) {
            handlers.onFrame?.(peer, isBinary ? new Uint8Array(data as ArrayBuffer) : String(data));
          }
        },
      );
      handlers.onOpen?.(peer);
    });
    await new Promise<void>((resolve) => http.listen(0, "127.0.0.1", resolve));
    this.#port = (http.address() as { port: number }).port;
    this.#close = () => {
      this.drop();
      sockets.close();
      http.close();
      http.closeAllConnections();
      return new Promise((resolve) => setTimeout(resolve, 5));
    };
  }
}
