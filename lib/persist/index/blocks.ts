import { approximate, type Exact, exact } from "../../core/decimal.ts";
import type { StreamName } from "../../core/events.ts";
import { ASK, BID, type Row } from "../../core/row.ts";
import type { TimeBase } from "../../core/time.ts";

/** How long a block grows before it is closed. Trades are cut finer, as charts draw them from the index. */
export const BLOCK_BYTES: Record<StreamName, number> = { book: 1 << 20, trades: 1 << 16 };
/** A block's mark is the hash of its last bytes: it shows whether the index still fits the file. */
export const MARK_BYTES = 40;
const decoder = new TextDecoder();

export function hashOf(bytes: Uint8Array): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i], 0x01000193);
  return hash >>> 0;
}

/** What the index knows of a run of whole messages in one stream, or of a whole segment's stream. */
export class Block {
  start = 0;
  end = 0;
  mark = 0;
  /** Lines that are events, unlike those that restate the book at a segment's start. */
  events = 0;
  isSorted = true;
  seqMin: Exact = Infinity;
  seqMax: Exact = -1;
  // In Unix milliseconds, rounded down.
  recvMin = Infinity;
  recvMax = -1;
  exchangeMin = Infinity;
  exchangeMax = -1;
  /** Where the book at the block's end lies in the checkpoint file. */
  checkpoint: [position: number, length: number] | undefined = undefined;
  // Of trades, as floats, for drawing only.
  bought = 0;
  sold = 0;
  low = Infinity;
  high = -Infinity;
  last = 0;

  get isEmpty(): boolean {
    return this.seqMax < 0;
  }

  firstMs(base: TimeBase): number {
    return base === "exchange" ? this.exchangeMin : this.recvMin;
  }

  lastMs(base: TimeBase): number {
    return base === "exchange" ? this.exchangeMax : this.recvMax;
  }

  /** Takes in `count` lines that share the row's number and times. */
  note(row: Row, count: number): void {
    if (!row.opening) this.events += count;
    if (row.seq < this.seqMax) this.isSorted = false;
    else this.seqMax = row.seq;
    if (row.seq < this.seqMin) this.seqMin = row.seq;
    this.recvMin = Math.min(this.recvMin, row.recvMs);
    this.recvMax = Math.max(this.recvMax, row.recvMs);
    this.exchangeMin = Math.min(this.exchangeMin, row.exchangeMs);
    this.exchangeMax = Math.max(this.exchangeMax, row.exchangeMs);
    if (!row.isTrade) return;
    this.last = approximate(row.price, row.priceScale);
    this.low = Math.min(this.low, this.last);
    this.high = Math.max(this.high, this.last);
    if (row.side === ASK) this.bought += approximate(row.size, row.sizeScale);
    if (row.side === BID) this.sold += approximate(row.size, row.sizeScale);
  }

  /** Takes in the block that follows. */
  extend(next: Block): this {
    this.end = next.end;
    this.mark = next.mark;
    if (next.isEmpty) return this;
    this.events += next.events;
    this.isSorted &&= next.isSorted && next.seqMin >= this.seqMax;
    if (next.seqMin < this.seqMin) this.seqMin = next.seqMin;
    if (next.seqMax > this.seqMax) this.seqMax = next.seqMax;
    this.recvMin = Math.min(this.recvMin, next.recvMin);
    this.recvMax = Math.max(this.recvMax, next.recvMax);
    this.exchangeMin = Math.min(this.exchangeMin, next.exchangeMin);
    this.exchangeMax = Math.max(this.exchangeMax, next.exchangeMax);
    this.bought += next.bought;
    this.sold += next.sold;
    this.low = Math.min(this.low, next.low);
    this.high = Math.max(this.high, next.high);
    this.last = next.last;
    return this;
  }
}

export const totalOf = (blocks: readonly Block[]): Block =>
  blocks.reduce((sum, block) => sum.extend(block), new Block());

/** A line of an index file: a hash of the JSON, a space, and the JSON. */
export function checkedLine(value: unknown): Uint8Array {
  const encoder = new TextEncoder();
  const line = encoder.encode(`00000000 ${JSON.stringify(value)}\n`);
  encoder.encodeInto(hashOf(line.subarray(9, -1)).toString(16).padStart(8, "0"), line);
  return line;
}

/** The value of a `checkedLine`; undefined if the line is damaged or torn. */
export function checkedValue<T>(line: Uint8Array, text: string = decoder.decode(line)): T | undefined {
  const isSound = line.length > 10 && parseInt(text.slice(0, 8), 16) === hashOf(line.subarray(9, -1));
  return isSound ? JSON.parse(text.slice(9)) : undefined;
}

interface StoredBlock {
  stream: StreamName;
  bytes: [number, number];
  mark: number;
  events: number;
  sorted: boolean;
  seq?: [string, string];
  recv?: [number, number];
  exchange?: [number, number];
  checkpoint?: [number, number];
  flow?: [number, number, number, number, number];
}

export function encodeBlock(stream: StreamName, block: Block): Uint8Array {
  const { start, end, mark, events, isSorted: sorted, checkpoint } = block;
  const stored: StoredBlock = { stream, bytes: [start, end], mark, events, sorted, checkpoint };
  if (!block.isEmpty) {
    stored.seq = [String(block.seqMin), String(block.seqMax)];
    stored.recv = [block.recvMin, block.recvMax];
    stored.exchange = [block.exchangeMin, block.exchangeMax];
    if (stream === "trades") stored.flow = [block.bought, block.sold, block.low, block.high, block.last];
  }
  return checkedLine(stored);
}

/** One stream's blocks in an index file, as far as they are sound and follow one another. */
export function decodeBlocks(bytes: Uint8Array, stream: StreamName): Block[] {
  const blocks: Block[] = [];
  const other = `{"stream":"${stream === "book" ? "trades" : "book"}"`;
  // Sound lines are ASCII, so up to the first bad one, a place in the text is the same place in the bytes.
  const text = decoder.decode(bytes);
  for (let at = 0, end; (end = text.indexOf("\n", at) + 1) > 0; at = end) {
    if (text.startsWith(other, at + 9)) continue;
    const stored = checkedValue<StoredBlock>(bytes.subarray(at, end), text.slice(at, end));
    if (stored?.stream !== stream || stored.bytes[0] !== (blocks.at(-1)?.end ?? 0)) break;
    const block = new Block();
    [block.start, block.end] = stored.bytes;
    block.mark = stored.mark;
    block.events = stored.events;
    block.isSorted = stored.sorted;
    block.checkpoint = stored.checkpoint;
    if (stored.seq) [block.seqMin, block.seqMax] = stored.seq.map((seq) => exact(BigInt(seq)));
    if (stored.recv) [block.recvMin, block.recvMax] = stored.recv;
    if (stored.exchange) [block.exchangeMin, block.exchangeMax] = stored.exchange;
    if (stored.flow) [block.bought, block.sold, block.low, block.high, block.last] = stored.flow;
    blocks.push(block);
  }
  return blocks;
}
