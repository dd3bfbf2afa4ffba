import { ByteWriter, viewOf } from "../../core/byte_writer.ts";
import { OrderflowError, plural } from "../../core/errors.ts";
import { convertedSource, CutOff, type PeekableSource } from "../../host/byte_source.ts";
import * as L from "../decode/layout.ts";

// Wrappers around wire messages: classic pcap, and the snapshot of NSE's TCP recovery service.

const PCAP_MAGICS = [0xa1b2c3d4, 0xa1b23c4d];
const PCAPNG_MAGIC = 0x0a0d0d0a;
const LONGEST_PACKET = 1 << 18;
const SNAPSHOT_CODE = 10501;
const OUTPUT_BYTES = 1 << 16;

/** For each link type, where its header names the next protocol and where the header ends. */
const LINKS: Record<number, [protocolAt: number | undefined, length: number]> = {
  0: [undefined, 4], // BSD loopback
  1: [12, 14], // Ethernet
  101: [undefined, 0], // raw IP
  113: [14, 16], // Linux cooked
  228: [undefined, 0], // raw IPv4
  276: [0, 20], // Linux cooked, version 2
};

/** The payload of a whole IPv4 UDP datagram. */
function udpPayload(packet: Uint8Array, link: number): Uint8Array | undefined {
  const view = viewOf(packet);
  let [protocolAt, at] = LINKS[link];
  const isTag = (): boolean =>
    at + 4 <= packet.length && [0x8100, 0x88a8].includes(view.getUint16(protocolAt!));
  while (protocolAt !== undefined && isTag()) [protocolAt, at] = [at + 2, at + 4];
  if (at + 28 > packet.length) return undefined;
  if (protocolAt !== undefined && view.getUint16(protocolAt) !== 0x0800) return undefined;
  const isFragment = (view.getUint16(at + 6) & 0x3fff) !== 0;
  if (packet[at] >> 4 !== 4 || packet[at + 9] !== 17 || isFragment) return undefined;
  at += (packet[at] & 15) * 4;
  if (at + 8 > packet.length || at + view.getUint16(at + 4) > packet.length) return undefined;
  return packet.subarray(at + 8, at + view.getUint16(at + 4));
}

/** Whether a datagram is made of length-prefixed messages, unlike other traffic in the capture. */
function isFeedPayload(payload: Uint8Array): boolean {
  let at = 0;
  while (at + L.HEADER_BYTES <= payload.length) {
    at += Math.max(L.HEADER_BYTES, payload[at] | payload[at + 1] << 8);
  }
  return at > 0 && at === payload.length && (payload[0] | payload[1] << 8) >= L.HEADER_BYTES;
}

async function* pcapPayloads(
  source: PeekableSource,
  warn: (text: string) => void,
): AsyncGenerator<Uint8Array> {
  const header = viewOf(await source.take(24));
  if (header.byteLength < 24) throw new CutOff("the pcap header is cut off");
  const little = PCAP_MAGICS.includes(header.getUint32(0, true));
  const link = header.getUint32(20, little) & 0xffff;
  if (!(link in LINKS)) {
    throw new OrderflowError(`its pcap link type ${link} is not supported; capture on Ethernet`);
  }
  const out = new ByteWriter();
  let skipped = 0;
  let fault: Error | undefined;
  for (let offset = 24; !fault;) {
    const record = viewOf(await source.take(16));
    if (record.byteLength === 0) break;
    const length = record.byteLength < 16 ? 1 : record.getUint32(8, little);
    const packet = await source.take(Math.min(length, LONGEST_PACKET));
    const payload = packet.length === length ? udpPayload(packet, link) : undefined;
    if (length > LONGEST_PACKET) fault = new OrderflowError(`the pcap packet at byte ${offset} is damaged`);
    else if (packet.length < length) fault = new CutOff(`the pcap packet at byte ${offset} is cut off`);
    else if (payload && isFeedPayload(payload)) out.raw(payload);
    else skipped++;
    if (out.length >= OUTPUT_BYTES) yield out.take();
    offset += 16 + length;
  }
  yield out.take();
  if (skipped > 0) warn(`Skipped ${plural(skipped, "packet")} without a whole feed message over IPv4 UDP.`);
  if (fault) throw fault;
}

async function* snapshotOrders(source: PeekableSource, skip: number): AsyncGenerator<Uint8Array> {
  const header = viewOf((await source.take(skip + 16)).subarray(skip));
  const recordHeader = new Uint8Array([
    L.ORDER_BYTES,
    0,
    header.getUint8(14),
    header.getUint8(15),
    0,
    0,
    0,
    0,
  ]);
  const out = new ByteWriter();
  for (let left = header.getUint32(6, true); left > 0; left--) {
    const body = await source.take(L.ORDER_BYTES - recordHeader.length);
    out.raw(recordHeader);
    out.raw(body);
    if (recordHeader.length + body.length < L.ORDER_BYTES) break;
    if (out.length >= OUTPUT_BYTES) yield out.take();
  }
  yield out.take();
  for (let rest; (rest = await source.takeSome()).length > 0;) yield rest;
}

/** The wire messages inside a pcap or a snapshot; a plain feed passes through. */
export async function unwrapped(
  source: PeekableSource,
  warn: (text: string) => void,
): Promise<PeekableSource> {
  const start = viewOf(await source.peek(26));
  if (start.byteLength < 4) return source;
  if (start.getUint32(0) === PCAPNG_MAGIC) {
    throw new OrderflowError("it is in pcapng format; convert it with: editcap -F pcap IN OUT");
  }
  if ([true, false].some((little) => PCAP_MAGICS.includes(start.getUint32(0, little)))) {
    return convertedSource(source, (input) => pcapPayloads(input, warn));
  }
  // The service's 10-byte answer may come before the snapshot.
  const skip = start.byteLength === 26 && start.getUint16(0, true) === 10 && start.getUint8(8) === 0x42
    ? 10
    : 0;
  const isSnapshot = start.byteLength >= skip + 16 && start.getUint16(skip, true) === SNAPSHOT_CODE;
  return isSnapshot ? convertedSource(source, (input) => snapshotOrders(input, skip)) : source;
}
