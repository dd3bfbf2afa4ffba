import { UsageError } from "../core/errors.ts";
import type { RecorderOptions } from "./recorder_types.ts";
import type { RunSettings } from "./run_settings.ts";
import { sourceOf, type SourceSettings } from "./source_settings.ts";

export interface Settings {
  readonly run: RunSettings;
  readonly sources: readonly SourceSettings[];
}

/** Flags beat the file. `--provider` picks among its providers; the other source flags need that to leave one. */
export function mergeSettings(file: Settings, run: RunSettings, source: SourceSettings): Settings {
  const chosen = file.sources.filter(({ provider }) =>
    !provider || provider === (source.provider ?? provider)
  );
  if (chosen.length > 1 && Object.keys(source).some((key) => key !== "provider")) {
    throw new UsageError(
      "The config file has several providers, so it is unclear which one the flags mean; choose one with --provider.",
    );
  }
  return {
    run: { ...file.run, ...run },
    sources: (chosen.length > 0 ? chosen : [{}]).map((entry) => ({ ...entry, ...source })),
  };
}

/** The recorder's options, and a sentence for each default that was filled in. */
export function optionsOf({ run, sources }: Settings): { options: RecorderOptions; notices: string[] } {
  const notices: string[] = [];
  const options: RecorderOptions = {
    root: run.root || "data",
    sources: sources.map((source) => sourceOf(source, notices)),
    durationMs: run.duration,
    ...run.wait !== undefined && { wait: run.wait },
    ...run.strict !== undefined && { strict: run.strict },
    ...run.keepFrames !== undefined && { keepFrames: run.keepFrames },
    rotation: run.rotate,
    retention: run.maxBytes || run.maxAge ? { maxTotalBytes: run.maxBytes, maxAgeMs: run.maxAge } : undefined,
    syncIntervalMs: run.fsync,
    metrics: run.metrics,
    circuitBreaker: run.breakerFailures
      ? { failures: run.breakerFailures, cooldownMs: run.breakerCooldown ?? 5000 }
      : undefined,
  };
  return { options, notices };
}
