import { dateOfDay, DAY_MS, timesOf } from "../../core/time.ts";
import type { Contracts } from "../contracts.ts";
import * as L from "../decode/layout.ts";
import type { Selected } from "../decode/selected.ts";

/** Of each scan after the first, this many records are looked at. */
const SAMPLE = 16;

/** Tokens are reused, so another day's contract file gives wrong names. This warns of that, once for each sign. */
export class ContractFit {
  readonly #contracts: Contracts;
  readonly #warn: (message: string) => void;
  readonly #said = new Set<string>();
  #isFirst = true;

  constructor(contracts: Contracts, warn: (message: string) => void) {
    this.#contracts = contracts;
    this.#warn = warn;
  }

  note({ view, offsets, count }: Selected): void {
    const times = timesOf(0n, 0n);
    for (let i = 0; i < (this.#isFirst ? count : Math.min(count, SAMPLE)); i++) {
      const at = offsets[i];
      if (view.getUint8(at + L.TYPE_AT) === L.HEARTBEAT || view.getUint32(at + L.SEQ_AT, true) === 0) {
        continue;
      }
      L.readTimes(view, at, 0, times);
      const day = L.indianDayOf(times.exchangeMs);
      const { name, token, stream, expiry } = this.#contracts.get(L.tokenAt(view, at)) ?? {};
      const own = view.getUint16(at + L.STREAM_AT, true);
      if (!this.#fitsDay(day)) {
        this.#say(
          "date",
          () => `is of ${this.#contracts.issued}, and the feed of ${dateOfDay(day)}`,
        );
      } else if (expiry && Date.parse(expiry) < day * DAY_MS) {
        this.#say(
          "date",
          () => `names token ${token} ${name}, which had expired by the feed's ${dateOfDay(day)}`,
        );
      }
      if (stream !== undefined && stream !== own) {
        this.#say(
          "stream",
          () => `puts token ${token} on stream ${stream}, and the feed has it on stream ${own}`,
        );
      }
    }
    this.#isFirst &&= count === 0;
  }

  #fitsDay(day: number): boolean {
    const { issued } = this.#contracts;
    if (issued === undefined) return true;
    // NSE issues the file on the evening of the trading day before. Day 0 was a Thursday.
    let next = Date.parse(issued) / DAY_MS + 1;
    if (day < next - 1) return false;
    while (next % 7 === 2 || next % 7 === 3) next++;
    return day <= next;
  }

  #say(sign: string, what: () => string): void {
    if (this.#said.has(sign)) return;
    this.#said.add(sign);
    this.#warn(
      `The contract file ${what()}. Names may be wrong; use the file of the feed's own day and segment.`,
    );
  }
}
