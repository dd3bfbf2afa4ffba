import { shortest } from "../core/decimal.ts";
import type { Row } from "../core/row.ts";
import { systemDisk as disk } from "../host/disk.ts";
import { RowList } from "../host/row_list.ts";
import { attempt } from "../persist/internal.ts";
import type { Bundle, BundleFormat, BundleHead, ExportFormat, Facts, RowTable, Sheet } from "./exporter.ts";
import { type Changes, type SheetFile, SheetFiles, unreadable } from "./sheet_files.ts";
import { SheetRows, withFacts } from "./sheet_rows.ts";
import { Spool } from "../host/spool.ts";
import type { Staging } from "./staging.ts";

/** A bundle that is in the folder: its head, and its rows once they are needed. */
interface Found extends BundleHead {
  rows?: Map<string, RowList>;
}

const bundleOf = ({ id: { venue }, table, day }: Sheet): Bundle => ({ venue, table: table as RowTable, day });

/** Makes a row what reading it back from a file would give. */
function normalizeRow(row: Row): void {
  [row.price, row.priceScale] = shortest(row.price, row.priceScale);
  [row.size, row.sizeScale] = shortest(row.isDelete ? 0 : row.size, row.sizeScale);
  if (row.isTrade) row.level = 0;
  row.tradeId = undefined;
}

/**
 * The layout in which one file, a bundle, holds a table's rows of one day for all of a venue's symbols. Sheets
 * wait in one spool until their bundle is written. Gaps are few, and keep a file for each symbol.
 */
export class BundleFiles extends SheetFiles {
  readonly #bundles: BundleFormat;
  readonly #spool: Spool;
  readonly #found = new Map<string, Found | undefined>();

  constructor(format: ExportFormat, out: string, staging: Staging, signal: AbortSignal | undefined) {
    super(format, out, staging, signal);
    this.#bundles = format.bundles!;
    this.#spool = new Spool(staging.newPath(), signal);
  }

  override readonly partition = "date";

  override targetOf(sheet: Sheet): string {
    return sheet.table === "gaps" ? super.targetOf(sheet) : this.#pathOf(bundleOf(sheet));
  }

  override forget(): void {
    this.#found.clear();
  }

  override isInPlace(file: SheetFile): boolean {
    return file.sheet.table === "gaps" && super.isInPlace(file);
  }

  override async existing(sheet: Sheet): Promise<SheetFile | undefined> {
    if (sheet.table === "gaps") return super.existing(sheet);
    const found = await this.#find(bundleOf(sheet));
    const facts = found?.facts.get(sheet.id.symbol);
    return facts && { sheet, facts, decimals: found!.decimals, paths: [this.targetOf(sheet)] };
  }

