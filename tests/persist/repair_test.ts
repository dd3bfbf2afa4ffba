import assert from "node:assert/strict";
import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Gap, RollingStore } from "../../mod.ts";
import { all, dirTest, textOf } from "../support/basics.ts";
import { ID, SECOND, T0 } from "../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, writeFiles } from "../support/store_files.ts";

/** Lines as the recorder writes them, whose numbers are sure to rise by 1. */
const trades = (...seqs: number[]) => seqs.map((seq) => tradeLine(seq, { venue_seq: seq }));
const bid = (seq: number, fields = {}) => bookLine(seq, { venue_seq: seq, ...fields });
const restated = (seq: number) => bid(seq, { snapshot: true, opening: true });
const closed = (id: number, stream: string) => `segments/0000000${id}.${stream}.jsonl`;

const secondOf = (time?: bigint) => time === undefined ? "open" : (time - T0) / SECOND;
/** A gap's seconds, and the numbers that it lies after and goes up to. */
const textOfGap = (gap: Gap) =>
  `${gap.stream} ${gap.cause} ${secondOf(gap.fromNs)}-${secondOf(gap.toNs)} (${gap.afterSequence}, ${
    gap.untilSequence ?? "open"
  }]`;

async function read(root: string, options = {}) {
  const gaps: string[] = [];
  const events = await all(
    new RollingStore(root, { onWarning() {} }).replay(ID, {
      ...options,
      onGap: (gap) => gaps.push(textOfGap(gap)),
    }),
  );
  return [events.map(({ sequence }) => sequence).join(" "), ...gaps.sort()];
}

async function repair(root: string) {
  const warnings: string[] = [];
  const store = new RollingStore(root, { onWarning: (text) => warnings.push(text) });
  assert.deepEqual((await store.verify("SIM", "TEST", { repair: true })).damage, []);
  return warnings.join("\n").replaceAll(join(root, "SIM/TEST/"), "");
}

const gapLine = (from: number, to: number) =>
  jsonOf({ schema: 1, from_ns: ns(from), to_ns: ns(to), stream: "both", cause: "disconnect" });
const STORED = "both disconnect 4-5 (undefined, open]";

type Case = [what: string, files: Record<string, string[]>, seqs: string, ...gaps: string[]];

const DAMAGE: Case[] = [
  [
    "trades that cannot be read, in two places",
    { "trades.jsonl": [...trades(1), "?", "?", ...trades(4), "?", ...trades(6)] },
    "1 4 6",
    "trades damaged 1-4 (1, 3]",
    "trades damaged 4-6 (4, 5]",
  ],
  [
    "a closed segment's last trade",
    {
      [closed(1, "trades")]: [...trades(1, 2), "?"],
      [closed(2, "trades")]: trades(4),
      "trades.jsonl": trades(5),
    },
    "1 2 4 5",
    "trades damaged 2-4 (2, 3]",
  ],
  [
    "a segment's first trade",
    {
      [closed(1, "trades")]: trades(1, 2),
      [closed(2, "trades")]: ["?", ...trades(4)],
      "trades.jsonl": trades(5),
    },
    "1 2 4 5",
    "trades damaged 2-4 (2, 3]",
  ],
  [
    "the very first trade",
    { "trades.jsonl": ["?", ...trades(2, 3)] },
    "2 3",
    "trades damaged 2-2 (0, 1]",
  ],
  [
    "the very last trade",
    { "trades.jsonl": [...trades(1), "?"], "book.jsonl": [bid(3)] },
    "1 3",
    "trades damaged 1-3 (1, 3]",
  ],
  [
    "a level of a closed segment",
    { [closed(1, "book")]: [bid(1), "?", bid(3)], "book.jsonl": [restated(3), bid(4)] },
    "1 3 4",
    "book damaged 1-3 (1, 3]",
  ],
  [
    "two levels of the open segment",
    { "book.jsonl": [bid(1), "?", bid(3), "?", bid(5)] },
    "1 3 5",
    "book damaged 1-open (1, open]",
  ],
  [
    "the first level of a message",
    { "book.jsonl": [bid(1), bid(2, { more: true }).slice(0, -9), bid(2), bid(3)] },
    "1 3",
    "book damaged 1-open (1, open]",
  ],
  [
    "zeros before a message",
    { "book.jsonl": [bid(1), "\0\0", bid(2), bid(3)] },
    "1 3",
    "book damaged 1-open (1, open]",
  ],
  [
    "a middle level of a message",
    { "book.jsonl": [bid(1), bid(2, { more: true }), "?", bid(2, { more: true }), bid(2), bid(3)] },
    "1 3",
    "book damaged 1-open (1, open]",
  ],
  [
    "the last level of a message",
    { "book.jsonl": [bid(1), bid(2, { more: true }), "?", bid(3)] },
    "1 3",
    "book damaged 1-open (1, open]",
  ],
  [
    "a gap's line whose times can still be read",
    { "trades.jsonl": trades(1, 2, 3, 4, 5, 6), "gaps.jsonl": [gapLine(2, 3).slice(0, -9), gapLine(4, 5)] },
    "1 2 3 4 5 6",
    "both damaged 2-3 (0, 0]",
    STORED,
  ],
  [
    "a gap's line before a sound one",
    { "trades.jsonl": trades(1, 2, 3, 4, 5, 6), "gaps.jsonl": ["?", gapLine(4, 5)] },
    "1 2 3 4 5 6",
    "both damaged 1-5 (0, 0]",
    STORED,
  ],
  [
    "the line of a gap that still lasts",
    { "trades.jsonl": trades(1, 2, 3, 4, 5, 6), "gaps.open": ["?"], "gaps.jsonl": [gapLine(4, 5)] },
    "1 2 3 4 5 6",
    "both damaged 1-6 (0, 0]",
    STORED,
  ],
];

