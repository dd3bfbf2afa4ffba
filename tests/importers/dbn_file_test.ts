import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { OrderflowError } from "../../lib/core/errors.ts";
import { databento } from "../../lib/importers/dbn/importer.ts";
import {
  anyRecord,
  DAY,
  dbn,
  type HeaderOptions,
  inputOf,
  mappingRecord,
  mbo,
  mbp,
  ns,
  read,
  trade,
} from "./dbn_support.ts";

const RECORDS = [mbo(1, "R"), mbo(2, "A B 99 5 1"), mbo(3, "T A 99 2")];
const EVENTS = ["1 snapshot", "2 diff B99x5", "3 sell 99x2"];
const START = dbn([]).length;

test("DBN is told by its content, whatever its schema or version", () => {
  const files = [dbn([]), dbn([], { schema: 6 }), dbn([], { version: 4 }), "DBN,price\n", "DBN\n", "DBN", ""];
  assert.deepEqual(
    files.map((file) => databento.recognizes(inputOf(Buffer.from(file)))),
    [true, true, true, false, false, false, false],
  );
});

test("every version reads the same, with or without ts_out, in chunks of any size", async () => {
  for (const version of [1, 2, 3]) {
    for (const [tsOut, chunkBytes] of [[false, 1], [true, 37], [true, 9999]] as const) {
      const { events, warnings } = await read(dbn(RECORDS, { version, tsOut }), { chunkBytes });
      assert.deepEqual([events, warnings], [{ ABC: EVENTS }, []]);
    }
  }
  const file = dbn(RECORDS);
  const frames = [file.subarray(0, -70), file.subarray(-70)].map((part) => zstdCompressSync(part));
  assert.deepEqual((await read(Buffer.concat(frames))).events, { ABC: EVENTS });
  assert.deepEqual((await read(dbn([]))).events, {});
});

test("what cannot be read is refused with the file, the byte and the cure", async () => {
  const patched = (at: number, value: number) => {
    const file = dbn(RECORDS);
    file.writeUInt32LE(value, at);
    return file;
  };
  const damaged = gzipSync(dbn(RECORDS));
  damaged[damaged.length - 6] ^= 1;
  const cases: [Buffer, string][] = [
    [dbn([], { schema: 6 }), "24: it holds Databento's schema ohlcv-1m, .* Ask Databento for mbo"],
    [dbn([], { schema: 9 }), "24: .* schema definition,"],
    [dbn([], { schema: 10 }), "24: .* schema statistics,"],
    [dbn([], { schema: 77 }), "24: .* schema number 77,"],
    [
      dbn([anyRecord(0x21, 56), anyRecord(0x18, 64)], { schema: 0xffff }),
      "\\d+: it holds only ohlcv-1m, statistics records",
    ],
    [dbn([], { version: 4 }), "0: it is DBN version 4"],
    [dbn([]).subarray(0, 200), "0: the file ends within its header"],
    [patched(4, 64 << 20), "0: its header has 67,108,872 bytes, and the limit is 64 MiB"],
    [patched(4, 50), "0: its header claims to have only 58 bytes"],
    [patched(108, 1), "108: the header has a schema definition"],
    [patched(112, 0xffffffff), "116: the list of symbols is longer than the header"],
    [
      dbn([], { mappings: { A: [[20240301, 20240302, "x"]] } }),
      "\\d+: a symbol is mapped to no instrument id",
    ],
    [patched(START + 56, 0), `${START + 56}: a record has 0 bytes, .* download it again`],
    [dbn([anyRecord(0xa0, 48)]), `${START}: a record has 48 bytes, and needs at least 56`],
    [dbn([anyRecord(0x16, 32)]), `${START}: a record has 32 bytes`],
    [Buffer.concat([dbn(RECORDS), dbn(RECORDS)]), `${START + 168}: a second DBN file starts here`],
    [damaged, "\\d+: the compressed data is damaged"],
  ];
  for (const [file, pattern] of cases) {
    await assert.rejects(read(file), (error) => {
      assert.ok(error instanceof OrderflowError);
      assert.match(error.message, new RegExp(`^Cannot read "in/x.dbn" at byte ${pattern}`));
      return true;
    });
  }
});

