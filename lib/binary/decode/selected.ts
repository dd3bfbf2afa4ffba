import { viewOf } from "../../core/byte_writer.ts";
import { messageOf } from "../../core/errors.ts";
import { ContractFit } from "../input/contract_fit.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import { FeedError } from "../feed_error.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import { isWorthAHelper, startHelper } from "../helper.ts";
import { IS_TRADE, ORDER_BYTES, TRADE_BYTES, TYPE_AT } from "./layout.ts";
import type { FeedScanner, SequenceBreak } from "./scanner.ts";
import { joinNs } from "../../core/time.ts";

/** Some selected records: `offsets` says where the first `count` of them start in `view`. */
export interface Selected {
  readonly view: DataView;
  readonly offsets: Int32Array;
  readonly count: number;
  readonly trailer: number | undefined;
}

/** How far one stream's numbered messages reach, by exchange time. */
export interface StreamReach {
  readonly stream: number;
  readonly fromNs: bigint;
  readonly toNs: bigint;
  readonly hasSnapshot: boolean;
}

/** What the scan has found out about the streams' numbers. It is never behind the records that come with it. */
interface Numbering {
  /** Those since the batch before. */
  readonly breaks: readonly SequenceBreak[];
  readonly reaches: readonly StreamReach[];
}

export interface SelectedBatch extends Selected, Numbering {}

/** Selected records, copied one to a slot, with what the scan had to say by then. */
interface Packet extends Numbering {
  readonly bytes: Uint8Array;
  readonly trailer: number | undefined;
  readonly position: number;
  readonly warnings: string[];
  readonly fault?: { message: string; offset?: number };
}

export const SLOT_BYTES = 56;
const PACKET_RECORDS = 1 << 13;
/** A packet is sent at least this often, so that progress shows. */
const PACKET_SPAN_BYTES = 32 << 20;
/** A packet may be nearly full when a whole scan's records are added. */
const MAX_RECORDS = 3 * PACKET_RECORDS;

function numberingOf({ streams }: FeedScanner, breaks: SequenceBreak[]): Numbering {
  return {
    breaks: breaks.splice(0),
    reaches: Array.from(streams.values(), ({ stream, firstNs, newestMs, newestNanosInMs, hasSnapshot }) => ({
      stream,
      fromNs: firstNs,
      toNs: joinNs(newestMs, newestNanosInMs),
      hasSnapshot,
    })),
  };
}

/** Scans a plain file for another thread. Only orders and trades can be packed. */
export async function* packSelected(
  path: string,
  options: FeedOptions,
  types: string,
): AsyncGenerator<Packet> {
  const warnings: string[] = [];
  const breaks: SequenceBreak[] = [];
  const batches = new FeedBatches(
    path,
    { ...options, onWarning: (text) => warnings.push(text) },
    { types, onBreak: (each) => breaks.push(each) },
  );
  const { scanner } = batches;
  const bytes = new Uint8Array(MAX_RECORDS * SLOT_BYTES);
  let [length, sentAt] = [0, 0];
  const packet = (fault?: Packet["fault"]): Packet => {
    const full = {
      bytes: bytes.slice(0, length),
      trailer: scanner.trailer,
      position: batches.position,
      warnings: warnings.splice(0),
      fault,
      ...numberingOf(scanner, breaks),
    };
    [length, sentAt] = [0, batches.position];
    return full;
  };
  try {
    while (await batches.next()) {
      length = copyRecords(scanner, viewOf(bytes), length);
      if (length >= PACKET_RECORDS * SLOT_BYTES || batches.position - sentAt >= PACKET_SPAN_BYTES) {
        yield packet();
      }
    }
    batches.finish();
    yield packet();
  } catch (error) {
    yield packet({ message: messageOf(error), offset: (error as FeedError).offset });
  } finally {
    await batches.close();
  }
}

/** Copies each record to a slot of its own, and returns where the last one ends. */
export function copyRecords(
  { view, offsets, count, trailer = 0 }: Selected,
  to: DataView,
  start: number,
): number {
  for (let i = 0, slot = start; i < count; i++, slot += SLOT_BYTES) {
    const at = offsets[i];
    const last = (IS_TRADE[view.getUint8(at + TYPE_AT)] ? TRADE_BYTES : ORDER_BYTES) + trailer - 4;
    for (let word = 0; word < last; word += 4) to.setInt32(slot + word, view.getInt32(at + word, true), true);
    to.setInt32(slot + last, view.getInt32(at + last, true), true);
  }
  return start + count * SLOT_BYTES;
}

/** The batches of a second thread. Returns false, before the first, if that thread cannot do the work. */
async function* fromHelper(
  { path, size }: { path: string; size: number },
  options: FeedOptions,
  types: string,
  hasEnough: () => boolean,
): AsyncGenerator<SelectedBatch, boolean> {
  const { contracts, onProgress, onWarning = console.warn } = options;
  const helper = startHelper<Packet>({ job: "select", path, types }, options);
  const fit = contracts && new ContractFit(contracts, onWarning);
  const offsets = new Int32Array(MAX_RECORDS);
  try {
    for (let isFirst = true, reply; (reply = await helper.next()).kind !== "done"; isFirst = false) {
      if (reply.kind !== "value") {
        if (isFirst) return false;
        throw new FeedError("The thread that reads the feed has failed; try again.");
      }
      const { bytes, trailer, position, warnings, fault, breaks, reaches } = reply.value;
      const batch = {
        view: viewOf(bytes),
        offsets,
        count: bytes.length / SLOT_BYTES,
        trailer,
        breaks,
        reaches,
      };
      for (let i = 0; i < batch.count; i++) offsets[i] = i * SLOT_BYTES;
      fit?.note(batch);
      yield batch;
      if (hasEnough()) break;
      for (const text of warnings) onWarning(text);
      if (fault) throw new FeedError(fault.message, fault.offset);
      onProgress?.(position, size);
    }
    return true;
  } finally {
    helper.stop();
  }
}

/**
 * A feed's selected orders and trades, until `hasEnough`. Each batch is valid until the next. For a large file,
 * a second thread reads and checks while this one does the work.
 */
export async function* selectedBatches(
  input: FeedInput,
  options: FeedOptions,
  types: string,
  hasEnough: () => boolean = () => false,
): AsyncGenerator<SelectedBatch> {
  const breaks: SequenceBreak[] = [];
  const batches = new FeedBatches(input, options, { types, onBreak: (each) => breaks.push(each) });
  const { scanner } = batches;
  try {
    await batches.open();
    if (
      isWorthAHelper(batches.plain, options) && (yield* fromHelper(batches.plain!, options, types, hasEnough))
    ) return;
    while (await batches.next()) {
      const { view, offsets, count, trailer } = scanner;
      yield { view, offsets, count, trailer, ...numberingOf(scanner, breaks) };
      if (hasEnough()) return batches.warnOfLosses();
    }
    batches.finish();
  } finally {
    await batches.close();
  }
}
