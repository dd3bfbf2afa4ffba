import { builtIn } from "../../adapters/factory.ts";
import { grouped, OrderflowError, UsageError } from "../../core/errors.ts";
import { Heap } from "../../core/heap.ts";
import type { Importer, InputFile, Intake } from "../importer.ts";
import { labelOf } from "../input_file.ts";
import { linesOf, startText } from "../lines.ts";
import {
  CAPTURE_FORMATS,
  type CaptureFormat,
  type LineReader,
  type Origin,
  type TimedFrame,
} from "./capture_lines.ts";
import { CaptureRun } from "./capture_run.ts";

/** One file of a capture, read a frame at a time. */
class FrameFile {
  readonly file: InputFile;
  head: TimedFrame | undefined;
  line = 0;
  readonly #batches: AsyncIterator<{ lines: string[] }>;
  readonly #read: LineReader;
  readonly #onBadLine: (error: unknown) => void;
  #lines: string[] = [];
  #next = 0;

  constructor(
    file: InputFile,
    format: CaptureFormat,
    intake: Intake,
    onBadLine: (at: FrameFile, error: unknown) => void,
  ) {
    this.file = file;
    this.#batches = linesOf(file, intake)[Symbol.asyncIterator]();
    this.#read = format.readerOf(file);
    this.#onBadLine = (error) => onBadLine(this, error);
  }

  /** Moves to the next frame that is at hand, and returns false if there is none. */
  step(): boolean {
    for (this.head = undefined; !this.head && this.#next < this.#lines.length;) {
      const text = this.#lines[this.#next++];
      this.line++;
      try {
        if (text.trim() !== "") this.head = this.#read(text);
      } catch (error) {
        this.#onBadLine(error);
      }
    }
    return this.head !== undefined;
  }

  /** The same with reading; false at the file's end. */
  async advance(): Promise<boolean> {
    while (!this.step()) {
      const { value, done } = await this.#batches.next();
      if (done) return false;
      [this.#lines, this.#next] = [value.lines, 0];
    }
    return true;
  }

  async close(): Promise<void> {
    await this.#batches.return?.();
  }
}

/** The provider and market that an address tells. */
function originAt(url: string): Omit<Origin, "bundle"> {
  for (const [provider, { captures }] of Object.entries(builtIn)) {
    const market = captures?.marketAt(url);
    if (market !== undefined) return { provider, market: market || undefined };
  }
  return {};
}

/** Reads the files of one recording, merged by time, with a run of the rules for each market in them. */
async function readCapture(
  files: readonly InputFile[],
  format: CaptureFormat,
  intake: Intake,
): Promise<void> {
  const origins = files.map((file) => format.originOf(file));
  const [stated] = origins;
  const days = origins.flatMap(({ day }) => day ?? []);
  const wholeDays = days.length === files.length
    ? [Math.min(...days), Math.max(...days)] as const
    : undefined;
  const runs = new Map<string, CaptureRun>();
  const runsByUrl = new Map<string, CaptureRun>();
  const runFor = ({ url, ns }: TimedFrame): CaptureRun | undefined => {
    const own = stated.provider && stated.market ? stated : originAt(url);
    const name = stated.provider ?? own.provider ?? intake.hint?.provider ?? "";
    const market = stated.market ?? own.market ?? intake.hint?.market;
    if (!builtIn[name]?.captures) return undefined;
    const key = `${name} ${market}`;
    if (!runs.has(key)) runs.set(key, new CaptureRun(builtIn[name], market, ns, wholeDays, intake));
    if (runsByUrl.size > 10_000) runsByUrl.clear();
    return runsByUrl.set(url, runs.get(key)!).get(url);
  };
  let [bad, foreign] = [0, 0];
  const onBadLine = ({ file, line }: FrameFile, error: unknown): void => {
    if (!(error instanceof OrderflowError) || error instanceof UsageError) throw error;
    if (bad++ === 0) {
      intake.warn(`${labelOf(file)}, line ${grouped(line)}, cannot be used: ${error.message}.`);
    }
    intake.count("skipped", "lines that cannot be used");
  };
  const all = files.map((file) => new FrameFile(file, format, intake, onBadLine));
  const heads = new Heap<FrameFile>((a, b) => a.head!.ns < b.head!.ns);
  try {
    for (const each of all) if (await each.advance()) heads.add(each);
    for (let at; (at = heads.first);) {
      const frame = at.head!;
      const run = runsByUrl.get(frame.url) ?? runFor(frame);
      try {
        if (run) run.read(frame);
        else foreign++;
      } catch (error) {
        onBadLine(at, error);
      }
      if (at.step() || await at.advance()) heads.firstChanged();
      else heads.removeFirst();
    }
  } finally {
    await Promise.all(all.map((each) => each.close()));
  }
  if (runs.size === 0 && foreign > 0) {
    const known = Object.keys(builtIn).filter((name) => builtIn[name].captures);
    throw new OrderflowError(
      stated.provider
        ? `${labelOf(files[0])} can be read only with the files of its run before it; name those too.`
        : `${labelOf(files[0])} does not say whose frames it has; add --provider ${
          known.join("|")
        }, and --market. Only \`orderflow import\` takes those flags.`,
    );
  }
  if (foreign > 0) intake.count("skipped", "frames from an unknown address", foreign);
  for (const run of runs.values()) run.end();
}

/** Captures of a venue's frames, which go through the rules of its live adapter. */
export const captures: Importer[] = CAPTURE_FORMATS.map((format) => ({
  title: format.title,
  recognizes: (file) => format.recognizes(startText(file)),
  bundleOf: (file) => format.originOf(file).bundle,
  read: (file, intake, others = []) => readCapture([file, ...others], format, intake),
}));
