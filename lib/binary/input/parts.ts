import { ByteWriter, viewOf } from "../../core/byte_writer.ts";
import { plural } from "../../core/errors.ts";
import {
  type ByteSource,
  chunkSource,
  decompressed,
  pathSource,
  PeekableSource,
} from "../../host/byte_source.ts";
import { standardInput } from "../../host/process.ts";
import * as L from "../decode/layout.ts";
import type { FeedInput, OneFeedInput } from "./feed_options.ts";
import type { Groups } from "./groups.ts";
import { isPacketCapture, readPackets } from "./packets.ts";

// A feed's files, and the wrappers within them: packet captures, and the snapshot of NSE's TCP recovery service.

const SNAPSHOT_CODE = 10501;
const SNAPSHOT_HEADER_BYTES = 16;
const OUTPUT_BYTES = 1 << 16;

/** A stretch of a feed's records that has one layout. */
export interface Part {
  /** Its file, for messages. */
  readonly name: string;
  readonly source: PeekableSource;
  /** Whether its bytes are other than the file's. */
  readonly isUnpacked: boolean;
  /** Whether its records got their receive times from a packet capture. */
  readonly isFromPackets?: boolean;
  /** For the orders of a recovery snapshot: their stream, and the last number that is in them. */
  readonly snapshot?: { readonly stream: number; readonly lastSeq: number };
}

export const inputsOf = (input: FeedInput): readonly OneFeedInput[] =>
  Array.isArray(input) ? input : [input as OneFeedInput];

export function nameOfInput(input: FeedInput): string {
  const [first, ...others] = inputsOf(input);
  const name = typeof first !== "string" ? "the feed" : first === "-" ? "standard input" : `"${first}"`;
  return others.length > 0 && typeof first === "string"
    ? `${name} and ${plural(others.length, "more file")}`
    : name;
}

function sourceOf(input: OneFeedInput): ByteSource {
  if (typeof input === "string") return input === "-" ? chunkSource(standardInput()) : pathSource(input);
  if (input instanceof Uint8Array) return chunkSource([input]);
  if (!("readSync" in input)) return chunkSource(input);
  let position = 0;
  return {
    read(into) {
      input.seekSync(position, 0);
      const count = input.readSync(into) ?? 0;
      position += count;
      return count;
    },
    close() {},
  };
}

async function* messagesOfCapture(source: PeekableSource, groups: Groups): AsyncGenerator<Uint8Array> {
  for await (const _ of readPackets(source, groups)) {
    yield groups.out.take();
    groups.check(false);
  }
}

async function* ordersOfSnapshot(
  source: PeekableSource,
  stream: number,
  count: number,
): AsyncGenerator<Uint8Array> {
  const recordHeader = new Uint8Array([L.ORDER_BYTES, 0, stream & 255, stream >> 8, 0, 0, 0, 0]);
  const out = new ByteWriter();
  for (let left = count; left > 0; left--) {
    const body = await source.take(L.ORDER_BYTES - recordHeader.length);
    out.raw(recordHeader);
    out.raw(body);
    if (recordHeader.length + body.length < L.ORDER_BYTES) break;
    if (out.length >= OUTPUT_BYTES) yield out.take();
  }
  yield out.take();
}

async function* partsOfFile(
  name: string,
  source: PeekableSource,
  isPacked: boolean,
  groups: Groups,
): AsyncGenerator<Part> {
  for (let isUnpacked = isPacked;; isUnpacked = true) {
    const start = viewOf(await source.peek(26));
    if (isPacketCapture(start)) {
      const messages = new PeekableSource(chunkSource(messagesOfCapture(source, groups)));
      return yield { name, source: messages, isUnpacked: true, isFromPackets: true };
    }
    // The service's 10-byte answer may come before the snapshot.
    const skip = start.byteLength === 26 && start.getUint16(0, true) === 10 && start.getUint8(8) === 0x42
      ? 10
      : 0;
    if (start.byteLength < skip + SNAPSHOT_HEADER_BYTES || start.getUint16(skip, true) !== SNAPSHOT_CODE) {
      return yield { name, source, isUnpacked };
    }
    const snapshot = { stream: start.getUint16(skip + 14, true), lastSeq: start.getUint32(skip + 10, true) };
    const orders = ordersOfSnapshot(source, snapshot.stream, start.getUint32(skip + 6, true));
    await source.take(skip + SNAPSHOT_HEADER_BYTES);
    yield { name, source: new PeekableSource(chunkSource(orders)), isUnpacked: true, snapshot };
  }
}

/** The parts of a feed's files, in order. Each file is open until the part after its last is asked for. */
export async function* partsOf(
  input: FeedInput,
  groups: Groups,
  onFile: (name: string) => void,
): AsyncGenerator<Part> {
  for (const file of inputsOf(input)) {
    onFile(nameOfInput(file));
    const raw = new PeekableSource(sourceOf(file));
    let source = raw;
    try {
      source = await decompressed(raw);
      yield* partsOfFile(nameOfInput(file), source, source !== raw, groups);
    } finally {
      await source.close();
    }
  }
}
