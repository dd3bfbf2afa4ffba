import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { captures } from "../../../lib/adapters/cqg/captures.ts";
import { encode } from "../../../lib/adapters/cqg/protobuf.ts";
import { ServerMsg } from "../../../lib/adapters/cqg/schema.ts";
import { importFiles } from "../../../lib/ingest/import_files.ts";
import { contentOf } from "../../recorder/frames_support.ts";
import { dirTest } from "../../support/basics.ts";
import { quote } from "../../support/fake_cqg.ts";
import { at } from "../../support/frames.ts";
import { captured } from "../captured.ts";

const [TRADE, BID, ASK] = [0, 3, 4];
const baseTime = "2026-01-05T00:00:00";
const NO_LOGON = ["skipped frames without their logon"];
const UNRESOLVED = ["skipped frames of contracts that the capture does not resolve"];

function session() {
  const capture = captured(captures);
  const send = (ms: number, message: object) => capture.read(ms, "ws", encode(ServerMsg, message));
  const logon = (ms: number, more = {}) => send(ms, { logonResult: { baseTime, ...more } });
  const report = (ms: number, id: number, contractId: number, contractSymbol?: string, more = {}) =>
    send(ms, {
      informationReports: [{
        id,
        symbolResolutionReport: {
          contractMetadata: { contractId, contractSymbol, correctPriceScale: 0.5, ...more },
        },
      }],
    });
  const status = (ms: number, fields: object) =>
    send(ms, { marketDataSubscriptionStatuses: [{ contractId: 7, ...fields }] });
  const data = (ms: number, quotes?: object[], more = {}) =>
    send(ms, { realTimeMarketData: [{ contractId: 7, quotes, ...more }] });
  const trade = (ms: number, contractId = 7) => data(ms, [quote(TRADE, 9, 2)], { contractId });
  return { ...capture, send, logon, report, status, data, trade };
}

/** A session in which contract 7, EPH, has had a snapshot at 10 ms. */
function running() {
  const run = session();
  run.logon(0);
  run.report(0, 1, 7, "EPH");
  assert.deepEqual(run.data(10, [quote(BID, 8, 3)], { isSnapshot: true }), ["EPH snapshot #1 @10 B4x3"]);
  return run;
}

test("only an address of CQG's own is recognized", () => {
  for (const url of ["wss://api.cqg.com", "wss://demo-1.api.cqg.com:443/x"]) {
    assert.equal(captures.marketAt(url), "", url);
  }
  for (
    const url of [
      "ws://api.cqg.com",
      "x wss://api.cqg.com",
      "wss://api.cqg.com.invalid",
      "wss://api.cqg.com-x.invalid",
      "wss://api.cqg.comx",
      "wss://a.invalid/api.cqg.com",
    ]
  ) assert.equal(captures.marketAt(url), undefined, url);
});

test("data counts only after a successful logon and its contract's resolution", () => {
  const { outputs, read, logon, report, trade, send } = session();
  assert.deepEqual([trade(1), logon(2, { resultCode: 100 }), trade(3)], [NO_LOGON, NO_LOGON, NO_LOGON]);
  assert.deepEqual([logon(4, { resultCode: 99 }), trade(5)], [[], UNRESOLVED]);
  report(6, 1, 7, "OLD", { deleted: true });
  report(6, 1, 7);
  send(6, { informationReports: [{ id: 1, statusCode: 104 }, { id: 1 }] });
  assert.deepEqual([trade(7), outputs.size], [UNRESOLVED, 0]);
  assert.deepEqual([report(8, 1, 7, "EPH"), read(8, "http", { id: 5, symbol: "X" })], [[], []]);
  assert.deepEqual([trade(9), trade(10, 8)], [["EPH trade #1 @9 U4.5x2"], UNRESOLVED]);
  assert.deepEqual(read(11, "ws", "{}"), ["failed: it is text, not protobuf"]);
  report(12, 2, 8, "NQH");
  assert.deepEqual([trade(13), trade(14, 8)], [["EPH trade #2 @13 U4.5x2"], ["NQH trade #3 @14 U4.5x2"]]);
  assert.deepEqual([...outputs.keys()], ["CQG/EPH", "CQG/NQH"]);
  assert.deepEqual(outputs.get("CQG/EPH")!.proofs, { book: "liveness", trades: "liveness" });
});

