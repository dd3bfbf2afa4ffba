import type { StreamName } from "../../core/events.ts";
import type { SymbolOutput } from "./symbol_output.ts";
import type { SendTime } from "./timeline.ts";

/** The cause of the gap of a stream that has stopped on a live socket. */
export const SILENT_STREAM = "silent-stream";
/** Asking after this long leaves time for the answer and for `GRACE_MS` within 30 s. */
const ASK_AFTER_MS = 20_000;
/** A stream that has yet to deliver, is in doubt or has stopped is not covered meanwhile, so it is asked about sooner. */
const ASK_SOON_MS = 2000;
const ASK_AGAIN_MS = 5000;
/** How long an event that the venue has named may take to arrive, beyond its socket's lag. */
export const GRACE_MS = 3000;
/** How far our wall clock is trusted, while no frame has shown the venue's. */
const CLOCK_DOUBT_MS = 60_000;

/** The venue's answer to the question of a stream's last event. */
export interface LastEvent {
  /** Rises with each event; -1 if there has been none. */
  readonly id: number;
  /** When that event happened, where the answer says so. */
  readonly venueMs?: number;
}

/** What a venue's rules tell the check, and do for it. */
export interface CheckedStream {
  /** The id up to which the stream has delivered; undefined before its first event. */
  lastId(): number | undefined;
  /** The venue has been quiet since this id. If events up to it are missing, `isLoss` is true and their gap must end. */
  goOnFrom(id: number, sent: SendTime, isLoss: boolean): void;
  /** The venue has moved on and the stream has not. Its gap is open, and it needs a new subscription. */
  onStopped(last: LastEvent): void;
}

/** Decides when to ask about one silent stream, and what an answer means. It is given the time, and does no I/O. */
export class SilenceCheck {
  readonly output: SymbolOutput;
  readonly stream: StreamName;
  /** When the present subscription was confirmed; undefined while there is none. */
  subscribedAt: SendTime | undefined = undefined;
  readonly #rules: CheckedStream;
  #heardAtMs = 0;
  #askedAtMs = -Infinity;
  /** An answer that is ahead of the stream, and waits for it. */
  #awaited: { last: LastEvent; sinceMs: number } | undefined;
  /** While the stream counts as stopped, the id in the latest answer. */
  #stoppedAtId: number | undefined;
  /** The id in the latest answer, if that was below ours. */
  #lowerId: number | undefined;

  constructor(output: SymbolOutput, stream: StreamName, rules: CheckedStream) {
    this.output = output;
    this.stream = stream;
    this.#rules = rules;
  }

  get hasStopped(): boolean {
    return this.#stoppedAtId !== undefined;
  }

  get isAwaiting(): boolean {
    return this.#awaited !== undefined;
  }

  onSubscribed(): void {
    this.subscribedAt ??= this.output.timeline.at();
    this.#heardAtMs = Math.max(this.#heardAtMs, this.subscribedAt.elapsedMs);
  }

  onUnsubscribed(): void {
    this.subscribedAt = this.#awaited = this.#stoppedAtId = undefined;
    this.#askedAtMs = -Infinity;
  }

  /** The stream has delivered a new event. From here on, its own ids show what is missing. */
  onEvent(nowMs: number): void {
    this.#heardAtMs = nowMs;
    this.#awaited = this.#lowerId = this.#stoppedAtId = undefined;
  }

  /** How long the stream has shown nothing, and not been asked about. */
  silentMs(nowMs: number): number {
    return this.subscribedAt && !this.#awaited
      ? nowMs - Math.max(this.#heardAtMs, this.#askedAtMs)
      : -Infinity;
  }

  /** Whether the stream has been without an event or an answer for so long that an operator should hear of it. */
  isLongUnproved(nowMs: number): boolean {
    const since = this.subscribedAt && (this.output.evidence[this.stream].last ?? this.subscribedAt);
    return since !== undefined && nowMs - since.elapsedMs >= ASK_AFTER_MS;
  }

  isDue(nowMs: number): boolean {
    const { reach, doubt } = this.output.evidence[this.stream];
    const isUnproved = (reach === undefined || doubt !== undefined) && this.#askedAtMs < this.#heardAtMs;
    return this.silentMs(nowMs) >= (this.hasStopped ? ASK_AGAIN_MS : isUnproved ? ASK_SOON_MS : ASK_AFTER_MS);
  }

  /** Takes the answer to a question that left at `asked`; undefined if there was none that could be used. */
  onAnswer(last: LastEvent | undefined, asked: SendTime, nowMs: number): void {
    const { subscribedAt, output, stream } = this;
    this.#askedAtMs = asked.elapsedMs;
    if (!last || !subscribedAt || this.#heardAtMs > asked.elapsedMs) return;
    const ours = this.#rules.lastId();
    if (this.#stoppedAtId === last.id) {
      this.#stoppedAtId = undefined;
      this.#rules.goOnFrom(last.id, asked, true);
    } else if (this.hasStopped) this.stop(last);
    else if (last.id === ours) this.#rules.goOnFrom(last.id, asked, false);
    else if (ours !== undefined && last.id < ours) this.#onLowerId(last, nowMs);
    else if (ours !== undefined && output.evidence[stream].doubt === undefined) this.#await(last, nowMs);
    else this.#judgeByTime(last, asked, subscribedAt, nowMs);
  }

  /** Call now and then, with the lag of the stream's socket. */
  expire(nowMs: number, graceMs: number): void {
    if (this.#awaited && nowMs - this.#awaited.sinceMs >= graceMs) this.stop(this.#awaited.last);
  }

  /** Declares that the stream has stopped, though the venue has gone on to `last`. */
  stop(last: LastEvent): void {
    this.#awaited = undefined;
    this.#stoppedAtId = last.id;
    const detail = "the venue went on, and the stream sent nothing";
    this.output.openGap({ stream: this.stream, cause: SILENT_STREAM, detail });
    this.#rules.onStopped(last);
  }

  /** One answer that is behind the stream may come from a cache. Answers that rise from there show ids that have begun again. */
  #onLowerId(last: LastEvent, nowMs: number): void {
    if (last.id > (this.#lowerId ?? Infinity)) this.#await(last, nowMs);
    this.#lowerId = last.id;
  }

  #await(last: LastEvent, nowMs: number): void {
    // An event that is yet to happen by the stream's clock cannot be missing from it.
    const { venueMs = Infinity } = this.output.timeline.at(nowMs);
    if ((last.venueMs ?? 0) < venueMs + GRACE_MS) this.#awaited = { last, sinceMs: nowMs };
  }

  /** The subscription has delivered nothing yet, so what matters is whether the venue's last event came before it. */
  #judgeByTime(last: LastEvent, asked: SendTime, subscribedAt: SendTime, nowMs: number): void {
    const { timeline, evidence } = this.output;
    const isLoss = evidence[this.stream].doubt !== undefined;
    const startMs = Number(timeline.momentOf(subscribedAt).exchange) / 1e6;
    const doubtMs = timeline.knowsVenueClock ? 0 : CLOCK_DOUBT_MS;
    const eventMs = last.id < 0 ? -Infinity : last.venueMs;
    if (eventMs !== undefined && eventMs > startMs + doubtMs) return this.#await(last, nowMs);
    if (eventMs !== undefined && eventMs < startMs - doubtMs) evidence[this.stream].first ??= subscribedAt;
    this.#rules.goOnFrom(last.id, asked, isLoss);
  }
}
