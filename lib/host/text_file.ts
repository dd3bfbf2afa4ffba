import { concatBytes } from "../core/byte_writer.ts";
import { OrderflowError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { formatSize } from "../core/units.ts";
import { decompressed, pathSource, PeekableSource } from "./byte_source.ts";
import { explain } from "./runtime.ts";

/** The encoding that a text's first bytes mark or, without a mark, betray by their zeros. */
export function encodingOf([a, b, c, d]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((a === 0xff && b === 0xfe) || (a > 0 && b === 0 && c > 0 && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b > 0 && c === 0 && d > 0)) return "utf-16be";
  return "utf-8";
}

/** Reads a file as people save it: UTF-8 or UTF-16, with or without a mark, perhaps compressed. */
export async function readUserText(path: string, maxBytes: number = LIMITS.textFileBytes): Promise<string> {
  let source: PeekableSource | undefined;
  try {
    source = new PeekableSource(pathSource(path));
    source = await decompressed(source);
    const chunks: Uint8Array[] = [];
    for (let size = 0, chunk; (chunk = await source.takeSome()).length > 0;) {
      size += chunk.length;
      if (size > maxBytes) {
        throw new OrderflowError(`it holds more than the limit of ${formatSize(maxBytes)}`);
      }
      chunks.push(chunk);
    }
    const bytes = concatBytes(chunks);
    const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
    // A legacy code page cannot be told from its bytes, and a guess would garble names and paths.
    const garbledAt = text.indexOf("\uFFFD");
    if (garbledAt < 0) return text;
    const line = text.slice(0, garbledAt).split("\n").length;
    throw new OrderflowError(`line ${line} has a character that is not UTF-8; save the file as UTF-8`);
  } catch (error) {
    throw new OrderflowError(`Cannot read "${path}": ${explain(error)}.`, { cause: error });
  } finally {
    await source?.close();
  }
}
