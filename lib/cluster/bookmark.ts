import type { StoredMsg } from "@nats-io/jetstream";
import { higher } from "../core/decimal.ts";
import { readText, replaceFile, systemDisk as disk } from "../host/disk.ts";
import { attempt, escapeName, SymbolFolder, withView } from "../persist/internal.ts";
import { decodeEnvelope, HEADER } from "./batch.ts";
import type { Cluster } from "./cluster.ts";
import { idOfSubject } from "./subjects.ts";

/**
 * Where a subject's reading stopped. It only saves time: without it, the stream is read from its
 * start, and what the store has is skipped.
 */
export class Bookmark {
  readonly #folder: string;
  readonly #path: string;
  readonly #created: string;
  #saved: number;

  constructor(root: string, subject: string, stream: { created: string; lastSeq: number }) {
    this.#folder = `${root}/.collect`;
    this.#path = `${this.#folder}/${escapeName(subject.slice(0, 78))}`;
    this.#created = `${subject} ${stream.created}`;
    const [, created, seq] = /^(.*) (\d+)\n$/.exec(readText(disk, this.#path) ?? "") ?? [];
    this.#saved = created === this.#created && Number(seq) <= stream.lastSeq ? Number(seq) : 0;
  }

  get seq(): number {
    return this.#saved;
  }

  save(seq: number): void {
    if (seq === this.#saved) return;
    attempt("write", this.#path, () => {
      disk.makeDirectory(this.#folder);
      replaceFile(disk, this.#path, `${this.#created} ${this.#saved = seq}\n`);
    });
  }
}

/**
 * Whether the store has all that the stream's messages up to a bookmark gave it. It has not if a symbol
 * was deleted, restored from an old copy, or passed over as damaged.
 */
export async function holdsUpTo(
  cluster: Cluster,
  root: string,
  filter: string,
  bookmark: number,
): Promise<boolean> {
  const what = `read the stream ${cluster.stream}`;
  const info = await cluster.patiently(
    what,
    () => cluster.manager.streams.info(cluster.stream, { subjects_filter: filter }),
  );
  for (const subject of Object.keys(info?.state.subjects ?? {})) {
    const next = await cluster.patiently(what, () => firstMessageAfter(cluster, subject, bookmark));
    try {
      const { until, after } = decodeEnvelope(next?.message.header?.get(HEADER));
      const { book, trades } = next!.isAfter ? after : until;
      const { seq } = withView(
        new SymbolFolder(disk, root, idOfSubject(subject)),
        (view) => view.lastPosition(),
      );
      if (higher(seq.book, seq.trades) < higher(book, trades)) return false;
    } catch {
      // Reading the stream reports a message that is not ours, and a symbol that is damaged.
      return false;
    }
  }
  return true;
}

/** A subject's first message after a bookmark, or else its last one. */
async function firstMessageAfter(
  cluster: Cluster,
  subject: string,
  bookmark: number,
): Promise<{ message: StoredMsg; isAfter: boolean } | undefined> {
  const request = { seq: bookmark + 1, next_by_subj: subject };
  const next = await cluster.manager.streams.getMessage(cluster.stream, request);
  const message = next ?? await cluster.lastMessage(subject);
  return message ? { message, isAfter: next !== null } : undefined;
}
