import type { Disk } from "../../host/disk.ts";

const NAME = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z-([0-9a-f]+)-\d+\.jsonl\.zst$/;

/** One file of kept frames. */
export interface PartFile {
  readonly path: string;
  readonly startMs: number;
  readonly run: string;
}

/** It has a folder for each provider and market. Readers of the store pass over a name that begins with a dot. */
export const framesFolder = (root: string): string => `${root}/.frames`;

export function partName(startMs: number, run: string, part: number): string {
  const start = new Date(startMs).toISOString().replace(/[-:]/g, "");
  return `${start}-${run}-${String(part).padStart(4, "0")}.jsonl.zst`;
}

/** The parts in one provider's folder, oldest first. Any other file is a user's. */
export function listParts(disk: Disk, folder: string): PartFile[] {
  return disk.list(folder).sort().flatMap((name) => {
    const startMs = NAME.test(name) ? Date.parse(name.replace(NAME, "$1-$2-$3T$4:$5:$6Z")) : NaN;
    return Number.isNaN(startMs) ? [] : { path: `${folder}/${name}`, startMs, run: NAME.exec(name)![7] };
  });
}
