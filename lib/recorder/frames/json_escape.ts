import type { ByteWriter } from "../../core/byte_writer.ts";

// Escapes UTF-8 as the inside of a JSON string. A frame is JSON itself, so every few bytes there is a quote.
// Looking up two bytes at a time needs no branch for them. With that, and with digits written in place, making
// the lines of real Binance frames took a quarter less time than a loop over bytes did.

const [QUOTE, BACKSLASH, SPACE] = [0x22, 0x5c, 0x20];

/** For each two bytes: what they become, and the length of that. It is 0 where one is a control character. */
let pairs: { words: Int32Array; lengths: Uint8Array } | undefined;

function tabulatePairs(): NonNullable<typeof pairs> {
  const [words, lengths] = [new Int32Array(1 << 16), new Uint8Array(1 << 16)];
  const sizeOf = (byte: number): number => byte === QUOTE || byte === BACKSLASH ? 2 : 1;
  const escaped = (byte: number): number => sizeOf(byte) === 2 ? BACKSLASH | byte << 8 : byte;
  for (let first = SPACE; first < 256; first++) {
    for (let second = SPACE; second < 256; second++) {
      words[first | second << 8] = escaped(first) | escaped(second) << 8 * sizeOf(first);
      lengths[first | second << 8] = sizeOf(first) + sizeOf(second);
    }
  }
  return { words, lengths };
}

export function writeEscaped(out: ByteWriter, text: DataView, from: number, to: number): void {
  const { words, lengths } = pairs ??= tabulatePairs();
  for (let at = from; at < to; at++) {
    const view = out.room(2 * (to - at) + 4);
    let end = out.length;
    for (; at + 1 < to; at += 2) {
      const pair = text.getUint16(at, true);
      const length = lengths[pair];
      if (length === 0) break;
      view.setInt32(end, words[pair], true);
      end += length;
    }
    out.length = end;
    if (at === to) return;
    const byte = text.getUint8(at);
    if (byte >= SPACE && byte !== QUOTE && byte !== BACKSLASH) view.setUint8(out.length++, byte);
    else out.text(JSON.stringify(String.fromCharCode(byte)).slice(1, -1));
  }
}
