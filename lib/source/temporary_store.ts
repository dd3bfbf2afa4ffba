import { OrderflowError } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { removeTree, systemDisk } from "../host/disk.ts";
import { makeTemporaryDirectory } from "../host/process.ts";
import { StoreWriter, type SymbolFolder, type SymbolWriter } from "../persist/internal.ts";
import type { SourceOptions } from "./source.ts";
import type { IndexedSymbol, SourceReader } from "./source_reader.ts";

/** Gaps beyond this many are drawn as part of the last one. */
const MAX_GAPS = 1000;

async function storeRows(
  reader: SourceReader,
  options: SourceOptions,
  root: string,
): Promise<SymbolFolder | undefined> {
  const store = new StoreWriter(root, { rotation: { everyMs: Infinity }, onWarning: options.onWarning });
  const gaps: Gap[] = [];
  const onGap = (gap: Gap): void =>
    void gaps.push(gaps.length < MAX_GAPS ? gap : { ...gaps.pop()!, toNs: gap.toNs });
  let writer: SymbolWriter | undefined;
  let seq = 1;
  try {
    await forEachRow(reader.rows({ ...options, timeBase: "exchange", onGap }), (row) => {
      // The feed's own numbers may restart or come out of order.
      row.seq = row.more ? seq : seq++;
      row.opening = false;
      row.recvMs = row.exchangeMs;
      row.recvNanosInMs = row.exchangeNanosInMs;
      (writer ??= store.writerOf(row.id)).appendRow(row);
    });
    if (!writer) return undefined;
    for (const gap of gaps) writer.noteGap({ ...gap, fromExchangeNs: gap.fromNs, toExchangeNs: gap.toNs });
    return writer.folder;
  } finally {
    await store.close();
  }
}

/** Copies a source of one symbol to a temporary store, with the exchange's times on both clocks. */
export async function storeTemporarily(
  reader: SourceReader,
  options: SourceOptions,
  messageIfEmpty: string,
): Promise<IndexedSymbol> {
  const root = makeTemporaryDirectory("orderflow-view-");
  const discard = (): void => removeTree(systemDisk, root);
  try {
    const folder = await storeRows(reader, options, root);
    if (!folder) throw new OrderflowError(messageIfEmpty);
    return { folder, discard };
  } catch (error) {
    discard();
    throw error;
  }
}
