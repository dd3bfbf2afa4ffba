import assert from "node:assert/strict";
import { test } from "node:test";
import * as fc from "fast-check";
import { formatDecimal, formatTime, parseDecimal, parseTime } from "../../mod.ts";
import { add, decimalOfFloat, divideRounded, exact, multiply, parseUnits } from "../../lib/core/decimal.ts";
import { parseExactObject } from "../../lib/core/json.ts";
import { createTable } from "../../lib/output/create_table.ts";
import type { Format, Table } from "../../lib/output/table.ts";
import { parseDuration, parseSize } from "../../lib/core/units.ts";
import { parseRotation } from "../../lib/persist/write/rotation.ts";

const SEEDED = { seed: 20260105, numRuns: 3000 };
const integers = fc.oneof(
  fc.bigInt(-(10n ** 4n), 10n ** 9n),
  fc.bigInt(-(2n ** 54n), 2n ** 54n),
  fc.bigInt(-(10n ** 29n), 10n ** 29n),
);

function printed(format: Format, columns: string[], write: (table: Table) => void) {
  let text = "";
  const table = createTable(format, columns, (bytes) => text += new TextDecoder().decode(bytes));
  write(table);
  table.flush();
  return text;
}

test("decimals round-trip through text", async () => {
  await fc.assert(
    fc.property(integers, fc.nat(20), (units, scale) => {
      const text = formatDecimal(units, scale);
      const back = parseDecimal(text);
      assert.equal(back.units * 10n ** BigInt(scale - back.scale), units);
      assert.equal(parseUnits(text, scale), exact(units));
      assert.equal(parseUnits(text.includes(".") ? `${text}000` : `${text}.0`, scale), exact(units));
      if (back.scale > 0) assert.equal(parseUnits(text, back.scale - 1), undefined);
    }),
    SEEDED,
  );
});

test("arithmetic on numbers and bigints equals bigint arithmetic", async () => {
  await fc.assert(
    fc.property(integers, integers, (a, b) => {
      assert.equal(BigInt(add(exact(a), exact(b))), a + b);
      assert.equal(BigInt(multiply(exact(a), exact(b))), a * b);
    }),
    SEEDED,
  );
  assert.deepEqual([divideRounded(5, 2), divideRounded(-5, 2), divideRounded(4, 3)], [3, -3, 1]);
});

test("digits written straight into the output equal the plain formatting", async () => {
  await fc.assert(
    fc.property(
      fc.array(integers, { minLength: 1, maxLength: 4 }),
      fc.nat(12),
      fc.bigInt(0n, 2n ** 64n - 1n),
      (values, scale, ns) => {
        const rows = [...values, ...values.toReversed()];
        const text = printed("csv", ["a", "b", "c", "d"], (table) => {
          for (const value of rows) {
            table.integer(exact(value));
            table.decimal(exact(value), scale);
            table.decimals([exact(value)], [scale]);
            table.time(Number(ns / 1_000_000n), Number(ns % 1_000_000n));
            table.endRow();
          }
        });
        assert.equal(
          text,
          `a,b,c,d\n${
            rows.map((v) => `${v},${formatDecimal(v, scale)},${formatDecimal(v, scale)},${ns}\n`).join("")
          }`,
        );
      },
    ),
    SEEDED,
  );
});

test("what is no decimal is refused", () => {
  for (const text of ["", ".", "1.2.3", "abc", "1e", "0x10", " 1", "1e999", "9".repeat(61), "NaN"]) {
    assert.throws(() => parseDecimal(text), /decimal|exponent/, text);
    assert.throws(() => parseUnits(text, 2), /decimal|exponent/, text);
  }
});

test("a float's noise is rounded away", () => {
  const shown = (value: number) => formatDecimal(decimalOfFloat(value).units, decimalOfFloat(value).scale);
  assert.deepEqual([120.85000000000001, 0.1 + 0.2, 7.1387, -3.5, 46_116_860_414_000].map(shown), [
    "120.85",
    "0.3",
    "7.1387",
    "-3.5",
    "46116860414000",
  ]);
});

test("times are understood in their usual spellings", () => {
  const spellings = [
    "2026-01-05T03:45:00Z",
    "2026-01-05 03:45",
    "2026-01-05t09:15:00+05:30",
    "2026/1/5 3:45:00 UTC",
    "2026-01-04T22:45-05",
    "1767584700",
    "1767584700000",
    "1767584700000000",
    "1767584700000000000",
    " 1767584700.0 ",
  ];
  for (const text of spellings) assert.equal(parseTime(text), 1_767_584_700_000_000_000n, text);
  assert.equal(formatTime(parseTime("2026-01-05T00:00:00.000000001Z")), "2026-01-05T00:00:00.000000001Z");
  assert.equal(parseTime("20260105"), parseTime("2026-01-05"));
  for (const text of ["01/02/2026", "2026-02-30", "2026-01-05T25:00", "yesterday", "", "1969-12-31"]) {
    assert.throws(() => parseTime(text), /is not a time/, text);
  }
});

test("durations and sizes are understood in their usual spellings", () => {
  assert.deepEqual(["500ms", "90", "1.5 min", "1h30m", "2 Days", "1w"].map(parseDuration), [
    500,
    90_000,
    90_000,
    5_400_000,
    172_800_000,
    604_800_000,
  ]);
  assert.deepEqual(["4096", "1kb", "1 KiB", "2G", "1.5GB"].map(parseSize), [
    4096,
    1000,
    1024,
    2 ** 31,
    1.5e9,
  ]);
  assert.deepEqual(["5m", "5M", "1GiB,1h"].map(parseRotation), [
    { everyMs: 300_000 },
    { maxBytes: 5 << 20 },
    { maxBytes: 1 << 30, everyMs: 3_600_000 },
  ]);
  for (const text of ["", "soon", "5 parsecs", "-1s"]) {
    assert.throws(() => parseDuration(text), /is not a duration/);
  }
  assert.throws(() => parseSize("big"), /is not a size/);
});

test("exact JSON keeps 64-bit integers, and bounds its nesting", () => {
  assert.deepEqual(parseExactObject('{"a":18446744073709551615,"b":"x\\"1","c":[-1.5e3]}'), {
    a: "18446744073709551615",
    b: 'x"1',
    c: ["-1.5e3"],
  });
  assert.throws(() => parseExactObject(`{"a":${"[".repeat(100_000)}`), /nests more than 64/);
  assert.throws(() => parseExactObject('{"a":01}'), /not valid JSON/);
});

test("text stays text in CSV, JSON and a terminal", () => {
  const texts = ["=1+1", "@cmd", 'a,"b"\nc', "\x1b[2J", "é".repeat(500)];
  const write = (table: Table) => texts.forEach((text) => (table.text(text), table.endRow()));
  assert.equal(printed("csv", ["name"], write), `name\n'=1+1\n'@cmd\n"a,""b""\nc"\n\x1b[2J\n${texts[4]}\n`);
  assert.deepEqual(
    printed("jsonl", ["name"], write).trim().split("\n").map((line) => JSON.parse(line).name),
    texts,
  );
  assert.ok(!printed("text", ["name"], write).includes("\x1b"));
});

test("Chinese names take two columns each", () => {
  const text = printed(
    "text",
    ["name", "n"],
    (table) => ["台積電", "TSMC"].forEach((name) => (table.text(name), table.integer(1), table.endRow())),
  );
  assert.equal(text, "name    n\n台積電  1\nTSMC    1\n");
});
