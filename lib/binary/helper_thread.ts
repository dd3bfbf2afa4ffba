import { serveThread } from "../host/thread.ts";
import { buildHalf } from "./build_books.ts";
import type { FeedOptions } from "./feed_options.ts";
import type { Job } from "./helper.ts";
import { packSelected } from "./selected.ts";
import { summarizeTail } from "./summarize.ts";

serveThread(async function* (task: Job & { options: FeedOptions }) {
  if (task.job === "tail") yield await summarizeTail(task.path, task.options, task.start);
  else if (task.job === "books") yield await buildHalf(task.path, task.options, 1);
  else yield* packSelected(task.path, task.options, task.types);
});
