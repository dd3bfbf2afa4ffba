const FIRST_BYTES = 1 << 16;
const encoder = new TextEncoder();

/** Collects lines as UTF-8. */
export class LineBuffer {
  length = 0;
  #bytes = new Uint8Array(FIRST_BYTES);

  /** `start` is the line up to its `body`, or all of it but the closing brace. */
  add(start: string, body?: string): void {
    this.#addText(body === undefined ? `${start}}\n` : `${start},"body":${JSON.stringify(body)}}\n`);
  }

  take(): Uint8Array {
    const chunk = this.#bytes.slice(0, this.length);
    this.length = 0;
    if (this.#bytes.length > 4 << 20) this.#bytes = new Uint8Array(FIRST_BYTES);
    return chunk;
  }

  #addText(text: string): void {
    this.#reserve(3 * text.length);
    this.length += encoder.encodeInto(text, this.#bytes.subarray(this.length)).written;
  }

  #reserve(count: number): void {
    if (this.length + count <= this.#bytes.length) return;
    const bytes = new Uint8Array(Math.max(this.length + count, 2 * this.#bytes.length));
    bytes.set(this.#bytes.subarray(0, this.length));
    this.#bytes = bytes;
  }
}