test("kept requests give the names, and a report that answers none of them is left out", () => {
  const { outputs, read, logon, report, trade } = session();
  logon(0);
  for (const body of [{ id: "1", symbol: "X" }, { id: 1, symbol: 5 }]) read(0, "sent", body);
  report(0, 1, 6, "OWN");
  assert.deepEqual(read(0, "sent", { id: 2, symbol: "EP" }), []);
  read(0, "sent", { id: 3, symbol: "ES" });
  for (const [id, contractId] of [[2, 7], [3, 7], [4, 8]]) report(0, id, contractId, `FULL${contractId}`);
  assert.deepEqual(trade(5), ["EP trade #1 @5 U4.5x2", "ES trade #2 @5 U4.5x2"]);
  assert.deepEqual([trade(6, 8), [...outputs.keys()]], [UNRESOLVED, ["CQG/OWN", "CQG/EP", "CQG/ES"]]);
  logon(7, { serverTime: 7 });
  report(8, 2, 9, "NEXT");
  assert.deepEqual(trade(9, 9), ["NEXT trade #3 @9 U4.5x2"], "requests hold for one logon");
});

test("before a snapshot only trades are used, with the times of the quotes that are left out", () => {
  const { logon, report, data } = session();
  logon(0);
  report(0, 1, 7, "EPH");
  const quotes = [{ ...quote(BID, 8, 3), quoteUtcTime: 4 }, quote(TRADE, 9, 2)];
  assert.deepEqual(data(5, quotes), ["EPH trade #1 @4 U4.5x2", "skipped book changes without a snapshot"]);
  assert.deepEqual(
    [data(6), data(7, [quote(ASK, 12, 1)], { isSnapshot: true })],
    [[], ["EPH snapshot #2 @6 A6x1"]],
  );
  assert.deepEqual(report(8, 1, 7, "EPH"), [], "the same report again keeps the book");
  assert.deepEqual(data(9, [{ ...quote(BID, 8, 3), quoteUtcTime: 8 }]), ["EPH diff #3 @8 B4x3"]);
});

test("each way in which a session ends is a gap, and its contracts' ids end with it", () => {
  for (
    const [end, why, after, ...more] of [
      [(run) => run.read(20, "closed"), "the connection ended", NO_LOGON],
      [(run) => run.read(20, "opened"), "the connection ended", NO_LOGON],
      [(run) => run.send(20, { loggedOff: { logoffReason: 1 } }), "CQG ended the session", NO_LOGON],
      [(run) => run.logon(20, { serverTime: 20 }), "a new session began", UNRESOLVED],
      [(run) => run.logon(20, { baseTime: "2026-01-05T00:00:01" }), "a new session began", UNRESOLVED],
      [
        (run) => run.read(20, "ws", new Uint8Array([0])),
        "a message could not be used",
        NO_LOGON,
        "failed: it is not valid protobuf (a field has the number 0)",
      ],
    ]
  ) {
    const run = running();
    // A logoff is itself a sign of life.
    const ms = why.startsWith("CQG") ? 20 : 10;
    assert.deepEqual(end(run), [`EPH both disconnect ${ms}.. ${ms}.. (${why})`, ...more]);
    assert.deepEqual(run.trade(30), after);
  }
  const { logon, trade } = running();
  assert.deepEqual([logon(20), trade(30)], [[], ["EPH trade #2 @30 U4.5x2"]], "a file repeats its logon");
});

