import { IS_ORDER, IS_TRADE, typeTable } from "./layout.ts";
import { SCAN_RUN_WASM } from "./scan_run_wasm.ts";

export const BUFFER_BYTES = 1 << 18;
/** Real tokens are below this, and are counted and filtered by plain array look-ups. */
export const SMALL_TOKENS = 1 << 18;
/** More than a buffer of the shortest records has. */
const MAX_OFFSETS = 1 << 15;
const SELECTED = 4;
/** Where records that have waited for their turn are put, so that an offset can name them. */
export const RELEASED_AT = 0x41000;
export const RELEASED_END = 0x50000;

type ScanRun = (
  at: number,
  end: number,
  count: number,
  seq: number,
  stream: number,
  trailer: number,
) => [at: number, count: number, seq: number, last: number];

let compiled: WebAssembly.Module | undefined;

/**
 * The scanner's fast loop, scan_run.wat, with its buffer and tables. It is WebAssembly because the
 * same checks in JavaScript take much longer, mostly on bounds checks and warming up.
 */
export class ScanMemory {
  readonly scanRun: ScanRun;
  readonly bytes: Uint8Array;
  /** The buffer and the released records. */
  readonly readable: Uint8Array;
  readonly offsets: Int32Array;
  readonly typeCounts: BigUint64Array;
  readonly tokenCounts: BigUint64Array;
  readonly #kinds: Uint8Array;
  readonly #selectedTokens: Uint8Array;

  /** `types` are the letters to select. No token is selected yet. */
  constructor(types: string) {
    compiled ??= new WebAssembly.Module(Uint8Array.from(atob(SCAN_RUN_WASM), (char) => char.charCodeAt(0)));
    const { exports } = new WebAssembly.Instance(compiled);
    const { buffer } = exports.memory as WebAssembly.Memory;
    const isSelected = typeTable(types);
    this.scanRun = exports.scanRun as ScanRun;
    this.bytes = new Uint8Array(buffer, 0, BUFFER_BYTES);
    this.readable = new Uint8Array(buffer, 0, RELEASED_END);
    this.#kinds = new Uint8Array(buffer, 0x40000, 256);
    this.#kinds.set(
      IS_ORDER.map((isOrder, type) => isOrder | IS_TRADE[type] << 1 | isSelected[type] * SELECTED),
    );
    new Uint8Array(buffer, 0x40100, 256).set(typeTable("BS"));
    this.typeCounts = new BigUint64Array(buffer, 0x40200, 256);
    this.offsets = new Int32Array(buffer, 0x50000, MAX_OFFSETS);
    this.#selectedTokens = new Uint8Array(buffer, 0x70000, SMALL_TOKENS);
    this.tokenCounts = new BigUint64Array(buffer, 0xb0000, SMALL_TOKENS);
  }

  wantsType(type: number): boolean {
    return (this.#kinds[type] & SELECTED) !== 0;
  }

  selectToken(token: number): void {
    this.#selectedTokens[token] = SELECTED;
  }

  selectAllTokens(): void {
    this.#selectedTokens.fill(SELECTED);
  }
}
