import { serveCalls } from "../../host/thread.ts";
import { discard } from "../../host/zstd.ts";
import { finishDrafts } from "./drafts.ts";

serveCalls((drafts: Uint8Array): Uint8Array => {
  const frames = finishDrafts(drafts);
  discard(drafts);
  return frames;
});
