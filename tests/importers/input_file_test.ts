import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync, zstdCompressSync } from "node:zlib";
import type { InputFile } from "../../lib/importers/importer.ts";
import { checkChecksum, openInput } from "../../lib/importers/input_file.ts";
import { linesOf } from "../../lib/importers/lines.ts";
import { all, DATA, dataTest, dirTest } from "../support/basics.ts";
import { Collector, fileOf, zipOf } from "./csv_support.ts";

const LINES = Array.from({ length: 40_000 }, (_, i) => `line ${i} ${i * 7919 % 10_007}`);
const TEXT = `${LINES.join("\n")}\n`;

function put(dir: string, name: string, content: string | Uint8Array) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

const linesIn = async (file: InputFile, intake = new Collector()) =>
  (await all(linesOf(file, intake))).flatMap(({ lines }) => lines);

dirTest("the content tells plain, gzip, zstd and zip apart, whatever the name says", async (dir) => {
  const forms = {
    "a.csv.gz": TEXT,
    "a.csv.zip": gzipSync(TEXT),
    "a.csv": zstdCompressSync(TEXT),
    "deflated.gz": zipOf([{ name: "a.csv", content: TEXT }]),
    "stored.zip": zipOf([{ name: "a.csv", content: TEXT, method: 0 }]),
    "large.zip": zipOf([{ name: "a.csv", content: TEXT }], true),
    "twice.zip": zipOf([{ name: "in/a.csv.gz", content: gzipSync(TEXT) }]),
  };
  for (const [name, content] of Object.entries(forms)) {
    const files = await openInput(put(dir, name, content));
    assert.deepEqual(files.map((file) => [file.path, file.name]), [[join(dir, name), "a.csv"]]);
    assert.equal(Buffer.from(files[0].start).toString(), TEXT.slice(0, 8192));
    for (let i = 0; i < 2; i++) assert.deepEqual(await linesIn(files[0]), LINES, name);
  }
});

dirTest("a zip gives each of its files, without folders and what file managers add", async (dir) => {
  const names = ["d/", "d/一.csv", "__MACOSX/d/._一.csv", "d/.DS_Store", "b.zip.CHECKSUM", "../b.csv"];
  const files = await openInput(put(dir, "a.zip", zipOf(names.map((name) => ({ name, content: name })))));
  assert.deepEqual(files.map(({ name }) => name), ["一.csv", "b.csv"]);
  assert.deepEqual(await linesIn(files[1]), ["../b.csv"]);
});

dirTest("a file that cannot be read is refused with its name, the cause and the cure", async (dir) => {
  const part = { name: "b.csv", content: TEXT };
  const gzip = gzipSync(TEXT);
  gzip[gzip.length - 6] ^= 1;
  const farOff = zipOf([part], true);
  // The top byte of the offset of ZIP64's directory end.
  farOff[farOff.length - 27] = 7;
  const cases: [Uint8Array, RegExp][] = [
    [zipOf([{ ...part, crc: 1 }]), /"b.csv" in ".*a.zip": the zip is damaged.*fails its check.*again/],
    [zipOf([{ ...part, crc: 1, method: 0 }]), /fails its check/],
    [zipOf([part]).subarray(0, 9000), /a.zip": .*directory at its end is missing.*download/],
    [zipOf([{ ...part, flags: 1 }]), /needs a password; unpack/],
    [zipOf([{ ...part, method: 12 }]), /method 12.*unpack/],
    [zipOf([{ name: "xl/workbook.xml" }]), /workbook.*CSV/],
    [farOff, /points beyond its end/],
    [zipOf([]), /holds no data file/],
    [gzip, /a.zip": the compressed data is damaged.*download or copy it again/],
  ];
  for (const [content, message] of cases) {
    await assert.rejects(async () => linesIn((await openInput(put(dir, "a.zip", content)))[0]), message);
  }
  await assert.rejects(openInput(join(dir, "none")), /none": it does not exist/);
  await assert.rejects(openInput(dir), /it is a folder/);
});

dirTest("a checksum beside a file is checked", async (dir) => {
  const path = put(dir, "a.zip", "abc");
  assert.equal(await checkChecksum(path), false);
  // The SHA-256 of "abc", from FIPS 180.
  put(dir, "a.zip.CHECKSUM", "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD  a.zip\r\n");
  assert.equal(await checkChecksum(path), true);
  put(dir, "a.zip", "abd");
  await assert.rejects(checkChecksum(path), /does not match its .CHECKSUM.*Download both again/);
  put(dir, "a.zip.CHECKSUM", "<Error>NoSuchKey</Error>");
  await assert.rejects(checkChecksum(path), /does not start with a SHA-256/);
});

dataTest("the archive's real zips match their checksums", async () => {
  for (const name of ["BTCUSDT-1h-2026-05-08", "BTCUSD_PERP-aggTrades-2026-05-08"]) {
    assert.equal(await checkChecksum(join(DATA, `imports/binance-archive/${name}.zip`)), true);
  }
});

test("lines are the same in any encoding, with any line end, and however the bytes come", async () => {
  const lines = ["één", "", "二 😀", "last"];
  const utf16 = () => Buffer.from(`\uFEFF${lines.join("\r\n")}\r\n`, "utf16le");
  const forms = [
    lines.join("\n"),
    `\uFEFF${lines.join("\r\n")}\r\n`,
    lines.join("\r"),
    utf16(),
    utf16().swap16(),
  ];
  for (const form of forms) {
    for (const step of [1, 3, Infinity]) assert.deepEqual(await linesIn(fileOf("a", form, step)), lines);
  }
});

test("each batch has the number of its first line, and the intake can pause between them", async () => {
  const intake = new Collector();
  const batches = await all(linesOf(fileOf("a", TEXT), intake));
  assert.ok(batches.length > 1 && intake.pauses >= batches.length);
  for (const { first, lines } of batches) assert.equal(lines[0], LINES[first - 1]);
});

test("a line may have 16 MiB, and no more", async () => {
  const long = "x".repeat(16 << 20);
  assert.equal((await linesIn(fileOf("a", `1\n${long}\n3\n`)))[1].length, long.length);
  await assert.rejects(linesIn(fileOf("a", `1\n${long}x\n3\n`)), /"a", line 2: .*limit of 16/);
});

dirTest("a compressed file that is cut off gives its whole lines, and a warning", async (dir) => {
  for (const packed of [gzipSync(TEXT), zstdCompressSync(TEXT)]) {
    const intake = new Collector();
    const lines = await linesIn((await openInput(put(dir, "a", packed.subarray(0, -200))))[0], intake);
    assert.ok(lines.length > 30_000 && lines.length < LINES.length);
    assert.deepEqual(lines, LINES.slice(0, lines.length));
    assert.match(intake.warnings.join(), /is cut off after line 3\d,\d{3}/);
  }
});
