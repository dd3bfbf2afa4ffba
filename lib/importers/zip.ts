// @ts-types="npm:@types/yauzl@3.4.0"
import yauzl from "yauzl";
import { viewOf } from "../core/byte_writer.ts";
import { grouped, messageOf, OrderflowError, quote } from "../core/errors.ts";
import { type ByteSource, chunkSource, CutOff, decompressed, PeekableSource } from "../host/byte_source.ts";
import { type OpenFile, readRange, systemDisk } from "../host/disk.ts";
import { builtin, codeOf } from "../host/runtime.ts";

// yauzl reads a zip's directory, ZIP64 included. It checks no CRC and unpacks in small pieces, so the
// content goes through the same decoder as a gzip file does.

const MAX_ENTRIES = 10_000;
const STORED = 0;
const DEFLATED = 8;
const GZIP_HEADER = new Uint8Array([0x1f, 0x8b, DEFLATED, 0, 0, 0, 0, 0, 0, 255]);
const CHUNK_BYTES = 1 << 16;
/** Folders, checksums, and what file managers add by themselves. */
const NO_DATA = /(^|\/)(__MACOSX\/|(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)?$)|\.CHECKSUM$/i;
const WORKBOOK_PART = /^(xl\/workbook\.(xml|bin)|META-INF\/manifest\.xml)$/;

/** One file in a zip. */
export interface ZipEntry {
  /** With its folders. */
  readonly name: string;
  /** Its content. The last read throws if the length or the CRC is wrong. */
  open(): Promise<ByteSource>;
}

const damaged = (why: string): OrderflowError =>
  new OrderflowError(`the zip is damaged or incomplete (${why}); download or copy it again`);

/** yauzl's own reader throws outside of any promise where a damaged zip points far beyond its end. */
class BoundedReader extends yauzl.RandomAccessReader {
  readonly #file: OpenFile;

  constructor(file: OpenFile) {
    super();
    this.#file = file;
  }

  override read(
    into: Uint8Array,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null, count?: number) => void,
  ): void {
    try {
      if (position + length > this.#file.size()) throw damaged("it points beyond its end");
      const count = this.#file.read(into.subarray(offset, offset + length), position);
      queueMicrotask(() => done(null, count));
    } catch (error) {
      queueMicrotask(() => done(error as Error));
    }
  }
}

function* packedBytes(path: string, entry: yauzl.Entry, start: number): Generator<Uint8Array> {
  const file = systemDisk.open(path, "read");
  try {
    for (let done = 0; done < entry.compressedSize; done += CHUNK_BYTES) {
      yield readRange(file, start + done, Math.min(CHUNK_BYTES, entry.compressedSize - done));
    }
  } finally {
    file.close();
  }
}

/** A deflated entry lacks only a header and a trailer to be gzip, whose decoder checks the CRC as it goes. */
function* asGzip(packed: Iterable<Uint8Array>, entry: yauzl.Entry): Generator<Uint8Array> {
  yield GZIP_HEADER;
  yield* packed;
  const trailer = new Uint8Array(8);
  viewOf(trailer).setUint32(0, entry.crc32, true);
  viewOf(trailer).setUint32(4, entry.uncompressedSize % 2 ** 32, true);
  yield trailer;
}

async function openEntry(path: string, entry: yauzl.Entry, start: number): Promise<ByteSource> {
  const packed = packedBytes(path, entry, start);
  const isStored = entry.compressionMethod === STORED;
  const source = isStored
    ? chunkSource(packed)
    : await decompressed(new PeekableSource(chunkSource(asGzip(packed, entry))));
  let [size, crc] = [0, 0];
  return {
    async read(into) {
      let count: number;
      try {
        count = await source.read(into);
      } catch (error) {
        if (!(error instanceof OrderflowError)) throw error;
        // The directory at the zip's end was there, so an entry that ends early was not merely cut off.
        throw damaged(error instanceof CutOff ? "a file in it ends early" : "a file in it fails its check");
      }
      size += count;
      if (isStored && count > 0) crc = builtin("node:zlib").crc32(into.subarray(0, count), crc);
      if (count === 0 ? size !== entry.uncompressedSize : size > entry.uncompressedSize) {
        throw damaged("a file in it has another length than it states");
      }
      if (count === 0 && isStored && crc !== entry.crc32) throw damaged("a file in it fails its check");
      return count;
    },
    close: () => source.close(),
  };
}

function checkUsable(name: string, entry: yauzl.Entry): void {
  if (entry.isEncrypted()) {
    throw new OrderflowError(`${quote(name)} in it needs a password; unpack the zip, and name its files`);
  }
  if (entry.compressionMethod !== STORED && entry.compressionMethod !== DEFLATED) {
    throw new OrderflowError(
      `${quote(name)} in it is packed by method ${entry.compressionMethod}, and only deflate is read; ` +
        `unpack the zip, and name its files`,
    );
  }
}

/** The files of a zip that may hold data, in its order. An error's message is a phrase. */
export async function zipEntries(path: string): Promise<ZipEntry[]> {
  const file = systemDisk.open(path, "read");
  try {
    // Nothing is written under an entry's name, so yauzl need not refuse those that lead out of a folder.
    const options = { autoClose: false, decodeStrings: false };
    const zip = await yauzl.fromRandomAccessReaderPromise(new BoundedReader(file), file.size(), options);
    if (zip.entryCount > MAX_ENTRIES) {
      throw new OrderflowError(
        `it has more than ${grouped(MAX_ENTRIES)} entries; unpack it, and name its files`,
      );
    }
    const entries: ZipEntry[] = [];
    for await (const entry of zip.eachEntry()) {
      const { generalPurposeBitFlag, fileNameRaw, extraFields } = entry;
      const name = yauzl.getFileNameLowLevel(generalPurposeBitFlag, fileNameRaw, extraFields, false);
      if (WORKBOOK_PART.test(name)) {
        throw new OrderflowError("it is a spreadsheet's workbook; use the original file, or save it as CSV");
      }
      if (NO_DATA.test(name)) continue;
      checkUsable(name, entry);
      const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
      entries.push({ name, open: () => openEntry(path, entry, fileDataStart) });
    }
    return entries;
  } catch (error) {
    if (error instanceof OrderflowError || /^E[A-Z]+$/.test(codeOf(error) ?? "")) throw error;
    const why = messageOf(error);
    throw damaged(/^end of central directory/i.test(why) ? "the directory at its end is missing" : why);
  } finally {
    file.close();
  }
}
