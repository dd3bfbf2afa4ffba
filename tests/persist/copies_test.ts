import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { seededRandom } from "../../lib/core/random.ts";
import { type Gap, type MarketEvent, RollingStore } from "../../mod.ts";
import {
  all,
  csvRows,
  delay,
  dirTest,
  jsonLines,
  onPath,
  PROJECT,
  testNeeding,
  textOf,
  until,
} from "../support/basics.ts";
import { COMMAND, fails, output, run, start } from "../support/cli.ts";
import { brief, ID, level, NaiveBook, randomEvents, trade, writeStore } from "../support/events.ts";

const quiet = { onWarning() {} };
const SMALL = { rotation: { maxBytes: 20_000 } };
const recording = (
  root: string,
  ...more: string[]
) => [
  "record",
  "--provider",
  "mock",
  "--endpoint",
  "mock://market?rate=500",
  "--symbol",
  "TEST",
  "--rotate",
  "50KB",
  "--root",
  root,
  ...more,
];

async function read(root: string) {
  const gaps: Gap[] = [];
  const events = await all(new RollingStore(root, quiet).replay(ID, { onGap: (gap) => gaps.push(gap) }));
  return { events, gaps };
}

/** Each of the source's events up to the copy's last is in the copy once, or within one of its gaps. */
async function checkCopy(root: string, truth: MarketEvent[]) {
  const { events, gaps } = await read(root);
  const keyOf = (event: MarketEvent) => `${event.sequence} ${event.tsRecvNs} ${brief(event)}`;
  const unused = new Map<string, number>();
  for (const key of truth.map(keyOf)) unused.set(key, (unused.get(key) ?? 0) + 1);
  // Lines that restate the book after a hole are no events.
  const surplus = events.filter((event) => event.kind === "trade" || !event.snapshot).map(keyOf)
    .filter((key) => unused.set(key, (unused.get(key) ?? 0) - 1).get(key)! < 0);
  assert.deepEqual(surplus.slice(0, 3), [], root);
  const held = new Set(events.map(keyOf));
  const last = events.at(-1)?.sequence ?? 0n;
  const isInGap = ({ kind, tsRecvNs }: MarketEvent) =>
    gaps.some(({ stream, fromNs, toNs }) =>
      stream !== (kind === "book" ? "trades" : "book") && fromNs <= tsRecvNs && tsRecvNs <= (toNs ?? tsRecvNs)
    );
  const lost = truth.filter((event) => event.sequence <= last && !held.has(keyOf(event)) && !isInGap(event));
  assert.deepEqual(lost.slice(0, 3).map(keyOf), [], root);
  return events.length;
}

testNeeding(
  "rsync",
  onPath("rsync"),
  "copies of a store that rotates quickly give each event once, or a gap",
  async (dir) => {
    const source = join(dir, "source");
    const recorder = start(recording(source));
    const copies: string[] = [];
    try {
      await until("it rotates", () => existsSync(join(source, "SIM/TEST/segments/00000002.book.jsonl.zst")));
      for (let i = 0; i < Number(process.env.COPIES ?? 18); i++) {
        const copy = join(dir, `copy${i}`);
        if (i % 3 === 0) spawnSync("cp", ["-r", source, copy]);
        else {
          const archive = join(dir, `archive${i % 3}`);
          spawnSync("rsync", ["-a", ...i % 3 === 1 ? ["--delete"] : [], `${source}/`, archive]);
          cpSync(archive, copy, { recursive: true });
        }
        copies.push(copy);
        await delay(20);
      }
    } finally {
      await recorder.stop();
    }
    const { events } = await read(source);
    for (const copy of copies) {
      const count = await checkCopy(copy, events);
      assert.ok(count > 300);
      const store = new RollingStore(copy, quiet);
      assert.deepEqual((await store.verify("SIM", "TEST", { repair: true })).damage, [], copy);
      assert.equal(await checkCopy(copy, events), count);
    }
  },
);

testNeeding(
  "rsync",
  onPath("rsync"),
  "the manual's recipe backs up a running store, and restores one that records",
  async (dir) => {
    const [backup, restore] = textOf(PROJECT, "docs/store.md").split("## Backup and restore")[1].match(
      /```sh\n[^`]*/g,
    )!
      .map((block) =>
        `orderflow() { ${COMMAND.join(" ")} "$@"; }\n${block.slice(6).replaceAll("/mnt/backup", "backup")}`
      );
    const shell = (script: string) =>
      run(["-ec", script], { command: ["sh"], cwd: dir }).then(({ code, stderr }) =>
        assert.equal(code, 0, stderr)
      );
    const recorder = start(recording("data", "--max-bytes", "150KB"), { cwd: dir });
    try {
      await until("it records", () => existsSync(join(dir, "data/SIM/TEST/segments")));
      for (let i = 0; i < 3; i++) await shell(backup), await delay(150);
    } finally {
      await recorder.stop();
    }
    const saved = (await read(join(dir, "backup/data"))).events;
    rmSync(join(dir, "data"), { recursive: true });
    await shell(restore);
    await output(recording("data", "--duration", "200ms"), { cwd: dir });
    assert.match(await output(["verify"], { cwd: dir }), /SIM +TEST +ok[^]*restart/);
    const { events } = await read(join(dir, "data"));
    assert.ok(saved.length > 300 && events.length > saved.length);
    assert.deepEqual(events.slice(0, saved.length), saved);
  },
);

