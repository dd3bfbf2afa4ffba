import assert from "node:assert/strict";
import { join } from "node:path";
import { seededRandom } from "../../lib/core/random.ts";
import { exportSource, type MarketEvent } from "../../mod.ts";
import { dirTest } from "../support/basics.ts";
import { ID, level, NaiveBook, SECOND, T0, trade, writeStore } from "../support/events.ts";
import { FORMATS, readLake, readTable } from "../support/lake.ts";
import { ALL_TYPES, contentsOf, naiveTops, rowsOfType, TOP_TYPES } from "./tops.ts";

const HOUR = 3600n * SECOND;
const DAY = 24n * HOUR;
const DAYS = 4;
/** EXPORT_SEEDS runs more. */
const SEEDS = Number(process.env.EXPORT_SEEDS ?? 10);
const dayOf = (ns: bigint) => new Date(Number(ns / 1_000_000n)).toISOString().slice(0, 10);

/** A few days with quiet stretches, shared instants, events at midnight, snapshots, and a book that empties. */
function marketOf(below: (limit: number) => number) {
  const events: MarketEvent[] = [];
  const prices = { Bid: new Set<bigint>(), Ask: new Set<bigint>() };
  let ns = T0 + BigInt(below(20)) * HOUR;
  for (let seq = 1; ns < T0 + BigInt(DAYS) * DAY; seq++) {
    const times = {
      tsRecvNs: ns,
      tsExchangeNs: ns - BigInt(2 * below(2)) * 1_000_000n,
      venueSequence: BigInt(900 + seq),
    };
    const kind = below(10);
    const change = (side: "Bid" | "Ask", price: bigint, size: number, snapshot = false) => {
      size ? prices[side].add(price) : prices[side].delete(price);
      return level(seq, {
        ...times,
        side,
        price,
        size: BigInt(size),
        action: size ? "Upsert" : "Delete",
        snapshot,
        more: true,
      });
    };
    const some = (size: number, snapshot = false) => {
      const side = below(2) ? "Bid" : "Ask";
      return change(side, BigInt((side === "Bid" ? 9990 : 10_001) + below(3)), size, snapshot);
    };
    if (kind < 4) events.push(trade(seq, { ...times, size: BigInt(1 + below(50)) }));
    else {
      // The exchange's times rise within a stream, though not from one stream to the other.
      times.tsExchangeNs = ns - 1_000_000n;
      const levels = kind === 4
        ? [
          ...(["Bid", "Ask"] as const).flatMap((side) =>
            [...prices[side]].map((price) => change(side, price, 0, true))
          ),
          some(1 + below(9), true),
        ]
        : Array.from({ length: 1 + below(2) }, () => some(prices.Bid.size + prices.Ask.size ? below(3) : 1));
      events.push(...levels.slice(0, -1), { ...levels.at(-1)!, more: false });
    }
    ns += [0n, 300n, HOUR, 2n * HOUR, 3n * HOUR, HOUR - ns % HOUR, DAY - ns % DAY][below(seq % 9 ? 6 : 7)];
  }
  return events;
}

