import { messageOf } from "../core/errors.ts";
import { moduleUrl } from "./module_url.ts";
import { builtin } from "./runtime.ts";

/** The results that a thread may be ahead of its reader. */
const AHEAD = 4;

type End = { kind: "done" } | { kind: "failed"; why: string; hasStarted: boolean };
type Reply = { kind: "value"; value: unknown } | End;

/** A running thread. Its results come in order. */
export interface Thread<T> {
  /** The next result; `done` after the last, and `failed` if the thread threw or could not start. */
  next(): Promise<{ kind: "value"; value: T } | End>;
  stop(): void;
}

function spawn(
  url: URL,
  onReply: (reply: Reply) => void,
): { postMessage(value: unknown): void; terminate(): unknown } {
  const fail = ({ message }: { message: string }): void =>
    onReply({ kind: "failed", why: message, hasStarted: false });
  if (typeof Worker !== "function") {
    return new (builtin("node:worker_threads").Worker)(url).on("message", onReply).on("error", fail);
  }
  const worker = new Worker(url, { type: "module" });
  worker.onmessage = (event) => onReply(event.data);
  worker.onerror = (event) => (event.preventDefault(), fail(event));
  return worker;
}

/** A module of ours that calls `serveThread`. */
export interface ThreadModule {
  /** Such as `lib/binary/helper_thread`. */
  readonly path: string;
  /** Never called. Its literal `import()` puts the module in the graph that Deno caches and embeds. */
  readonly load: () => Promise<unknown>;
}

/** Gives one task to a thread. */
export function startThread<T>({ path }: ThreadModule, task: unknown): Thread<T> {
  const replies: Reply[] = [];
  let wake = (): void => {};
  let worker: ReturnType<typeof spawn> | undefined;
  try {
    worker = spawn(moduleUrl(path), (reply) => (replies.push(reply), wake()));
    worker.postMessage(task);
  } catch (error) {
    replies.push({ kind: "failed", why: messageOf(error), hasStarted: false });
  }
  return {
    async next() {
      if (replies.length === 0) await new Promise<void>((resolve) => wake = resolve);
      if (replies[0].kind !== "value") return replies[0];
      worker!.postMessage("taken");
      return replies.shift() as { kind: "value"; value: T };
    },
    stop: () => void worker?.terminate(),
  };
}

interface Port {
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  postMessage(reply: Reply): void;
}

const ownPort = (): Port =>
  (typeof Worker === "function" ? globalThis : builtin("node:worker_threads").parentPort) as unknown as Port;

export function serveThread(work: (task: never) => AsyncIterable<unknown>): void {
  const port = ownPort();
  let untaken = 0;
  let wake = (): void => {};
  port.addEventListener("message", async ({ data }) => {
    if (data === "taken") return untaken--, wake();
    try {
      for await (const value of work(data as never)) {
        port.postMessage({ kind: "value", value });
        for (untaken++; untaken >= AHEAD;) await new Promise<void>((resolve) => wake = resolve);
      }
      port.postMessage({ kind: "done" });
    } catch (error) {
      port.postMessage({ kind: "failed", why: messageOf(error), hasStarted: true });
    }
  });
}

/** A thread that stays, and answers one call after another. */
export interface CalledThread<In, Out> {
  /** Resolves to undefined if the thread has failed or could not start, so that the caller does the work itself. */
  call(value: In): Promise<Out | undefined>;
  stop(): void;
}

/** Starts a module of ours that calls `serveCalls`. */
export function startCalledThread<In, Out>({ path }: ThreadModule): CalledThread<In, Out> {
  const waiting: ((value: Out | undefined) => void)[] = [];
  let worker: ReturnType<typeof spawn> | undefined;
  const stop = (): void => {
    worker?.terminate();
    worker = undefined;
    for (const resolve of waiting.splice(0)) resolve(undefined);
  };
  try {
    worker = spawn(
      moduleUrl(path),
      (reply) => reply.kind === "value" ? waiting.shift()?.(reply.value as Out) : stop(),
    );
  } catch {
    // Each call says so.
  }
  return {
    call: (value) =>
      new Promise((resolve) =>
        worker ? (waiting.push(resolve), worker.postMessage(value)) : resolve(undefined)
      ),
    stop,
  };
}

export function serveCalls(work: (value: never) => unknown): void {
  const port = ownPort();
  port.addEventListener(
    "message",
    ({ data }) => port.postMessage({ kind: "value", value: work(data as never) }),
  );
}