dirTest(
  "a copy may take each file at another moment, or miss it, and still gives each event once or a gap",
  async (dir) => {
    const ranks = new NaiveBook();
    const events = [...randomEvents(300)].map((event) => {
      const rankIn = (side) =>
        ranks.levels(side).filter(([price]) =>
          (side === "Bid" ? 1 : -1) * (Math.round(100 * +price) - Number(event.price)) > 0
        ).length;
      ranks.apply(event);
      return {
        ...event,
        venueSequence: event.sequence,
        ...event.kind === "book" && { level: rankIn(event.side) },
      };
    });
    const folder = (root: string | number) => join(dir, `${root}`, "SIM/TEST");
    const moments = 15;
    for (let i = 0; i < moments; i++) {
      await writeStore(
        join(dir, "source"),
        events.filter(({ sequence }) => sequence > 20 * i && sequence <= 20 * i + 20),
        SMALL,
      );
      cpSync(folder("source"), folder(i), { recursive: true });
    }
    for (let seed = 1; seed <= Number(process.env.COPY_SEEDS ?? 60); seed++) {
      const random = seededRandom(seed);
      const below = (limit: number) => Math.floor(random() * limit);
      const [root, copy, listed] = [join(dir, `copy${seed}`), folder(`copy${seed}`), 6 + below(moments - 8)];
      cpSync(folder(listed), copy, { recursive: true });
      const near = () => folder(listed - 2 + below(5));
      for (const name of ["book.jsonl", "trades.jsonl", "commit"]) {
        if (below(2)) {
          cpSync(join(near(), name), join(copy, name));
        }
      }
      if (below(4) > 0) {
        writeFileSync(
          join(copy, "commit"),
          textOf(copy, "commit").replace("closed", below(3) ? "idle" : "rotating"),
        );
      }
      for (const part of ["segments", "index"]) {
        for (const name of readdirSync(join(copy, part)).sort().slice(-4)) {
          if (below(4) === 0) {
            rmSync(join(copy, part, name));
          }
        }
      }
      const count = await checkCopy(root, events);
      assert.ok(count > 0);
      assert.deepEqual(
        (await new RollingStore(root, quiet).verify("SIM", "TEST", { repair: true })).damage,
        [],
        root,
      );
      await checkCopy(root, events);
    }
  },
);

dirTest("an open file that a rotation has left behind counts once", async (dir) => {
  const trades = [2, 4].map((seq) => trade(seq, { size: 10n, venueSequence: undefined }));
  await writeStore(dir, [level(1), trades[0], level(3), trades[1]]);
  const stale = textOf(dir, "SIM/TEST/trades.jsonl");
  await writeStore(dir, Array.from({ length: 200 }, (_, i) => level(5 + i)), SMALL);
  assert.equal(
    readFileSync(join(dir, "SIM/TEST/trades.jsonl")).length,
    0,
    "an empty file replaces the stale one in a backup",
  );
  writeFileSync(join(dir, "SIM/TEST/trades.jsonl"), stale);
  assert.deepEqual((await read(dir)).events.filter(({ kind }) => kind === "trade"), trades);
  await writeStore(dir, [trade(300)], { ...SMALL, ...quiet });
  assert.deepEqual((await read(dir)).events.filter(({ kind }) => kind === "trade"), [
    ...trades,
    trade(300, { venueSequence: undefined }),
  ]);
});

dirTest("a retention mark hides no segment that is there", async (dir) => {
  const store = await writeStore(join(dir, "source"), randomEvents(300), SMALL);
  const { events } = await read(join(dir, "source"));
  cpSync(join(dir, "source"), join(dir, "archive"), { recursive: true });
  await store.withRetention({ maxTotalBytes: 1 }).prune();
  cpSync(join(dir, "source"), join(dir, "archive"), { recursive: true });
  assert.deepEqual(await read(join(dir, "archive")), { events, gaps: [] });
  assert.doesNotMatch(await output(["verify", "--root", join(dir, "archive")]), /Retention/);
});

