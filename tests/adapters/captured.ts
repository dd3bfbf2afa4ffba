import type { CaptureRules } from "../../lib/adapters/shared/frame_reader.ts";
import { SymbolOutput } from "../../lib/adapters/shared/symbol_output.ts";
import { OrderflowError } from "../../lib/core/errors.ts";
import { Frames } from "../support/frames.ts";

/** A provider's reader of captured frames. `read` gives all that one line brought about, as text. */
export function captured(rules: CaptureRules, context: object = {}) {
  const frames = new Frames();
  const outputs = new Map<string, SymbolOutput>();
  const notes: string[] = [];
  const reader = rules.readerOf({
    market: undefined,
    timeline: frames.timeline,
    outputOf(symbol, proofs, venue = "DEFAULT") {
      const key = `${venue}/${symbol}`;
      if (!outputs.has(key)) {
        outputs.set(key, new SymbolOutput({ venue, symbol }, frames.outbox, frames.timeline, proofs));
      }
      return outputs.get(key)!;
    },
    skip: (what) => notes.push(`skipped ${what}`),
    ...context,
  });
  const read = (ms: number, kind: string, body: unknown = "", url = "") => {
    frames.ms = ms;
    const isFrame = typeof body === "string" || body instanceof Uint8Array;
    try {
      reader.read({ kind, url, body: isFrame ? body : JSON.stringify(body) });
    } catch (error) {
      if (!(error instanceof OrderflowError)) throw error;
      notes.push(`failed: ${error.message}`);
    }
    return [...frames.take().map((line, i) => `${frames.items[i].id.symbol} ${line}`), ...notes.splice(0)];
  };
  return { frames, outputs, read };
}
