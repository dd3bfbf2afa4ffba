import assert from "node:assert/strict";
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import * as fc from "fast-check";
import { bars, exportSource, RollingStore, serveView, volumeProfiles } from "../../mod.ts";
import { START } from "../../lib/cluster/batch.ts";
import { BatchReader } from "../../lib/cluster/batch_reader.ts";
import { Coverage } from "../../lib/core/coverage.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { all, csvRows, dirTest, textOf, until } from "../support/basics.ts";
import { fails, output, run, start } from "../support/cli.ts";
import { ID, level, T0, trade, writeStore } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { Recorded, secondOf } from "../support/recorded.ts";

test("the covered spans are those that a scan of every instant finds, on each clock", async () => {
  const span = fc.tuple(fc.integer({ min: 1, max: 40 }), fc.nat(12)).map((
    [from, length],
  ) => [from, from + length]);
  const streams = fc.constantFrom("book", "trades", "both");
  await fc.assert(
    fc.property(span, fc.array(fc.tuple(streams, span), { maxLength: 5 }), ([first, last], holes) => {
      const at = (ns: number) => ({ receive: BigInt(2 * ns), exchange: BigInt(2 * ns + 100) });
      const coverage = new Coverage(ID, {
        streams: ["trades"],
        claims: [{ stream: "trades", evidence: "ids", from: at(first), to: at(last) }],
        gaps: holes.map(([stream, [from, to]]) => ({
          ...ID,
          stream,
          cause: "test",
          fromNs: at(from).receive,
          toNs: at(to).receive,
          fromExchangeNs: at(from).exchange,
          toExchangeNs: at(to).exchange,
        })),
      });
      const own = holes.filter(([stream]) => stream !== "book").map(([, times]) => times);
      for (const base of ["receive", "exchange"] as const) {
        let covered = 0;
        for (let ns = 0; ns < 55; ns++) {
          const isCovered = first <= ns && ns < last && !own.some(([from, to]) => from <= ns && ns < to);
          assert.equal(coverage.coversInstant("trades", base, at(ns)[base] + 1n), isCovered);
          // A lost trade may have the very time of the first good one after the gap.
          const isWhole = isCovered && !own.some(([, to]) => to === ns || to === ns + 1);
          assert.equal(coverage.hasEveryTrade(base, [at(ns)[base], at(ns + 1)[base]]), isWhole);
          covered += +isCovered;
        }
        if (last > first) assert.equal(coverage.share(base), covered / (last - first));
      }
    }),
    { examples: [[[1, 6], [["trades", [6, 6]], ["trades", [6, 7]]]]] },
  );
});

test("a gap in the book casts doubt on the trades, unless ids or volumes prove them", () => {
  const at = (ns: bigint) => ({ receive: ns, exchange: ns });
  const isWhole = (["ids", "volume", "liveness", "assumed"] as const).map((evidence) =>
    new Coverage(ID, {
      streams: ["book", "trades"],
      claims: [{ stream: "trades", evidence, from: at(1n), to: at(100n) }],
      gaps: [{ ...ID, stream: "book", cause: "collapsed", fromNs: 40n, toNs: 50n }],
    }).hasEveryTrade("receive", [30n, 60n])
  );
  assert.deepEqual(isWhole, [true, true, false, false]);
});

const ns = (second: number) => T0 + BigInt(Math.round(second * 1000)) * 1_000_000n;
const iso = (second: number) => new Date(Number(ns(second) / 1_000_000n)).toISOString();

/** Writes a store as the first release's recorder did. A line is a stream, a second of the venue's, and one of arrival. */
function releasedStore(root: string, venue: string, lines: [string, number, number][], gaps: object[] = []) {
  const folder = join(root, venue, "ABC");
  mkdirSync(folder, { recursive: true });
  lines.forEach(([stream, sent, received], i) => {
    const fields = stream === "book"
      ? `"side":"Bid","level":0,"price":5,"size":${i + 1},"action":"Upsert"`
      : '"price":5,"size":1,"aggressor":"Ask"';
    const times = `"ts_exchange_ns":${ns(sent)},"ts_recv_ns":${ns(received)}`;
    appendFileSync(
      join(folder, `${stream}.jsonl`),
      `{"schema":1,"seq":${i + 1},${fields},${times},"venue_seq":${i + 1}}\n`,
    );
  });
  for (const gap of gaps) {
    const pairs = Object.entries(gap).map(([key, value]) =>
      `"${key}":${key.endsWith("_ns") ? ns(value) : JSON.stringify(value)}`
    );
    appendFileSync(join(folder, "gaps.jsonl"), `{"schema":1,${pairs}}\n`);
  }
  return new RollingStore(root);
}

