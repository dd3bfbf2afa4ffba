import assert from "node:assert/strict";
import { copyFileSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { readRange, readText } from "../../../lib/host/disk.ts";
import { readGaps } from "../../../lib/persist/format/gap_log.ts";
import { repairSymbol } from "../../../lib/persist/maintain/repair.ts";
import { surveyDamage } from "../../../lib/persist/maintain/salvage.ts";
import { skippingDamage } from "../../../lib/persist/maintain/skip_damage.ts";
import { gapsForWrongLines, verifySymbol } from "../../../lib/persist/maintain/verify.ts";
import { withView } from "../../../lib/persist/read/symbol_view.ts";
import { dirTest, jsonLines, textOf } from "../../support/basics.ts";
import { T0 } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";

const book = (seq: number, fields = {}) => bookLine(seq, { venue_seq: 1, ...fields });
const trade = (seq: number, fields = {}) => tradeLine(seq, { venue_seq: 1, ...fields });
const opening = (seq: number, fields = {}) => book(seq, { snapshot: true, opening: true, ...fields });
const [BOOK, TRADES] = ["book.jsonl", "trades.jsonl"];
const closed = (id: number, name: string) => `segments/0000000${id}.${name}`;

let symbols = 0;
const symbolOf = (dir: string, files, disk = watchedDisk().disk) =>
  writeFiles(dir, files, { venue: "SIM", symbol: `${symbols++}` }, disk);
const secondOf = (time?: bigint) => time === undefined ? "" : time === 0n ? "?" : Number(time - T0) / 1e9;
/** A gap as its stream, its seconds and its numbers. */
const brief = (gap) =>
  `${gap.stream} ${secondOf(gap.fromNs)}-${secondOf(gap.toNs)} #${gap.afterSequence}-${
    gap.untilSequence ?? ""
  }`;
const surveyed = (folder, dropsRepeats = true) =>
  withView(folder, (view) =>
    surveyDamage(view, () => true, dropsRepeats).map(({ content, gaps, why }) => ({
      text: new TextDecoder().decode(readRange(content, 0, content.size())),
      gaps: gaps.map(brief),
      why,
    })));
const numbersIn = (text: string) => jsonLines(text).map(({ seq }) => seq).join(" ");

dirTest("a loss lasts from the last sound line to where its stream is whole again", (dir) => {
  const commit = "1 1 closed 1 0 0 7\n";
  for (
    const [i, [files, kept, ...gaps]] of [
      [
        { [TRADES]: [trade(1), "X", "X", trade(4), "X", trade(6)] },
        "1 4 6",
        "trades 1-4 #1-3",
        "trades 4-6 #4-5",
      ],
      [{ [TRADES]: [trade(1), trade(2), "X"] }, "1 2", "trades 2-2 #2-2"],
      [{ [TRADES]: [trade(1), "X"], [BOOK]: [book(4)] }, "1", "trades 1-4 #1-4"],
      [{ [TRADES]: [trade(2), "X"], commit }, "2", "trades 2-2 #2-7"],
      [{ [TRADES]: ["X", trade(3)] }, "3", "trades 3-3 #0-2"],
      [{ [TRADES]: ["X"] }, "", "trades ?-? #0-0"],
      [
        { [closed(1, TRADES)]: [trade(1), "X"], [BOOK]: [book(3)], [TRADES]: [trade(5)] },
        "1",
        "trades 1-5 #1-2",
      ],
      [{ [closed(1, TRADES)]: [trade(1), "X"], [BOOK]: [book(3), book(4)] }, "1", "trades 1-3 #1-2"],
      [{ [closed(1, TRADES)]: [trade(1), "X"], commit }, "1", "trades 1-1 #1-1"],
      [
        { [closed(1, TRADES)]: [trade(1)], [closed(1, BOOK)]: [book(2)], [TRADES]: ["X", trade(5)] },
        "5",
        "trades 1-5 #2-4",
      ],
      [{ [closed(1, BOOK)]: [book(2)], [TRADES]: ["X", trade(5)] }, "5", "trades 2-5 #2-4"],
      [{ [BOOK]: [book(1), "X", book(3), "X", book(5)] }, "1 3 5", "book 1- #1-"],
      [{ [closed(1, BOOK)]: [book(1), "X", book(3)], [BOOK]: [opening(3), book(6)] }, "1 3", "book 1-3 #1-5"],
      [
        { [closed(1, BOOK)]: [book(1), "X"], [BOOK]: [opening(5)], [TRADES]: [trade(3)] },
        "1",
        "book 1-5 #1-5",
      ],
      [{ [closed(1, BOOK)]: [book(1), "X"], [TRADES]: [trade(6)] }, "1", "book 1-6 #1-5"],
    ].entries()
  ) {
    const found = surveyed(symbolOf(dir, files)).map(({ text, gaps }) => [numbersIn(text), gaps]);
    assert.deepEqual(found, [[kept, gaps]], `case ${i}`);
  }
});

dirTest("a message is kept only if it is whole and in order", (dir) => {
  const [unreadable, more] = [(line: number) => `line ${line} cannot be read`, { more: true }];
  const repeated = (seq: number) => `seq ${seq} is out of order or repeated`;
  const trades = (...numbers: number[]) => ({ [TRADES]: numbers.map((seq) => trade(seq)) });
  for (
    const [i, [files, ...expected]] of [
      [{ [BOOK]: [book(1), book(2, more), "X", book(2), book(3)] }, "1 3", unreadable(3)],
      [{ [BOOK]: [book(1), book(2, more), "X", book(3, more), book(3)] }, "1 3 3", unreadable(3)],
      [{ [BOOK]: [book(1), 'X"seq":2,', book(2), book(3), "X"] }, "1 3", unreadable(2)],
      [{ [BOOK]: [book(1), 'X"seq":22,', book(2)] }, "1 2", unreadable(2)],
      [{ [BOOK]: [book(1), "X\0", book(2, more), book(2), book(3)] }, "1 3", unreadable(2)],
      [{ [BOOK]: ["X\0", book(1), book(2), "X", book(3)] }, "2 3", unreadable(1)],
      [{ [BOOK]: [book(1), `\0${"X".repeat(1024)}`, book(2)] }, "1 2", unreadable(2)],
      [{ [TRADES]: [trade(1), "X\0", trade(2)] }, "1 2", unreadable(2)],
      [{ [TRADES]: ['{"schema":2,X', trade(2)] }, "2", unreadable(1)],
      [trades(1, 2, 2, 3, 3), "1 2 3", repeated(2)],
      [trades(1, 2, 3, 2, 1, 4), "1 2 3 4", repeated(2)],
      [trades(1, 90, 3, 2, 4), "1 2 4", repeated(3)],
      [{ [TRADES]: [trade(5), tradeLine(3), trade(2)] }],
    ].entries()
  ) {
    const found = surveyed(symbolOf(dir, files)).flatMap(({ text, why }) => [numbersIn(text), why]);
    assert.deepEqual(found, expected, `case ${i}`);
  }
  assert.deepEqual(surveyed(symbolOf(dir, trades(1, 1)), false), []);
  for (const line of ['{"schema":2}', '{"schema": 9}']) {
    assert.throws(() => surveyed(symbolOf(dir, { [TRADES]: [line, trade(2)] })), /needs a newer orderflow/);
  }
});

dirTest("a gap that cannot be read is as wide as what is left of it allows", (dir) => {
  const sound = jsonOf({ stream: "book", cause: "x", from_ns: ns(5), to_ns: ns(6) });
  const events = { [TRADES]: [trade(1), trade(9)] };
  for (
    const [i, [lines, others, span]] of [
      [[`X"from_ns":${ns(2)},"to_ns":${ns(3)}}`, sound], events, "2-3"],
      [[`X"from_ns":${ns(2)}0,`, " ", sound], events, "1-9"],
      [["X", sound], events, "1-6"],
      [[`X"from_ns":${ns(7)},`, sound], events, "7-7"],
      [[sound, "X"], events, "1-9"],
      [[sound, "X"], {}, "?-?"],
    ].entries()
  ) {
    const why = `line ${lines[0] === sound ? 2 : 1} cannot be read`;
    assert.deepEqual(
      surveyed(symbolOf(dir, { [i % 2 ? "gaps.open" : "gaps.jsonl"]: lines, ...others })),
      [{ text: `${sound}\n`, gaps: [`both ${span} #0-0`], why }],
      `case ${i}`,
    );
  }
});

dirTest("only the additions that cannot be read are dropped", (dir) => {
  const line = (addition: number) => jsonOf({ addition, after_seq: 0, until_seq: 0, lines: [], covers: [] });
  assert.deepEqual(surveyed(symbolOf(dir, { additions: [line(1), "X", line(3), "X"] })), [
    { text: `${line(1)}\n${line(3)}\n`, gaps: [], why: "line 2 cannot be read" },
  ]);
});

/** Three sealed segments of one stream, with lines at the seconds 10 and 11, 20 and 21, and 30 and 31. */
async function sealedSymbol(dir: string, name: string) {
  const lineOf = name === BOOK ? bookLine : tradeLine;
  const files = [1, 2, 3].map((id) => [closed(id, name), [lineOf(10 * id), lineOf(10 * id + 1)]]);
  const folder = symbolOf(dir, Object.fromEntries(files));
  await repairSymbol(folder, () => {});
  return { folder, sealed: (id: number) => `${folder.path}/${closed(id, name)}.zst` };
}

dirTest("a sealed file is lost up to its indexed end if it is junk or another segment's", async (dir) => {
  const { folder, sealed } = await sealedSymbol(dir, TRADES);
  writeFileSync(sealed(3), "junk");
  const lost = { text: "", gaps: ["trades 21-21 #21-31"] };
  assert.deepEqual(surveyed(folder), [{ ...lost, why: "a part of it cannot be unpacked or read" }]);
  copyFileSync(sealed(1), sealed(3));
  assert.deepEqual(surveyed(folder).map(({ text, why }) => [text, why]), [[
    "",
    "it is a copy of another segment's file",
  ]]);
});

dirTest("reading past damage looks only at the range, and at the book of its start", async (dir) => {
  for (
    const [name, cases] of [
      [TRADES, [[[], "123"], [[11.001, 19.999], "1"], [[11.002, 20], "2"], [[15, 16], ""], [[21], "23"]]],
      [BOOK, [[[15, 16], "1"], [[20, 20], "12"], [[20.001, 25], "2"], [[40], "3"], [[1, 2], ""]]],
    ]
  ) {
    const { folder, sealed } = await sealedSymbol(dir, name);
    for (const id of [1, 2, 3]) writeFileSync(sealed(id), "junk");
    for (const [seconds, expected] of cases) {
      const [[fromNs, toNs], warnings] = [seconds.map(ns), []];
      const skipping = skippingDamage(
        folder,
        { fromNs, toNs },
        (text) => warnings.push(/0{7}(\d)\./.exec(text)![1]),
      );
      assert.deepEqual(
        [warnings.join(""), skipping === folder],
        [expected, expected === ""],
        `${name} ${seconds}`,
      );
    }
  }
});

dirTest("reading past damage in the open segment follows the recorder, and ends when it rotates", (dir) => {
  const gap = jsonOf({
    stream: "book",
    cause: "x",
    from_ns: ns(5),
    to_ns: ns(6),
    after_seq: 7,
    until_seq: 8,
  });
  const [lines, commit] = [[trade(1), "X", trade(3)], "1 1 idle 1 0 0 1\n"];
  const folder = symbolOf(dir, { [TRADES]: lines, [BOOK]: [book(2)], commit, "gaps.jsonl": [gap] });
  const skipping = skippingDamage(folder, {}, () => {});
  const seen = () => [
    numbersIn(readText(skipping.disk, folder.openStream("trades"))!),
    readText(skipping.disk, folder.file("commit")),
  ];
  writeFiles(dir, { [TRADES]: [...lines, trade(4)] }, folder.id);
  assert.deepEqual(seen(), ["1 3 4", undefined]);
  assert.deepEqual(
    [folder.openStream("trades"), folder.file("commit")].map((path) => skipping.disk.stat(path)),
    [{ size: 3 * (trade(1).length + 1), modifiedMs: 0, isFile: true, isDirectory: false }, undefined],
  );
  assert.throws(() => skipping.disk.open(folder.file("commit"), "read"), { code: "ENOENT" });
  assert.deepEqual(readGaps(skipping).map(brief), ["trades 1-3 #1-2", "book 5-6 #7-8"]);
  writeFiles(dir, { [closed(1, TRADES)]: lines, [TRADES]: [trade(5)] }, folder.id);
  assert.deepEqual(seen(), ["5", commit]);
});

dirTest("a line that cannot be right is a gap in each stream that it casts doubt on", async (dir) => {
  const [negative, misranked] = [{ size: -1 }, { level: 1 }];
  for (
    const [i, [files, ...expected]] of [
      [{ [TRADES]: [trade(1), trade(2, negative), trade(3)], [BOOK]: [book(4)] }, "trades 1-3 #1-2"],
      [{ [TRADES]: [trade(1), trade(5), trade(6), trade(9)] }, "trades 1-5 #1-4", "trades 6-9 #6-8"],
      [
        {
          [TRADES]: [
            tradeLine(1),
            tradeLine(2, negative),
            tradeLine(3),
            tradeLine(4, negative),
            tradeLine(5),
          ],
        },
        "trades 1-3 #1-2",
        "trades 3-5 #3-4",
      ],
      [
        { [BOOK]: [book(2), book(5), book(9)], [TRADES]: [trade(1), trade(6)] },
        "book 2- #2-",
        "trades 1-6 #1-5",
        "trades 6-9 #6-9",
      ],
      [{ [BOOK]: [book(1), book(2, misranked), book(3, misranked)], [TRADES]: [trade(4)] }, "book 1- #1-"],
      [
        { [closed(1, BOOK)]: [book(1), book(2)], [BOOK]: [opening(2, { size: 9 }), book(3)] },
        "book 1-2 #0-2",
      ],
      [
        {
          [closed(1, BOOK)]: [book(1), book(2, misranked)],
          [BOOK]: [opening(2), book(3), book(4, misranked)],
        },
        "book 1-2 #1-2",
        "book 3- #3-",
      ],
    ].entries()
  ) assert.deepEqual((await gapsForWrongLines(symbolOf(dir, files))).map(brief), expected, `case ${i}`);
});

dirTest("a mark that cannot be read is written anew from the lines after it", async (dir) => {
  const mark = closed(2, "removed");
  for (
    const [i, [files, book_seq, trades_seq, time]] of [
      [{ [BOOK]: [opening(4), book(7)], [closed(1, TRADES)]: [tradeLine(1)] }, 4, 6, ns(4)],
      [{ [BOOK]: [book(7)] }, 6, 6, ns(7)],
      [{ [closed(3, TRADES)]: [trade(5)], [TRADES]: [trade(6)] }, 4, 4, ns(5)],
      [{ [TRADES]: [trade(7)] }, 6, 6, ns(7)],
      [{ commit: "1 1 closed 3 0 0 9\n" }, 9, 9, 0],
      [{}, -1, -1, 0],
    ].entries()
  ) {
    const [folder, warnings] = [symbolOf(dir, { ...files, [mark]: "X" }), []];
    assert.match((await verifySymbol(folder)).damage.join(), /line 1 of "[^"]*00000002.removed"/);
    await repairSymbol(folder, (text) => warnings.push(text));
    const expected = jsonOf({ schema: 1, book_seq, trades_seq, ts_recv_ns: time, ts_exchange_ns: time });
    assert.deepEqual(
      [textOf(folder.path, mark), textOf(folder.file("set-aside"), "00000002.removed.1.damaged")],
      [`${expected}\n`, "X"],
      `case ${i}`,
    );
    assert.match(warnings[0], /kept what is sound of it: it cannot be read\.$/);
  }
});

dirTest("a repair that is interrupted and run again stores each gap once", async (dir) => {
  const watch = watchedDisk();
  const folder = symbolOf(dir, { [TRADES]: [trade(1), "X", trade(3)] }, watch.disk);
  watch.failsAt = /rename trades.jsonl/;
  await assert.rejects(repairSymbol(folder, assert.fail), {
    kind: "io",
    message: /^Cannot repair .*disk is full/,
  });
  watch.failsAt = /^$/;
  await repairSymbol(folder, () => {});
  assert.deepEqual(
    [readGaps(folder).map(brief), numbersIn(textOf(folder.path, TRADES)), watch.openFiles],
    [["trades 1-3 #1-2"], "1 3", 0],
  );
});

dirTest(
  "a file that the device cannot read, and a folder in a file's place, are moved aside",
  async (dir) => {
    const { folder, sealed } = await sealedSymbol(dir, TRADES);
    const stray = closed(2, "book.jsonl.zst");
    writeFiles(
      dir,
      { [`${stray}/a`]: "", [`${stray}.old/a`]: "", [`segments/x2.book.jsonl/a`]: "" },
      folder.id,
    );
    writeFileSync(sealed(1), "unreadable");
    const { open } = folder.disk;
    const fail = () => {
      throw Object.assign(new Error("worn"), { code: "EIO" });
    };
    const isWorn = (path: string) => path === sealed(1) && textOf(path) === "unreadable";
    folder.disk.open = (path, mode) => ({ ...open(path, mode), ...isWorn(path) && { read: fail } });
    await repairSymbol(folder, () => {});
    const aside = ["00000001.trades.zst.1.damaged", "00000002.book.zst.1.damaged"];
    assert.deepEqual(
      [readdirSync(folder.file("set-aside")).sort(), textOf(folder.file("set-aside"), aside[0])],
      [aside, "unreadable"],
    );
  },
);

dirTest("lines that a repair drops for their numbers are a gap, unless they are repeats", async (dir) => {
  // Each line is its number and the second at which it arrived.
  for (
    const [lines, kept, gaps] of [
      [[[91, 1], [2, 2], [3, 3]], "91", ["1-3"]],
      [[[1, 1], [2, 2], [2, 3], [4, 4]], "1 2 4", ["2-4"]],
      [[[1, 1], [2, 2], [1, 1], [2, 2], [3, 3]], "1 2 3", []],
    ]
  ) {
    const folder = symbolOf(dir, { [TRADES]: lines.map(([seq, second]) => trade(second, { seq })) });
    await repairSymbol(folder, () => {});
    const report = await verifySymbol(folder);
    const spans = report.gaps.map(({ fromNs, toNs }) => `${secondOf(fromNs)}-${secondOf(toNs)}`);
    assert.deepEqual([numbersIn(textOf(folder.path, TRADES)), spans, report.damage], [kept, gaps, []]);
  }
});

dirTest("a repair tells of a link that leads nowhere, and of each gap for a wrong line", async (dir) => {
  const files = { [closed(1, TRADES)]: [trade(1)], [TRADES]: [trade(2, { size: -1 }), trade(3)] };
  const [folder, warnings] = [symbolOf(dir, files), []];
  symlinkSync("nowhere", folder.closedStream(1, "book"));
  await repairSymbol(folder, (text) => warnings.push(text));
  assert.match(warnings[0], /00000001.book.1.damaged": it is no file\.$/);
  assert.match(
    warnings.at(-1),
    /a gap in trades .*: damaged \(the lines before seq 2 are incomplete or wrong\)/,
  );
});
