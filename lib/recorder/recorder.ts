import { systemNetwork } from "../net/socket.ts";
import { systemDisk } from "../host/disk.ts";
import type { RecorderHealth, RecorderOptions } from "./recorder_types.ts";
import { Recording } from "./recording.ts";

/**
 * Records providers into a store, and stores every gap.
 *
 * @example Record a simulated market for a moment
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const recorder = new Recorder({
 *   root: Deno.makeTempDirSync(),
 *   sources: [{ provider: "mock", endpoint: "mock://market", symbols: ["DEMO"] }],
 *   durationMs: 100,
 * });
 * await recorder.run();
 * assert.ok(recorder.health().symbols[0].bookEvents > 0);
 * ```
 */
export class Recorder {
  readonly #recording: Recording;

  /** Creates the adapters, and throws if one is not configured. */
  constructor(options: RecorderOptions) {
    this.#recording = new Recording(options, systemNetwork, systemDisk);
  }

  /**
   * Records until the duration is over or `signal` aborts, and resolves when all is on the device.
   * It rejects if a provider cannot start, has given up or ends locked out, if a symbol ends refused,
   * or if the store cannot be written.
   */
  run(signal?: AbortSignal): Promise<void> {
    return this.#recording.run(signal);
  }

  /** The health of all providers together, and what was stored so far. */
  health(): RecorderHealth {
    return this.#recording.health();
  }
}
