import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { type MarketEvent, RollingStore } from "../../mod.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { bookAt } from "../../lib/persist/read/book_at.ts";
import { describeSymbol } from "../../lib/persist/read/describe.ts";
import { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { SymbolRows } from "../../lib/persist/read/symbol_rows.ts";
import { withView } from "../../lib/persist/read/symbol_view.ts";
import { StoreWriter } from "../../lib/persist/write/store_writer.ts";
import {
  all,
  csvRows,
  delay,
  dirTest,
  jsonLines,
  onPath,
  testNeeding,
  textOf,
  until,
} from "../support/basics.ts";
import { fails, output, run } from "../support/cli.ts";
import {
  brief,
  ID,
  level,
  NaiveBook,
  plainDepth,
  randomEvents,
  SECOND,
  T0,
  trade,
  writeStore,
} from "../support/events.ts";

const keys = (events: MarketEvent[]) => events.map((event) => `${event.sequence} ${brief(event)}`);
const sealed = (dir: string) =>
  readdirSync(join(dir, "SIM/TEST/segments")).filter((name) => name.endsWith(".zst")).sort();
const SMALL = { rotation: { maxBytes: 60_000 } };

dirTest("an indexed read equals a scan, with the index whole, absent or rebuilt", async (dir) => {
  const events = [...randomEvents(30_000)];
  const store = await writeStore(dir, events, { rotation: { maxBytes: 4 << 20 } });
  assert.ok(sealed(dir).length >= 4);
  const check = (numRuns: number) =>
    fc.assert(
      fc.property(fc.nat(31_000), fc.nat(3000), fc.boolean(), async (from, length, isByTime) => {
        const [fromNs, toNs] = [from, from + length].map((seq) => T0 + BigInt(seq) * SECOND + 7n);
        const range = isByTime ? { fromNs, toNs } : { fromSequence: from, toSequence: from + length };
        assert.deepEqual(
          keys(await store.readEvents("SIM", "TEST", range)),
          keys(events.filter(({ sequence }) => sequence >= from && sequence <= from + length)),
        );
        assert.deepEqual(
          plainDepth(store.readBook("SIM", "TEST", { atNs: fromNs })),
          NaiveBook.of(events.filter(({ sequence }) => sequence <= from)).both(),
        );
      }),
      { seed: 5, numRuns },
    );
  await check(25);
  // Ranges that hold whole segments.
  for (const [from, to] of [[2, 29_000], [9000, 31_000]]) {
    const [fromNs, toNs] = [from, to].map((seq) => T0 + BigInt(seq) * SECOND + 7n);
    const expected = keys(events.filter(({ sequence }) => sequence >= from && sequence <= to));
    for (const range of [{ fromNs, toNs }, { fromSequence: from, toSequence: to }]) {
      assert.deepEqual(keys(await store.readEvents("SIM", "TEST", range)), expected);
    }
  }
  const described = store.describe("SIM", "TEST");
  assert.deepEqual(
    [described.bookEvents + described.trades, described.firstNs, described.lastNs],
    [events.length, events[0].tsRecvNs, events.at(-1)!.tsRecvNs],
  );
  rmSync(join(dir, "SIM/TEST/index"), { recursive: true });
  await check(3);
  assert.match((await store.verify("SIM", "TEST")).notes.join(), /index is missing/);
  assert.deepEqual(
    await store.verify("SIM", "TEST", { repair: true }).then(({ damage, notes }) => [damage, notes]),
    [[], []],
  );
  await check(5);
});

dirTest("seeking and listing read little, however much came before", async (dir) => {
  await writeStore(dir, randomEvents(80_000));
  let bytesRead = 0;
  const open = (path, mode) => {
    const file = systemDisk.open(path, mode);
    return { ...file, read: (into, position) => (bytesRead += into.length, file.read(into, position)) };
  };
  const folder = new SymbolFolder({ ...systemDisk, open }, dir, ID);
  const rows = new SymbolRows(folder, { fromSequence: 60_000, toSequence: 60_001 });
  for (
    const work of [
      () => withView(folder, (view) => bookAt(view, T0 + 70_000n * SECOND)),
      () => describeSymbol(folder),
      () => (rows.refresh(), assert.equal(rows.next()!.seq, 60_000), rows.close()),
    ]
  ) {
    bytesRead = 0;
    work();
    assert.ok(bytesRead < 5 << 20, `${bytesRead} bytes were read of 28 MB`);
  }
});

testNeeding(
  "zstd",
  onPath("zstd"),
  "each sealed segment is standard zstd, and starts from a whole book",
  async (dir) => {
    const events = [...randomEvents(2000)];
    await writeStore(dir, events, SMALL);
    for (const name of sealed(dir).filter((each) => each.includes("book"))) {
      const lines = jsonLines(
        execFileSync("zstd", ["-dc", join(dir, "SIM/TEST/segments", name)], { encoding: "utf8" }),
      );
      const alone = NaiveBook.of(
        lines.map((l) => ({ ...l, kind: "book", priceScale: l.price_scale, sizeScale: l.size_scale })),
      );
      assert.deepEqual(
        alone.both(),
        NaiveBook.of(events.filter(({ sequence }) => sequence <= lines.at(-1).seq)).both(),
        name,
      );
    }
  },
);

dirTest("segments close at each UTC day", async (dir) => {
  await writeStore(dir, randomEvents(71, 1, 3600n * SECOND), { rotation: {} });
  assert.equal(sealed(dir).length, 4);
  assert.equal(
    jsonLines(textOf(dir, "SIM/TEST/book.jsonl") + textOf(dir, "SIM/TEST/trades.jsonl")).filter((l) =>
      !l.opening
    ).every((l) => l.seq >= 48),
    true,
  );
});

dirTest("retention removes whole oldest sealed segments, and nothing else", async (dir) => {
  const events = [...randomEvents(3000)];
  const store = await writeStore(dir, events, SMALL);
  const strangers = ["notes.txt", "SIM/TEST/notes.jsonl", "SIM/TEST/segments/backup.zst"].map((name) =>
    join(dir, name)
  );
  for (const path of strangers) writeFileSync(path, "mine"), utimesSync(path, 1, 1);
  assert.equal(await store.withRetention({ maxAgeMs: 3_600_000, maxTotalBytes: 0 }).prune(), 0);
  for (const name of sealed(dir).slice(0, 4)) utimesSync(join(dir, "SIM/TEST/segments", name), 1, 1);
  assert.equal(await store.withRetention({ maxAgeMs: 3_600_000 }).prune(), 2);
  assert.ok(await store.withRetention({ maxTotalBytes: 90_000 }).prune() > 0);
  assert.ok(store.describe("SIM", "TEST").bytes <= 90_000 && sealed(dir).length > 1);
  const left = await store.readEvents("SIM", "TEST");
  assert.deepEqual(
    [NaiveBook.of(left).both(), keys(left).at(-1)],
    [NaiveBook.of(events).both(), keys(events).at(-1)],
  );
  await store.withRetention({ maxTotalBytes: 1 }).prune();
  assert.deepEqual(
    [sealed(dir), strangers.every(existsSync), (await store.verify("SIM", "TEST")).damage],
    [["backup.zst"], true, []],
  );
  assert.deepEqual(plainDepth(store.readBook("SIM", "TEST")), NaiveBook.of(events).both());
});

dirTest("a store with retention keeps itself within its bound", async (dir) => {
  const store = await writeStore(dir, randomEvents(20_000), { retention: { maxTotalBytes: 200_000 } });
  assert.ok(store.describe("SIM", "TEST").bytes <= 200_000);
  assert.equal((await store.readEvents("SIM", "TEST")).at(-1)!.sequence, 20_000n);
});

dirTest(
  "verify finds each kind of damage, and repair deletes nothing and leaves a store that records",
  async (dir) => {
    const good = join(dir, "good");
    await output([
      "record",
      "--provider",
      "mock",
      "--endpoint",
      "mock://market?rate=2000",
      "--symbol",
      "TEST",
      "--duration",
      "600ms",
      "--rotate",
      "200KB",
      "--root",
      good,
    ]);
    await output(["record", "--provider", "mock", "--symbol", "TEST", "--duration", "300ms", "--root", good]);
    assert.match(
      await output(["verify", "--root", good]),
      /SIM +TEST +ok[^]*gap in book and trades .*restart/,
    );
    await fails(["verify", "--strict", "--root", good], 1, /1 gap, which --strict/);
    const edit = (change: (lines: string[]) => unknown, file = "trades.jsonl") => (root: string) => {
      const lines = textOf(root, file).split("\n");
      change(lines);
      writeFileSync(join(root, file), lines.join("\n"));
    };
    const zst = "segments/00000002.book.jsonl.zst";
    const harms: [RegExp, (root: string) => void][] = [
      [/line 3 of .*trades.jsonl.*not valid JSON/, edit((lines) => lines[2] = "oops")],
      [/missing before it, and no gap says so/, edit((lines) => lines.splice(-4, 1))],
      [/out of order or repeated/, edit((lines) => lines.splice(-3, 0, lines.at(-3)!))],
      [
        /lines before it put its price at level/,
        edit(
          (lines) => lines[lines.length - 9] = lines.at(-9)!.replace(/"level":\d+/, '"level":999'),
          "book.jsonl",
        ),
      ],
      [
        /00000002.book.jsonl.zst.* damaged/,
        (root) =>
          writeFileSync(
            join(root, zst),
            readFileSync(join(root, zst)).map((byte, i) => i === 3000 ? byte ^ 1 : byte),
          ),
      ],
      [
        /00000002.book.jsonl.zst.* cut off/,
        (root) => writeFileSync(join(root, zst), readFileSync(join(root, zst)).subarray(0, 2000)),
      ],
      [/00000002.book.jsonl.zst" is missing/, (root) => rmSync(join(root, zst))],
      [/line 1 of .*gaps.jsonl/, edit((lines) => lines[0] = "{}", "gaps.jsonl")],
    ];
    for (const [i, [message, harm]] of harms.entries()) {
      const root = join(dir, String(i));
      cpSync(good, root, { recursive: true });
      harm(join(root, "SIM/TEST"));
      const linesIn = (...folders: string[]) =>
        new Set(
          folders.filter(existsSync).flatMap((folder) =>
            readdirSync(folder).filter((name) => /^(book|trades|gaps)\.(jsonl|\d)/.test(name))
              .flatMap((name) => textOf(folder, name).split("\n"))
          ),
        );
      const [folder, aside] = [join(root, "SIM/TEST"), join(root, "SIM/TEST/set-aside")];
      const before = linesIn(folder);
      const { stderr } = await fails(["verify", "--root", root], 1, message);
      assert.match(stderr, /verify --repair/);
      await output(["verify", "--repair", "--root", root]);
      const after = linesIn(folder, aside);
      assert.deepEqual([...before].filter((line) => !after.has(line)), [], `harm ${i}`);
      await output([
        "record",
        "--provider",
        "mock",
        "--symbol",
        "TEST",
        "--duration",
        "100ms",
        "--root",
        root,
      ]);
      const report = await output(["verify", "--root", root]);
      assert.match(report, /SIM +TEST +ok/, `harm ${i}`);
      assert.equal(
        /damaged|missing/.test(report),
        !/repeated/.test(message.source),
        `only a repeat loses nothing: harm ${i}`,
      );
    }
  },
);

dirTest("a missing segment is a gap for the reads that cross it, and for no others", async (dir) => {
  await writeStore(dir, randomEvents(2000), SMALL);
  for (const folder of ["segments", "index"].map((name) => join(dir, "SIM/TEST", name))) {
    for (const name of readdirSync(folder)) if (name.startsWith("00000004")) rmSync(join(folder, name));
  }
  const warnings: string[] = [];
  const store = new RollingStore(dir, { onWarning: (text) => warnings.push(text) });
  assert.equal((await store.readEvents("SIM", "TEST", { toSequence: 20 })).at(-1)!.sequence, 20n);
  assert.equal((await store.readEvents("SIM", "TEST", { fromSequence: 1900 }))[0].sequence, 1900n);
  assert.deepEqual(warnings, []);
  const events = await store.readEvents("SIM", "TEST");
  assert.match(warnings.join(), /00000004.book.jsonl.zst is absent/);
  assert.deepEqual(NaiveBook.of(events).both(), NaiveBook.of(randomEvents(2000)).both());
});

dirTest("following goes from history into live, across rotations", async (dir) => {
  const events = [...randomEvents(3000)];
  const writer = new RollingStore(dir, SMALL);
  const cut = (seq: number) => events.findIndex(({ sequence }) => sequence > seq) >>> 0;
  writer.append(events.slice(0, cut(500)));
  const stop = new AbortController();
  const seen: MarketEvent[] = [];
  const following = (async () => {
    for await (const event of new RollingStore(dir).replay(ID, { follow: true, signal: stop.signal })) {
      seen.push(event);
    }
  })();
  for (let seq = 500; seq < 3000; seq += 125) {
    await delay(10), writer.append(events.slice(cut(seq), cut(seq + 125)));
  }
  await until("the follower has caught up", () => seen.length >= events.length);
  stop.abort();
  await Promise.all([following, writer.close()]);
  assert.deepEqual(keys(seen), keys(events));
});

dirTest("symbols merge by time, and a pace is never run ahead of", async (dir) => {
  const store = await writeStore(
    dir,
    [1, 4, 5].map((seq) => trade(seq)).concat([2, 3, 6].map((seq) => trade(seq, { symbol: "OTHER" }))),
  );
  const rows = csvRows(await output(["replay", "SIM/TEST", "other", "--format", "csv", "--root", dir]));
  assert.deepEqual(rows.map((row) => row.seq + row.symbol[0]), ["1T", "2O", "3O", "4T", "5T", "6O"]);
  const start = performance.now();
  for await (const { sequence } of store.replay(ID, { speed: 20 })) {
    assert.ok(performance.now() - start >= (Number(sequence) - 1) * 50 - 1);
  }
  assert.equal((await all(store.replay(ID, { follow: true, toSequence: 4 }))).length, 2);
});

dirTest("replay and book say when they cross a gap", async (dir) => {
  const events = [...randomEvents(40)];
  const store = new RollingStore(dir);
  store.append(events.filter(({ sequence }) => sequence <= 10));
  store.appendGap({
    ...ID,
    stream: "book",
    cause: "lost-diff",
    fromNs: T0 + 11n * SECOND,
    toNs: T0 + 29n * SECOND,
    firstMissingId: 5n,
    lastMissingId: 9n,
  });
  store.append(events.filter(({ sequence }) => sequence >= 30));
  await store.close();
  const said = async (...words: string[]) => (await run([...words, "SIM/TEST", "--root", dir])).stderr;
  assert.match(
    await said("replay"),
    /gap in book from 2026-01-05T00:00:11.000Z to .* \(18.0 s\): lost-diff, ids 5 to 9/,
  );
  assert.deepEqual(
    [
      await said("replay", "--to-seq", "9"),
      await said("replay", "--from", "2026-01-05T00:00:31"),
      await said("book", "--at", "2026-01-05T00:00:09"),
    ],
    ["", "", ""],
  );
  assert.match(await said("book", "--at", "2026-01-05T00:00:20"), /lies in a gap, and may be wrong/);
  assert.match(await said("book"), /comes after 1 gap/);
  assert.match(await said("book", "--at", "2020-01-01"), /has no book at/);
  assert.deepEqual(
    Object.values(csvRows(await output(["verify", "--format", "csv", "--root", dir]))[0]).slice(6),
    ["53.846", "1", "53.846", "assumed", "100", "assumed", "0", "0"],
  );
  assert.equal(csvRows(await output(["list", "SIM", "--format", "csv", "--root", dir]))[0].gaps, "1");
});

dirTest("verify's last time is the last event's, though the book is restated after it", async (dir) => {
  const times = (seconds: bigint) => ({
    tsRecvNs: T0 + seconds * SECOND,
    tsExchangeNs: T0 + seconds * SECOND,
  });
  await writeStore(dir, [level(1, times(1n)), trade(2, times(2n))]);
  const writer = new StoreWriter(dir, {});
  writer.writerOf(ID).rotateIfOver(Infinity);
  await writer.close();
  const store = new RollingStore(dir);
  assert.equal(store.describe(ID.venue, ID.symbol).segments, 2);
  assert.equal((await store.verify(ID.venue, ID.symbol)).lastNs, T0 + 2n * SECOND);
});
