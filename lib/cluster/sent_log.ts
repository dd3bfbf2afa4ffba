import { readText, withFile } from "../host/disk.ts";
import { attempt, checkedLine, checkedValue, hashOf, type SymbolFolder } from "../persist/internal.ts";
import { decodeEnvelope, type Envelope } from "./batch.ts";

/**
 * How far a symbol has been sent to each stream: the header of the last whole batch. The stream itself
 * says so while it holds a message of the symbol. This says it after a purge, or when all have expired.
 */
export class SentLog {
  readonly #folder: SymbolFolder;
  readonly #path: string;
  /** Tells the stream from an earlier one with its name, and from one of another cluster. */
  readonly #created: string;

  constructor(folder: SymbolFolder, stream: string, created: string) {
    this.#folder = folder;
    this.#created = created;
    this.#path = `${folder.file("sent")}/${stream}.${hashOf(new TextEncoder().encode(created)).toString(16)}`;
  }

  read(): Envelope | undefined {
    const text = attempt("read", this.#path, () => readText(this.#folder.disk, this.#path)) ?? "";
    const line = new TextEncoder().encode(text.slice(0, text.indexOf("\n") + 1));
    const [created, header] = checkedValue<string[]>(line) ?? [];
    return created === this.#created ? decodeEnvelope(header) : undefined;
  }

  /** It does not wait for the device: a line that is lost or torn only means sending more than is needed. */
  write(header: string): void {
    const { disk } = this.#folder;
    attempt("write", this.#path, () => {
      disk.makeDirectory(this.#folder.file("sent"));
      const line = checkedLine([this.#created, header]);
      withFile(disk, this.#path, "write", (file) => (file.write(line, 0), file.truncate(line.length)));
    });
  }
}