const timesOf = (store: RollingStore, venue: string) =>
  store.readGaps(venue, "ABC").map((gap) =>
    [gap.fromNs, gap.toNs, gap.fromExchangeNs, gap.toExchangeNs].map(secondOf)
  );

dirTest("a released gap that lag made too short is corrected, and every reader agrees", async (dir) => {
  // The local clock is 100 s ahead. The events of second 10 arrive 30 s late, and then the socket is cut.
  const both = (
    sent: number,
    received = sent + 100,
  ): [string, number, number][] => [["book", sent, received], ["trades", sent, received]];
  const gap = { from_ns: 140, to_ns: 141, cause: "disconnect", after_seq: 6, until_seq: 6 };
  const store = releasedStore(dir, "BINANCE", [
    ...both(0),
    ...both(5),
    ...both(10, 140),
    ...both(41),
    ...both(50),
    ...both(62),
  ], [
    { ...gap, stream: "book" },
    { ...gap, stream: "trades" },
  ]);
  const before = textOf(dir, "BINANCE/ABC/gaps.jsonl");
  assert.deepEqual(timesOf(store, "BINANCE"), Array(2).fill([110, 141, 10, 41]));
  assert.deepEqual(
    store.readCoverage("BINANCE", "ABC", { timeBase: "exchange" }).map((span) =>
      [span.stream, span.evidence, secondOf(span.fromNs), secondOf(span.toNs)].join()
    ),
    ["book,ids,0,10", "book,ids,41,62", "trades,ids,0,10", "trades,ids,41,62"],
  );
  const source = { root: dir, venue: "BINANCE", symbol: "ABC" };
  const flags = ["--root", dir];
  for (const [clock, ahead] of [["exchange", 0], ["receive", 100]] as const) {
    for (const command of ["verify", "list"]) {
      const [row] = csvRows(await output([command, "--clock", clock, "--format", "csv", ...flags]));
      assert.deepEqual([row.coverage_percent, row.gaps], ["50", "2"], command);
    }
    const said = async (...words: string[]) =>
      (await run([...words, "ABC", "--clock", clock, ...flags])).stderr;
    const warning = new RegExp(`gap in book from ${iso(10 + ahead)} to ${iso(41 + ahead)}`);
    assert.match(await said("book", "--at", iso(20 + ahead)), warning);
    assert.match(await said("replay", "--from", iso(20 + ahead), "--to", iso(21 + ahead)), warning);
    assert.deepEqual(
      [await said("book", "--at", iso(9 + ahead)), await said("replay", "--to", iso(9 + ahead))],
      ["", ""],
    );
    const server = await serveView(source, { timeBase: clock });
    const { gaps } = await (await fetch(`${server.url}/picture`)).json().finally(() => server.close());
    assert.deepEqual(
      gaps.map(({ fromMs, toMs }) => [fromMs, toMs].map((ms) => new Date(ms).toISOString())),
      Array(2).fill([iso(10 + ahead), iso(41 + ahead)]),
    );
  }
  assert.deepEqual((await all(bars(source, { intervalMs: 10_000 }))).map((bar) => +bar.hasGap), [
    0,
    1,
    1,
    0,
    1,
  ]);
  const profileHasGap = async (from: number, to: number) =>
    (await volumeProfiles(source, { fromNs: ns(from), toNs: ns(to) }))[0].hasGap;
  assert.deepEqual(
    [
      await profileHasGap(0, 9),
      await profileHasGap(0, 20),
      await profileHasGap(45, 70),
      (await volumeProfiles(source))[0].hasGap,
    ],
    [false, true, true, true],
  );
  const { files } = await exportSource(source, { format: "tardis", out: join(dir, ".out") });
  assert.equal(
    gunzipSync(readFileSync(files.find((path) => path.includes("_gaps_"))!)).toString().split("\n")[1],
    "binance,ABC,1767571310000000,1767571341000000,book,disconnect,1767571210000000,1767571241000000,,,",
  );
  assert.equal(textOf(dir, "BINANCE/ABC/gaps.jsonl"), before);
});

