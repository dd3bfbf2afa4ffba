import { Buffer } from "node:buffer";
import { record, type Tick } from "./feeds.ts";

export interface Packet {
  payload: Uint8Array;
  /** The last byte of its address, 239.1.1.N. */
  group?: number;
  port?: number;
  ns?: bigint;
}

export interface CaptureForm {
  form?: "pcap" | "pcapng";
  link?: keyof typeof LINKS;
  hasNanos?: boolean;
  isBig?: boolean;
  /** For pcapng, and little-endian only. */
  offsetSeconds?: number;
}

const zeros = (count: number) => Array(count).fill(0);
/** Each link's number and header. */
export const LINKS = {
  ethernet: [1, [...zeros(12), 8, 0]],
  vlan: [1, [...zeros(12), 0x88, 0xa8, 0, 5, 0x81, 0, 0, 7, 8, 0]],
  cooked: [113, [...zeros(14), 8, 0]],
  cooked2: [276, [8, 0, ...zeros(18)]],
} as const;

/** A capture file, written from the formats' definitions. Its checksums are wrong. */
export function captureOf(
  packets: Packet[],
  { form = "pcap", link = "ethernet", hasNanos, isBig, offsetSeconds }: CaptureForm = {},
) {
  const ints = (bytes: number, ...values: number[]) =>
    Buffer.concat(values.map((value) => {
      const buffer = Buffer.alloc(bytes);
      return isBig ? buffer.writeUIntBE(value, 0, bytes) : buffer.writeUIntLE(value, 0, bytes), buffer;
    }));
  const block = (type: number, ...parts: Uint8Array[]) => {
    const body = Buffer.concat(parts);
    const padding = Buffer.alloc(-body.length & 3);
    const length = ints(4, 12 + body.length + padding.length);
    return Buffer.concat([ints(4, type), length, body, padding, length]);
  };
  const [linkType, linkHeader] = LINKS[link];
  const start = form === "pcap"
    ? [ints(4, hasNanos ? 0xa1b23c4d : 0xa1b2c3d4), ints(2, 2, 4), ints(4, 0, 0, 65535, linkType)]
    : [
      block(0x0a0d0d0a, ints(4, 0x1a2b3c4d), ints(2, 1, 0), Buffer.alloc(8, 255)),
      block(1, ints(2, 147, 0), ints(4, 0)),
      block(
        1,
        ints(2, linkType, 0),
        ints(4, 0),
        ints(2, 2, 3),
        Buffer.from("en0\0"),
        ...offsetSeconds ? [ints(2, 14, 8), ints(4, offsetSeconds, 0)] : [],
        ...hasNanos ? [ints(2, 9, 1), Buffer.from([9, 0, 0, 0])] : [],
      ),
      block(5, Buffer.alloc(12)),
    ];
  return Buffer.concat([
    ...start,
    ...packets.map(({ payload, group = 1, port = 17741, ns = 1_766_979_900_123_456_789n }) => {
      const headers = Buffer.from([
        0x45,
        0,
        0,
        0,
        0,
        0,
        0x40,
        0,
        9,
        17,
        1,
        2,
        10,
        0,
        0,
        1,
        239,
        1,
        1,
        group,
        ...zeros(6),
        3,
        4,
      ]);
      headers.writeUInt16BE(28 + payload.length, 2);
      headers.writeUInt16BE(port, 22);
      headers.writeUInt16BE(8 + payload.length, 24);
      const frame = Buffer.concat([Buffer.from(linkHeader), headers, payload, Buffer.from("fcs")]);
      const [units, perSecond] = hasNanos ? [ns, 10n ** 9n] : [ns / 1000n, 10n ** 6n];
      return form === "pcap"
        ? Buffer.concat([
          ints(4, Number(units / perSecond), Number(units % perSecond), frame.length, frame.length),
          frame,
        ])
        : block(
          6,
          ints(4, 1, Number(units >> 32n), Number(units & 0xffffffffn), frame.length, frame.length),
          frame,
        );
    }),
  ]);
}

/** What the recovery service sends: the resting orders, up to a number. */
export function snapshotOf(stream: number, lastSeq: number, resting: Tick[]) {
  const header = Buffer.alloc(16);
  header.writeUInt16LE(10501, 0);
  header.writeUInt32LE(16 + 30 * resting.length, 2);
  header.writeUInt32LE(resting.length, 6);
  header.writeUInt32LE(lastSeq, 10);
  header.writeUInt16LE(stream, 14);
  return Buffer.concat([header, ...resting.map((tick) => record(tick, false).subarray(8))]);
}