test("other records are skipped and counted, and the gateway's error is shown", async () => {
  const error = anyRecord(0x15, 80);
  error.write("Slow reader", 16);
  const others = [
    anyRecord(0x77, 1020),
    anyRecord(0x77, 16),
    anyRecord(0x13, 400),
    anyRecord(0x17, 80),
    error,
  ];
  const { events, counts, warnings } = await read(dbn([...others, ...RECORDS], { schema: 0xffff }));
  assert.deepEqual(events, { ABC: EVENTS });
  assert.deepEqual(counts, {
    "skipped records of the unknown type 0x77": 2,
    "skipped definition records": 1,
    "skipped heartbeats and notices of Databento's gateway": 1,
    "skipped error records of Databento's gateway": 1,
  });
  assert.match(warnings.join(), /data may be missing: "Slow reader"/);
});

test("a file that is cut off gives every whole record, and a warning", async () => {
  const file = dbn(RECORDS);
  for (let length = START + 57; length < file.length; length++) {
    const whole = Math.floor((length - START) / 56);
    const { first, warnings } = await read(file.subarray(0, length));
    assert.deepEqual(first.events, EVENTS.slice(0, whole));
    if ((length - START) % 56 === 0) continue;
    assert.match(warnings.join(), new RegExp(`"in/x.dbn": it is cut off after byte ${START + 56 * whole}`));
  }
  const packed = Buffer.concat([zstdCompressSync(file), zstdCompressSync(mbo(4, "R")).subarray(0, 12)]);
  const { first, warnings } = await read(packed);
  assert.deepEqual([first.events, warnings.length], [EVENTS, 1]);
});

test("a cut within an event of a book by price drops that event", async () => {
  const records = [
    mbp(1, "A", ["99 5 100 7"]),
    mbp(2, "C", ["- 0 100 7"], { flags: 0 }),
    mbp(2, "A", ["98 1 100 7"]),
  ];
  const { first } = await read(dbn(records, { schema: 1 }).subarray(0, -1));
  assert.deepEqual(first.events, ["1 snapshot B99x5 A100x7"]);
});

test("only a file of whole days says so, and there an open gap or a cut lasts to their end", async () => {
  const range: [bigint, bigint] = [ns(0), ns(2 * DAY)];
  const daysOf = async (options: HeaderOptions) => (await read(dbn(RECORDS, options))).first.facts.days;
  assert.deepEqual(await daysOf({ range }), [19783, 19784]);
  assert.equal(await daysOf({ range, limit: 3n }), undefined);
  assert.equal(await daysOf({ range: [ns(0), ns(DAY - 1)] }), undefined);
  assert.equal(await daysOf({ range: [ns(1), ns(DAY)] }), undefined);
  assert.deepEqual((await read(dbn(RECORDS, { range }))).first.gaps, []);
  assert.deepEqual((await read(dbn(RECORDS.slice(1), { range }))).first.gaps, [
    "book partial-book 2..172800",
  ]);
  assert.deepEqual((await read(dbn(RECORDS, { range }).subarray(0, -1))).first.gaps, [
    "book cut-off 2..172800",
    "trades cut-off 2..172800",
  ]);
});

