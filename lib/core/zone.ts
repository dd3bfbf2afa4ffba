import { quote, UsageError } from "./errors.ts";
import { didYouMean } from "./suggest.ts";

const HOUR_MS = 3_600_000;
const AREAS = ["Africa", "America", "Asia", "Australia", "Europe", "Pacific"];

/** What traders may mean by an abbreviation. It can stand for several zones, or for half of one's year. */
const ABBREVIATIONS: readonly [RegExp, string][] = [
  [/^E[SD]?T$/i, "America/New_York"],
  [/^CST$/i, "America/Chicago or Asia/Shanghai"],
  [/^CD?T$/i, "America/Chicago"],
  [/^M[SD]?T$/i, "America/Denver"],
  [/^P[SD]?T$/i, "America/Los_Angeles"],
  [/^BST$/i, "Europe/London"],
  [/^CEST$/i, "Europe/Berlin"],
  [/^IST$/i, "Asia/Kolkata"],
  [/^SGT$/i, "Asia/Singapore"],
  [/^HKT$/i, "Asia/Hong_Kong"],
  [/^JST$/i, "Asia/Tokyo"],
  [/^KST$/i, "Asia/Seoul"],
];

/** The platform's name for a zone or an offset; undefined if it has none. */
function platformName(name: string): string | undefined {
  try {
    return new Temporal.ZonedDateTime(0n, name).timeZoneId;
  } catch {
    return undefined;
  }
}

/** Turns an offset such as `UTC+5:30` or `-5` into `+05:30` or `-05:00`, and leaves other text as it is. */
function withIsoOffset(text: string): string {
  const [, sign, hours, minutes = "00"] = /^(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?(\d\d))?$/i.exec(text) ?? [];
  return sign === undefined ? text : `${sign}${hours.padStart(2, "0")}:${minutes}`;
}

function suggestZone(typed: string): string {
  const city = typed.split("/").at(-1)!.replaceAll(" ", "_");
  // The platform's list has some cities only by an old name, such as Calcutta, so the areas are tried too.
  const same = AREAS.map((area) => platformName(`${area}/${city}`)).find(Boolean);
  const names = Intl.supportedValuesOf("timeZone");
  const meant = same ?? names.find((each) => each.toLowerCase().endsWith(`/${city.toLowerCase()}`));
  return meant ? ` Did you mean ${meant}?` : didYouMean(typed, names);
}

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
    // The platform takes EST as -05:00 all year, which would move a New York session by an hour in summer.
    const meant = ABBREVIATIONS.find(([pattern]) => pattern.test(typed))?.[1];
    const known = meant ? undefined : platformName(withIsoOffset(typed));
    if (known !== undefined) return new TimeZone(known);
    throw new UsageError(
      `${quote(name)} is not a time zone; write it like Asia/Kolkata, America/New_York, +05:30 or local.` +
        (meant ? ` Did you mean ${meant}?` : suggestZone(typed)),
    );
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
