import { builtin } from "./runtime.ts";

/** The address of one of our modules, in the source tree, the JavaScript build or an executable. */
function moduleUrl(callerUrl: string, path: string): URL {
  const lib = callerUrl.lastIndexOf("/lib/");
  const extension = lib >= 0 && callerUrl.endsWith(".ts") ? "ts" : "js";
  // Bun's executable is one bundle, with the other entry points beside it under their own paths.
  return new URL(`${path}.${extension}`, lib < 0 ? callerUrl : callerUrl.slice(0, lib + 1));
}

/** Gives one task to a module that calls `serveThread`. A thread that fails yields undefined. */
export function runInThread<T>(
  callerUrl: string,
  path: string,
  task: unknown,
): { result: Promise<T | undefined>; stop(): void } {
  let stop = (): void => {};
  const result = new Promise<T | undefined>((resolve) => {
    const url = moduleUrl(callerUrl, path);
    if (typeof Worker === "function") {
      const worker = new Worker(url, { type: "module" });
      stop = () => worker.terminate();
      worker.onmessage = (event) => resolve(event.data);
      worker.onerror = (event) => (event.preventDefault(), resolve(undefined));
      worker.postMessage(task);
    } else {
      const worker = new (builtin("node:worker_threads").Worker)(url);
      stop = () => void worker.terminate();
      worker.on("message", resolve).on("error", () => resolve(undefined)).postMessage(task);
    }
  }).catch(() => undefined);
  return { result, stop };
}

interface Port {
  addEventListener(type: "message", listener: (event: { data: never }) => void): void;
  postMessage(value: unknown): void;
}

export function serveThread(work: (task: never) => Promise<unknown>): void {
  const port =
    (typeof Worker === "function"
      ? globalThis
      : builtin("node:worker_threads").parentPort) as unknown as Port;
  port.addEventListener(
    "message",
    async ({ data }) => port.postMessage(await work(data).catch(() => undefined)),
  );
}
