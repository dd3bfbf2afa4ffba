import { ByteWriter, concatBytes, viewOf } from "../../core/byte_writer.ts";
import { Literal, putInteger, putLiteral } from "../../core/digits.ts";
import { compressFrameNow } from "../../host/zstd.ts";
import type { Stamp } from "./input_clock.ts";
import { writeEscaped } from "./json_escape.ts";

// Escaping and compressing a frame costs half as much as recording it. So the recorder only drafts each
// line, by copying its parts behind this head, and another thread can finish it.

const [WALL, ELAPSED, FIELDS_BYTES, BODY_BYTES, IS_SAME_TURN, HEAD_BYTES] = [0, 8, 16, 20, 24, 25];
/** As a length: no body, or the fields of the draft before. */
const NONE = -1;
/** About what a line has beside its body. */
const LINE_BYTES = 100;
/** Well below what a reader takes in one zstd frame. Only one huge answer makes a longer chunk. */
const FRAME_BYTES = 16 << 20;
const LEVEL = 1;
const KEPT_CAPACITY = 4 << 20;

/** Collects the drafts of lines. */
export class Drafts {
  /** About the size of their lines. */
  lineBytes = 0;
  #writer = new ByteWriter();
  #lastFields: string | undefined;

  /** `fields` is the JSON of the line's other fields, without braces. */
  add({ wallUs, elapsedUs }: Stamp, isSameTurn: boolean, fields: string, body?: string): void {
    const writer = this.#writer;
    const at = writer.length;
    const isRepeat = fields === this.#lastFields;
    const view = writer.room(HEAD_BYTES + 3 * (fields.length + (body?.length ?? 0)));
    this.#lastFields = fields;
    writer.length += HEAD_BYTES;
    if (!isRepeat) writer.text(fields);
    const bodyAt = writer.length;
    if (body !== undefined) writer.text(body);
    view.setFloat64(at + WALL, wallUs, true);
    view.setFloat64(at + ELAPSED, elapsedUs, true);
    view.setInt32(at + FIELDS_BYTES, isRepeat ? NONE : bodyAt - at - HEAD_BYTES, true);
    view.setInt32(at + BODY_BYTES, body === undefined ? NONE : writer.length - bodyAt, true);
    view.setUint8(at + IS_SAME_TURN, +isSameTurn);
    this.lineBytes += LINE_BYTES + writer.length - at - HEAD_BYTES;
  }

  take(): Uint8Array {
    const chunk = this.#writer.take().slice();
    if (this.#writer.bytes.length > KEPT_CAPACITY) this.#writer = new ByteWriter();
    this.lineBytes = 0;
    this.#lastFields = undefined;
    return chunk;
  }
}

/** A new buffer for each chunk would bring on full garbage collections. */
const lineBuffer = new ByteWriter();
const [START, ELAPSED_KEY, COMMA, SAME_TURN, BODY, BODY_END, END] = [
  '{"t":"',
  '","e":',
  ",",
  ',"same":true,',
  ',"body":"',
  '"}\n',
  "}\n",
]
  .map((text) => new Literal(text));
/** More than a line has beside its fields and its body. */
const FIXED_BYTES = 128;

/** `t` is Unix seconds with six decimals, as text. */
function putStamp(line: DataView, at: number, wallUs: number, elapsedUs: number): number {
  const seconds = Math.floor(wallUs / 1e6);
  const point = putInteger(line, putLiteral(line, at, START), seconds);
  // The leading 1 keeps the fraction's zeros, and the point takes its place.
  const end = putInteger(line, point, 1e6 + wallUs - seconds * 1e6);
  line.setUint8(point, ".".charCodeAt(0));
  return putInteger(line, putLiteral(line, end, ELAPSED_KEY), elapsedUs);
}

/** The lines of what `Drafts.take` gave, as zstd frames. */
export function finishDrafts(drafts: Uint8Array): Uint8Array {
  const view = viewOf(drafts);
  const out = drafts.length < KEPT_CAPACITY ? lineBuffer : new ByteWriter();
  let fields = drafts.subarray(0, 0);
  for (let at = 0; at < drafts.length;) {
    const fieldsBytes = view.getInt32(at + FIELDS_BYTES, true);
    const bodyBytes = view.getInt32(at + BODY_BYTES, true);
    const line = out.room(FIXED_BYTES);
    const stampEnd = putStamp(
      line,
      out.length,
      view.getFloat64(at + WALL, true),
      view.getFloat64(at + ELAPSED, true),
    );
    out.length = putLiteral(line, stampEnd, drafts[at + IS_SAME_TURN] ? SAME_TURN : COMMA);
    at += HEAD_BYTES;
    if (fieldsBytes !== NONE) fields = drafts.subarray(at, at += fieldsBytes);
    out.raw(fields);
    if (bodyBytes !== NONE) {
      out.length = putLiteral(out.room(FIXED_BYTES), out.length, BODY);
      writeEscaped(out, view, at, at += bodyBytes);
    }
    out.length = putLiteral(out.room(FIXED_BYTES), out.length, bodyBytes === NONE ? END : BODY_END);
  }
  const lines = out.take();
  const frames: Uint8Array[] = [];
  for (let at = 0; at < lines.length; at += FRAME_BYTES) {
    frames.push(compressFrameNow(lines.subarray(at, at + FRAME_BYTES), LEVEL));
  }
  return concatBytes(frames);
}
