import { backoffMs, type ClockReadings } from "../../core/clock.ts";
import { OrderflowError, quote } from "../../core/errors.ts";
import { DAY_MS } from "../../core/time.ts";
import { safeUrl } from "../../net/urls.ts";

export const REDIRECTED = 106;
const ELSEWHERE = 105;
const MAX_REDIRECTS = 3;
const LOGONS_A_DAY = 200;
/** After this many logons in a day, the rest of the allowance is spread over the day. */
const PROMPT_LOGONS = 20;
const SPACED_LOGON_MS = DAY_MS / (LOGONS_A_DAY - PROMPT_LOGONS);
/** Coming back at once after being thrown out would make two clients evict each other. */
export const EVICTED_MS = 5 * 60_000;

/** A failure that says itself when to try again: never if `retryAfterMs` is undefined. */
export class SessionEnd extends OrderflowError {
  readonly retryAfterMs: number | undefined;

  constructor(message: string, retryAfterMs?: number) {
    super(message);
    this.retryAfterMs = retryAfterMs;
  }
}

const REFUSALS: Record<number, string> = {
  101: "check the user name and password",
  103: "the account needs a one-time password, which a recorder cannot give",
  104: "the password has expired; change it",
  105: "the user is logged on elsewhere; end that session, or use --drop-concurrent-session",
  108: "the access token has expired",
};

/** Repeating a bad password may lock the account. Only another session is waited out, if it may be our own dead one. */
export function logonRefusal(code: number, text: string | undefined, hasLoggedOn: boolean): SessionEnd {
  const said = `CQG refused the logon with code ${code}${text ? ` (${text})` : ""}`;
  return code === ELSEWHERE && hasLoggedOn
    ? new SessionEnd(
      `${said}: the user is logged on elsewhere, perhaps still in this recorder's last session`,
      0,
    )
    : new SessionEnd(`${said}: ${REFUSALS[code] ?? "ask CQG about it"}`);
}

/** The base time has no zone, and is UTC. */
export function baseTimeMs(text = ""): number {
  const ms = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z?$/.test(text)
    ? Date.parse(text.replace(/Z?$/, "Z"))
    : NaN;
  if (Number.isNaN(ms)) throw new OrderflowError(`CQG's base time ${quote(text)} is not a time`);
  return ms;
}

/** The password goes wherever a redirect leads, so only a few are followed, and only over TLS. */
export function checkRedirect(url = "", count: number): string {
  if (count > MAX_REDIRECTS) {
    throw new SessionEnd(`CQG redirected more than ${MAX_REDIRECTS} times in a row`, EVICTED_MS);
  }
  if (URL.canParse(url) && new URL(url).protocol === "wss:") return url;
  throw new SessionEnd(
    `CQG redirected to ${quote(safeUrl(url))}, which is not followed because it is not wss://`,
  );
}

/** Keeps reconnection within CQG's 200 logons a day. */
export class LogonAllowance {
  #times: number[] = [];

  spend(nowMs: number): void {
    this.#times.push(nowMs);
  }

  used(nowMs: number): number {
    this.#times = this.#times.filter((ms) => ms + DAY_MS > nowMs);
    return this.#times.length;
  }

  /** How long until the next logon is within the allowance. */
  waitMs(nowMs: number): number {
    const used = this.used(nowMs);
    const earliestMs = used >= LOGONS_A_DAY
      ? this.#times[used - LOGONS_A_DAY] + DAY_MS
      : used >= PROMPT_LOGONS
      ? this.#times[used - 1] + SPACED_LOGON_MS
      : nowMs;
    return Math.max(0, earliestMs - nowMs);
  }

  delayMs(attempt: number, nowMs: number): number {
    return Math.max(backoffMs(attempt, 250, 10_000), this.waitMs(nowMs));
  }

  /** The logons of the last day in Unix milliseconds, one to a line, for a later process. */
  save(clock: ClockReadings): string {
    this.used(clock.elapsed());
    return this.#times.map((ms) => `${Math.round(ms - clock.elapsed() + clock.now())}\n`).join("");
  }

  /** A logon that seems to lie ahead, as the clock was set back, counts as just made. */
  restore(text: string, clock: ClockReadings): void {
    const agesMs = (text.match(/\d+/g) ?? []).map((ms) => Math.max(0, clock.now() - Number(ms)));
    this.#times = agesMs.map((ageMs) => clock.elapsed() - ageMs).sort((a, b) => a - b);
  }
}
