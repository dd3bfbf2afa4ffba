import { type Clock, sleep } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import { GRACE_MS, type LastEvent, type SilenceCheck } from "./silence_check.ts";

/** At a stop, a stream that has been silent for this long is asked about once more. */
const LAST_ASK_MS = 1000;
/** How long a stop waits for those answers. */
const LAST_WAIT_MS = 1500;
/** A stream that was silent for this long before the stop has had its grace. */
const LAST_GRACE_MS = 1000;

/** How a provider asks its venue. */
export interface Questioner {
  /** How many questions may be under way. The rest wait here, where the busiest symbol goes first. */
  readonly concurrency: number;
  /** Calls `onSend` as the question leaves. Resolves to undefined if it was not sent. */
  ask(check: SilenceCheck, onSend: () => void): Promise<LastEvent | undefined>;
  /** Hears why a question got no answer that could be used. */
  onUnanswered(check: SilenceCheck, why: string): void;
  /** The lag of the socket that carries a stream. */
  lagMs(check: SilenceCheck): number;
}

/** Asks a venue about its silent streams, and hands the answers to their checks. */
export class SilenceWatch {
  readonly checks = new Set<SilenceCheck>();
  readonly #clock: Clock;
  readonly #questioner: Questioner;
  readonly #underWay = new Set<SilenceCheck>();
  /** Set as the recording stops: the checks that are still to be asked once more. */
  #last: Set<SilenceCheck> | undefined;

  constructor(clock: Clock, questioner: Questioner) {
    this.#clock = clock;
    this.#questioner = questioner;
  }

  /** Call once a second. */
  tick(): void {
    for (const check of this.checks) {
      if (check.isAwaiting) check.expire(this.#clock.elapsed(), GRACE_MS + this.#questioner.lagMs(check));
    }
    this.#askNext();
  }

  /** Asks once more about each silent stream, so that the quiet end of a recording is covered too. */
  async finish(): Promise<void> {
    const startMs = this.#clock.elapsed();
    const last = this.#last = new Set(
      [...this.checks].filter((check) =>
        check.silentMs(startMs) >= (check.output.evidence[check.stream].reach ? LAST_ASK_MS : 0)
      ),
    );
    this.#askNext();
    const isBusy = (): boolean =>
      last.size + this.#underWay.size > 0 || [...this.checks].some((check) => check.isAwaiting);
    while (isBusy() && this.#clock.elapsed() - startMs < LAST_WAIT_MS) {
      await sleep(10, undefined, this.#clock);
    }
    for (const check of this.checks) {
      check.expire(this.#clock.elapsed(), LAST_GRACE_MS + this.#questioner.lagMs(check));
    }
    this.#last = undefined;
  }

  #askNext(): void {
    const room = this.#questioner.concurrency - this.#underWay.size;
    if (room <= 0) return;
    const nowMs = this.#clock.elapsed();
    // The wait counts too, so that quiet symbols get their turn when the budget is short.
    const urgency = (check: SilenceCheck): number => (check.output.messages + 1) * check.silentMs(nowMs);
    const due = (this.#last ? [...this.#last] : [...this.checks].filter((check) => check.isDue(nowMs)))
      .filter((check) => !this.#underWay.has(check)).sort((a, b) => urgency(b) - urgency(a));
    for (const check of due.slice(0, room)) this.#ask(check);
  }

  async #ask(check: SilenceCheck): Promise<void> {
    const { timeline } = check.output;
    let asked = timeline.at();
    this.#underWay.add(check);
    this.#last?.delete(check);
    const last = await this.#questioner.ask(check, () => asked = timeline.at()).catch((error) =>
      void (this.checks.has(check) && this.#questioner.onUnanswered(check, messageOf(error)))
    );
    this.#underWay.delete(check);
    if (!this.checks.has(check)) return;
    check.onAnswer(last, asked, this.#clock.elapsed());
    this.#askNext();
  }
}

/** Spaces out the replacements of one socket, so that a stream which stays silent costs few connections. */
export class ReplacementPace {
  #lastMs = -Infinity;
  #pauseMs = 0;

  /** Whether a replacement may begin now. If so, it counts as begun. */
  allows(nowMs: number): boolean {
    const sinceMs = nowMs - this.#lastMs;
    if (sinceMs < this.#pauseMs) return false;
    this.#pauseMs = sinceMs > 600_000 ? 10_000 : Math.min(300_000, 2 * this.#pauseMs);
    this.#lastMs = nowMs;
    return true;
  }
}
