import type { Cancel, Clock } from "../../core/clock.ts";
import { LinkFault } from "../../net/faults.ts";

export const ACK_TIMEOUT_MS = 15_000;

/** The wait for a venue's first answer to a subscription. Only the first outcome counts. */
export class Acknowledgement {
  readonly done: Promise<void>;
  isPending = true;
  #settle!: (error?: Error) => void;

  constructor(clock: Clock, what: string) {
    const cancel: Cancel = clock.after(
      ACK_TIMEOUT_MS,
      () => this.settle(new LinkFault("timeout", `${what} was not answered in ${ACK_TIMEOUT_MS / 1000} s`)),
    );
    this.done = new Promise<void>((resolve, reject) =>
      this.#settle = (error) => error ? reject(error) : resolve()
    ).finally(cancel);
  }

  settle(error?: Error): void {
    this.isPending = false;
    this.#settle(error);
  }
}