for (const [what, files, ...expected] of DAMAGE) {
  dirTest(`reading past damage and repairing it give the same events and gaps: ${what}`, async (dir) => {
    writeFiles(dir, files);
    assert.deepEqual(await read(dir, { skipDamage: true }), expected);
    assert.match(await repair(dir), /kept what is sound of it: line \d cannot be read\./);
    assert.deepEqual(await read(dir), expected);
    const aside = join(dir, "SIM/TEST/set-aside");
    const [kept] = readdirSync(aside).map((name) => textOf(aside, name));
    assert.ok(Object.values(files).some((lines) => kept === `${lines.join("\n")}\n`));
  });
}

dirTest(
  "repair drops a line whose number repeats or falls back, or else the one that is far too high",
  async (dir) => {
    const cases = [
      [[1, 2, 2, 3], "1 2 3", 2],
      [[1, 2, 3, 2, 4], "1 2 3 4", 2],
      [[1, 2, 900, 3, 4], "1 2 3 4", 3],
      [[2, 1, 3], "2 3", 1],
    ] as const;
    for (const [i, [seqs, kept, named]] of cases.entries()) {
      const root = join(dir, `${i}`);
      writeFiles(root, { "trades.jsonl": trades(...seqs) });
      assert.match(await repair(root), new RegExp(`seq ${named} is out of order or repeated`));
      assert.deepEqual(await read(root), [kept]);
    }
    writeFiles(dir, { "trades.jsonl": [2, 2, 1].map((seq) => tradeLine(seq)) });
    assert.equal(await repair(dir), "", "a program may number its lines as it likes");
  },
);

dirTest("a line of a newer release is no damage, so it is neither skipped nor set aside", async (dir) => {
  const lines = [...trades(1), tradeLine(2, { schema: 2 }), ...trades(3)];
  writeFiles(dir, { "trades.jsonl": lines });
  await assert.rejects(read(dir, { skipDamage: true }), /newer/);
  await assert.rejects(repair(dir), /newer/);
  assert.equal(textOf(dir, "SIM/TEST/trades.jsonl"), `${lines.join("\n")}\n`);
});

dirTest("repair writes a retention mark that cannot be read anew, from the lines after it", async (dir) => {
  const cases = [
    [{ "book.jsonl": [restated(4), bid(8)], "trades.jsonl": trades(7) }, 4, 6, ns(4)],
    [{ "book.jsonl": [bid(8)], "trades.jsonl": trades(7) }, 6, 6, ns(8)],
    [{ "trades.jsonl": trades(7) }, 6, 6, ns(7)],
    [{}, -1, -1, 0n],
  ] as const;
  for (const [i, [files, book_seq, trades_seq, time]] of cases.entries()) {
    const root = join(dir, `${i}`);
    writeFiles(root, { ...files, "segments/00000003.removed": "?" });
    assert.equal(
      await repair(root),
      'Set aside "segments/00000003.removed" as "set-aside/00000003.removed.1.damaged", ' +
        "and kept what is sound of it: it cannot be read.",
    );
    assert.deepEqual(
      ["segments/00000003.removed", "set-aside/00000003.removed.1.damaged"].map((name) =>
        textOf(root, "SIM/TEST", name)
      ),
      [`${jsonOf({ schema: 1, book_seq, trades_seq, ts_recv_ns: time, ts_exchange_ns: time })}\n`, "?"],
    );
  }
});

dirTest("reading past damage looks only at the segments that the range touches", async (dir) => {
  writeFiles(dir, {
    [closed(1, "trades")]: trades(1, 2),
    [closed(2, "trades")]: trades(3, 4, 5),
    "trades.jsonl": trades(6, 7),
  });
  await repair(dir);
  const path = join(dir, "SIM/TEST", closed(2, "trades"));
  rmSync(`${path}.zst`);
  writeFileSync(path, `${trades(3, 4, 5).join("\n").replace('"seq":4', '"seq":?')}\n`);
  const cases = [
    [{ toNs: ns(2) }, 0],
    [{ toNs: ns(3) }, 1],
    [{ fromNs: ns(5) }, 1],
    [{ fromNs: ns(6) }, 0],
  ] as const;
  for (const [range, count] of cases) {
    const warnings: string[] = [];
    const store = new RollingStore(dir, { onWarning: (text) => warnings.push(text) });
    await store.readEvents("SIM", "TEST", { ...range, skipDamage: true });
    assert.equal(warnings.filter((text) => /^Reading past damage/.test(text)).length, count, jsonOf(range));
  }
  assert.equal(existsSync(join(dir, "SIM/TEST/set-aside")), false);
});

