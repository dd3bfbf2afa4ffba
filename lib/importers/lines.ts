import { grouped, OrderflowError } from "../core/errors.ts";
import { formatSize } from "../core/units.ts";
import { type ByteSource, chunkSource, CutOff } from "../host/byte_source.ts";
import { encodingOf } from "../host/text_file.ts";
import type { InputFile, Intake } from "./importer.ts";
import { labelOf } from "./input_file.ts";

const MAX_LINE_BYTES = 16 << 20;
const BLOCK_BYTES = 1 << 18;
const LF = 10;
const CR = 13;

/** A file's first bytes as text, whichever Unicode encoding it has. */
export const startText = ({ start }: InputFile): string => new TextDecoder(encodingOf(start)).decode(start);

/** The error for bad input on a line. `why` is a phrase with the cause and the cure. */
export const lineError = (file: InputFile, line: number, why: string): OrderflowError =>
  new OrderflowError(`Cannot read ${labelOf(file)}, line ${grouped(line)}: ${why}.`);

async function* asUtf8(source: ByteSource, encoding: string): AsyncGenerator<Uint8Array> {
  const [decoder, encoder, buffer] = [new TextDecoder(encoding), new TextEncoder(), new Uint8Array(1 << 16)];
  for (let count; (count = await source.read(buffer)) > 0;) {
    yield encoder.encode(decoder.decode(buffer.subarray(0, count), { stream: true }));
  }
  yield encoder.encode(decoder.decode());
}

/** `unended`: the last line had no end, and was given one. `cut-off`: the compressed data ended early. */
export type Ending = "whole" | "unended" | "cut-off";

/** How far a file has been read. */
export interface LinePlace {
  /** The number of the next line. The reader of the blocks counts it up. */
  line: number;
  ending: Ending;
}

/** A file's text as UTF-8, in blocks of whole lines that each end in LF. A block is valid until the next. */
export async function* lineBlocks(
  file: InputFile,
  intake: Intake,
  place: LinePlace,
  maxLineBytes: number,
): AsyncGenerator<Uint8Array> {
  const encoding = encodingOf(file.start);
  // Spreadsheets on a Mac can end their lines in CR alone.
  const endsInCr = /^[^\n]*\r[^\n]+$/.test(startText(file));
  const opened = await file.open();
  try {
    if (file.start[0] === 0xef && file.start[1] === 0xbb && file.start[2] === 0xbf) await opened.take(3);
    const source = encoding === "utf-8" ? opened : chunkSource(asUtf8(opened, encoding));
    let buffer = new Uint8Array(BLOCK_BYTES);
    let held = 0;
    for (let count; (count = await source.read(buffer.subarray(held))) > 0;) {
      const fresh = buffer.subarray(held, held + count);
      if (endsInCr) { for (let at = -1; (at = fresh.indexOf(CR, at + 1)) >= 0;) fresh[at] = LF; }
      const lastEnd = fresh.lastIndexOf(LF);
      const whole = lastEnd < 0 ? 0 : held + lastEnd + 1;
      held += count - whole;
      if (whole > 0) {
        yield buffer.subarray(0, whole);
        buffer.copyWithin(0, whole, whole + held);
      } else if (held > maxLineBytes) {
        const why = `it is longer than the limit of ${
          formatSize(maxLineBytes)
        }; check that the file is whole`;
        throw lineError(file, place.line, why);
      } else if (held === buffer.length) {
        const larger = new Uint8Array(Math.min(2 * held, maxLineBytes + 1));
        larger.set(buffer);
        buffer = larger;
      }
      await intake.pause();
    }
    if (held === 0) return;
    buffer[held] = LF;
    place.ending = "unended";
    yield buffer.subarray(0, held + 1);
  } catch (error) {
    if (!(error instanceof CutOff)) throw error;
    place.ending = "cut-off";
    intake.warn(
      `${labelOf(file)} is cut off after line ${grouped(place.line - 1)}. Its whole lines were read; ` +
        `if there is a complete copy, use that.`,
    );
  } finally {
    await opened.close();
  }
}

/**
 * A text file's lines in batches, without their ends, blank ones included. `first` counts from 1.
 * A compressed file that is cut off gives its whole lines and a warning.
 */
export async function* linesOf(
  file: InputFile,
  intake: Intake,
): AsyncIterable<{ first: number; lines: string[] }> {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  const place: LinePlace = { line: 1, ending: "whole" };
  for await (const bytes of lineBlocks(file, intake, place, MAX_LINE_BYTES)) {
    const lines = decoder.decode(bytes).split(bytes.includes(CR) ? /\r?\n/ : "\n");
    lines.pop();
    const batch = { first: place.line, lines };
    place.line += lines.length;
    yield batch;
  }
}
