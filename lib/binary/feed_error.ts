import { OrderflowError } from "../core/errors.ts";

/** A feed that cannot be read. */
export class FeedError extends OrderflowError {
  /** The name of the error's class. */
  override name = "FeedError";
  /** The byte at which the fault lies; in a compressed file, a byte of its content. */
  readonly offset: number | undefined;

  /** Takes the finished message. */
  constructor(message: string, offset?: number, options?: ErrorOptions) {
    super(message, options);
    this.offset = offset;
  }
}
