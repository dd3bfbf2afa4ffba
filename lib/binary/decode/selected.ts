import { viewOf } from "../../core/byte_writer.ts";
import { messageOf } from "../../core/errors.ts";
import { ContractFit } from "../input/contract_fit.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import { FeedError } from "../feed_error.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import { isWorthAHelper, startHelper } from "../helper.ts";
import { IS_TRADE, ORDER_BYTES, TRADE_BYTES, TYPE_AT } from "./layout.ts";

/** Some selected records: `offsets` says where the first `count` of them start in `view`. */
export interface Selected {
  readonly view: DataView;
  readonly offsets: Int32Array;
  readonly count: number;
  readonly trailer: number | undefined;
}

/** Selected records, copied one to a slot, with what the scan had to say by then. */
interface Packet {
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

/** Scans a plain file for another thread. Only orders and trades can be packed. */
export async function* packSelected(
  path: string,
  options: FeedOptions,
  types: string,
): AsyncGenerator<Packet> {
  const warnings: string[] = [];
  const batches = new FeedBatches(path, { ...options, onWarning: (text) => warnings.push(text) }, { types });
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

/**
 * Calls `visit` with a feed's selected orders and trades until it returns false. For a large file,
 * a second thread reads and checks while this one does the work.
 */
export async function forEachSelected(
  input: FeedInput,
  options: FeedOptions,
  types: string,
  visit: (selected: Selected) => boolean,
): Promise<void> {
  const batches = new FeedBatches(input, options, { types });
  await batches.open().catch(async (error) => (await batches.close(), Promise.reject(error)));
  if (!isWorthAHelper(batches.plain, options)) return batches.run(visit);
  const helper = startHelper<Packet>({ job: "select", path: batches.plain!.path, types }, options);
  const fit = options.contracts && new ContractFit(options.contracts, options.onWarning ?? console.warn);
  const offsets = new Int32Array(MAX_RECORDS);
  try {
    for (let isFirst = true, reply; (reply = await helper.next()).kind !== "done"; isFirst = false) {
      if (reply.kind !== "value") {
        if (isFirst) return await batches.run(visit);
        throw new FeedError("The thread that reads the feed has failed; try again.");
      }
      const { bytes, trailer, position, warnings, fault } = reply.value;
      const selected = { view: viewOf(bytes), offsets, count: bytes.length / SLOT_BYTES, trailer };
      for (let i = 0; i < selected.count; i++) offsets[i] = i * SLOT_BYTES;
      fit?.note(selected);
      if (!visit(selected)) return;
      for (const text of warnings) (options.onWarning ?? console.warn)(text);
      if (fault) throw new FeedError(fault.message, fault.offset);
      options.onProgress?.(position, batches.plain!.size);
    }
  } finally {
    helper.stop();
    await batches.close();
  }
}
