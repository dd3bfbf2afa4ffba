import type { Frame } from "../../net/socket.ts";
import type { AdapterConfig } from "../contract.ts";

/** What a recorder must know of a provider to keep its frames. */
export interface KeepingRules {
  /** The user name, password or key, which must stand in no file. */
  loginOf?(config: AdapterConfig): string[];
  /** A binary frame without its secrets; undefined if it cannot be read. `mask` takes the login out of a text. */
  redact?(frame: Uint8Array, hasLogin: boolean, mask: (text: string) => string): Uint8Array | undefined;
  /** What a reader of this socket's later frames needs of a frame. An entry replaces the last one with its key. */
  contextIn?(frame: Frame): [key: string, frame: Frame][];
  /** The same for a frame that is sent, as text. Nothing else of such a frame is kept. */
  requestsIn?(frame: Frame): [key: string, text: string][];
}