dirTest(
  "a released gap in both streams starts at the book's last line with ids, and at the last of all without",
  (dir) => {
    const lines = [["book", 0], ["trades", 0], ["book", 5], ["trades", 20], ["book", 40], ["trades", 41]]
      .map(([stream, second]) => [stream, second, second] as [string, number, number]);
    const gap = { stream: "both", cause: "restart", from_ns: 20, to_ns: 40, after_seq: 4, until_seq: 4 };
    assert.deepEqual(
      ["BINANCE", "CQG"].map((venue) => timesOf(releasedStore(dir, venue, lines, [gap]), venue)),
      [
        [[5, 40, 5, 40]],
        [[20, 40, 20, 40]],
      ],
    );
  },
);

dirTest("a released gap that a clock step left without length gets it back, and a right one stays", (dir) => {
  const gap = {
    stream: "trades",
    cause: "skipped-trade-id",
    first_missing_id: 3,
    last_missing_id: 9,
    after_seq: 2,
    until_seq: 2,
  };
  const stepped = releasedStore(
    dir,
    "BINANCE",
    [["trades", 0, 20], ["trades", 10, 30], ["trades", 17, 17]],
    [{ ...gap, from_ns: 30, to_ns: 30 }],
  );
  assert.deepEqual(timesOf(stepped, "BINANCE"), [[10, 17, 10, 17]]);
  const right = releasedStore(
    dir,
    "CQG",
    [["book", 0, 0.2], ["trades", 10, 10.4], ["book", 17, 17.1]],
    [{
      ...gap,
      stream: "both",
      from_ns: 10.4,
      to_ns: 17.1,
    }],
  );
  assert.deepEqual(timesOf(right, "CQG"), [[10.4, 17.1, 10, 17]]);
});

dirTest(
  "a released book that stopped, or came late, is not covered there; a quiet trade stream is no fault",
  async (dir) => {
    const trades = [0, 100, 200, 300].map((second): [string, number, number] => ["trades", second, second]);
    const store = releasedStore(dir, "BINANCE", [
      trades[0],
      ["book", 90, 90],
      trades[1],
      ["book", 150, 150],
      ...trades.slice(2),
    ]);
    assert.deepEqual(
      [store.readGaps("BINANCE", "ABC").map(({ cause }) => cause), timesOf(store, "BINANCE")],
      [
        ["first-snapshot", "no-evidence"],
        [[0, 90, 0, 90], [150, 300, 150, 300]],
      ],
    );
    assert.deepEqual(
      [140, 160].map((second) => store.readBook("BINANCE", "ABC", { atNs: ns(second) }).isStale),
      [false, true],
    );
    assert.ok(store.readBook("BINANCE", "ABC").isStale);
    await fails(["verify", "--strict", "--root", dir], 1, /has 1 gap/);
    releasedStore(dir, "BINANCE_US", [["book", 0, 0], trades[1], ["book", 300, 300]]);
    await output(["verify", "BINANCE_US", "--strict", "--root", dir]);
  },
);

dirTest(
  "data without ids is assumed from its first event to its last, and a file of trades has no book gap",
  async (dir) => {
    const store = await writeStore(dir, [
      trade(1),
      trade(500),
      level(1, { symbol: "B" }),
      trade(500, { symbol: "B" }),
    ]);
    const spans = (symbol: string) =>
      store.readCoverage("SIM", symbol).map((span) =>
        [span.stream, span.evidence, secondOf(span.fromNs), secondOf(span.toNs)].join()
      );
    assert.deepEqual(
      [spans("TEST"), spans("B")],
      [["trades,assumed,1,500"], ["book,assumed,1,500", "trades,assumed,1,500"]],
    );
    const rows = csvRows(await output(["verify", "--strict", "--format", "csv", "--root", dir]));
    assert.deepEqual(Object.values(rows[1]).slice(6), [
      "100",
      "0",
      "",
      "",
      "100",
      "assumed",
      "0",
      "0",
    ]);
  },
);

