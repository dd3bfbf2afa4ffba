import type { Exact } from "../core/decimal.ts";
import type { Row } from "../core/row.ts";

/** How a file's events stand to a source's: the `same`, `fewer` or `more` of them and no others, or `different`. */
export type Relation = "same" | "fewer" | "more" | "different";

/** Goes through some events, each with its time within the day. */
export type Events = (visit: (row: Row, time: number) => void) => void | Promise<void>;

const HASH_END = 2 ** 52;
const floats = new Float64Array(9);
const words = new Int32Array(floats.buffer);

const asFloat = (value: Exact): number =>
  typeof value === "number" ? value : Number(value % 4503599627370449n) + 0.5;

/** 52 bits. The snapshot mark is left out, as that of a file's first rows depends on where it was cut. */
function hashOf(row: Row): number {
  floats[0] = asFloat(row.seq);
  floats[1] = asFloat(row.venueSeq ?? -1);
  floats[2] = asFloat(row.price);
  floats[3] = asFloat(row.size);
  floats[4] = row.exchangeMs;
  floats[5] = row.recvMs;
  floats[6] = row.exchangeNanosInMs * 1e6 + row.recvNanosInMs;
  floats[7] = row.level;
  floats[8] = row.side | +row.isDelete << 2 | row.priceScale << 3 | row.sizeScale << 11;
  let a = 1;
  let b = 2;
  const { tradeId } = row;
  if (tradeId !== undefined) {
    a = ~tradeId.length;
    for (let i = 0; i < tradeId.length; i++) a = Math.imul(a ^ tradeId.charCodeAt(i), 0x01000193);
  }
  for (let i = 0; i < words.length; i++) {
    a = Math.imul(a ^ words[i], 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + words[i] ^ a, 0x85ebca6b);
    b ^= b >>> 13;
  }
  return (a >>> 12) * 2 ** 32 + (b >>> 0);
}

const secondOf = (time: number): number => Math.floor(time / 1e9);

/** The count of events in each second, and the sum of their hashes. */
async function summaryOf(events: Events): Promise<Map<number, { count: number; sum: number }>> {
  const seconds = new Map<number, { count: number; sum: number }>();
  await events((row, time) => {
    let second = seconds.get(secondOf(time));
    if (!second) seconds.set(secondOf(time), second = { count: 0, sum: 0 });
    second.count++;
    second.sum = (second.sum + hashOf(row)) % HASH_END;
  });
  return seconds;
}

/** Whether `all` has every event that `some` has in those seconds, and as often. */
async function hasAll(all: Events, some: Events, seconds: ReadonlySet<number>): Promise<boolean> {
  const [ours, theirs] = [[] as number[], [] as number[]];
  await all((row, time) => seconds.has(secondOf(time)) && ours.push(hashOf(row)));
  await some((row, time) => seconds.has(secondOf(time)) && theirs.push(hashOf(row)));
  const sorted = Float64Array.from(ours).sort();
  let at = 0;
  return Float64Array.from(theirs).sort().every((hash) => {
    while (sorted[at] < hash) at++;
    return sorted[at++] === hash;
  });
}

/**
 * Compares as sets with repeats, since times may be a little out of order where a day was cut. Single
 * events are held in memory only for the seconds in which one side has a part of what the other has.
 * `time` is the start of a second in which they differ.
 */
export async function compareEvents(
  existing: Events,
  fresh: Events,
): Promise<{ relation: Relation; time: number }> {
  const [old, now] = [await summaryOf(existing), await summaryOf(fresh)];
  const inPart = new Set<number>();
  let [relation, time] = ["same" as Relation, 0];
  for (const second of [...new Set([...old.keys(), ...now.keys()])].sort((a, b) => a - b)) {
    const [a, b] = [old.get(second), now.get(second)];
    const surplus = (a?.count ?? 0) - (b?.count ?? 0);
    if (surplus === 0 && a!.sum === b!.sum) continue;
    const here = surplus === 0 ? "different" : surplus > 0 ? "more" : "fewer";
    if (relation === "same") [relation, time] = [here, second * 1e9];
    if (here !== relation || here === "different") return { relation: "different", time };
    if (a && b) inPart.add(second);
  }
  const [all, some] = relation === "more" ? [existing, fresh] : [fresh, existing];
  return { relation: inPart.size === 0 || await hasAll(all, some, inPart) ? relation : "different", time };
}
