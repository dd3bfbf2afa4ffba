import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { RollingStore } from "../mod.ts";
import { ORDERFLOW, prepared, race, removed, textOf, WORK } from "./harness.ts";

const TRADES = 12;
/** Ten times the symbols may take ten times as long, and a half more for the machine's noise. */
const LINEAR = 15;

const namesOf = (count: number): string[] => Array.from({ length: count }, (_, i) => `S${i}`);

/** A store in which each symbol has a few sealed segments. */
function storeOf(count: number): Promise<string> {
  return prepared(`symbols-${count}`, async (root) => {
    for (const symbol of namesOf(count)) {
      const store = new RollingStore(root, { rotation: { maxBytes: 600 } });
      for (let seq = 1n; seq <= TRADES; seq++) {
        const ns = 1_767_571_200_000_000_000n + seq;
        const amounts = { price: 100n, size: 1n, priceScale: 0, sizeScale: 0 };
        store.append([
          {
            kind: "trade",
            venue: "SIM",
            symbol,
            sequence: seq,
            aggressor: "Ask",
            ...amounts,
            tsExchangeNs: ns,
            tsRecvNs: ns,
          },
        ]);
      }
      await store.close();
    }
  });
}

async function timeRetention(count: number): Promise<number> {
  const root = removed(`${WORK}/pruned`);
  cpSync(await storeOf(count), root, { recursive: true });
  const start = performance.now();
  const segments = await new RollingStore(root).withRetention({ maxTotalBytes: 1 }).prune();
  assert.ok(segments >= 2 * count);
  return performance.now() - start;
}

export async function manySymbolsSpeed(): Promise<void> {
  await race(
    "retention of 3,000 symbols, against 300",
    () => timeRetention(300),
    { "": () => timeRetention(3000) },
    LINEAR,
    3,
  );
  const commands = [];
  for (const count of [300, 3000]) {
    const command = [
      ...ORDERFLOW,
      "replay",
      ...namesOf(count),
      "--format",
      "jsonl",
      "--root",
      await storeOf(count),
    ];
    assert.equal((await textOf(command)).trimEnd().split("\n").length, count * TRADES);
    commands.push(command);
  }
  await race("replay of 3,000 named symbols, against 300", commands[0], { "": commands[1] }, LINEAR, 5);
}
