const encoder = new TextEncoder();

/** A growing buffer. Hot code asks for `room`, writes with digits.ts, and sets `length` itself. */
export class ByteWriter {
  bytes: Uint8Array;
  length = 0;
  #view: DataView;
  #capacity: number;

  constructor(capacity = 1 << 12) {
    this.bytes = new Uint8Array(this.#capacity = capacity);
    this.#view = viewOf(this.bytes);
  }

  /** Empties the buffer. The result is valid until the next write. */
  take(): Uint8Array {
    const written = this.bytes.subarray(0, this.length);
    this.length = 0;
    return written;
  }

  /** The buffer, with `count` bytes free behind `length`. */
  room(count: number): DataView {
    if (this.length + count > this.#capacity) this.#grow(count);
    return this.#view;
  }

  raw(bytes: Uint8Array): void {
    this.room(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  text(text: string): void {
    this.room(text.length * 3);
    this.length += encoder.encodeInto(text, this.bytes.subarray(this.length)).written;
  }

  #grow(count: number): void {
    const larger = new Uint8Array(this.#capacity = Math.max(this.#capacity * 2, this.length + count));
    larger.set(this.bytes.subarray(0, this.length));
    this.bytes = larger;
    this.#view = viewOf(larger);
  }
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