dirTest(
  "damage stops neither retention nor another symbol, and each reader names it and its cure",
  async (dir) => {
    const root = join(dir, "data");
    const events = [...randomEvents(300)];
    await writeStore(
      root,
      ["TEST", "OTHER"].flatMap((symbol) => events.map((event) => ({ ...event, symbol }))),
      SMALL,
    );
    const path = join(root, "SIM/TEST/segments/00000002.trades.jsonl.zst");
    writeFileSync(path, readFileSync(path).map((byte, i) => i === 40 ? byte ^ 1 : byte));
    for (
      const words of [
        ["replay"],
        ["bars", "--interval", "10s"],
        ["export", "--format", "tardis", "--out", "lake"],
      ]
    ) {
      await fails([...words, "SIM/TEST"], 1, /00000002.trades.jsonl.zst.*verify --repair.*--skip-damage/, {
        cwd: dir,
      });
      const { code, stderr } = await run([...words, "SIM/TEST", "--skip-damage"], { cwd: dir });
      assert.deepEqual([code, /00000002.trades.jsonl.zst/.test(stderr)], [0, true], stderr);
    }
    const flags = await output(
      ["bars", "SIM/TEST", "--interval", "10s", "--skip-damage", "--format", "csv"],
      { cwd: dir },
    );
    assert.match(csvRows(flags).map((bar) => bar.has_gap[0]).join(""), /^.f+t+f{10,}.$/);
    const store = new RollingStore(root, quiet);
    assert.deepEqual(
      NaiveBook.of(await store.readEvents("SIM", "TEST", { skipDamage: true })).both(),
      NaiveBook.of(events).both(),
    );
    for (const name of readdirSync(join(root, "SIM/TEST/index"))) {
      writeFileSync(
        join(root, "SIM/TEST/index", name),
        "?",
      );
    }
    await store.withRetention({ maxTotalBytes: 1 }).prune();
    for (const symbol of ["TEST", "OTHER"]) {
      assert.match(
        readdirSync(join(root, "SIM", symbol, "segments")).join(),
        /^\d+\.removed$/,
      );
    }
  },
);

dirTest("an append that has returned is stored, but for an unfinished message", async (dir) => {
  const warnings: string[] = [];
  const store = new RollingStore(dir, { onWarning: (text) => warnings.push(text) });
  const trades = Array.from({ length: 500 }, (_, i) => trade(i + 1, { venueSequence: undefined }));
  store.append([...trades, level(501, { more: true })]);
  assert.deepEqual((await read(dir)).events, trades);
  await store.close();
  assert.deepEqual((await read(dir)).events, trades);
  assert.match(warnings.join(), /SIM\/TEST.*501/);
  store.append([level(502, { more: true })]);
  store.append([level(502, { price: 9n })]);
  await store.close();
  assert.deepEqual([(await read(dir)).events.length, warnings.length], [502, 1]);
});

testNeeding("zstd", onPath("zstd"), "the manual's recipe unpacks a symbol for of_persist", async (dir) => {
  const events = [...randomEvents(300)].map((event) => ({ ...event, symbol: "DEMO" }));
  await writeStore(join(dir, "data"), events, SMALL);
  const [script] = textOf(PROJECT, "docs/store.md").match(/mkdir -p plain[^`]*/)!;
  await output(["-ec", script], { command: ["sh"], cwd: dir });
  assert.deepEqual(
    ["book", "trades"].map((stream) =>
      jsonLines(textOf(dir, `plain/SIM/DEMO/${stream}.jsonl`)).map(({ seq }) => BigInt(seq))
    ),
    ["book", "trade"].map((kind) =>
      events.filter((event) => event.kind === kind).map(({ sequence }) => sequence)
    ),
  );
});

dirTest(
  "repair states each loss: of two lines, of a misplaced file, of a dead link, and of one segment after another",
  async (dir) => {
    const trades = Array.from({ length: 40 }, (_, i) => trade(i + 1, { venueSequence: BigInt(i) }));
    const segment = (id: number) => `segments/0000000${id}.trades.jsonl.zst`;
    const harms: ((path: (name: string) => string, repair: () => unknown) => unknown)[] = [
      (path) =>
        writeFileSync(path("trades.jsonl"), textOf(path("trades.jsonl")).replace(/"seq":3[48]/g, "?")),
      (path) => cpSync(path(segment(1)), path(segment(2))),
      (path) => (rmSync(path(segment(2))), symlinkSync(path("nothing"), path(segment(2)))),
      async (path, repair) => (rmSync(path(segment(2))), await repair(), rmSync(path(segment(3)))),
    ];
    for (const [i, harm] of harms.entries()) {
      const root = join(dir, `${i}`);
      for (let at = 0; at < 40; at += 8) {
        await writeStore(root, trades.slice(at, at + 1), { rotation: { maxBytes: 500 } });
        await writeStore(root, trades.slice(at + 1, at + 8));
      }
      const repair = () => new RollingStore(root, quiet).verify("SIM", "TEST", { repair: true });
      await harm((name) => join(root, "SIM/TEST", name), repair);
      if (i === 3) await checkCopy(root, trades);
      assert.deepEqual((await repair()).damage, []);
      assert.equal(await checkCopy(root, trades), [38, 32, 32, 24][i]);
    }
  },
);
