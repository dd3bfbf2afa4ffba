import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { importFiles } from "../../mod.ts";
import { dirTest } from "../support/basics.ts";
import { run } from "../support/cli.ts";
import { aggRow, fileIn, MIDNIGHT } from "./support.ts";

dirTest("a symbol alone, or a venue that --market contradicts, is refused as a name", async (dir) => {
  const [root, file] = [`${dir}/store`, fileIn(dir, "ABC-aggTrades-2024-03-01.csv", [aggRow(1)])];
  await assert.rejects(
    importFiles([file], { root, as: "abc" }),
    /no venue; write it as in --as BINANCE_USDM\/ABC/,
  );
  await assert.rejects(
    importFiles([file], { root, as: "BINANCE/ABC", provider: "binance", market: "usdm" }),
    /--market usdm is the venue BINANCE_USDM, and --as names BINANCE;/,
  );
  assert.deepEqual(["abc", "BINANCE"].filter((venue) => existsSync(`${root}/${venue}`)), []);
});

dirTest("a capture is refused under the wrong kind of market", async (dir) => {
  const root = `${dir}/store`;
  const captureOf = (more: object) => {
    const data = { e: "depthUpdate", E: MIDNIGHT, s: "ABC", U: 5, u: 6, b: [], a: [], ...more };
    return [
      fileIn(dir, "abc_20240301", [`${MIDNIGHT}000000 ${JSON.stringify({ stream: "abc@depth@0ms", data })}`]),
    ];
  };
  await assert.rejects(
    importFiles(captureOf({ pu: 4 }), { root, as: "BINANCE" }),
    /of a futures market; name BINANCE_USDM/,
  );
  await assert.rejects(
    importFiles(captureOf({}), { root, as: "BINANCE_USDM" }),
    /of a spot market; name BINANCE or/,
  );
});

dirTest("a CSV of no known format is not taken for a feed", async (dir) => {
  const [other, empty] = await Promise.all([
    run(["replay", fileIn(dir, "other.csv", ["time,price", "1,2"])]),
    run(["bars", fileIn(dir, "empty.csv", ""), "--interval", "1m"]),
  ]);
  assert.match(other.stderr, /is of no known format/);
  assert.match(empty.stderr, /is empty/);
});
