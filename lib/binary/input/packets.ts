import { concatBytes, viewOf } from "../../core/byte_writer.ts";
import { OrderflowError } from "../../core/errors.ts";
import { CutOff, endsInZeros, type PeekableSource } from "../../host/byte_source.ts";
import { ORDER_BYTES } from "../decode/layout.ts";

// Packet captures, in the pcap and pcapng formats, down to their UDP datagrams.

const PCAP_MICROS = 0xa1b2c3d4;
const PCAP_NANOS = 0xa1b23c4d;
const SECTION = 0x0a0d0d0a;
const BYTE_ORDER = 0x1a2b3c4d;
const [INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET] = [1, 2, 3, 6];
const [RESOLUTION_OPTION, OFFSET_OPTION] = [9, 14];
const LONGEST_PACKET = 1 << 18;
const LONGEST_BLOCK = 16 << 20;
/** An order with its IP and UDP headers. */
const SHORTEST_ORDER_PACKET = 28 + ORDER_BYTES;
const CHUNK_BYTES = 1 << 18;
const SECOND_NS = 1_000_000_000n;

/** For each link type, where its header names the next protocol and where the header ends. */
const LINKS = new Map<number, readonly [protocolAt: number, length: number]>([
  [0, [-1, 4]], // BSD loopback
  [1, [12, 14]], // Ethernet
  [101, [-1, 0]], // raw IP
  [113, [14, 16]], // Linux cooked
  [228, [-1, 0]], // raw IPv4
  [276, [0, 20]], // Linux cooked, version 2
]);

/** Takes a capture's packets. */
export interface DatagramSink {
  /** The payload lies from `at` to `end`. `group` is the destination's address times 65536, plus its port. */
  datagram(view: DataView, at: number, end: number, group: number, timeNs: bigint): void;
  /** A packet that is no whole UDP datagram over IPv4. */
  skip(): void;
  /** The start of a message whose end the capture did not keep. */
  skipShortened(): void;
}

interface Interface {
  readonly link: readonly [number, number] | undefined;
  /** Its time units in a second. */
  readonly perSecond: bigint;
  readonly offsetNs: bigint;
}

const isPcapMagic = (magic: number): boolean => magic === PCAP_MICROS || magic === PCAP_NANOS;

export function isPacketCapture(start: DataView): boolean {
  return start.byteLength >= 4 &&
    (start.getUint32(0) === SECTION || isPcapMagic(start.getUint32(0)) ||
      isPcapMagic(start.getUint32(0, true)));
}

/** Checksums are not looked at, as network cards that compute them leave wrong ones in a capture. */
function takePacket(
  view: DataView,
  start: number,
  end: number,
  { link }: Interface,
  timeNs: bigint,
  sink: DatagramSink,
  isTorn = false,
): void {
  if (link === undefined || start + link[1] > end) return sink.skip();
  let at = start + link[1];
  let protocol = link[0] < 0 ? 0x0800 : view.getUint16(start + link[0]);
  for (; (protocol === 0x8100 || protocol === 0x88a8 || protocol === 0x9100) && at + 4 <= end; at += 4) {
    protocol = view.getUint16(at + 2);
  }
  if (protocol !== 0x0800 || at + 28 > end) return sink.skip();
  const isFragment = (view.getUint16(at + 6) & 0x3fff) !== 0;
  const udpAt = at + (view.getUint8(at) & 15) * 4;
  if (view.getUint8(at) >> 4 !== 4 || view.getUint8(at + 9) !== 17 || isFragment || udpAt + 8 > end) {
    return sink.skip();
  }
  const udpEnd = udpAt + view.getUint16(udpAt + 4);
  if (udpEnd > end) {
    const statesOwnLength = udpAt + 10 <= end && view.getUint16(udpAt + 8, true) === udpEnd - udpAt - 8;
    return statesOwnLength ? sink.skipShortened() : sink.skip();
  }
  // A message is whole if the zeros begin after its quantity, which is its last field.
  if (isTorn && view.getUint32(udpEnd - 4) === 0) return sink.skip();
  sink.datagram(view, udpAt + 8, udpEnd, view.getUint32(at + 16) * 65536 + view.getUint16(udpAt + 2), timeNs);
}

/** Reads records and blocks. A file header may come at any of them, as in captures that were joined with `cat`. */
class CaptureParser {
  /** The length of the record that `take` found too little of. */
  need = 0;
  readonly #sink: DatagramSink;
  #isPcapng = false;
  #isLittle = true;
  #interfaces: Interface[] = [];

  constructor(sink: DatagramSink) {
    this.#sink = sink;
  }