  override withSpool<T>(action: (spool: Spool) => Promise<T>): Promise<T> {
    return action(this.#spool);
  }

  override async readRows({ sheet, rows }: SheetFile): Promise<RowList> {
    if (!rows) return (await this.#rowsOf(bundleOf(sheet))).get(sheet.id.symbol)!;
    const copy = new RowList(this.#spool, sheet.id);
    await rows.forEach(withFacts(rows.facts, (row) => (normalizeRow(row), copy.add(row))));
    return copy;
  }

  override stageRows(sheet: Sheet, { clock, whole }: Facts, rows: SheetRows): Promise<SheetFile> {
    return Promise.resolve({
      sheet,
      rows,
      facts: { clock, whole, ...sheet.table === "book" && rows.facts },
      paths: [],
    });
  }

  override async apply({ written, emptied }: Changes): Promise<number> {
    const isGaps = ({ table }: Sheet): boolean => table === "gaps";
    const changes = [...written, ...emptied.map((sheet): SheetFile => ({ sheet, paths: [] }))].filter((
      { sheet },
    ) => !isGaps(sheet));
    const moves: [string, string][] = [];
    const gone: string[] = [];
    for (const [venue, own] of Map.groupBy(changes, ({ sheet }) => sheet.id.venue)) {
      const byPath = Map.groupBy(own, ({ sheet }) => this.targetOf(sheet));
      const bundles = new Map([...byPath].map(([path, [{ sheet }]]) => [path, bundleOf(sheet)]));
      const decimals = await this.#alignScales(venue, own, bundles);
      for (const [path, bundle] of bundles) {
        const staged = await this.#stageBundle(bundle, byPath.get(path) ?? [], decimals);
        if (staged) moves.push([staged, path]);
        else gone.push(path);
      }
    }
    const gapFiles = await super.apply({
      written: written.filter(({ sheet }) => isGaps(sheet)),
      emptied: emptied.filter(isGaps),
    });
    this.staging.commit(moves);
    for (const path of gone) attempt("remove", path, () => disk.remove(path));
    return gapFiles + moves.length + gone.length;
  }

  override close(): void {
    this.#spool.close();
  }

  #pathOf(bundle: Bundle): string {
    return `${this.out}/${this.#bundles.pathOf(bundle)}`;
  }

  async #find(bundle: Bundle): Promise<Found | undefined> {
    const path = this.#pathOf(bundle);
    if (!this.#found.has(path)) {
      this.#found.set(
        path,
        disk.stat(path) &&
          await this.#bundles.readHead(path).catch((error) => Promise.reject(unreadable(path, error))),
      );
    }
    return this.#found.get(path);
  }

  async #rowsOf(bundle: Bundle): Promise<Map<string, RowList>> {
    const [path, found] = [this.#pathOf(bundle), (await this.#find(bundle))!];
    if (found.rows) return found.rows;
    const rows = new Map<string, RowList>();
    await this.#bundles.read(path, bundle, (symbol) => {
      const list = new RowList(this.#spool, { venue: bundle.venue, symbol });
      rows.set(symbol, list);
      return withFacts(found.facts.get(symbol), (row) => list.add(row));
    }).catch((error) => Promise.reject(unreadable(path, error)));
    return found.rows = rows;
  }

  /** The one scale of a venue's files. It adds to `bundles` those that have less. */
  async #alignScales(
    venue: string,
    changes: readonly SheetFile[],
    bundles: Map<string, Bundle>,
  ): Promise<number> {
    const { least } = this.format.fixedScale!;
    let decimals = changes.reduce((most, { rows }) => Math.max(most, rows?.decimals ?? 0), least);
    const others: [Bundle, number][] = [];
    for (const bundle of this.#bundles.bundlesOf(this.out, venue)) {
      const own = (await this.#find(bundle).catch(() => undefined))?.decimals;
      if (own === undefined) continue;
      others.push([bundle, own]);
      if ((decimals = Math.max(decimals, own)) === least) break;
    }
    for (const [bundle, own] of others) if (own < decimals) bundles.set(this.#pathOf(bundle), bundle);
    return decimals;
  }

  /** Undefined if the bundle has no rows left. A file that cannot be read comes this far only with force. */
  async #stageBundle(
    bundle: Bundle,
    changes: readonly SheetFile[],
    decimals: number,
  ): Promise<string | undefined> {
    const found = await this.#find(bundle).catch(() => undefined);
    const sheets = new Map(
      changes.map(({ sheet, facts, rows }) => [sheet.id.symbol, rows && { facts: facts!, rows }]),
    );
    for (const [symbol, facts] of found?.facts ?? []) {
      if (!sheets.has(symbol)) {
        sheets.set(symbol, { facts, rows: new SheetRows((await this.#rowsOf(bundle)).get(symbol)!) });
      }
    }
    const inOrder = [...sheets].sort(([a], [b]) => a < b ? -1 : 1).flatMap(([symbol, sheet]) =>
      sheet ? { symbol, ...sheet } : []
    );
    return inOrder.length === 0
      ? undefined
      : await this.staging.write((append) => this.#bundles.write(append, bundle, decimals, inOrder));
  }
}
