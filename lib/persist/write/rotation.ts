import { quote, UsageError } from "../../core/errors.ts";
import { parseDuration, parseSize } from "../../core/units.ts";

/** When to close a segment: at whichever bound comes first. */
export interface RotationPolicy {
  /** The size of its plain lines; 256 MiB by default. */
  readonly maxBytes?: number;
  /** The period that it may span, counted from the Unix epoch; one UTC day by default. */
  readonly everyMs?: number;
}

/** A size, a duration, or both with a comma. `5m` is minutes, and `5M` mebibytes. */
export function parseRotation(text: string): RotationPolicy {
  const bounds = text.split(",").map((part): [keyof RotationPolicy, number] => {
    const isSize = /^[\d.\s]+([kKMgGtT]i?|[kmgtKMGT]?[iI]?[bB]|bytes?)?$/.test(part.trim());
    const bound = isSize ? parseSize(part) : parseDuration(part);
    if (bound === 0) throw new UsageError(`${quote(part)} must be more than 0.`);
    return [isSize ? "maxBytes" : "everyMs", bound];
  });
  return Object.fromEntries(bounds);
}
