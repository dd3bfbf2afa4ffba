import { concatBytes } from "../core/byte_writer.ts";
import { messageOf, OrderflowError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { LinkFault } from "./faults.ts";
import { proxyNote } from "./proxy.ts";
import type { Network } from "./socket.ts";
import { formatDuration } from "../core/units.ts";
import { safeUrl } from "./urls.ts";

export interface HttpAnswer {
  readonly status: number;
  readonly headers: Headers;
  readonly text: string;
}

export interface GetOptions {
  readonly timeoutMs: number;
  /** Lets the time-out begin anew with each part of the answer, so that a slow one is not cut off. */
  readonly isPatient?: boolean;
  readonly headers?: Record<string, string>;
  readonly signal?: AbortSignal;
}

/** Even a patient call ends, or an answer that drips for ever would hold its caller. */
const LONGEST_CALL_MS = 600_000;

async function readText(response: Response, onChunk: () => void): Promise<string> {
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
    onChunk();
  }
  return new TextDecoder().decode(concatBytes(chunks));
}

/** One GET, bounded in time and size. It follows no redirect, which would carry a key to another host. */
export async function httpGet(
  network: Network,
  url: string,
  options: GetOptions,
): Promise<HttpAnswer> {
  const { timeoutMs, isPatient, headers, signal } = options;
  signal?.throwIfAborted();
  if (network.get) return await network.get(url, options);
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const { clock } = network;
  const startMs = clock.elapsed();
  let cancel = clock.after(timeoutMs, abort);
  const onChunk = (): void => {
    if (!isPatient || clock.elapsed() - startMs > LONGEST_CALL_MS) return;
    cancel();
    cancel = clock.after(timeoutMs, abort);
  };
  signal?.addEventListener("abort", abort);
  try {
    const response = await network.fetch(url, { headers, signal: controller.signal, redirect: "manual" });
    return { status: response.status, headers: response.headers, text: await readText(response, onChunk) };
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof OrderflowError) throw error;
    const { origin } = new URL(url);
    if (controller.signal.aborted) {
      throw new LinkFault(
        "timeout",
        `${origin} did not answer within ${formatDuration(timeoutMs)}${proxyNote(url)}`,
      );
    }
    const why = messageOf((error as Error).cause ?? error)
      .replace(/^error sending request.*?\): |\. Is the computer able .*/g, "");
    throw new LinkFault(
      "refused",
      `cannot reach ${origin}${proxyNote(url)}: ${why.replaceAll(url, safeUrl(url))}`,
    );
  } finally {
    cancel();
    signal?.removeEventListener("abort", abort);
  }
}
