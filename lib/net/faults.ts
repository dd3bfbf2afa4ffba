import { OrderflowError, printable } from "../core/errors.ts";

/** Why a connection ended, or never began. `unsupported` is what this runtime or its settings cannot do. */
export class LinkFault extends OrderflowError {
  readonly kind: "refused" | "closed" | "timeout" | "silence" | "oversized" | "unsupported";
  readonly closeCode: number | undefined;
  readonly reason: string | undefined;

  constructor(kind: LinkFault["kind"], message: string, closeCode?: number, reason?: string) {
    super(printable(message));
    this.kind = kind;
    this.closeCode = closeCode;
    this.reason = reason;
  }

  /** As `AdapterError.retryAfterMs`. Only a want of our own, or a refused region, is sure to last. */
  get retryAfterMs(): number | undefined {
    return this.kind === "unsupported" || refusesRegion(this) ? undefined : 0;
  }
}

/** A WebSocket shows a refused upgrade only in the words of its error. */
const refusesRegion = ({ message }: LinkFault): boolean => /status code:? 451/i.test(message);

/** The least wait before the call that failed may work; undefined if waiting is no cure. */
export function retryAfterOf(error: unknown): number | undefined {
  const { retryAfterMs } = Object(error);
  return typeof retryAfterMs === "number" ? retryAfterMs : undefined;
}

/** What an answer's `Retry-After` asks for, in seconds or as a date. */
export function retryAfterIn(headers: Headers): number | undefined {
  const text = headers.get("retry-after")?.trim() ?? "";
  const ms = /^\d+(\.\d+)?$/.test(text)
    ? Number(text) * 1000
    : Date.parse(text) - Date.parse(headers.get("date") ?? "");
  return ms >= 0 ? ms : undefined;
}

/** A fault of the network with advice added. Any other error has its own. */
export function withCure(error: unknown, cure: string): unknown {
  if (!(error instanceof LinkFault) || error.kind === "unsupported") return error;
  const advice = refusesRegion(error) ? "The venue does not serve this location" : cure;
  return new LinkFault(error.kind, `${error.message}. ${advice}`, error.closeCode, error.reason);
}
