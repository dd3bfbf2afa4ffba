import { serveThread } from "../host/thread.ts";
import { buildHalf } from "./books/build_books.ts";
import type { FeedOptions } from "./input/feed_options.ts";
import type { Job } from "./helper.ts";
import { packSelected } from "./decode/selected.ts";
import { summarizeTail } from "./decode/summarize.ts";

serveThread(async function* (task: Job & { options: FeedOptions }) {
  if (task.job === "tail") yield await summarizeTail(task.path, task.options, task.start);
  else if (task.job === "books") yield await buildHalf(task.path, task.options, 1);
  else yield* packSelected(task.path, task.options, task.types);
});
