import assert from "node:assert/strict";
import { join } from "node:path";
import { dirTest, PROJECT, textOf } from "../support/basics.ts";
import { run } from "../support/cli.ts";
import { duck } from "../support/duckdb.ts";
import { level, SECOND, T0, trade, writeStore } from "../support/events.ts";

const PAGE = textOf(PROJECT, "docs/recipes.md").replaceAll("\r", "");
const blocksOf = (language: string) =>
  Array.from(PAGE.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\n\`\`\``, "g")), ([, text]) => text);

dirTest("the recipes' commands and SQL give what the page says", async (dir) => {
  const id = { venue: "BINANCE", symbol: "BTCUSDT" };
  const at = (second: number) => T0 + BigInt(second) * SECOND;
  const times = (second: number) => ({ tsExchangeNs: at(second), tsRecvNs: at(second) + 7n });
  const store = await writeStore(
    join(dir, "data"),
    [
      trade(1, { ...times(30), price: 10_001n }),
      level(2, { ...times(61), price: 9900n }),
      level(3, { ...times(61), price: 10_100n, side: "Ask" }),
      level(4, { ...times(70), price: 9950n }),
      trade(5, { ...times(70), price: 10_002n }),
      trade(6, { ...times(135), price: 10_003n }),
      level(7, { ...times(150), price: 9960n }),
      trade(8, { ...times(190), price: 10_004n }),
    ].map((event) => ({ ...event, ...id })),
  );
  store.appendGap({ ...id, fromNs: at(130), toNs: at(140), stream: "both", cause: "disconnect" });
  await store.close();
  for (const line of blocksOf("sh")[0].split("\n")) {
    const { code, stderr } = await run(line.split(" ").slice(1), { cwd: dir });
    assert.equal(code, 0, stderr);
  }
  const answers = await Array.fromAsync(
    blocksOf("sql"),
    async (sql) => (await duck(sql.replace(/'(?=lake\/|\w+\.parquet)/g, `'${dir}/`))).map(String),
  );
  const local = (...rows: string[]) => rows.map((row) => `2026-01-05 ${row}`);
  assert.deepEqual(answers, [
    local("05:30:00,100.01", "05:31:00,100.02", "05:32:00,100.03", "05:33:00,100.04"),
    local("05:30:30,100.01", "05:31:10,100.02", "05:32:15,100.03", "05:33:10,100.04"),
    ["1,100.01,null,null,null", "5,100.02,99,101,false", "6,100.03,99.5,101,false", "8,100.04,99.6,101,true"],
    [`${at(60)},100.02,1`],
    ["1,100.01", "5,100.02", "8,100.04"],
  ]);
});
