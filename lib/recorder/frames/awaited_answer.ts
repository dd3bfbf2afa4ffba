import type { HttpAnswer } from "../../net/http_get.ts";

/** An HTTP request that waits for its input. Live and replayed, it ends by the same steps. */
export class AwaitedAnswer {
  readonly promise: Promise<HttpAnswer>;
  #settle!: (outcome: HttpAnswer | Error) => void;

  constructor(signal: AbortSignal | undefined, onEnd: () => void = () => {}) {
    this.promise = new Promise((resolve, reject) => {
      const abort = (): void => this.#settle(signal!.reason);
      signal?.addEventListener("abort", abort);
      this.#settle = (outcome) => {
        signal?.removeEventListener("abort", abort);
        onEnd();
        if ("status" in outcome) resolve(outcome);
        else reject(outcome);
      };
    });
  }

  settle(outcome: HttpAnswer | Error): void {
    this.#settle(outcome);
  }
}
