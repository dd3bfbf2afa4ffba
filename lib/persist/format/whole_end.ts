import { isObject } from "../../core/json.ts";
import { LIMITS } from "../../core/limits.ts";
import { readRange } from "../../host/disk.ts";
import { encodingOf } from "../../host/text_file.ts";
import type { DataFile } from "./data_file.ts";
import { NEWLINE } from "./fast_line_parser.ts";
import { hasCrLineEnds } from "./line_parser.ts";
import { PersistError } from "../persist_error.ts";

const decoder = new TextDecoder();

/** A file's lines before `size`, last first, each without its newline. A line past the limit is cut short. */
export function* linesBackward(file: DataFile, size: number): Generator<{ start: number; text: string }> {
  let window: Uint8Array = new Uint8Array(0);
  let windowStart = size;
  for (let end = size, searchFrom = size; end >= 0;) {
    const newline = searchFrom > windowStart ? window.lastIndexOf(NEWLINE, searchFrom - windowStart - 1) : -1;
    if (newline < 0 && windowStart > 0) {
      searchFrom = windowStart;
      windowStart = Math.max(0, windowStart - Math.min(LIMITS.lineBytes, 4096 + size - windowStart));
      window = readRange(file, windowStart, Math.min(end - windowStart, 2 * LIMITS.lineBytes));
      continue;
    }
    const start = windowStart + newline + 1;
    yield { start, text: decoder.decode(window.subarray(newline + 1, end - windowStart)) };
    end = searchFrom = start - 1;
  }
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** What a write that was cut short leaves: the start of a line, or the zeros of a block never written. */
const isTorn = (text: string): boolean =>
  /^\s*[{\0]/.test(text) && (text.length < LIMITS.lineBytes || text.includes("\0")) &&
  parsed(text) === undefined &&
  !hasCrLineEnds(text);

/**
 * Where a file's last whole venue message ends. Behind it may lie a torn line, and lines that say
 * that more of their message follows. A whole last line needs no newline.
 */
export function wholeEnd(file: DataFile, size: number): number {
  if (encodingOf(readRange(file, 0, Math.min(4, size))) !== "utf-8") {
    const { path } = file;
    throw new PersistError("invalid-data", `Cannot read "${path}": it is UTF-16; save it as UTF-8.`, {
      path,
      line: 1,
    });
  }
  let end = size;
  let isLast = true;
  for (const { start, text } of linesBackward(file, size)) {
    const value = text.includes('"more"') ? parsed(text) : undefined;
    if ((isLast && isTorn(text)) || (isObject(value) && value.more === true)) end = start;
    else if (text.trim() !== "") break;
    isLast = false;
  }
  return end;
}