async function recordBinance(dir: string, options = {}) {
  const venue = new FakeBinance();
  const recorded = new Recorded(
    dir,
    { venue: "BINANCE", symbol: "BTCUSDT" },
    { provider: "binance" },
    { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
  );
  venue.now = recorded.venueNow;
  await recorded.start(options).until(10, () => (venue.diff(), venue.trade()));
  await recorded.until(40);
  await recorded.stop();
  return { recorded, folder: join(dir, "BINANCE/BTCUSDT") };
}

dirTest(
  "evidence claims nothing for lines that are gone, and a line of it that is torn is passed over",
  async (dir) => {
    const { recorded, folder } = await recordBinance(dir);
    appendFileSync(
      join(folder, "evidence"),
      '{"schema":1,"stream":"book","period":1,"evidence":"ids","after_seq":-1,"unt\0\0',
    );
    assert.deepEqual(recorded.spans(), ["book ids 0.1 40", "trades ids 0.1 40"]);
    writeFileSync(
      join(folder, "trades.jsonl"),
      textOf(folder, "trades.jsonl").split("\n").slice(0, 50).join("\n"),
    );
    assert.deepEqual(recorded.spans(), ["book ids 0.1 40", "trades ids 0.1 5"]);
    writeFileSync(join(folder, "evidence"), `not json\n${textOf(folder, "evidence")}`);
    assert.match((await run(["verify", "--root", dir])).stderr, /Line 1 of .*evidence" cannot be read/);
  },
);

dirTest("evidence is published only after the lines that it speaks of", async (dir) => {
  const { recorded } = await recordBinance(dir);
  const reader = new BatchReader(new SymbolFolder(systemDisk, dir, recorded.id), START);
  reader.refresh();
  const batches = [reader.next(), reader.next(), reader.next()];
  assert.deepEqual(batches.map((batch) => batch && [batch.events > 0, batch.periods.length]), [
    [true, 0],
    [false, 2],
    undefined,
  ]);
});

dirTest("what another writer appends after a recording is not called proved", async (dir) => {
  const { recorded } = await recordBinance(dir, { rotation: { maxBytes: 1e9 } });
  await writeStore(dir, [
    trade(1000, { venue: "BINANCE", symbol: "BTCUSDT", tsExchangeNs: ns(50), tsRecvNs: ns(50) }),
  ]);
  assert.deepEqual(recorded.spans().slice(1), ["trades ids 0.1 40", "trades assumed 40 50"]);
});

dirTest("nothing is claimed for the time that retention has removed", async (dir) => {
  const { recorded } = await recordBinance(dir, { rotation: { everyMs: 4000 } });
  assert.ok(await new RollingStore(dir, { retention: { maxTotalBytes: 1 } }).prune() >= 2);
  for (const base of ["exchange", "receive"] as const) {
    assert.deepEqual(recorded.spans(base), ["book ids 10 40", "trades ids 10 40"]);
  }
});

dirTest("a recording of the simulated market is wholly covered, from its very first event", async (dir) => {
  await output(["record", "--provider", "mock", "--duration", "200ms", "--root", dir]);
  const store = new RollingStore(dir);
  const { coverage, firstNs, lastNs } = await store.verify("SIM", "DEMO");
  assert.deepEqual(
    [coverage, ...[firstNs, lastNs].map((atNs) => store.readBook("SIM", "DEMO", { atNs }).isStale)],
    [1, false, false],
  );
});

dirTest("metrics and /healthz name the stream that is not covered", async (dir) => {
  const venue = await new FakeBinance(["AUSDT", "BUSDT"]).listen();
  venue.intercept = (url) => url.search.includes("BUSDT&limit=1000") ? { status: 500, body: "" } : undefined;
  const recorder = start([
    "record",
    ...venue.flags,
    "--symbol",
    "AUSDT,BUSDT",
    "--metrics",
    "0",
    "--root",
    dir,
  ]);
  try {
    await until("a book is stored", () => textOf(dir, "BINANCE/AUSDT/book.jsonl"));
    const [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(recorder.output.stderr)!;
    const health = await fetch(`${origin}/healthz`);
    assert.deepEqual(
      [health.status, (await health.json()).uncovered],
      [503, [{
        venue: "BINANCE",
        symbol: "BUSDT",
        stream: "book",
      }]],
    );
    const metrics = (await (await fetch(`${origin}/metrics`)).text()).split("\n");
    for (
      const line of [
        'covered{venue="BINANCE",symbol="AUSDT",stream="book"} 1',
        'covered{venue="BINANCE",symbol="BUSDT",stream="book"} 0',
        'last_evidence_timestamp_seconds{venue="BINANCE",symbol="BUSDT",stream="book"} 0',
        'lag_seconds{provider="binance",source="0",socket="0"} 0',
        'audits_total{venue="BINANCE",symbol="AUSDT"} 0',
      ]
    ) assert.ok(metrics.includes(`orderflow_${line}`), line);
  } finally {
    await recorder.stop().finally(() => venue.server.close());
  }
});
