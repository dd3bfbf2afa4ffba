import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { sampleFeed } from "../../mod.ts";
import { Arguments } from "../../lib/cli/command.ts";
import { COMMANDS, loadCommand } from "../../lib/cli/commands.ts";
import { dirTest, onPath, PROJECT, testNeeding, textOf } from "../support/basics.ts";
import { COMMAND, fails, output, run, RUNTIME } from "../support/cli.ts";
import { randomEvents, writeStore } from "../support/events.ts";

dirTest("the demo ends by itself, and what it suggests works", async (dir) => {
  const { code, stdout, stderr } = await run(["demo"], { env: { TMPDIR: dir } });
  assert.deepEqual([code, stderr], [0, ""]);
  assert.match(
    stdout,
    /SIM +DEMO +book trades[^]*Upsert[^]*DEMO +Ask[^]* 26000 [^]*Total Messages: 50000[^]*Try next/,
  );
  assert.match(await output(/^ {2}orderflow (book .*)/m.exec(stdout)![1].split(" ")), /26000 +Bid/);
  await output([
    "verify",
    "--strict",
    "--root",
    join(dir, readdirSync(dir).find((name) => name.includes("demo"))!),
  ]);
});

test("every command has help with an example, and every example in help and docs has real flags", async () => {
  const pages = [
    "README.md",
    ...readdirSync(join(PROJECT, "docs")).filter((name) => name.endsWith(".md")).map((name) =>
      `docs/${name}`
    ),
  ].map((page) => textOf(PROJECT, page));
  for (const name of Object.keys(COMMANDS)) {
    const help = await output([name, "--help"]);
    assert.match(help, new RegExp(`^Usage: orderflow ${name}[^]*Examples:\n  orderflow ${name}`));
    const { flags } = await loadCommand(name);
    for (
      const [, words] of [help.split("Examples:")[1], ...pages].join("\n").matchAll(
        new RegExp(`^ *orderflow ${name} ([^#>|\n]*)`, "gm"),
      )
    ) {
      assert.doesNotThrow(() => new Arguments(words.trim().split(/ +/), flags), `${name} ${words}`);
    }
    for (const flag of Object.keys(flags)) {
      assert.ok(
        textOf(PROJECT, "docs/commands.md").includes(`--${flag}`),
        `docs/commands.md lacks --${flag}`,
      );
    }
  }
});

dirTest("a mistyped command, flag, value or symbol gets the nearest valid one", async (dir) => {
  await writeStore(
    join(dir, "data"),
    [...randomEvents(5)].map((event) => ({ ...event, venue: "BINANCE", symbol: "BTCUSDT" })),
  );
  await fails(["recrod"], 2, /Did you mean record\?/);
  await fails(["parse", "x", "--tokn", "1"], 2, /Did you mean --token\?/);
  await fails(["list", "--format", "cvs"], 2, /Did you mean csv\?/);
  await fails(["parse", "x", "--limit"], 2, /--limit needs a value/);
  await fails(["parse"], 2, /Name a feed file/);
  await fails(["replay", "X", "--from", "noon"], 2, /--from: "noon" is not a time/);
  await fails(["replay", "BINANCE/BTCUSD"], 1, /Did you mean BINANCE\/BTCUSDT\?/, { cwd: dir });
  await fails(["book", "X", "--root", join(dir, "none")], 1, /does not exist; record something first/);
  for (const typed of ["binance/btcusdt", "BINANCE/BTC/USDT", "BTC/USDT"]) {
    assert.match(await output(["book", typed], { cwd: dir }), /BTCUSDT/);
  }
  assert.deepEqual(readdirSync(dir), ["data"]);
});

testNeeding("bash", onPath("bash"), "completions offer commands, flags and values", async () => {
  const script = await output(["completions", "bash"]);
  const offered = (...words: string[]) =>
    execFileSync("bash", [
      "-c",
      `${script}\nCOMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _orderflow; echo "\${COMPREPLY[@]}"`,
      "-",
      "orderflow",
      ...words,
    ], { encoding: "utf8" }).trim();
  assert.deepEqual(
    [offered("re"), offered("book", "--sn"), offered("record", "--provider", "b")],
    ["record replay", "--snapshots", "binance"],
  );
  assert.match(await output(["completions", "fish"]), /seen_subcommand_from parse' -l token/);
});

testNeeding(
  "util-linux's script",
  onPath("script") && onPath("setsid"),
  "a terminal gets a ladder, a status line and colour, unless NO_COLOR is set",
  async (dir) => {
    const inTerminal = (words: string, env = {}) =>
      output(["-qec", `${COMMAND.join(" ")} ${words}`, "/dev/null"], { command: ["script"], cwd: dir, env });
    assert.match(await inTerminal("record --provider mock --duration 1300ms"), /● live .*book events.*\/s/);
    assert.ok((await inTerminal("book SIM/DEMO")).includes("\x1b[31m"));
    const plain = await inTerminal("book SIM/DEMO --depth 2", { NO_COLOR: "1" });
    assert.match(plain, /(Ask .*[█-▏]\r\n){2}──── spread 0.50, mid [\d.]+ ────\r\n(Bid .*\r\n){2}$/);
    assert.ok(!plain.includes("\x1b"));
    writeFileSync(join(dir, "feed.bin"), sampleFeed(20_000));
    const slowly = `(head -c 500000 feed.bin; sleep 2; tail -c +500001 feed.bin) | ${
      COMMAND.join(" ")
    } parse - --summary`;
    assert.match(await output(["-qec", slowly, "/dev/null"], { command: ["script"], cwd: dir }), /KiB\/s/);
  },
);

dirTest("the library's examples run", async (dir) => {
  assert.match(
    await output([join(PROJECT, "examples/record_and_analyse.ts"), dir], { command: RUNTIME }),
    /^best bid \d[^]*delta/,
  );
  assert.match(
    await output([join(PROJECT, "examples/feed_books.ts")], { command: RUNTIME }),
    /^10000 messages[^]*token 26000: \d/,
  );
});
