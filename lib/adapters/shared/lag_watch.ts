import { LAG_LIMIT_MS } from "../../core/coverage.ts";
import { ClockOffset, type SendTime, type Timeline } from "./timeline.ts";

/** Replacing a socket loses what it has yet to deliver, so it gets this long to catch up. */
const CATCH_UP_MS = 35_000;
/** A socket that has shown no time for this long is quiet, and its last lag says nothing any more. */
const LAG_LIFETIME_MS = 15_000;
/** A bridge may never answer its probes. */
const KEPT_PROBES = 1000;

/** What `check` has newly found. */
export type LagFinding = "late" | "falling-behind";

/** Measures one socket's lag, and knows up to when the socket has delivered all that the venue sent. */
export class LagWatch {
  /** The lag of the most timely frame in the last second that had any. One old frame is no lag. */
  lagMs = 0;
  /** When the venue sent the latest frame. A socket keeps its order, so nothing older is still on its way. */
  lastSent: SendTime;
  readonly #timeline: Timeline;
  #offset = new ClockOffset();
  /** A server's own clock may differ from the exchange's, so it has an offset of its own. */
  #serverOffset = new ClockOffset();
  #serverMs: number | undefined;
  #leastLagMs = Infinity;
  #frameLagMs = 0;
  #frameVenueMs = 0;
  #timedAtMs = -Infinity;
  #connectedAtMs = -Infinity;
  /** When each probe left that has had no answer yet, oldest first. */
  #probes: number[] = [];
  #late: { sinceMs: number; lagMs: number } | undefined;

  constructor(timeline: Timeline) {
    this.#timeline = timeline;
    this.lastSent = timeline.at();
  }

  get isLate(): boolean {
    return this.#late !== undefined;
  }

  /** A frame has come, with the venue's time if it has one. Returns when it was sent. `isAnswer` is for one that answers exactly one probe. */
  onFrame(venueMs?: number, isAnswer = false, nowMs: number = this.#timeline.clock.elapsed()): SendTime {
    const timeline = this.#timeline;
    timeline.heardAtMs = nowMs;
    if (venueMs === undefined) {
      const [probedAtMs = Infinity] = this.#probes.splice(0, isAnswer ? 1 : Infinity);
      // Without a time of its own, a frame may be as old as the lag, the freeze or the probe that it follows.
      const lagMs = nowMs - this.#timedAtMs < LAG_LIFETIME_MS + this.#frameLagMs ? this.#frameLagMs : 0;
      const sentMs = Math.min(nowMs - lagMs, timeline.watch.frozenSince(nowMs) ?? nowMs, probedAtMs);
      return this.lastSent = sentMs > this.lastSent.elapsedMs ? timeline.at(sentMs) : this.lastSent;
    }
    timeline.observe(venueMs, nowMs, this.#connectedAtMs);
    this.#frameLagMs = this.#offset.observe(venueMs, nowMs);
    // A time that stands still is that of one event told again, and shows nothing of the socket.
    if (venueMs !== this.#frameVenueMs) this.#leastLagMs = Math.min(this.#leastLagMs, this.#frameLagMs);
    this.#frameVenueMs = venueMs;
    this.#timedAtMs = nowMs;
    return this.lastSent = timeline.sentAt(venueMs, nowMs);
  }

  /** A sign of life has come, with the server's own time if it has one. That shows how long it was on its way. */
  onHeartbeat(serverMs: number | undefined): SendTime {
    if (serverMs === undefined || serverMs === this.#serverMs) return this.onFrame();
    const timeline = this.#timeline;
    const nowMs = timeline.clock.elapsed();
    this.#serverMs = serverMs;
    this.#probes = [];
    timeline.noteServerTime(serverMs, nowMs);
    const sentMs = nowMs - this.#serverOffset.observe(serverMs, nowMs);
    return this.lastSent = sentMs > this.lastSent.elapsedMs ? timeline.at(sentMs) : this.lastSent;
  }

  onProbe(): void {
    if (this.#probes.length < KEPT_PROBES) this.#probes.push(this.#timeline.clock.elapsed());
  }

  /** A new connection has no backlog. */
  onConnect(): void {
    this.lagMs = this.#frameLagMs = 0;
    this.#leastLagMs = Infinity;
    this.#probes = [];
    this.#late = undefined;
    this.#serverOffset = new ClockOffset();
    this.#connectedAtMs = this.#timeline.clock.elapsed();
    this.lastSent = this.#timeline.at();
  }

  /** Call once a second. */
  check(): LagFinding | undefined {
    const nowMs = this.#timeline.clock.elapsed();
    if (this.#leastLagMs < Infinity) this.lagMs = this.#leastLagMs;
    else if (nowMs - this.#timedAtMs > LAG_LIFETIME_MS) this.lagMs = 0;
    this.#leastLagMs = Infinity;
    const late = this.#late;
    if (this.lagMs < LAG_LIMIT_MS) return this.#late = undefined;
    if (late && nowMs - late.sinceMs < CATCH_UP_MS) return undefined;
    this.#late = { sinceMs: nowMs, lagMs: this.lagMs };
    if (!late) return "late";
    if (this.lagMs < late.lagMs - 1000) return undefined;
    this.#offset = new ClockOffset();
    this.#timeline.relearn();
    return "falling-behind";
  }
}