for (const format of FORMATS) {
  dirTest(
    `${format}: exports of any ranges, in any order and with repeats, give the rows of one export`,
    async (dir) => {
      for (let seed = 1; seed <= SEEDS; seed++) {
        const random = seededRandom(seed);
        const below = (limit: number) => Math.floor(random() * limit);
        const events = marketOf(below);
        const [root, once, many] = ["store", "once", "many"].map((name) => join(dir, `${name}${seed}`));
        const store = await writeStore(root, events, below(2) ? { rotation: { maxBytes: 3000 } } : {});
        const gaps = [below(20), 30 + below(20)].map((hour) => {
          const fromNs = T0 + BigInt(hour) * HOUR;
          return { fromNs, toNs: fromNs + BigInt(1 + below(hour < 30 ? 9 : 45)) * HOUR };
        });
        for (const gap of gaps) {
          store.appendGap({
            ...ID,
            ...gap,
            fromExchangeNs: gap.fromNs,
            toExchangeNs: gap.toNs,
            stream: "both",
            cause: "disconnect",
          });
        }
        await store.close();
        const timeBase = below(3) ? "receive" : "exchange";
        const timeOf = (event: MarketEvent) => timeBase === "receive" ? event.tsRecvNs : event.tsExchangeNs;
        const run = (out: string, more = {}) =>
          exportSource({ root, ...ID }, { format, out, timeBase, onWarning: assert.fail, ...more });
        const everyType = format === "tardis" ? { types: ALL_TYPES } : {};
        await run(once, everyType);

        // One export is held against the events themselves.
        const trades = await readTable(once, format, "trades");
        assert.deepEqual(
          trades.map((row) => [row.day, row.venue_seq ?? row.id, row.size ?? row.amount].join()).sort(),
          events.filter(({ kind }) => kind === "trade").map((e) =>
            [dayOf(timeOf(e)), e.venueSequence, e.size].join()
          ).sort(),
          `seed ${seed}`,
        );
        const levels = await readTable(once, format, "book");
        for (const day of new Set(events.map((event) => dayOf(timeOf(event))))) {
          const rows = levels.filter((row) => row.day === day);
          const loaded = new NaiveBook();
          for (const { side, price, ...row } of rows) {
            const [sizes, size] = [loaded.sides[side === "bid" ? "Bid" : "Ask"], row.size ?? row.amount];
            size === "0" ? sizes.delete(price) : sizes.set(price, size);
          }
          assert.equal(rows[0]?.is_snapshot ?? "true", "true", `seed ${seed}`);
          assert.deepEqual(
            loaded.both(),
            NaiveBook.of(events.filter((e) => dayOf(timeOf(e)) <= day)).both(),
            `seed ${seed}, ${day}`,
          );
        }
        for (const type of format === "tardis" ? TOP_TYPES : []) {
          assert.deepEqual(rowsOfType(once, type), naiveTops(events, type, timeOf), `seed ${seed}, ${type}`);
        }
        const unit = format === "tardis" ? 1000n : 1n;
        assert.deepEqual(
          (await readTable(once, format, "gaps")).map((row) =>
            [row.day, row.ts_from ?? row.from_timestamp, row.ts_to ?? row.to_timestamp].join()
          ),
          gaps.flatMap(({ fromNs, toNs }) => {
            const edges = [
              fromNs,
              ...[1n, 2n, 3n, 4n].map((day) => T0 + day * DAY).filter((ns) => ns > fromNs && ns < toNs),
              toNs,
            ];
            return edges.slice(1).map((to, i) => [dayOf(edges[i]), edges[i] / unit, to / unit].join());
          }),
          `seed ${seed}`,
        );

        const instant = () =>
          [
            T0 + BigInt(below(DAYS + 1)) * DAY,
            T0 + BigInt(below(24 * DAYS)) * HOUR,
            timeOf(events[below(events.length)]),
          ][below(3)];
        const inOrder = (times: bigint[]) => times.sort((a, b) => Number(a - b));
        const cuts = inOrder([
          T0 - DAY,
          T0 + BigInt(DAYS + 1) * DAY,
          ...Array.from({ length: 1 + below(7) }, instant),
        ]);
        const ranges = [
          ...cuts.slice(1).map((to, i) => [cuts[i], to - BigInt(to > cuts[i] ? below(2) : 0)]),
          ...Array.from({ length: 3 }, () => inOrder([instant(), instant()])),
        ];
        // A range's types are shared between two exports, which are shuffled with all the others.
        const typeLists = () =>
          format === "tardis" ? [...Map.groupBy(ALL_TYPES, () => below(2)).values()] : [undefined];
        const exports = ranges.flatMap(([fromNs, toNs]) =>
          typeLists().map((types) => ({ order: random(), fromNs, toNs, types }))
        ).sort((a, b) => a.order - b.order);
        for (const { order: _, ...part } of exports) {
          await run(many, { ...part, force: below(4) === 0, skipExisting: below(2) === 0 });
        }
        if (format === "tardis") assert.deepEqual(contentsOf(many), contentsOf(once), `seed ${seed}`);
        assert.deepEqual(await readLake(many, format), await readLake(once, format), `seed ${seed}`);
      }
    },
  );
}