const MARK = jsonOf({ schema: 1, book_seq: -1, trades_seq: 2, ts_recv_ns: ns(2), ts_exchange_ns: ns(2) });
const WITHOUT_SECOND = {
  [closed(1, "trades")]: trades(1, 2),
  [closed(3, "trades")]: trades(6),
  "trades.jsonl": trades(7),
};
const statedLine = (fields = {}) =>
  jsonOf({
    schema: 1,
    from_ns: ns(2),
    to_ns: ns(6),
    stream: "trades",
    cause: "damaged",
    after_seq: 2,
    until_seq: 5,
    ...fields,
  });

const COPIES: Case[] = [
  [
    "nothing",
    { [closed(1, "trades")]: trades(1, 2), "trades.jsonl": trades(3) },
    "1 2 3",
  ],
  [
    "a segment between two others",
    WITHOUT_SECOND,
    "1 2 6 7",
    "trades missing 2-6 (2, 5]",
  ],
  [
    "the first segment",
    { [closed(2, "trades")]: trades(4, 5), "trades.jsonl": trades(6) },
    "4 5 6",
    "trades missing 4-4 (0, 3]",
  ],
  [
    "the newest closed segment",
    { [closed(1, "trades")]: trades(1, 2), "trades.jsonl": trades(4, 5) },
    "1 2 4 5",
    "trades missing 2-4 (2, 3]",
  ],
  [
    "the segment after those that retention has removed",
    { "segments/00000001.removed": [MARK], [closed(3, "trades")]: trades(6), "trades.jsonl": trades(7) },
    "6 7",
    "trades missing 2-6 (2, 5]",
  ],
  [
    "nothing, as retention has removed all before",
    { "segments/00000001.removed": [MARK], "trades.jsonl": trades(3) },
    "3",
  ],
  [
    "nothing, though its open file is one that retention has removed",
    { "segments/00000001.removed": [MARK], "trades.jsonl": trades(1, 2) },
    "",
  ],
  [
    "a segment, which a stored gap states already",
    { ...WITHOUT_SECOND, "gaps.jsonl": [statedLine()] },
    "1 2 6 7",
    "trades damaged 2-6 (2, 5]",
  ],
  ...([
    ["of another cause", { cause: "disconnect" }, "trades disconnect 2-6 (2, 5]"],
    ["of the other stream", { stream: "book" }, "book damaged 2-6 (2, 5]"],
    ["that begins later", { after_seq: 3 }, "trades damaged 2-6 (3, 5]"],
    ["that ends sooner", { until_seq: 4 }, "trades damaged 2-6 (2, 4]"],
  ] as const).map(([what, fields, gap]): Case => [
    `a segment, beside a stored gap ${what}`,
    { ...WITHOUT_SECOND, "gaps.jsonl": [statedLine(fields)] },
    "1 2 6 7",
    gap,
    "trades missing 2-6 (2, 5]",
  ]),
  [
    "nothing, as a program's numbers may skip",
    { [closed(1, "trades")]: [tradeLine(1)], "trades.jsonl": [tradeLine(5), tradeLine(9)] },
    "1 5 9",
  ],
  [
    "one stream of a segment that has no index",
    { [closed(1, "book")]: [bid(1), bid(3)], "book.jsonl": [restated(3), bid(4)], "trades.jsonl": trades(5) },
    "1 3 4 5",
    "trades missing 1-5 (0, 3]",
  ],
  [
    "nothing, as a segment had no trades",
    { [closed(1, "book")]: [bid(1), bid(2)], "book.jsonl": [restated(2), bid(3)], "trades.jsonl": trades(4) },
    "1 2 3 4",
  ],
  [
    "the end of the open trades",
    { [closed(1, "trades")]: trades(1), "trades.jsonl": trades(2), "book.jsonl": [bid(3), bid(5)] },
    "1 2 3 5",
    "trades missing 2-5 (2, 5]",
  ],
  [
    "the end of the open book",
    { [closed(1, "trades")]: trades(1), "book.jsonl": [bid(2)], "trades.jsonl": trades(3, 5) },
    "1 2 3 5",
    "book missing 2-5 (2, 5]",
  ],
  [
    "nothing, though its open file is from before a rotation",
    { [closed(1, "trades")]: trades(1, 2, 3), "trades.jsonl": trades(1, 2) },
    "1 2 3",
  ],
  [
    "nothing, as a program's numbers may begin again",
    { [closed(1, "trades")]: [tradeLine(1), tradeLine(2)], "trades.jsonl": [tradeLine(1, { size: 9 })] },
    "1 1 2",
  ],
];

for (const [what, files, ...expected] of COPIES) {
  dirTest(`a copy states just what it lacks: ${what}`, async (dir) => {
    writeFiles(dir, files);
    assert.deepEqual(await read(dir), expected);
  });
}
