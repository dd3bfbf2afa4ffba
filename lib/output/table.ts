import type { Exact } from "../core/decimal.ts";

export type Format = "text" | "jsonl" | "csv";

/** Takes output. The bytes are valid only during the call. */
export type Sink = (bytes: Uint8Array) => void;

/** The one table printer: give a row's cells from left to right, then call `endRow`. */
export interface Table {
  /** A count or an id that a JSON number holds exactly. */
  integer(value: Exact): void;
  /** An exact decimal. JSON gets a string, because most of its readers round numbers. */
  decimal(units: Exact, scale: number): void;
  /** Several decimals, each with its scale. It is quicker where most repeat the row before. */
  decimals(units: readonly Exact[], scales: readonly number[]): void;
  /** Unix nanoseconds, a string in JSON; ISO 8601 for people. */
  time(ms: number, nanosInMs: number): void;
  text(value: string): void;
  boolean(value: boolean): void;
  empty(): void;
  endRow(): void;
  /** Passes on what is buffered. */
  flush(): void;
}
