import type { Network } from "../../lib/net/socket.ts";
import type { LoopbackHandlers, Peer } from "../../lib/testing/mod.ts";
import type { SimulatedClock } from "./clock.ts";

/** The venue's end of a socket, with the faults that it can have. */
export interface SimulatedPeer extends Peer {
  isSilent: boolean;
  lagMs: number;
  /** Adds to `lagMs` for a frame that is sent now. */
  growingLagMs?: () => number;
  /** Ends the connection and loses what is still on its way, which `drop` delivers first. */
  cut(): void;
}

/** Sockets and HTTP in virtual time. Nothing is dialled, whatever the address. */
export class SimulatedNetwork implements Network {
  peers = new Set<SimulatedPeer>();
  dialed: { url: string; atMs: number }[] = [];
  isRefusing = false;
  latencyMs = () => 2;
  onDelivered?: (frame: string | Uint8Array) => void;

  constructor(public clock: SimulatedClock, public handlers: LoopbackHandlers) {}

  dial: Network["dial"] = (url, listener) => {
    const { clock } = this;
    let isOpen = true;
    let lastAt = 0;
    let isCut = false;
    let packet = { sentAt: -1, latencyMs: 0 };
    // A socket keeps its order, however the latency varies. What is sent at one instant arrives together.
    const later = (action: () => void) => {
      if (packet.sentAt !== clock.time) packet = { sentAt: clock.time, latencyMs: this.latencyMs() };
      lastAt = Math.max(lastAt, clock.time + packet.latencyMs + peer.lagMs + (peer.growingLagMs?.() ?? 0));
      clock.at(lastAt, () => isOpen && !isCut && action());
    };
    const end = (
      code: number,
      reason = "",
    ) => (this.peers.delete(peer), later(() => (isOpen = false, listener.onClose(code, reason))));
    const peer: SimulatedPeer = {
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
      cut: () => {
        isCut = true;
        this.peers.delete(peer);
        clock.after(this.latencyMs(), () => isOpen && (isOpen = false, listener.onClose(1006, "")));
      },
    };
    this.dialed.push({ url, atMs: clock.time });
    if (this.isRefusing) end(1006, "refused");
    else later(() => (this.peers.add(peer), listener.onOpen(), this.handlers.onOpen?.(peer)));
    return {
      send: (frame) =>
        void clock.outsideAt(clock.time + 1, () => !peer.isSilent && this.handlers.onFrame?.(peer, frame)),
      close: () => (isOpen = false, this.peers.delete(peer), Promise.resolve()),
    };
  };

  fetch = (async (url: string, { signal }: RequestInit) => {
    const wait = (timer: "at" | "outsideAt") =>
      new Promise((resolve, reject) => {
        this.clock[timer](this.clock.time + this.latencyMs(), () => resolve(undefined));
        signal?.addEventListener("abort", reject);
      });
    await wait("outsideAt");
    const { status = 200, headers, body } = await this.handlers.onRequest!(new URL(url), {});
    const text = typeof body === "string" ? body : JSON.stringify(body);
    await wait("at");
    return { status, headers: new Headers(headers), body: [new TextEncoder().encode(text)] };
  }) as unknown as typeof fetch;
}
