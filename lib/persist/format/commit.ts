import { type Exact, exact } from "../../core/decimal.ts";
import type { StreamName } from "../../core/events.ts";
import { type OpenFile, readText } from "../../host/disk.ts";
import type { SymbolFolder } from "./folder.ts";

/**
 * What the writer is doing. A write to two files is not atomic, so the writer first notes the
 * sizes that they had. Readers stop there, and so does recovery after a crash.
 */
export interface Commit {
  /** Changes with every update, so that a reader can tell that nothing moved while it looked. */
  readonly generation: number;
  readonly state: "idle" | "writing" | "rotating" | "closed";
  readonly segment: number;
  readonly sizes: Record<StreamName, number>;
  /** Everything up to this sequence number was on the device. */
  readonly durableSeq: Exact;
}

const RECORD = /^1 (\d+) (idle|writing|rotating|closed) (\d+) (\d+) (\d+) (\d+) *\n$/;
/** Fixed, so that an update needs no new space on a full disk. */
const RECORD_BYTES = 128;
const encoder = new TextEncoder();

export function readCommit(folder: SymbolFolder): Commit | undefined {
  const match = RECORD.exec(readText(folder.disk, folder.file("commit")) ?? "");
  if (!match) return undefined;
  return {
    generation: Number(match[1]),
    state: match[2] as Commit["state"],
    segment: Number(match[3]),
    sizes: { book: Number(match[4]), trades: Number(match[5]) },
    durableSeq: exact(BigInt(match[6])),
  };
}

export function writeCommit(file: OpenFile, { generation, state, segment, sizes, durableSeq }: Commit): void {
  const text = `1 ${generation} ${state} ${segment} ${sizes.book} ${sizes.trades} ${durableSeq}`;
  file.write(encoder.encode(`${text.padEnd(RECORD_BYTES - 1)}\n`), 0);
}
