import { Buffer } from "node:buffer";
import { crc32, deflateRawSync } from "node:zlib";
import { formatDecimal } from "../../lib/core/decimal.ts";
import type { Gap } from "../../lib/core/events.ts";
import type { Message } from "../../lib/core/message.ts";
import type { Times } from "../../lib/core/time.ts";
import { chunkSource, PeekableSource } from "../../lib/host/byte_source.ts";
import type { Importer, InputFile, Intake, SymbolFacts, SymbolIntake } from "../../lib/importers/importer.ts";
import { openInput } from "../../lib/importers/input_file.ts";

const us = (ms: number, nanos: number) => BigInt(ms) * 1000n + BigInt(nanos / 1000);
const timesOf = (t: Times) => `${us(t.exchangeMs, t.exchangeNanosInMs)} ${us(t.recvMs, t.recvNanosInMs)}`;

/** What came in of one symbol, as text. Times are microseconds: the venue's, then the arrival. */
export class Collected implements SymbolIntake {
  readonly facts: SymbolFacts;
  /** Such as `7 buy 2.5x3 1700000000000000 1700000000000500`. A text id is in quotes. */
  readonly trades: string[] = [];
  /** Such as `diff 1700000000000000 1700000000000500 bid 2.5x3 ask 3x0`. */
  readonly messages: string[] = [];
  readonly gaps: Omit<Gap, "venue" | "symbol">[] = [];
  readonly reached: string[] = [];
  /** Bids and asks: sizes by price. */
  readonly levels = [new Map<string, string>(), new Map<string, string>()];
  onMessage?: (recvUs: bigint) => void;

  constructor(facts: SymbolFacts) {
    this.facts = facts;
  }

  trade: SymbolIntake["trade"] = (row) => {
    const id = row.venueSeq ?? (row.tradeId === undefined ? "-" : JSON.stringify(row.tradeId));
    const amount = `${formatDecimal(row.price, row.priceScale)}x${formatDecimal(row.size, row.sizeScale)}`;
    this.trades.push(`${id} ${["sell", "buy", "unknown"][row.side]} ${amount} ${timesOf(row)}`);
  };

  book(message: Message) {
    if (message.kind === "snapshot") { for (const side of this.levels) side.clear(); }
    const changes = message.changes.map((level) => {
      const price = formatDecimal(level.price, message.priceScale);
      const size = formatDecimal(level.size, message.sizeScale);
      if (size === "0") this.levels[level.side].delete(price);
      else this.levels[level.side].set(price, size);
      return `${["bid", "ask"][level.side]} ${price}x${size}`;
    });
    this.messages.push([message.kind, timesOf(message), ...changes].join(" "));
    this.onMessage?.(us(message.recvMs, message.recvNanosInMs));
  }

  gap(gap: Omit<Gap, "venue" | "symbol">) {
    this.gaps.push(gap);
  }

  reach(stream: string, times: Times) {
    this.reached.push(`${stream} ${timesOf(times)}`);
  }

  /** The best bids and asks, such as `20x2 19x1 / 21x1`. */
  top(depth = 1): string {
    return this.levels.map((side, isAsk) =>
      [...side].sort(([a], [b]) => isAsk ? +a - +b : +b - +a).slice(0, depth).map((l) => l.join("x")).join(
        " ",
      )
    ).join(" / ");
  }

  /** The sum of one aggressor's sizes, of up to 12 decimals. */
  volume(side: string): string {
    const sizes = this.trades.map((trade) => trade.split(/[ ]/)).filter((cells) => cells[1] === side)
      .map((cells) => cells[2].split("x")[1].split("."));
    return formatDecimal(sizes.reduce((sum, [a, b = ""]) => sum + BigInt(a + b.padEnd(12, "0")), 0n), 12);
  }
}

export class Collector implements Intake {
  readonly symbols: Collected[] = [];
  readonly counts: Record<string, number> = {};
  readonly warnings: string[] = [];
  pauses = 0;

  symbol(facts: SymbolFacts): Collected {
    this.symbols.push(new Collected(facts));
    return this.symbols.at(-1)!;
  }

  count(kind: string, what: string, count = 1) {
    this.counts[`${kind} ${what}`] = (this.counts[`${kind} ${what}`] ?? 0) + count;
  }

  warn(message: string) {
    this.warnings.push(message);
  }

  wants = () => true;

  pause() {
    this.pauses++;
    return Promise.resolve();
  }
}

/** A file in memory, which comes in pieces of `step` bytes. */
export function fileOf(name: string, content: string | Uint8Array, step = Infinity): InputFile {
  const bytes = Buffer.from(content);
  function* pieces() {
    for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
  }
  const open = () => Promise.resolve(new PeekableSource(chunkSource(pieces())));
  return { path: name, name, start: bytes.subarray(0, 8192), open };
}

/** Reads a file, or the one at a path. */
export async function collect(importer: Importer, input: InputFile | string, intake = new Collector()) {
  const file = typeof input === "string" ? (await openInput(input))[0] : input;
  if (!importer.recognizes(file)) throw new Error(`${file.path} was not recognized`);
  await importer.read(file, intake);
  return intake;
}

export interface ZipPart {
  name: string;
  content?: string | Uint8Array;
  /** 8, deflate, by default. */
  method?: number;
  flags?: number;
  crc?: number;
}

/** Little-endian fields, each as its width in bytes and its value. */
const fields = (...list: [width: number, value: number][]) =>
  Buffer.from(
    list.flatMap(([width, value]) =>
      Array.from({ length: width }, (_, i) => Number(BigInt(value) >> BigInt(8 * i) & 255n))
    ),
  );

/** A zip as PKWARE's APPNOTE lays it out. */
export function zipOf(parts: ZipPart[], isZip64 = false): Buffer {
  const [body, directory]: Buffer[][] = [[], []];
  const short = (value: number): [number, number] => [4, isZip64 ? 0xffffffff : value];
  let offset = 0;
  for (const { name, content = "", method = 8, flags = 0x800, crc = crc32(content) } of parts) {
    const [plain, title] = [Buffer.from(content), Buffer.from(name)];
    const packed = method === 8 ? deflateRawSync(plain) : plain;
    const extra = isZip64
      ? fields([2, 1], [2, 24], [8, plain.length], [8, packed.length], [8, offset])
      : fields();
    const shared = Buffer.concat([
      fields([2, 45], [2, flags], [2, method], [4, 0], [4, crc], short(packed.length), short(plain.length)),
      fields([2, title.length], [2, extra.length]),
    ]);
    body.push(Buffer.concat([fields([4, 0x04034b50]), shared, title, extra, packed]));
    directory.push(fields([4, 0x02014b50], [2, 45]), shared, fields([10, 0], short(offset)), title, extra);
    offset += body.at(-1)!.length;
  }
  const [count, size] = [parts.length, Buffer.concat(directory).length];
  const end64 = [
    fields(
      [4, 0x06064b50],
      [8, 44],
      [2, 45],
      [2, 45],
      [8, 0],
      [8, count],
      [8, count],
      [8, size],
      [8, offset],
    ),
    fields([4, 0x07064b50], [4, 0], [8, offset + size], [4, 1]),
  ];
  const end = fields([4, 0x06054b50], [4, 0], [2, count], [2, count], short(size), short(offset), [2, 0]);
  return Buffer.concat([...body, ...directory, ...isZip64 ? end64 : [], end]);
}
