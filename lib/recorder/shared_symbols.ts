import { descriptors } from "../adapters/factory.ts";
import { fitsPattern, isPattern } from "../core/pattern.ts";
import { looseName } from "../core/suggest.ts";
import type { RecordSource } from "./recorder_types.ts";
import { requestsOf } from "./subscriber.ts";

function marketOf({ provider, market }: RecordSource): string {
  return looseName(
    `${provider}.${market ?? Object.keys(descriptors.get(provider.toLowerCase())?.markets ?? {})[0]}`,
  );
}

/** Whether a pattern's match belongs to another source of its market: one that names it, or an earlier one that matches it. */
export function isAnothersSymbol(sources: readonly RecordSource[], index: number, symbol: string): boolean {
  return sources.some((other, i) =>
    i !== index && marketOf(other) === marketOf(sources[index]) &&
    requestsOf(other).some((request) =>
      (i < index || !isPattern(request.symbol)) && fitsPattern(request.symbol, symbol)
    )
  );
}
