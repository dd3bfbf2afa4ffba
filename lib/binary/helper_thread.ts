import { serveThread } from "../host/thread.ts";
import { buildHalf } from "./build_books.ts";
import type { FeedOptions } from "./feed_options.ts";
import type { Job } from "./helper.ts";
import { summarizeTail } from "./summarize.ts";

serveThread((task: Job & { options: FeedOptions }) =>
  task.job === "tail"
    ? summarizeTail(task.path, task.options, task.start)
    : buildHalf(task.path, task.options, 1)
);
