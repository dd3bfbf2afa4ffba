import { OrderflowError } from "../../core/errors.ts";
import { type ByteSource, CutOff } from "../../host/byte_source.ts";
import { DAMAGED, type Report } from "./report.ts";

/** A file's bytes, which simply end where the compressed data is cut off. */
export class ByteReader {
  isCutOff = false;
  readonly #source: ByteSource;
  readonly #report: Report;

  constructor(source: ByteSource, report: Report) {
    this.#source = source;
    this.#report = report;
  }

  async read(into: Uint8Array): Promise<number> {
    try {
      return this.isCutOff ? 0 : await this.#source.read(into);
    } catch (error) {
      if (!(error instanceof OrderflowError)) throw error;
      if (!(error instanceof CutOff)) throw this.#report.error(error.message.replace(/\.$/, ""), DAMAGED);
      this.isCutOff = true;
      return 0;
    }
  }

  /** Fills `into`, and says whether the file had that much. */
  async fill(into: Uint8Array): Promise<boolean> {
    for (let at = 0; at < into.length;) {
      const count = await this.read(into.subarray(at));
      if (count === 0) return false;
      at += count;
    }
    return true;
  }
}
