import { systemClock, yieldToEventLoop } from "../../core/clock.ts";
import { messageOf, OrderflowError, sentence } from "../../core/errors.ts";
import { keyOf, nameOf } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { type Disk, systemDisk } from "../../host/disk.ts";
import { PersistError, StoreWriter } from "../../persist/internal.ts";
import { FOLDER_ID_LENGTH } from "./frame_log.ts";
import type { Stamp } from "./input_clock.ts";
import { type Input, type Line, type Memo, parseLine, stampOf } from "./lines.ts";
import { ReplayedRun } from "./replayed_run.ts";

/** One file of kept frames. */
export interface KeptPart {
  readonly path: string;
  readonly header: JsonObject;
  /** Its lines in batches. `first` is the number of a batch's first line. */
  lines(): AsyncIterable<{ first: number; lines: string[] }>;
}

export interface ReplayOptions {
  readonly signal?: AbortSignal;
  onWarning(message: string): void;
  /** For a simulation. */
  readonly disk?: Disk;
}

/** A live turn holds what arrived in about a millisecond. A far longer one is cut, to bound memory. */
const TURN_LENGTH = 32 << 20;

interface Turn {
  readonly inputs: { input: Input; stamp: Stamp; path: string; number: number }[];
  readonly memos: Memo[];
  length: number;
}

/** Resolves when no promise job is left. A tick that is asked for within such a job runs only then. */
const promiseJobsDone = (): Promise<void> =>
  new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));

function faultAt(path: string, number: number, error: unknown): unknown {
  if (error instanceof PersistError) return error;
  const message = sentence(`Cannot replay line ${number} of "${path}": ${messageOf(error)}`);
  return new OrderflowError(message, { cause: error });
}

/** The parts of each run, the runs in the order in which they were recorded. A part that is given twice counts once. */
function runsOf(parts: readonly KeptPart[]): KeptPart[][] {
  const runs = new Map<unknown, Map<number, KeptPart>>();
  for (const each of parts) {
    const { run, part } = each.header;
    runs.set(run, (runs.get(run) ?? new Map()).set(Number(part), each));
  }
  return Array.from(runs.values(), (run) =>
    [...run].sort(([a], [b]) => a - b).map(([number, part], i) => {
      if (number === i + 1) return part;
      throw faultAt(part.path, 1, `part ${i + 1} of its run is missing`);
    })).sort(([a], [b]) => Number(a.header.order) - Number(b.header.order));
}

/** A run's turns. A line that cannot be read is an error, as nothing would show what it held. */
async function* turnsOf(parts: readonly KeptPart[], options: ReplayOptions): AsyncGenerator<Turn[]> {
  let turn: Turn = { inputs: [], memos: [], length: 0 };
  /** Only the very last line may be cut off. */
  let cutOff: unknown;
  for (const { path, lines: batches } of parts.map((part) => ({ ...part, lines: part.lines() }))) {
    for await (const { first, lines } of batches) {
      const whole: Turn[] = [];
      for (const [i, text] of lines.entries()) {
        if (text.trim() === "") continue;
        if (cutOff) throw cutOff;
        let line: Line | undefined;
        try {
          line = parseLine(text);
        } catch (error) {
          cutOff = faultAt(path, first + i, error);
        }
        if (!line) continue;
        if (turn.length > TURN_LENGTH || ("input" in line && !line.isSameTurn)) {
          whole.push(turn);
          turn = { inputs: [], memos: [], length: 0 };
        }
        turn.length += text.length;
        if ("memo" in line) turn.memos.push(line.memo);
        else turn.inputs.push({ input: line.input, stamp: line.stamp, path, number: first + i });
      }
      yield whole;
    }
  }
  if (cutOff) options.onWarning(`${messageOf(cutOff)} It is the run's last line, and is left out.`);
  yield [turn];
}

/** Returns the run, and when its last input came. */
async function replayRun(
  parts: readonly KeptPart[],
  store: StoreWriter,
  options: ReplayOptions,
): Promise<{ run: ReplayedRun; endUs: number }> {
  const [{ path, header }] = parts;
  let run: ReplayedRun;
  let endUs = 0;
  try {
    run = new ReplayedRun(header, store);
  } catch (error) {
    throw faultAt(path, 1, error);
  }
  for await (const turns of turnsOf(parts, options)) {
    for (const { inputs, memos } of turns) {
      run.prepare(memos);
      for (const { input, stamp, path, number } of inputs) {
        try {
          if (!run.hasEnded) run.apply(input, stamp);
        } catch (error) {
          throw faultAt(path, number, error);
        }
        endUs = stamp.wallUs;
      }
      await promiseJobsDone();
    }
    store.flush();
    await yieldToEventLoop();
    options.signal?.throwIfAborted();
  }
  run.finish();
  for (const warning of run.warnings) options.onWarning(`In the run of "${path}", ${warning}`);
  return { run, endUs };
}

/** Records kept runs again into the empty store `root`. Each run must be whole from its first part on. */
export async function replayRuns(
  parts: readonly KeptPart[],
  root: string,
  options: ReplayOptions,
): Promise<void> {
  const { onWarning, disk = systemDisk } = options;
  const lastRuns = new Map<string, { path: string; folderId: string; endUs: number }>();
  for (const runParts of runsOf(parts)) {
    const [{ path, header }] = runParts;
    const writing = { rotation: { everyMs: Infinity }, onWarning };
    const store = new StoreWriter(root, writing, { disk, clock: systemClock });
    const { run, endUs } = await replayRun(runParts, store, options).catch(async (error) => {
      await store.close().catch(() => {});
      throw error;
    });
    await store.close();
    // The store's lock keeps the runs of one folder apart, whatever their clocks say.
    const folderId = String(header.run).slice(0, FOLDER_ID_LENGTH);
    for (const id of run.ids) {
      const last = lastRuns.get(keyOf(id));
      if (last && last.folderId !== folderId && stampOf(header).wallUs < last.endUs) {
        throw new OrderflowError(
          `"${last.path}" and "${path}" are from two recorders that had ${nameOf(id)} at the same time; ` +
            "import each into a store of its own, and join those with `orderflow merge`.",
        );
      }
      lastRuns.set(keyOf(id), { path, folderId, endUs });
    }
  }
}
