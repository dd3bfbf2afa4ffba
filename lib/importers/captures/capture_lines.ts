// The three ways in which people keep a venue's frames, each as a reader of one line.

import type { CapturedFrame } from "../../adapters/shared/frame_reader.ts";
import { OrderflowError } from "../../core/errors.ts";
import { type JsonObject, parseObject } from "../../core/json.ts";
import { DAY_MS } from "../../core/time.ts";
import type { InputFile } from "../importer.ts";
import { startText } from "../lines.ts";

/** A frame with its receive time in Unix nanoseconds. */
export interface TimedFrame extends CapturedFrame {
  readonly ns: bigint;
}

/** Reads one file's lines in turn. Undefined is a line without a frame. A bad one throws. */
export type LineReader = (line: string) => TimedFrame | undefined;

export interface CaptureFormat {
  readonly title: string;
  recognizes(start: string): boolean;
  readerOf(file: InputFile): LineReader;
  /** What its files say of their origin, apart from their frames' addresses. */
  originOf(file: InputFile): Origin;
}

export interface Origin {
  readonly provider?: string;
  readonly market?: string;
  /** Tells the files of one recording from others. */
  readonly bundle: string;
  /** The UTC day, counted from 1970, if the file is one whole day's. */
  readonly day?: number;
}

function nsOfSeconds(text: unknown): bigint {
  const [, whole, fraction = ""] = /^(\d{9,10})(?:\.(\d*))?$/.exec(String(text)) ?? [];
  if (whole === undefined) throw new OrderflowError("its time is not in Unix seconds");
  return BigInt(whole + fraction.slice(0, 9).padEnd(9, "0"));
}

/** The header of frames that a recorder kept, if the file has one. */
export function headerOf(file: InputFile): JsonObject | undefined {
  const start = startText(file);
  if (!/^\{[^\n]{0,80}"kind": ?"header"/.test(start)) return undefined;
  try {
    return parseObject(start.split("\n", 1)[0]);
  } catch {
    return undefined;
  }
}

const textOr = (value: unknown): string | undefined => typeof value === "string" ? value : undefined;

const jsonLines: CaptureFormat = {
  title: "kept frames",
  recognizes: (start) => /^\s*\{\s*"(t|kind|url|body)"\s*:/.test(start) && /"(t|kind)"\s*:/.test(start),
  originOf(file) {
    const { provider, market, run = "" } = headerOf(file) ?? {};
    return {
      provider: textOr(provider),
      market: textOr(market),
      bundle: `${provider} ${market} ${run && "run"}`,
    };
  },
  readerOf: () => (line) => {
    const { t, kind, url, body = "", status = 200 } = parseObject(line);
    const isKnown = kind === "ws" || kind === "binary" || kind === "opened" || kind === "closed" ||
      kind === "sent" || (kind === "http" && status === 200);
    if (!isKnown) return undefined;
    const text = textOr(body) ?? JSON.stringify(body);
    const frame = { ns: nsOfSeconds(t), url: textOr(url) ?? "" };
    if (kind !== "binary") return { ...frame, kind, body: text };
    if (!/^[\w+/]*={0,2}$/.test(text) || text.length % 4 !== 0) {
      throw new OrderflowError("its body is not base64");
    }
    return { ...frame, kind: "ws", body: Uint8Array.from(atob(text), (char) => char.charCodeAt(0)) };
  },
};

const hftbacktest: CaptureFormat = {
  title: "hftbacktest's capture",
  recognizes: (start) => /^(\d{16}|\d{19}) \{/.test(start),
  originOf(file) {
    const [, year, month, day] = /_(20\d\d)(\d\d)(\d\d)(?!\d)/.exec(file.name) ?? [];
    return {
      provider: /"(stream|lastUpdateId)"/.test(startText(file)) ? "binance" : undefined,
      bundle: `${file.path.replace(/[^/\\]*$/, "")} ${symbolOfCapture(file)}`,
      day: year === undefined ? undefined : Date.UTC(+year, +month - 1, +day) / DAY_MS,
    };
  },
  readerOf(file) {
    // A snapshot is the answer to a request that the file does not show.
    const url = `/depth?symbol=${encodeURIComponent(symbolOfCapture(file))}`;
    return (line) => {
      const stamp = /^(\d{16}|\d{19}) /.exec(line)?.[1];
      if (!stamp) throw new OrderflowError("it does not start with a time of 16 or 19 digits");
      const [ns, body] = [BigInt(stamp.padEnd(19, "0")), line.slice(stamp.length + 1)];
      return /^\{\s*"stream"/.test(body) || !body.includes('"lastUpdateId"')
        ? { ns, kind: "ws", url: "", body }
        : { ns, kind: "http", url, body };
    };
  },
};

function symbolOfCapture(file: InputFile): string {
  return (/"stream": ?"([^"@]+)@/.exec(startText(file))?.[1] ?? file.name.replace(/_\d{8}.*|\..*/, ""))
    .toUpperCase();
}

const CRYPTOFEED_LINE = /^(?:(\S+) (<->|<-|->) )?(\d{9,10}(?:\.\d*)?)(?:: |$)/;
const CRYPTOFEED_MARKETS: Record<string, string> = {
  "": "spot",
  _US: "us",
  _FUTURES: "usdm",
  _DELIVERY: "coinm",
};

const cryptofeed: CaptureFormat = {
  title: "cryptofeed's capture",
  recognizes: (start) =>
    CRYPTOFEED_LINE.test(start.trimStart().split(/\r?\n/, 1)[0]) || start.startsWith("configuration: {"),
  originOf({ name }) {
    const suffix = /^BINANCE(_US|_FUTURES|_DELIVERY|)\./.exec(name)?.[1];
    return {
      ...suffix !== undefined && { provider: "binance", market: CRYPTOFEED_MARKETS[suffix] },
      bundle: name.split(".")[0],
    };
  },
  readerOf() {
    let socketUrl = "";
    return (line) => {
      if (line.startsWith("configuration: ")) return undefined;
      const [start, url, arrow, time] = CRYPTOFEED_LINE.exec(line) ?? [];
      if (start === undefined) throw new OrderflowError("it does not start with an address or a time");
      const [ns, body] = [nsOfSeconds(time), line.slice(start.length)];
      if (arrow === "<-") return undefined;
      if (arrow === "<->") return { ns, kind: "opened", url: socketUrl = url, body };
      if (arrow === "->") {
        return { ns, kind: "http", url, body: body.replace(/(?<=[}\]]) header: \{.*$/, "") };
      }
      return { ns, kind: "ws", url: socketUrl, body };
    };
  },
};

export const CAPTURE_FORMATS: readonly CaptureFormat[] = [jsonLines, hftbacktest, cryptofeed];
