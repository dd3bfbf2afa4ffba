import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { constants, gunzipSync, gzipSync, zstdCompressSync } from "node:zlib";
import { FeedReader } from "../../mod.ts";
import { feed, orders, record, type Tick } from "../support/feeds.ts";
import { captureOf, snapshotOf } from "../support/packets.ts";

async function read(input, options = {}) {
  const warnings: string[] = [];
  const { messages } = await new FeedReader(input, { ...options, onWarning: (text) => warnings.push(text) })
    .selectAll();
  return { messages, said: warnings.join("\n") };
}

const withZeros = (bytes: Uint8Array, count = 200) => Buffer.concat([bytes, Buffer.alloc(count)]);
const inPackets = (ticks: Tick[]) => captureOf(ticks.map((tick) => ({ payload: record(tick, false) })));
const inPieces = (bytes: Uint8Array, size: number) =>
  (async function* () {
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  })();
const FORMS = {
  wire: (ticks: Tick[]) => feed(ticks, false),
  capture: (ticks: Tick[]) => feed(ticks),
  pcap: inPackets,
};

test("wherever zeros begin in the last record, it is read as it was or not at all", async () => {
  for (const [form, write] of Object.entries(FORMS)) {
    for (const type of "NT") {
      const last = {
        type,
        seq: 3,
        id: 1100000000000145,
        sellId: 1100000000000147,
        price: 123456,
        quantity: 9,
      };
      const bytes = write([...orders(1, 2), last]);
      const whole = (await read(bytes)).messages;
      const quantityAt = bytes.lastIndexOf(Buffer.from([9, 0, 0, 0]));
      for (let cut = Math.max(write(orders(1, 2)).length, bytes.length - 54); cut <= bytes.length; cut++) {
        const torn = withZeros(bytes.subarray(0, cut));
        // From its quantity to its receive time, a capture's record is like one without a receive time.
        const isUntimed = form === "capture" && cut > quantityAt && cut <= quantityAt + 4;
        const isWhole = cut > quantityAt + (form === "capture" ? 11 : 0);
        const [input, options] = [[torn], [inPieces(torn, 7)], [torn, { skipDamage: true }]][cut % 3];
        const { messages, said } = await read(input, options);
        const place = `${form} ${type} ${cut}`;
        if (isUntimed) assert.deepEqual([messages[2].price, messages[2].quantity], [123456, 9], place);
        else assert.deepEqual(messages, whole.slice(0, isWhole ? 3 : 2), place);
        assert.match(said, /zeros|damaged bytes/, place);
      }
    }
  }
});

test("a quantity of 0 that no zeros follow is the message's own", async () => {
  for (const write of Object.values(FORMS)) {
    const bytes = write(orders(1, 2, 3).map((tick) => ({ ...tick, quantity: 0 })));
    for (const input of [bytes, inPieces(bytes, 1)]) {
      const { messages, said } = await read(input);
      assert.deepEqual([messages.map(({ seq }) => seq), said], [[1, 2, 3], ""]);
    }
  }
});

test("zeros after a cut in compressed data unpack to nothing", async () => {
  const ticks = Array.from({ length: 400 }, (_, i) => ({ type: "N", id: i + 1, price: i * 7919 % 1000 }));
  const plain = feed(ticks, false);
  const whole = (await read(plain)).messages;
  const packed = gzipSync(plain);
  for (let cut = 900; cut < 920; cut++) {
    if (packed[cut - 1] === 0) continue;
    const unpacked = gunzipSync(packed.subarray(0, cut), { finishFlush: constants.Z_SYNC_FLUSH });
    const { messages, said } = await read(withZeros(packed.subarray(0, cut)));
    assert.deepEqual(messages, whole.slice(0, Math.floor(unpacked.length / 38)));
    assert.match(said, /Every whole record was read/);
  }
  const frames = [plain.subarray(0, 3800), plain.subarray(3800)].map((part) => zstdCompressSync(part));
  const { messages, said } = await read(withZeros(Buffer.concat(frames).subarray(0, -100)));
  assert.deepEqual([messages, /ends in zeros/.test(said)], [whole.slice(0, 100), true]);
});

test("a cut-off record is named in its own file, also when empty parts follow", async () => {
  assert.match((await read([feed(orders(1, 2)).subarray(0, -5), new Uint8Array(0)])).said, /at byte 47,/);
  assert.match((await read(snapshotOf(1, 5, orders(1, 2)).subarray(0, -5))).said, /at byte 38 of/);
});