  /** Returns the record's length, 0 if the bytes end before it does, or -1 if it is damaged. */
  take(view: DataView, at: number, isLast: boolean): number {
    const left = view.byteLength - at;
    if (left < (this.need = 12)) return 0;
    const magic = view.getUint32(at, true);
    if (isPcapMagic(magic) || isPcapMagic(view.getUint32(at))) {
      return left < (this.need = 24) ? 0 : this.#takeHeader(view, at);
    }
    if (magic === SECTION) {
      this.#isPcapng = true;
      this.#isLittle = view.getUint32(at + 8, true) === BYTE_ORDER;
      this.#interfaces = [];
      if (view.getUint32(at + 8, this.#isLittle) !== BYTE_ORDER) return -1;
    }
    const little = this.#isLittle;
    if (this.#isPcapng) {
      const length = view.getUint32(at + 4, little);
      if (length < 12 || length > LONGEST_BLOCK || length % 4 !== 0) return -1;
      if (left < (this.need = length)) return 0;
      return view.getUint32(at + length - 4, little) === length && this.#takeBlock(view, at, at + length - 4)
        ? length
        : -1;
    }
    const length = view.getUint32(at + 8, little);
    if (length === 0 || length > LONGEST_PACKET) return -1;
    if (left < (this.need = 16 + length)) return 0;
    const from = this.#interfaces[0];
    const end = at + 16 + length;
    // Only the next packet's header tells whether this one runs into a tail of zeros.
    const mayBeTorn = length >= from.link![1] + SHORTEST_ORDER_PACKET && view.getUint32(end - 4) === 0;
    if (mayBeTorn && !isLast && left < (this.need += 12)) return 0;
    const isTorn = mayBeTorn && end + 12 <= view.byteLength && view.getUint32(end + 8) === 0;
    const nanos = view.getUint32(at + 4, little) * (from.perSecond === SECOND_NS ? 1 : 1000);
    const timeNs = BigInt(view.getUint32(at, little)) * SECOND_NS + BigInt(nanos);
    takePacket(view, at + 16, end, from, timeNs, this.#sink, isTorn);
    return 16 + length;
  }

  #takeHeader(view: DataView, at: number): number {
    this.#isPcapng = false;
    const little = this.#isLittle = isPcapMagic(view.getUint32(at, true));
    const type = view.getUint32(at + 20, little) & 0xffff;
    if (!LINKS.has(type)) {
      throw new OrderflowError(`its pcap link type ${type} is not supported; capture on Ethernet`);
    }
    const perSecond = view.getUint32(at, little) === PCAP_NANOS ? SECOND_NS : 1_000_000n;
    this.#interfaces = [{ link: LINKS.get(type), perSecond, offsetNs: 0n }];
    return 24;
  }

  /** Returns whether the block is sound. */
  #takeBlock(view: DataView, at: number, end: number): boolean {
    const little = this.#isLittle;
    const type = view.getUint32(at, little);
    if (type === INTERFACE) {
      return at + 16 <= end && this.#interfaces.push(this.#interfaceAt(view, at, end)) > 0;
    }
    if (type === SIMPLE_PACKET) {
      if (at + 12 > end || this.#interfaces.length === 0) return false;
      takePacket(view, at + 12, end, this.#interfaces[0], 0n, this.#sink);
    } else if (type === PACKET || type === OLD_PACKET) {
      if (at + 28 > end) return false;
      const from =
        this.#interfaces[type === PACKET ? view.getUint32(at + 8, little) : view.getUint16(at + 8, little)];
      const packetEnd = at + 28 + view.getUint32(at + 20, little);
      if (from === undefined || packetEnd > end) return false;
      const units = BigInt(view.getUint32(at + 12, little)) << 32n | BigInt(view.getUint32(at + 16, little));
      const timeNs = from.perSecond === SECOND_NS ? units : units * SECOND_NS / from.perSecond;
      takePacket(view, at + 28, packetEnd, from, timeNs + from.offsetNs, this.#sink);
    }
    return true;
  }

  #interfaceAt(view: DataView, start: number, end: number): Interface {
    const little = this.#isLittle;
    let [perSecond, offsetNs] = [1_000_000n, 0n];
    for (let at = start + 16; at + 4 <= end;) {
      const [code, length] = [view.getUint16(at, little), view.getUint16(at + 2, little)];
      if (code === 0 || at + 4 + length > end) break;
      if (code === RESOLUTION_OPTION && length === 1) {
        const power = view.getUint8(at + 4);
        perSecond = (power & 0x80 ? 2n : 10n) ** BigInt(power & 0x7f);
      } else if (code === OFFSET_OPTION && length === 8) {
        offsetNs = view.getBigInt64(at + 4, little) * SECOND_NS;
      }
      at += 4 + Math.ceil(length / 4) * 4;
    }
    return { link: LINKS.get(view.getUint16(start + 8, little)), perSecond, offsetNs };
  }
}

/** Gives a capture's packets to `sink`, and pauses after each stretch of them. */
export async function* readPackets(source: PeekableSource, sink: DatagramSink): AsyncGenerator<void> {
  const parser = new CaptureParser(sink);
  let bytes: Uint8Array = new Uint8Array(CHUNK_BYTES);
  let [offset, filled] = [0, 0];
  let cutOff: CutOff | undefined;
  for (let isLast = false; !isLast;) {
    let count = 0;
    try {
      count = await source.read(bytes.subarray(filled));
    } catch (error) {
      if (!(error instanceof CutOff)) throw error;
      cutOff = error;
    }
    isLast = count === 0;
    const view = viewOf(bytes.subarray(0, filled += count));
    let [at, length] = [0, 0];
    while ((length = parser.take(view, at, isLast)) > 0) at += length;
    yield;
    offset += at;
    if (length < 0) {
      // The zeros may begin within a block, whose closing length they then replace.
      const rest = bytes.subarray(Math.min(filled - 1, at + parser.need - 4), filled);
      if (await endsInZeros(rest, source)) {
        throw new CutOff(`the capture has only zeros from its packet at byte ${offset} on`);
      }
      throw new OrderflowError(`the pcap packet at byte ${offset} is damaged`);
    }
    bytes.copyWithin(0, at, filled);
    filled -= at;
    if (parser.need > bytes.length) bytes = concatBytes([bytes, new Uint8Array(parser.need)]);
  }
  if (cutOff) throw cutOff;
  if (filled > 0) {
    throw new CutOff(`the pcap ${offset === 0 ? "header" : `packet at byte ${offset}`} is cut off`);
  }
}