test("symbols go by the day of the receive time, whichever way round they are mapped", async () => {
  const records = [
    trade(DAY - 1, "B 1 1", { id: 7 }),
    trade(DAY - 1, "B 2 1", { id: 8 }),
    trade(DAY, "B 3 1", { id: 7 }),
    trade(DAY, "B 4 1", { id: 8 }),
    trade(2 * DAY, "B 5 1", { id: 8 }),
  ];
  const days = (first: string, second: string): [number, number, string][] => [
    [20240301, 20240302, first],
    [20240302, 20240303, second],
    [20240303, 20240304, ""],
  ];
  const ways: HeaderOptions[] = [
    { mappings: { X: days("7", "8"), Y: days("8", "7") } },
    { types: [0, 1], mappings: { 7: days("X", "Y"), 8: days("Y", "X") } },
  ];
  for (const version of [1, 3]) {
    for (const way of ways) {
      const { events, symbols, warnings } = await read(dbn(records, { ...way, version, schema: 4 }));
      assert.deepEqual(events, {
        X: ["86399 buy 1x1", "86400 buy 4x1"],
        Y: ["86399 buy 2x1", "86400 buy 3x1"],
        8: ["172800 buy 5x1"],
      });
      assert.deepEqual(symbols.get("X")!.gaps, []);
      assert.match(warnings.join(), /no symbol for instrument 8 on 2024-03-03/);
    }
  }
});

test("a continuous symbol's roll is a gap, no order survives it, and a contract may have two names", async () => {
  const { events, first } = await read(dbn([...RECORDS, mbo(DAY + 1, "A B 105 1 2", { id: 8 })], {
    types: [3, 0],
    mappings: {
      "ES.c.0": [[20240301, 20240302, "7"], [20240302, 20240303, "8"]],
      "ES.v.0": [[20240301, 20240303, "7"]],
    },
  }));
  assert.deepEqual(events, { "ES.c.0": [...EVENTS, "86401 snapshot B105x1"], "ES.v.0": EVENTS });
  assert.deepEqual(first.gaps, ["trades contract-roll 3..86401", "book contract-roll 3.."]);
});

test("instruments that share a name on one day are kept apart", async () => {
  const { events } = await read(dbn([trade(1, "B 1 1"), trade(1, "B 2 1", { id: 8 })], {
    mappings: { "ES.FUT": [[20240301, 20240302, "7"], [20240301, 20240302, "8"]] },
  }));
  assert.deepEqual(events, { "ES.FUT#7": ["1 buy 1x1"], "ES.FUT#8": ["1 buy 2x1"] });
});

test("a live stream names its instruments in records", async () => {
  for (const version of [1, 2, 3]) {
    const { events, warnings } = await read(dbn([
      mappingRecord(version, 7, "ESH4"),
      trade(1, "B 1 1"),
      mappingRecord(version, 7, "ESM4"),
      mappingRecord(version, 8, "ESH4"),
      trade(2, "B 2 1"),
      trade(3, "B 3 1", { id: 8 }),
    ], { version, schema: 0xffff, types: [255, 0], mappings: {}, tsOut: true }));
    assert.deepEqual([events, warnings], [{ ESH4: ["1 buy 1x1", "3 buy 3x1"], ESM4: ["2 buy 2x1"] }, []]);
  }
});

test("publishers are kept apart, under the same names in every file of a dataset that has several", async () => {
  const records = [84, 57].map((publisher) => mbp(1, "A", [`${publisher} 1 - 0`], { publisher }));
  const [off, on] = [["1 snapshot B84x1"], ["1 snapshot B57x1"]];
  const expected = {
    "GLBX.MDP3": { ABC: off, "ABC@57": on },
    "IFEU.IMPACT": { "ABC@84": off, ABC: on },
    "DBEQ.BASIC": { "ABC@84": off, "ABC@57": on },
  };
  for (const [dataset, books] of Object.entries(expected)) {
    const { events, warnings, first } = await read(dbn(records, { dataset, schema: 1 }));
    assert.deepEqual([events, first.facts.venue, warnings.length], [books, dataset, 1]);
    assert.match(warnings[0], /several publishers/);
  }
});

test("a file without a dataset leaves the venue to the user", async () => {
  assert.equal((await read(dbn(RECORDS, { dataset: "" }))).first.facts.venue, undefined);
});
