import { concatBytes } from "../core/byte_writer.ts";
import { messageOf, OrderflowError, UsageError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { LinkFault, type Network, safeUrl } from "./socket.ts";
import { formatDuration } from "../core/units.ts";

export interface HttpAnswer {
  readonly status: number;
  readonly headers: Headers;
  readonly text: string;
}

export interface GetOptions {
  readonly timeoutMs: number;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
}

async function readText(response: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    if ((size += chunk.length) > LIMITS.responseBytes) {
      throw new LinkFault(
        "oversized",
        `the answer is larger than the limit of ${LIMITS.responseBytes >> 20} MiB`,
      );
    }
    chunks.push(chunk);
  }
  return new TextDecoder().decode(concatBytes(chunks));
}

/** One GET, bounded in time and size. It follows no redirect, which would carry a key to another host. */
export async function httpGet(
  network: Network,
  url: string,
  { timeoutMs, headers, signal }: GetOptions,
): Promise<HttpAnswer> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const cancel = network.clock.after(timeoutMs, abort);
  signal?.addEventListener("abort", abort);
  try {
    const response = await network.fetch(url, { headers, signal: controller.signal, redirect: "manual" });
    return { status: response.status, headers: response.headers, text: await readText(response) };
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof OrderflowError) throw error;
    const { origin } = new URL(url);
    if (controller.signal.aborted) {
      throw new LinkFault("timeout", `${origin} did not answer within ${formatDuration(timeoutMs)}`);
    }
    const why = messageOf((error as Error).cause ?? error)
      .replace(/^error sending request.*?\): |\. Is the computer able .*/g, "");
    throw new LinkFault("refused", `cannot reach ${origin}: ${why.replaceAll(url, safeUrl(url))}`);
  } finally {
    cancel();
    signal?.removeEventListener("abort", abort);
  }
}

/** Checks a user's URL against the schemes that it may have, and drops trailing slashes. */
export function checkUrl(what: string, url: string, schemes: readonly string[]): string {
  const text = url.trim();
  if (URL.canParse(text) && schemes.includes(new URL(text).protocol.slice(0, -1))) {
    return text.replace(/(?<=[^/:])\/+$/, "");
  }
  throw new UsageError(
    `${what} cannot be "${safeUrl(url)}"; it must start with ${schemes.map((s) => `${s}://`).join(" or ")}.`,
  );
}

export const isBareOrigin = (url: string): boolean => new URL(url).pathname.length <= 1;

export const isLoopback = (url: string): boolean =>
  /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
