import { distance, looseName } from "./suggest.ts";

/** Whether a name has `*`, which stands for any text, or `?`, which stands for one character. */
export const isPattern = (name: string): boolean => /[*?]/.test(name);

/** Whether a whole name fits a pattern. Case and separators do not matter, as in every typed name. */
export function fitsPattern(pattern: string, name: string): boolean {
  // A pattern such as `*_*` has nothing but its separator to go by.
  const isBare = !/[^*?]/.test(looseName(pattern));
  const [wanted, text] = [pattern, name].map((each) => [...isBare ? each : looseName(each)]);
  // A regular expression would take exponential time on many stars.
  let retry: [star: number, from: number] | undefined;
  let i = 0;
  for (let j = 0; j < text.length;) {
    if (wanted[i] === "*") retry = [i++, j];
    else if (wanted[i] === "?" || wanted[i] === text[j]) [i, j] = [i + 1, j + 1];
    else if (retry) [i, j] = [retry[0] + 1, ++retry[1]];
    else return false;
  }
  return wanted.slice(i).every((char) => char === "*");
}

/** ` The nearest are A, B, C.` for a pattern or name that fits none of `names`. */
export function nearestTo(pattern: string, names: readonly string[]): string {
  const letters = looseName(pattern).replace(/[*?]/g, "").slice(0, 64);
  const stepsTo = (name: string): number => {
    // A star at one end excuses whatever the name has there.
    const part = pattern.startsWith("*") ? name.slice(-letters.length) : name.slice(0, letters.length);
    return name.includes(letters) ? 0 : distance(letters, isPattern(pattern) ? part : name);
  };
  const nearest = names.map((name) => ({ name, steps: stepsTo(looseName(name)) }))
    .sort((a, b) => a.steps - b.steps || a.name.length - b.name.length).slice(0, 5);
  return nearest.length > 0 ? ` The nearest names are ${nearest.map(({ name }) => name).join(", ")}.` : "";
}
