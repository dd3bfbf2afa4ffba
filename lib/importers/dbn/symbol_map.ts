import { grouped } from "../../core/errors.ts";
import type { Mapping } from "./header.ts";
import type { Report } from "./report.ts";

const MAX_LIVE_NAMES = 1_000_000;

const holdsOn = (mapping: Mapping, day: number): boolean => mapping.firstDay <= day && day < mapping.endDay;

/** The names of instrument ids: from the header by day, or from the mapping records of a live stream. */
export class SymbolMap {
  readonly #report: Report;
  readonly #byId: ReadonlyMap<number, Mapping[]>;
  readonly #byName: ReadonlyMap<string, Mapping[]>;
  readonly #liveNames = new Map<number, string>();
  readonly #liveIds = new Map<string, number>();

  constructor(mappings: readonly Mapping[], report: Report) {
    this.#report = report;
    this.#byId = Map.groupBy(mappings, (mapping) => mapping.id);
    this.#byName = Map.groupBy(mappings, (mapping) => mapping.name);
  }

  /** Gives an id its name from now on, and takes that name from any other id. */
  setLive(id: number, name: string): void {
    const [oldId, oldName] = [this.#liveIds.get(name), this.#liveNames.get(id)];
    if (oldId !== undefined) this.#liveNames.delete(oldId);
    if (oldName !== undefined) this.#liveIds.delete(oldName);
    this.#liveNames.set(id, name);
    this.#liveIds.set(name, id);
    if (this.#liveIds.size > MAX_LIVE_NAMES) {
      throw this.#report.error(
        `it names more than the limit of ${grouped(MAX_LIVE_NAMES)} instruments`,
        "Subscribe to fewer symbols for a file.",
      );
    }
  }

  /** There are several where, say, `ES.c.0` and `ES.v.0` were asked for and are the same contract. */
  namesOf(id: number, day: number): string[] {
    const live = this.#liveNames.get(id);
    if (live !== undefined) return [live];
    const mappings = this.#byId.get(id)?.filter((mapping) => holdsOn(mapping, day)) ?? [];
    return [...new Set(mappings.map(({ name }) => this.#isShared(name, id, day) ? `${name}#${id}` : name))];
  }

  /** Whether the name also stands for another instrument, whose book must be kept apart. */
  #isShared(name: string, id: number, day: number): boolean {
    return this.#liveIds.has(name) ||
      (this.#byName.get(name) ?? []).some((other) => other.id !== id && holdsOn(other, day));
  }
}
