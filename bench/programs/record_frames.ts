// The whole recorder on prepared frames: parse, sync, book, encode and write. Only the socket is left out.
import { setImmediate } from "node:timers";
import { sleep, systemClock } from "../../lib/core/clock.ts";
import type { Network, WireListener } from "../../lib/net/socket.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { formatDecimal, RollingStore } from "../../mod.ts";

const [path, root, flag] = Deno.args;
const { info, snapshots, frames } = JSON.parse(Deno.readTextFileSync(path));
const symbols = Object.keys(snapshots);
let socket: WireListener;
let onClose: () => void;
const closed = new Promise<void>((resolve) => onClose = resolve);
const network: Network = {
  clock: systemClock,
  fetch: (url) =>
    Promise.resolve(new Response(snapshots[new URL(String(url)).searchParams.get("symbol")!] ?? info)),
  dial(_, listener) {
    socket = listener;
    setTimeout(listener.onOpen);
    return {
      send: (frame) => listener.onFrame(`{"result":null,"id":${JSON.parse(frame as string).id}}`),
      close: () => Promise.resolve(onClose()),
    };
  },
};

const stop = new AbortController();
// Sealing runs on another core, at its own pace, and is measured apart.
const rotation = { maxBytes: Infinity, everyMs: Infinity };
const recording = new Recording(
  {
    root,
    rotation,
    keepFrames: flag === "--keep-frames",
    sources: [{ provider: "binance", market: "coinm", symbols }],
  },
  network,
  systemDisk,
);
const running = recording.run(stop.signal);
while (recording.health().symbols.filter(({ bookEvents }) => bookEvents > 0).length < symbols.length) {
  await sleep(10);
}

const start = performance.now();
for (let i = 0; i < frames.length; i++) {
  socket!.onFrame(frames[i]);
  if (i % 500 === 499) await new Promise((resolve) => setImmediate(resolve));
}
// Stopping writes what is queued, before it waits for the device.
stop.abort();
await closed;
await new Promise((resolve) => setImmediate(resolve));
const ms = performance.now() - start;
await running;

const result = symbols.map((symbol) => {
  const { bids, asks, priceScale, sizeScale, gaps } = new RollingStore(root).readBook(
    "BINANCE_COINM",
    symbol,
  );
  const loss = gaps.find(({ cause }) => cause !== "first-snapshot");
  if (loss) throw new Error(`${symbol} has a gap: ${loss.cause}`);
  return [...bids, ...asks].map((
    { price, size },
  ) => [Number(formatDecimal(price, priceScale)), Number(formatDecimal(size, sizeScale))]);
});
console.log(JSON.stringify({ ms, result }));
