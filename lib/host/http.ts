import { OrderflowError, UsageError } from "../core/errors.ts";
import { builtin, explain, isDeno } from "./runtime.ts";

export interface HttpRequest {
  readonly method: string;
  /** The Host header as sent. */
  readonly host: string;
  readonly url: URL;
}

export interface HttpReply {
  readonly status?: number;
  readonly type?: string;
  readonly headers?: Record<string, string>;
  readonly body: string;
}

/** A running HTTP server. */
export interface HttpServer {
  /** Its address, such as `http://127.0.0.1:8080`. */
  readonly url: string;
  /** Stops listening. */
  close(): Promise<void>;
}

type Handler = (request: HttpRequest) => HttpReply | Promise<HttpReply>;

/** Reads `PORT` or `HOST:PORT`. A bare port means loopback. */
export function parseListenAddress(text: string): { hostname: string; port: number } {
  const match = /^(?:\[?(.*?)\]?:)?(\d{1,5})$/.exec(text.trim());
  if (match && Number(match[2]) < 65536) return { hostname: match[1] || "127.0.0.1", port: Number(match[2]) };
  throw new UsageError(`"${text}" is not a port; write it like 9464, or 0.0.0.0:9464 for other machines.`);
}

async function answer(
  handler: Handler,
  method: string,
  host: string,
  target: string,
): Promise<{ status: number; headers: Record<string, string>; body: string }> {
  let reply: HttpReply;
  try {
    reply = await handler({ method, host, url: new URL(target, "http://localhost") });
  } catch (error) {
    reply = { status: error instanceof UsageError ? 400 : 500, body: `${explain(error)}\n` };
  }
  const headers = {
    "content-type": `${reply.type ?? "text/plain"}; charset=utf-8`,
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
    ...reply.headers,
  };
  return { status: reply.status ?? 200, headers, body: reply.body };
}

export async function serveHttp(hostname: string, port: number, handler: Handler): Promise<HttpServer> {
  const urlOf = (bound: number): string =>
    `http://${hostname.includes(":") ? `[${hostname}]` : hostname}:${bound}`;
  try {
    if (isDeno) {
      const server = Deno.serve({ hostname, port, onListen() {} }, async (request) => {
        const reply = await answer(handler, request.method, request.headers.get("host") ?? "", request.url);
        return new Response(reply.body, reply);
      });
      return { url: urlOf(server.addr.port), close: () => server.shutdown() };
    }
    const server = builtin("node:http").createServer(async (request, response) => {
      const reply = await answer(
        handler,
        request.method ?? "",
        request.headers.host ?? "",
        request.url ?? "/",
      );
      response.writeHead(reply.status, reply.headers).end(reply.body);
    });
    await new Promise<void>((resolve, reject) =>
      server.once("error", reject).listen(port, hostname, resolve)
    );
    return {
      url: urlOf((server.address() as { port: number }).port),
      close: () =>
        new Promise((resolve) => {
          server.close(() => resolve());
          server.closeAllConnections();
        }),
    };
  } catch (error) {
    throw new OrderflowError(`Cannot listen on ${hostname}:${port}: ${explain(error)}.`, { cause: error });
  }
}
