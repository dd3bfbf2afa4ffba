import { Buffer } from "node:buffer";
import { safeUrl, splitQuery } from "../../net/urls.ts";

const MASK = "***";
/** A shorter secret would match ordinary words. */
const SHORTEST = 4;
/** A secret of this length cannot stand in market data by chance. */
const UNMISTAKABLE = 16;
/** A JSON string with its key, if it has one, or a number under a key. */
const JSON_VALUE = /(?:"([^"\\]*)"\s*:\s*)?("[^"\\]*(?:\\.[^"\\]*)*"|(?<=:\s*)\d+(?=\s*[,}]))(\s*:)?/g;
/** The values that say what a frame is. A password such as `book` must not spoil them. */
const PROTOCOL_KEY = /^(type|event|channel|symbols?|venue|stream|id|side|aggressor_side|action|status|e|s)$/;
const LOGIN_KEY = /key|token|pass|secret|user|login|auth|message|msg|reason/i;

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The ways in which a venue may spell a secret when it echoes it. */
function spellingsOf(secret: string): string[] {
  const base64 = Buffer.from(secret).toString("base64").replace(/=+$/, "");
  return [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret), base64];
}

/** Takes a login, and what an endpoint has as user, password or query, out of what is kept. */
export class Secrets {
  /** Longest first, as one may hold another. */
  readonly #spellings: string[];
  readonly #bytes: Buffer[];
  readonly #ownParameters = new Set<string>();

  constructor(login: readonly string[], endpoints: readonly string[]) {
    const secrets = [...login];
    for (const endpoint of endpoints) {
      const parameters = splitQuery(endpoint)[1].slice(1).split("&").filter(Boolean);
      const user = /\/\/([^/]*)@/.exec(endpoint)?.[1] ?? "";
      const parts = [user, ...user.split(":"), ...parameters.map((each) => each.replace(/^[^=]*=/, ""))];
      for (const parameter of parameters) this.#ownParameters.add(parameter);
      secrets.push(...parts, ...parts.map(decoded));
    }
    this.#spellings = [...new Set(secrets.filter(({ length }) => length >= SHORTEST).flatMap(spellingsOf))]
      .sort((a, b) => b.length - a.length);
    this.#bytes = this.#spellings.map((spelling) => Buffer.from(spelling));
  }

  /** An address with only the query that the adapter has added to it. */
  fromUrl(url: string): string {
    const query = splitQuery(url)[1].slice(1).split("&").filter((each) => !this.#ownParameters.has(each));
    return this.#withoutUnmistakable(safeUrl(url) + (query[0] ? `?${query.join("&")}` : ""));
  }

  fromProse(text: string): string {
    return this.#spellings.reduce((rest, spelling) => rest.replaceAll(spelling, MASK), text);
  }

  /** A frame or an answer. A short secret may equal a price or a word of the protocol, and those stay. */
  fromBody(text: string): string {
    if (this.#spellings.length === 0) return text;
    if (!text.includes("\\") && !this.#spellings.some((spelling) => text.includes(spelling))) return text;
    try {
      JSON.parse(text);
    } catch {
      return this.fromProse(text);
    }
    return this.#withoutUnmistakable(
      text.replace(JSON_VALUE, (whole, key: string = "", token: string, isKey?: string) => {
        const value = token[0] === '"' ? JSON.parse(token) as string : token;
        const isData = isKey || PROTOCOL_KEY.test(key) || (/^[\d.-]+$/.test(value) && !LOGIN_KEY.test(key));
        const masked = isData ? value : this.fromProse(value);
        return masked === value ? whole : whole.slice(0, -token.length) + JSON.stringify(masked);
      }),
    );
  }

  areIn(frame: Uint8Array): boolean {
    const view = Buffer.from(frame.buffer, frame.byteOffset, frame.length);
    return this.#bytes.some((secret) => view.includes(secret));
  }

  /** For a binary frame whose form is not known. It keeps its length. */
  fromBytes(frame: Uint8Array): Uint8Array {
    if (!this.areIn(frame)) return frame;
    const copy = Buffer.from(frame);
    for (const secret of this.#bytes) {
      for (let at = copy.indexOf(secret); at >= 0; at = copy.indexOf(secret, at + 1)) {
        copy.fill(MASK, at, at + secret.length);
      }
    }
    return copy;
  }

  #withoutUnmistakable(text: string): string {
    return this.#spellings.reduce(
      (rest, spelling) => spelling.length < UNMISTAKABLE ? rest : rest.replaceAll(spelling, MASK),
      text,
    );
  }
}
