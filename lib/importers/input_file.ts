import { yieldToEventLoop } from "../core/clock.ts";
import { OrderflowError, printable, quote } from "../core/errors.ts";
import { type ByteSource, CutOff, decompressed, pathSource, PeekableSource } from "../host/byte_source.ts";
import { systemDisk } from "../host/disk.ts";
import { builtin, explain } from "../host/runtime.ts";
import { readUserText } from "../host/text_file.ts";
import type { InputFile } from "./importer.ts";

const START_BYTES = 8 << 10;
const CHECKSUM_FILE_BYTES = 1 << 16;

const baseName = (path: string): string => path.slice(path.search(/[^/\\]*$/));
const unpackedName = (path: string): string => baseName(path).replace(/(\.(gz|zstd?|zip))+$/i, "");

/** A zip starts with its first entry or, if it has none, with the end of its directory. */
const isZip = ([p, k, a, b]: Uint8Array): boolean =>
  p === 0x50 && k === 0x4b && ((a === 3 && b === 4) || (a === 5 && b === 6));

/** A file for a message, in quotes. An entry of a zip is named too, unless the zip's name tells it. */
export function labelOf({ path, name }: Pick<InputFile, "path" | "name">): string {
  const own = unpackedName(path);
  return name === own || name === `${own}.csv` ? `"${path}"` : `${quote(name)} in "${path}"`;
}

function cannotRead(label: string, error: unknown): OrderflowError {
  const why = printable(explain(error)).replace(/\.$/, "");
  const cure = /damaged/.test(why) && !why.includes(";") ? "; download or copy it again" : "";
  return new OrderflowError(`Cannot read ${label}: ${why}${cure}.`, { cause: error });
}

/** Unpacks what `open` gives. Every error but `CutOff` then names the file. */
async function unpacked(
  label: string,
  open: () => ByteSource | Promise<ByteSource>,
): Promise<PeekableSource> {
  let packed: PeekableSource | undefined;
  try {
    const source = await decompressed(packed = new PeekableSource(await open()));
    return new PeekableSource({
      async read(into) {
        try {
          return await source.read(into);
        } catch (error) {
          throw error instanceof CutOff ? error : cannotRead(label, error);
        }
      },
      close: () => source.close(),
    });
  } catch (error) {
    await packed?.close();
    throw cannotRead(label, error);
  }
}

async function inputOf(
  path: string,
  name: string,
  openPacked: () => ByteSource | Promise<ByteSource>,
): Promise<InputFile> {
  const open = (): Promise<PeekableSource> => unpacked(labelOf({ path, name }), openPacked);
  const source = await open();
  try {
    return { path, name, start: (await source.peek(START_BYTES)).slice(), open };
  } finally {
    await source.close();
  }
}

/** A pipe's bytes come only once, so it stays open for its one reader. */
async function inputOfPipe(path: string): Promise<InputFile> {
  const refusal = (why: string): OrderflowError =>
    new OrderflowError(`Cannot read "${path}": ${why}; save it as a file first.`);
  let unread: PeekableSource | undefined = await unpacked(`"${path}"`, () => pathSource(path));
  const start = (await unread.peek(START_BYTES)).slice();
  if (isZip(start)) {
    await unread.close();
    throw refusal("a zip cannot be read from a pipe");
  }
  const open = (): Promise<PeekableSource> => {
    const source = unread;
    unread = undefined;
    return source ? Promise.resolve(source) : Promise.reject(refusal("a pipe cannot be read twice"));
  };
  return { path, name: unpackedName(path), start, open };
}

async function inputsOfZip(path: string): Promise<InputFile[]> {
  const { zipEntries } = await import("./zip.ts");
  const entries = await zipEntries(path).catch((error) => Promise.reject(cannotRead(`"${path}"`, error)));
  if (entries.length === 0) throw new OrderflowError(`Cannot read "${path}": the zip holds no data file.`);
  const inputs: InputFile[] = [];
  for (const { name, open } of entries) inputs.push(await inputOf(path, unpackedName(name), open));
  return inputs;
}

/** What a path holds: one file that is plain, gzip or zstd, or each file of a zip. The content tells which. */
export async function openInput(path: string): Promise<InputFile[]> {
  let isPipe: boolean;
  try {
    const facts = systemDisk.stat(path);
    isPipe = facts !== undefined && !facts.isFile && !facts.isDirectory;
  } catch (error) {
    throw cannotRead(`"${path}"`, error);
  }
  if (isPipe) return [await inputOfPipe(path)];
  const input = await inputOf(path, unpackedName(path), () => pathSource(path));
  return isZip(input.start) ? inputsOfZip(path) : [input];
}

async function sha256Of(path: string): Promise<string> {
  const hash = builtin("node:crypto").createHash("sha256");
  const buffer = new Uint8Array(1 << 20);
  let source: ByteSource | undefined;
  try {
    source = pathSource(path);
    for (let count; (count = await source.read(buffer)) > 0; await yieldToEventLoop()) {
      hash.update(buffer.subarray(0, count));
    }
  } catch (error) {
    throw cannotRead(`"${path}"`, error);
  } finally {
    await source?.close();
  }
  return hash.digest("hex");
}

/** Checks a file against the SHA-256 in `<path>.CHECKSUM`. False if there is none; a mismatch throws. */
export async function checkChecksum(path: string): Promise<boolean> {
  const sumPath = `${path}.CHECKSUM`;
  if (!systemDisk.stat(sumPath)) return false;
  const stated = /^\s*([\da-f]{64})(\s|$)/i.exec(await readUserText(sumPath, CHECKSUM_FILE_BYTES))?.[1];
  if (stated === undefined) {
    throw new OrderflowError(
      `"${sumPath}" does not start with a SHA-256; download it again, or remove it to go on unchecked.`,
    );
  }
  const actual = await sha256Of(path);
  if (actual === stated.toLowerCase()) return true;
  throw new OrderflowError(
    `"${path}" does not match its .CHECKSUM: its SHA-256 is ${actual}, and not ${stated}. Download both ` +
      `again. If they still differ, the published checksum is wrong; remove it to go on unchecked.`,
  );
}
