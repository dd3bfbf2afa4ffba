import { quote } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { PersistError } from "../persist_error.ts";

/** What some file system forbids, gives a meaning to, or silently drops. */
const UNSAFE = /[\p{Cc}/\\:*?"<>|%]|^[. ]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))./giu;

/** A venue or symbol as one folder name: `MXFA6/C6` is `MXFA6%2FC6`, and `..` is `%2E%2E`. */
export function escapeName(name: string): string {
  const encoder = new TextEncoder();
  const escaped = name.replace(
    UNSAFE,
    (char) =>
      Array.from(encoder.encode(char), (byte) => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`).join(
        "",
      ),
  );
  if (name === "" || /\p{Cs}/u.test(name) || encoder.encode(escaped).length > LIMITS.nameBytes) {
    throw new PersistError(
      "invalid-data",
      `${
        quote(name)
      } cannot name a venue or symbol; a name is 1 to ${LIMITS.nameBytes} bytes of Unicode text.`,
    );
  }
  return escaped;
}

export function unescapeName(folder: string): string {
  try {
    const name = decodeURIComponent(folder);
    return escapeName(name) === folder ? name : folder;
  } catch {
    return folder;
  }
}
