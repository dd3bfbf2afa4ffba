import type { SymbolId } from "../../core/events.ts";

/** A few small texts that outlast the process. */
export interface Notes {
  read(key: string): string | undefined;
  write(key: string, text: string): void;
}

/** What a recorder knows, and an adapter alone does not. */
export interface RecorderContext {
  /** The only symbols that will be asked for; undefined if there may be any. */
  readonly names?: readonly string[];
  readonly notes: Notes;
  /** What an earlier run noted of where a symbol's trades stood. */
  recall(id: SymbolId): string | undefined;
}

/** How a recorder should follow a provider's whole list of instruments. */
export interface Listing {
  readonly everyMs: number;
  /** Whether connecting fetches it anyway. */
  readonly isAtHand: boolean;
}
