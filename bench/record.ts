import assert from "node:assert/strict";
import { existsSync, readdirSync, statSync } from "node:fs";
import { StoreWriter } from "../lib/persist/write/store_writer.ts";
import { RollingStore } from "../mod.ts";
import { readCapture, recordCapture } from "../tests/support/captures.ts";
import { DENO_AS_INSTALLED, prepared, PROJECT, race, removed, report, run, textOf, WORK } from "./harness.ts";

const LEVELS = 2e6;

/** The real USD-M capture, played again and again with new ids. A diff between two rounds restores the snapshot. */
function repeatedCapture(): object {
  const { lines, symbols, answerTo } = readCapture("usdm");
  const snapshots = Object.fromEntries(
    symbols.map((symbol) => [symbol, answerTo(new URL(`http://127.0.0.1/depth?symbol=${symbol}`)).body]),
  );
  const start = Object.fromEntries(symbols.map((symbol) => [symbol, JSON.parse(snapshots[symbol])]));
  const round = lines.filter(({ kind }) => kind === "ws").map(({ body }) => JSON.parse(body))
    .filter(({ data }) =>
      data.e === "aggTrade" || (data.e === "depthUpdate" && data.u > start[data.s].lastUpdateId)
    );
  for (const symbol of symbols) {
    const diffs = round.filter(({ data }) => data.s === symbol && data.b);
    const [b, a] = [["b", "bids"], ["a", "asks"]].map(([key, side]) => {
      const sizes = new Map(start[symbol][side]);
      return Array.from(
        new Set(diffs.flatMap(({ data }) => data[key].map(([price]) => price))),
        (price) => [price, sizes.get(price) ?? "0"],
      );
    });
    round.push({ stream: diffs[0].stream, data: { ...diffs[0].data, b, a } });
  }
  const ids = Object.fromEntries(symbols.map((symbol) => [symbol, { u: start[symbol].lastUpdateId, a: 0 }]));
  const frames: string[] = [];
  let levels = 0;
  while (levels < LEVELS) {
    for (const { stream, data } of round) {
      const last = ids[data.s];
      frames.push(
        JSON.stringify({
          stream,
          data: { ...data, ...data.b ? { pu: last.u, U: last.u, u: last.u += 9 } : { a: ++last.a } },
        }),
      );
      if (data.b) levels += data.b.length + data.a.length;
    }
  }
  return { info: answerTo(new URL("http://127.0.0.1/exchangeInfo")).body, snapshots, frames, levels };
}

export async function recordSpeed(): Promise<void> {
  if (!existsSync(`${PROJECT}bench/peers/node_modules`)) {
    await run(["npm", "install", "--no-package-lock"], undefined, `${PROJECT}bench/peers`);
  }
  const input = await prepared(
    "frames.json",
    (path) => Deno.writeTextFile(path, JSON.stringify(repeatedCapture())),
  );
  const books = new Set<string>();
  const timed = (command: () => string[]) => async (): Promise<number> => {
    const { ms, result } = JSON.parse(await textOf(command()));
    assert.equal(books.add(JSON.stringify(result)).size, 1, "the books differ");
    return ms;
  };
  const ours = (...flags: string[]) =>
    timed(
      () => [
        ...DENO_AS_INSTALLED,
        `${PROJECT}bench/programs/record_frames.ts`,
        input,
        removed(`${WORK}/recorded`),
        ...flags,
      ],
    );
  await race(
    "2 million levels to disk, against tardis-dev",
    timed(() => ["node", `${PROJECT}bench/peers/tardis.cjs`, input]),
    { "": ours() },
    1,
    21,
  );
  await race("the same with --keep-frames, against without", ours(), { "": ours("--keep-frames") }, 1.25, 21);
}

const bytesIn = (root: string, pattern: RegExp): number =>
  readdirSync(root, { recursive: true }).map(String).filter((name) => pattern.test(name)).reduce(
    (sum, name) => sum + statSync(`${root}/${name}`).size,
    0,
  );

export async function sealedSize(): Promise<void> {
  for (const market of ["spot", "usdm"] as const) {
    const root = removed(`${WORK}/recorded`);
    await recordCapture(market, root);
    const plain = bytesIn(root, /(book|trades)\.jsonl$/);
    const store = new StoreWriter(root, {});
    const [venue] = new RollingStore(root).listVenues();
    for (const symbol of new RollingStore(root).listSymbols(venue)) store.writerOf({ venue, symbol });
    store.rotateQuietSymbols();
    await store.close();
    const sealed = bytesIn(root, /\.zst$/);
    report(
      `sealed size of the ${market} capture`,
      `1/${(plain / sealed).toFixed(1)} (${sealed} of ${plain} bytes)`,
      sealed / plain,
      0.1,
    );
  }
}
