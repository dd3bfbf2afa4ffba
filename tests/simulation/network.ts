import type { Network } from "../../lib/core/socket.ts";
import type { LoopbackHandlers, Peer } from "../../lib/testing/mod.ts";
import type { SimulatedClock } from "./clock.ts";

/** Sockets and HTTP in virtual time. Nothing is dialled, whatever the address. */
export class SimulatedNetwork implements Network {
  peers = new Set<Peer & { isSilent: boolean; lagMs: number }>();
  dialed: { url: string; atMs: number }[] = [];
  isRefusing = false;
  latencyMs = () => 2;
  onDelivered?: (frame: string | Uint8Array) => void;

  constructor(public clock: SimulatedClock, public handlers: LoopbackHandlers) {}

  dial: Network["dial"] = (url, listener) => {
    const { clock } = this;
    let isOpen = true;
    let lastAt = 0;
    // A socket keeps its order, however the latency varies.
    const later = (action: () => void) => {
      lastAt = Math.max(lastAt, clock.time + this.latencyMs() + peer.lagMs);
      clock.after(lastAt - clock.time + 1e-6, () => isOpen && action());
      lastAt += 1e-6;
    };
    const end = (
      code: number,
      reason = "",
    ) => (this.peers.delete(peer), later(() => (isOpen = false, listener.onClose(code, reason))));
    const peer = {
      path: new URL(url).pathname,
      isSilent: false,
      lagMs: 0,
      send: (value: unknown) => {
        const frame = typeof value === "string" || value instanceof Uint8Array
          ? value
          : JSON.stringify(value);
        if (this.peers.has(peer) && !peer.isSilent) {
          later(() => (this.onDelivered?.(frame), listener.onFrame(frame)));
        }
      },
      close: (code = 1005, reason = "") => end(code, reason),
      drop: () => end(1006),
    };
    this.dialed.push({ url, atMs: clock.time });
    if (this.isRefusing) end(1006, "refused");
    else later(() => (this.peers.add(peer), listener.onOpen(), this.handlers.onOpen?.(peer)));
    return {
      send: (frame) => void clock.after(1, () => !peer.isSilent && this.handlers.onFrame?.(peer, frame)),
      close: () => (isOpen = false, this.peers.delete(peer), Promise.resolve()),
    };
  };

  fetch = (async (url: string, { signal }: RequestInit) => {
    const wait = () =>
      new Promise((resolve, reject) => {
        this.clock.after(this.latencyMs(), () => resolve(undefined));
        signal?.addEventListener("abort", reject);
      });
    await wait();
    const { status = 200, headers, body } = await this.handlers.onRequest!(new URL(url), {});
    const text = typeof body === "string" ? body : JSON.stringify(body);
    await wait();
    return { status, headers: new Headers(headers), body: [new TextEncoder().encode(text)] };
  }) as unknown as typeof fetch;
}
