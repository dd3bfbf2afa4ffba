import { quote, UsageError } from "./errors.ts";
import { didYouMean } from "./suggest.ts";

const HOUR_MS = 3_600_000;

/** A time zone, by the platform's rules. A "wall" time is what its clocks show, counted like Unix milliseconds. */
export class TimeZone {
  static readonly UTC: TimeZone = new TimeZone("UTC");
  readonly name: string;
  // The offset that was asked for last, and the span in which it holds. Asking the platform takes microseconds.
  #offsetMs = 0;
  #suffix = "Z";
  #fromMs: number;
  #untilMs: number;

  private constructor(name: string) {
    this.name = name;
    [this.#fromMs, this.#untilMs] = name === "UTC" ? [-Infinity, Infinity] : [0, 0];
  }

  /** Takes a name such as `Asia/Kolkata`, an offset such as `+05:30`, or `local`. Without one, it is UTC. */
  static of(name = "UTC"): TimeZone {
    const typed = name.trim();
    if (/^(utc|z)$/i.test(typed)) return TimeZone.UTC;
    if (typed.toLowerCase() === "local") return new TimeZone(Temporal.Now.timeZoneId());
    try {
      return new TimeZone(new Temporal.ZonedDateTime(0n, typed).timeZoneId);
    } catch {
      const names = Intl.supportedValuesOf("timeZone");
      const city = typed.split("/").at(-1)!.replaceAll(" ", "_").toLowerCase();
      const same = names.find((each) => each.toLowerCase().endsWith(`/${city}`));
      throw new UsageError(
        `${quote(name)} is not a time zone; write it like Asia/Kolkata, America/New_York, +05:30 or local.` +
          (same ? ` Did you mean ${same}?` : didYouMean(typed, names)),
      );
    }
  }

  /** How far the zone's clocks are ahead of UTC at a Unix time. */
  offsetMsAt(ms: number): number {
    if (ms >= this.#fromMs && ms < this.#untilMs) return this.#offsetMs;
    const zoned = new Temporal.ZonedDateTime(BigInt(Math.floor(ms)) * 1_000_000n, this.name);
    const justAfter = zoned.add({ nanoseconds: 1 });
    this.#fromMs = justAfter.getTimeZoneTransition("previous")?.epochMilliseconds ?? -Infinity;
    this.#untilMs = zoned.getTimeZoneTransition("next")?.epochMilliseconds ?? Infinity;
    this.#suffix = zoned.offset;
    return this.#offsetMs = zoned.offsetNanoseconds / 1e6;
  }

  /** The offset as ISO 8601 writes it after a time. */
  suffixAt(ms: number): string {
    this.offsetMsAt(ms);
    return this.#suffix;
  }

  /** The Unix times at which the clocks show a wall time: none where they skip it, and two where they repeat it. */
  timesOf(wallMs: number): number[] {
    const offsets = new Set([-24, 24].map((hours) => this.offsetMsAt(wallMs + hours * HOUR_MS)));
    return [...offsets].map((offsetMs) => wallMs - offsetMs).filter((ms) =>
      ms + this.offsetMsAt(ms) === wallMs
    );
  }

  /** The first Unix time at which the clocks have reached a wall time, even if they skip it. */
  firstTimeOf(wallMs: number): number {
    const [first] = this.timesOf(wallMs);
    if (first !== undefined) return first;
    this.offsetMsAt(wallMs - 24 * HOUR_MS);
    return this.#untilMs;
  }
}
