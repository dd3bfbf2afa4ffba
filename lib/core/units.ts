import { quote, UsageError } from "./errors.ts";
import { DAY_MS } from "./time.ts";

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis(econds?)?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
];

/** Milliseconds for `90s`, `1h30m` or `2 days`; a bare number is seconds. */
export function parseDuration(text: string): number {
  const spelled = text.trim().toLowerCase().replace(/^[\d.]+$/, "$&s");
  let total = 0;
  const rest = spelled.replace(/(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/g, (_, count, unit) => {
    total += Number(count) * (DURATION_UNITS.find(([name]) => name.test(unit))?.[1] ?? NaN);
    return "";
  });
  if (spelled !== "" && rest === "" && total <= Number.MAX_SAFE_INTEGER) return Math.round(total);
  throw new UsageError(`${quote(text)} is not a duration; write it like 500ms, 30s, 1h30m or 7d.`);
}

/** Bytes for `256MiB`, `2 GB` or `4096`. `MB` is 1000 kB; `MiB` and a bare `M` are 1024 KiB. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?b|i)?|b|bytes?)?$/.exec(text.trim().toLowerCase());
  if (!match) {
    throw new UsageError(`${quote(text)} is not a size; write it like 4096, 256MiB or 2GB.`);
  }
  const power = match[2] ? "kmgt".indexOf(match[2]) + 1 : 0;
  return Math.round(Number(match[1]) * (match[3] === "b" ? 1000 : 1024) ** power);
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  if (power === 0) return `${Math.round(bytes)} B`;
  return `${(bytes / 1024 ** power).toFixed(1)} ${"KMGT"[power - 1]}iB`;
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min ${Math.floor(ms / 1000) % 60} s`;
  if (ms < DAY_MS) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(ms / DAY_MS)} d ${Math.floor(minutes / 60) % 24} h`;
}