test("a status ends, interrupts or narrows its own contract's subscription", () => {
  const refused = ["EPH both refused 10.. 10.. (the subscription ended)"];
  for (
    const [fields, lines] of [
      [{ statusCode: 100, level: 4 }, refused],
      [{ level: 0 }, refused],
      [{ statusCode: 1 }, ["EPH both interrupted 10.. 10.."]],
      [{ statusCode: 99 }, []],
      [{ level: 4 }, []],
      [{ contractId: 8, level: 0 }, []],
      [{ level: 1 }, [
        "EPH book no-depth 10.. 10.. (CQG granted level 1 for EPH, not 4: it has no book)",
        "EPH snapshot #2 @20 B4x0",
      ]],
    ]
  ) assert.deepEqual(running().status(20, fields), lines, JSON.stringify(fields));
});

test("a status waits for its contract's resolution, but not beyond its logon", () => {
  for (const isSameLogon of [true, false]) {
    const { logon, status, report } = session();
    logon(0);
    status(0, { statusCode: 1 });
    if (!isSameLogon) logon(0, { serverTime: 0 });
    assert.deepEqual(report(5, 1, 7, "EPH"), isSameLogon ? ["EPH both interrupted 5.. 5.."] : []);
  }
});

test("a name that stands for another contract has rolled, within a logon or between two", () => {
  const { read, logon, report, trade } = session();
  const begin = (ms: number) => (logon(ms, { serverTime: ms }), read(ms, "sent", { id: 1, symbol: "EP" }));
  begin(0);
  report(0, 1, 7, "EPH");
  trade(10);
  begin(10);
  assert.deepEqual(report(10, 1, 8, "EPH"), []);
  begin(10);
  assert.match(report(10, 1, 8, "EPM").join(), /^EP both contract-roll [\d. ]+\(from EPH to EPM\)$/);
  report(20, 1, 9, "EPU");
  assert.deepEqual([trade(30, 8), trade(30, 9)], [UNRESOLVED, ["EP trade #2 @30 U4.5x2"]]);
});

test("the server's time and the quotes' times set the venue's clock", () => {
  const { frames, outputs, logon, report, send, data } = session();
  logon(0, { serverTime: 500 });
  assert.equal(frames.timeline.venueNowMs(), at(500));
  send(10, { pong: { pongUtcTime: 610 } });
  assert.equal(frames.timeline.venueNowMs(), at(610));
  report(10, 1, 7, "EPH", { marketDataDelay: 100 });
  data(20, [{ ...quote(TRADE, 9, 2), quoteUtcTime: 700 }]);
  assert.deepEqual(outputs.get("CQG/EPH")!.evidence.trades.last, { elapsedMs: 20, venueMs: at(800) });
});

dirTest("a kept part without its run's beginning is stored under the name that was recorded", async (dir) => {
  const binary = (message: object) => ({
    kind: "binary",
    body: Buffer.from(encode(ServerMsg, message)).toString("base64"),
  });
  const contractMetadata = { contractId: 7, contractSymbol: "F.US.EPH27", correctPriceScale: 1 };
  const lines = [
    { kind: "header", version: 1, provider: "cqg", run: "r", part: 3 },
    binary({ logonResult: { baseTime } }),
    { kind: "sent", body: '{"id":1,"symbol":"EP"}' },
    binary({ informationReports: [{ id: 1, symbolResolutionReport: { contractMetadata } }] }),
    binary({ realTimeMarketData: [{ contractId: 7, quotes: [quote(TRADE, 9, 2)] }] }),
  ].map((line, i) => `${JSON.stringify({ t: String(at(0) / 1000 + i), ...line })}\n`);
  writeFileSync(`${dir}/part.jsonl`, lines.join(""));
  await importFiles([`${dir}/part.jsonl`], { root: `${dir}/store`, onWarning() {} });
  assert.deepEqual(
    contentOf(`${dir}/store`).map(({ id, events }) => [id, events.map(({ price }) => price)]),
    [[{ venue: "CQG", symbol: "EP" }, [9n]]],
  );
});
