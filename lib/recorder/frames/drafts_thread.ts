import { serveCalls } from "../../host/thread.ts";
import { finishDrafts } from "./drafts.ts";

serveCalls(finishDrafts);
