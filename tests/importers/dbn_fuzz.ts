import type { Buffer } from "node:buffer";
import { zstdCompressSync } from "node:zlib";
import { seededRandom } from "../../lib/core/random.ts";
import {
  anyRecord,
  CHANNEL_GAP,
  DAY,
  dbn,
  LAST,
  mappingRecord,
  mbo,
  mbp,
  ns,
  read,
  SNAPSHOT,
  TOP,
  trade,
} from "./dbn_support.ts";

const ORDERS = [
  mbo(0, "R", { flags: SNAPSHOT }),
  mbo(0, "A B 99.5 5 1", { flags: SNAPSHOT }),
  mbo(0, "A A 100 9 2", { flags: SNAPSHOT | LAST }),
  mbo(1, "T B 100 4", { flags: 0 }),
  mbo(1, "C A 100 4 2"),
  mbo(2, "M B -0.25 6 1", { flags: LAST | CHANNEL_GAP }),
  mbo(3, "A B 98 1", { flags: LAST | TOP }),
  mbo(DAY, "A A 9000000000 9 2", { flags: SNAPSHOT, id: 8 }),
  mbo(DAY + 1, "A A 101 9 3", { id: 8, publisher: 2 }),
];
const MIXED = [
  mappingRecord(3, 7, "ESH4"),
  mappingRecord(1, 8, "ESM4"),
  trade(1, "B 100.25 2"),
  mbp(2, "T A 99 1", ["99 5 100 7"], { flags: 0 }),
  mbp(3, "C B 99 1", ["99 4 - 0"]),
  mbp(3, "A B 99 1", Array.from({ length: 10 }, (_, i) => `${99 - i} 1 ${100 + i} 2`), { id: 8 }),
  anyRecord(0x15, 80),
  anyRecord(0x21, 56),
];

/** The shared mutations mostly shift the bytes of a binary file, so some are also changed in place. */
function changedInPlace(bytes: Buffer): Uint8Array {
  const random = seededRandom(bytes.reduce((hash, byte) => Math.imul(hash, 31) + byte | 0, 0));
  const below = (limit: number) => Math.floor(random() * limit);
  const copy = Uint8Array.from(SAMPLES[below(SAMPLES.length)]);
  for (let edits = 1 + below(8); edits > 0; edits--) {
    const at = below(copy.length);
    if (below(4) === 0) copy.fill([0, 255][below(2)], at, at + 8);
    else copy[at] = below(2) ? below(256) : "ABCFMNRT".charCodeAt(below(8));
  }
  return copy;
}

const SAMPLES = [
  dbn(ORDERS, {
    version: 1,
    types: [3, 0],
    range: [ns(0), ns(2 * DAY)],
    mappings: { "ES.c.0": [[20240301, 20240302, "7"], [20240302, 20240303, "8"]] },
  }),
  dbn(ORDERS, { version: 2, types: [0, 1], mappings: { 7: [[20240301, 20240303, "ABC"]] } }),
  dbn(MIXED, { schema: 0xffff, tsOut: true, mappings: {} }),
];

/** The collecting intake checks that whatever is accepted keeps the contract. */
export const DBN_FUZZ_TARGET = {
  samples: [...SAMPLES, zstdCompressSync(SAMPLES[0])],
  run: (bytes: Buffer) => read(bytes.length % 2 === 0 ? bytes : changedInPlace(bytes), { chunkBytes: 500 }),
};
