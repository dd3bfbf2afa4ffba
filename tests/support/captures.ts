import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { LoopbackServer } from "../../lib/testing/mod.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { SimulatedClock } from "../simulation/clock.ts";
import { SimulatedNetwork } from "../simulation/network.ts";
import { DATA, jsonLines } from "./basics.ts";

export const CAPTURES = { spot: "spot-2021-04-17.jsonl.gz", usdm: "usdm-2021-07-22.jsonl.gz" };

export function readCapture(market: keyof typeof CAPTURES) {
  const lines: { t: string; kind: string; url: string; body: string }[] = jsonLines(
    gunzipSync(readFileSync(join(DATA, "binance", CAPTURES[market]))).toString(),
  );
  const expected =
    JSON.parse(readFileSync(join(DATA, "binance/expected.json"), "utf8"))[CAPTURES[market]].symbols;
  const answerTo = (url: URL) =>
    lines.find((line) =>
      line.kind === "http" &&
      (url.pathname.endsWith("exchangeInfo")
        ? line.url.endsWith("exchangeInfo")
        : line.url.includes(`symbol=${url.searchParams.get("symbol")}&`))
    )!;
  return { lines, expected, symbols: Object.keys(expected), answerTo };
}

/** Serves a capture as Binance would: each socket gets the streams that it asks for and that its route has. */
export function serveCapture(market: keyof typeof CAPTURES) {
  const { lines, answerTo } = readCapture(market);
  return LoopbackServer.start({
    onRequest: (url) => ({ body: answerTo(url).body }),
    onFrame(peer, frame) {
      const { method, params, id } = JSON.parse(frame as string);
      peer.send({ result: null, id });
      if (method !== "SUBSCRIBE") return;
      const served = params.filter((name) =>
        market === "spot" || peer.path.startsWith(name.includes("aggTrade") ? "/market/" : "/public/")
      );
      for (const { kind, body } of lines) {
        if (kind === "ws" && served.includes(JSON.parse(body).stream)) peer.send(body);
      }
    },
  });
}

/** Records a capture with its own receive times, as if it were live. */
export async function recordCapture(market: keyof typeof CAPTURES, root: string) {
  const { lines, symbols, answerTo } = readCapture(market);
  const clock = new SimulatedClock();
  clock.wallOffset = Number(lines.find(({ kind }) => kind === "ws")!.t) * 1000 - 100;
  const network = new SimulatedNetwork(clock, {
    onRequest: (url) => ({ body: answerTo(url).body }),
    onFrame: (peer, frame) => peer.send({ result: null, id: JSON.parse(frame as string).id }),
  });
  for (const { t, body } of lines.filter(({ kind }) => kind === "ws")) {
    clock.after(Number(t) * 1000 - clock.now(), () => [...network.peers][0].send(body));
  }
  const options = {
    root,
    sources: [{ provider: "binance", market, symbols }],
    durationMs: 32_000,
    onLog() {},
  };
  const running = new Recording(options, network, systemDisk).run();
  await clock.run(33_000);
  await running;
}
