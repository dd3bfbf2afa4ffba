import { OrderflowError, plural } from "../../core/errors.ts";
import type { Importer, InputFile } from "../../importers/importer.ts";
import { IMPORTERS } from "../../importers/importers.ts";
import { labelOf, openInput } from "../../importers/input_file.ts";
import { findSeries } from "./kept_parts.ts";

/** Files that are read as one: a bundle of one format, the parts of recorded runs, or a feed. */
export type Unit =
  | { readonly kind: "format"; readonly importer: Importer; readonly files: readonly InputFile[] }
  | { readonly kind: "runs"; readonly files: readonly InputFile[] }
  | { readonly kind: "feed"; readonly files: readonly InputFile[] };

const importerOf = (file: InputFile): Importer | undefined => IMPORTERS.find((each) => each.recognizes(file));

/** Whether the importers know a file's format. */
export function isForeign(path: string): Promise<boolean> {
  return openInput(path).then((files) => files.some(importerOf), () => false);
}

export const nameOfUnit = ({ files }: Unit): string =>
  labelOf(files[0]) + (files.length > 1 ? ` and ${plural(files.length - 1, "more file")}` : "");

/** The day or month in a file's name, in a form that sorts. */
const dateOf = ({ name }: InputFile): string =>
  /(?<!\d)(20\d\d)-?(0\d|1[0-2])(?:-?([0-3]\d))?(?!\d)(?!.*(?<!\d)20\d\d-?\d\d)/.exec(name)?.slice(1).join(
    "",
  ) ?? "";

function unknownFormat(file: InputFile): OrderflowError {
  return new OrderflowError(
    file.start.length === 0
      ? `${labelOf(file)} is empty, or cut off before its first line; leave it out.`
      : `${labelOf(file)} is of no known format: ` +
        `${
          IMPORTERS.map(({ title }) => title).join(", ")
        }. If it is an NSE feed, choose its instruments with --token.`,
  );
}

/**
 * Tells each file's format, and groups the files by date, oldest first. A group is stored as one, so that a day's
 * trades and its book interleave, and a later day can go on from an earlier one's book.
 */
export async function groupFiles(
  paths: readonly string[],
  mayBeFeed: boolean,
  signal?: AbortSignal,
): Promise<Unit[][]> {
  const files: InputFile[] = [];
  for (const path of new Set(paths)) {
    // A pattern such as BTCUSDT-* takes the checksums too.
    if (!(path.endsWith(".CHECKSUM") && paths.includes(path.slice(0, -9)))) {
      files.push(...await openInput(path));
    }
  }
  const unknown = files.filter((file) => !importerOf(file));
  if (unknown.length > 0 && !(mayBeFeed && unknown[0].start.length > 0)) throw unknownFormat(unknown[0]);
  const { series, others } = await findSeries(files.filter((file) => !unknown.includes(file)), signal);
  const runs = series.flatMap((each) => each.startsRun ? each.files : []);
  const seriesOf = new Map(
    series.flatMap((each) => each.startsRun ? [] : each.files.map((file) => [file, each] as const)),
  );
  const rest = [...others, ...seriesOf.keys()];
  const days = [...Map.groupBy(rest, dateOf)].sort(([a], [b]) => a < b ? -1 : 1).map(([, own]) =>
    [...Map.groupBy(own, (file) => importerOf(file)!)].flatMap(([importer, same]) =>
      [...Map.groupBy(same, (file) => seriesOf.get(file) ?? importer.bundleOf?.(file) ?? file).values()]
        .map((bundle): Unit => ({ kind: "format", importer, files: bundle }))
    )
  );
  return [
    ...unknown.length > 0 ? [[{ kind: "feed", files: unknown } as const]] : [],
    ...runs.length > 0 ? [[{ kind: "runs", files: runs } as const]] : [],
    ...days,
  ];
}
