import { oneOf } from "../core/suggest.ts";
import { parseDuration, parseSize } from "../core/units.ts";
import { parseListenAddress } from "../host/http.ts";
import { parseRotation } from "../persist/internal.ts";
import { count, isOn, positive, type Read, text } from "./setting_readers.ts";

// The settings of a whole run as people type them. Flags and the config file share these readers.

export const RUN_READERS = {
  root: text,
  duration: positive(parseDuration),
  wait: isOn,
  strict: isOn,
  keepFrames: isOn,
  rotate: parseRotation,
  maxBytes: parseSize,
  maxAge: parseDuration,
  fsync: parseDuration,
  metrics: (typed: string): string => (parseListenAddress(typed), typed.trim()),
  log: (typed: string): "text" | "json" => oneOf("The log", typed, ["text", "json"]),
  breakerFailures: count,
  breakerCooldown: parseDuration,
};

export type RunSettings = Read<typeof RUN_READERS>;
