import type { Evidence } from "../../core/coverage.ts";
import type { SendTime } from "./timeline.ts";

/** A socket, whose signs of life count as evidence for a stream that has no better. */
export interface Witness {
  readonly lastSent: SendTime;
}

/** What shows that one stream of one symbol is whole, and how far. */
export class StreamEvidence {
  readonly kind: Evidence;
  first: SendTime | undefined = undefined;
  /** The last good event, or the venue's last word that nothing is missing. A gap that is found begins here. */
  last: SendTime | undefined = undefined;
  /** When that arrived, by the monotonic clock. An event with an old time still shows that the stream runs. */
  arrivedAtMs = -Infinity;
  /** Set while a live subscription vouches for the time since `last`. */
  witness: Witness | undefined = undefined;
  /** Why the connection broke, until an id or a volume shows whether that cost anything. */
  doubt: string | undefined = undefined;
  /** The venue's id of the trade just before `first`, where ids count trades. */
  precedingId: number | undefined = undefined;
  /** What the next run needs in order to tell a repeat from a new event. It is stored with the evidence. */
  resume: (() => string | undefined) | undefined = undefined;

  constructor(kind: Evidence) {
    this.kind = kind;
  }

  /** How far the stream is covered, signs of life included. */
  get reach(): SendTime | undefined {
    const seen = this.witness?.lastSent;
    return this.last && seen && seen.elapsedMs > this.last.elapsedMs ? seen : this.last;
  }
}
