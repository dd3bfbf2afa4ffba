import assert from "node:assert/strict";
import { RollingStore } from "../mod.ts";
import { DENO, ORDERFLOW, PROJECT, race, run, textOf } from "./harness.ts";
import { feedOf, storeOf } from "./inputs.ts";

export const replayOf = (
  root: string,
): string[] => [...ORDERFLOW, "replay", "SIM/DEMO", "--format", "jsonl", "--root", root];

export async function replaySpeed(): Promise<void> {
  const root = await storeOf(2, "plain");
  const [peer, iterator] = ["parse_lines", "iterate"].map((
    name,
  ) => [...DENO, `${PROJECT}bench/programs/${name}.ts`, root]);
  const totals = [0, 0];
  let rest = "";
  await run([...replayOf(root), "--raw"], (bytes) => {
    const lines = (rest + new TextDecoder().decode(bytes)).split("\n");
    rest = lines.pop()!;
    for (const line of lines) {
      [totals[0], totals[1]] = [totals[0] + 1, totals[1] + Number(JSON.parse(line).size)];
    }
  });
  assert.deepEqual([`${totals}\n`, await textOf(iterator)], Array(2).fill(await textOf(peer)));
  await race(
    "2 million events",
    peer,
    { "replay --format jsonl": replayOf(root), "event iterator": iterator },
    1,
    5,
  );
}

/** The time from starting `view` to having its page. */
async function openView(root: string): Promise<number> {
  const start = performance.now();
  const [program, ...args] = [...ORDERFLOW, "view", "SIM/DEMO", "--root", root];
  const server = new Deno.Command(program, { args, stdout: "piped", stderr: "null" }).spawn();
  const { value } = await server.stdout.getReader().read();
  assert.match(await (await fetch(new TextDecoder().decode(value))).text(), /"isSampled":true/);
  const ms = performance.now() - start;
  server.kill();
  await server.status;
  return ms;
}

export async function seekSpeed(): Promise<void> {
  const root = await storeOf(20, "sealed");
  const atNs = new RollingStore(root).describe("SIM", "DEMO").lastNs! - 600_000_000_000n;
  const book = [
    ...ORDERFLOW,
    "book",
    "SIM/DEMO",
    "--at",
    String(atNs),
    "--depth",
    "all",
    "--raw",
    "--format",
    "csv",
    "--root",
    root,
  ];
  const levels = new Map<string, bigint>();
  for await (const event of new RollingStore(root).replay({ venue: "SIM", symbol: "DEMO" }, { toNs: atNs })) {
    if (event.kind === "book") levels.set(`DEMO,${event.side},${event.price}`, event.size);
  }
  const scanned = [...levels].filter(([, size]) => size > 0n).map(String);
  assert.deepEqual((await textOf(book)).trim().split("\n").slice(1).sort(), scanned.sort());
  await race("book --at in 20 million events", replayOf(root), { "": book }, 0.05, 3);
  await race("view of 20 million events", replayOf(root), { "": () => openView(root) }, 0.1, 3);
}

export async function barSpeed(): Promise<void> {
  const root = await storeOf(20, "plain");
  const peer = ["node", `${PROJECT}bench/programs/duckdb_bars.mjs`, root];
  const bars = [
    ...ORDERFLOW,
    "bars",
    "SIM/DEMO",
    "--interval",
    "1m",
    "--raw",
    "--format",
    "csv",
    "--root",
    root,
  ];
  assert.equal((await textOf(bars)).replace(/.*\n/, "").replace(/(,[^,\n]*){4}$/gm, ""), await textOf(peer));
  await race("bars of 20 million events, against DuckDB", peer, { "": bars }, 1);
  const [book, feedBars] = await feedOf(20).then((feed) =>
    ["book", "bars"].map((name) => [...ORDERFLOW, name, feed, "--token", "26000"])
  );
  await race("bars FEED --token N, against book", book, { "": feedBars }, 1.5);
}
