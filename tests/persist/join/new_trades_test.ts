import assert from "node:assert/strict";
import { Coverage } from "../../../lib/core/coverage.ts";
import { joinNs } from "../../../lib/core/time.ts";
import { NewTrades } from "../../../lib/persist/join/new_trades.ts";
import { dirTest } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { bookLine, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";
import { gapIn, incomingOf, secondOf, span, tradeAt } from "./support.ts";

/** What passes, each as its two times, and what was found out. A stored trade is its second, id and other keys. */
function sifted(dir: string, { stored = [], claims = [], gaps = [], events, spans = [] }) {
  const lines = stored.map(([second, venue_seq, fields], i) =>
    tradeLine(i + 1, { venue_seq, ts_exchange_ns: ns(second), ts_recv_ns: ns(second), ...fields })
  );
  const [incoming, watch] = [incomingOf(events, spans), watchedDisk()];
  const news = new NewTrades(
    writeFiles(dir, { "trades.jsonl": lines }, ID, watch.disk),
    new Coverage(ID, { streams: ["book", "trades"], claims, gaps }),
    incoming,
  );
  const passed = [];
  for (let row; (row = news.next());) {
    const [sent, received] = [joinNs(row.exchangeMs, 0), joinNs(row.recvMs, row.recvNanosInMs)].map(secondOf);
    passed.push(row.isFilled ? `${sent} filled ${received}` : sent);
  }
  news.close();
  assert.deepEqual([incoming.open, watch.openFiles], [0, 0]);
  const conflict = news.conflictMs && secondOf(joinNs(news.conflictMs, 0));
  return { passed, known: news.known, disputed: news.disputed, conflict };
}
const NOTHING = { passed: [], known: 0, disputed: [], conflict: undefined };

function check(dir: string, cases) {
  for (const [i, [given, expected]] of cases.entries()) {
    assert.deepEqual(sifted(dir, given), { ...NOTHING, ...expected }, `case ${i}`);
  }
}

dirTest("a trade is known by its id, its amounts, its side and its time to a millisecond", (dir) => {
  const stored = [[20, 7]];
  const withIds = [span("trades", 1, 2), span("trades", 3, 4, { ids: [1n, 2n] })];
  const textId = [[20, 7, { trade_id: "a" }]];
  check(dir, [
    ...[19.999, 20, 20.001].map((second) => [{ stored, events: [tradeAt(second, 7)] }, { known: 1 }]),
    ...[19.998, 20.002].map((second) => [{ stored, events: [tradeAt(second, 7)] }, { passed: [second] }]),
    [{ stored, events: [tradeAt(20, 8)] }, { passed: [20] }],
    [{ stored, events: [tradeAt(20, 7), tradeAt(20, 7)] }, { passed: [20], known: 1 }],
    ...[{ price: 1n }, { size: 2n }, { aggressor: "Bid" }].flatMap((fields) => [
      [{ stored, events: [tradeAt(20, 7, fields)] }, { passed: [20] }],
      [{ stored, events: [tradeAt(20, 7, fields)], spans: withIds }, { disputed: [7] }],
    ]),
    [
      { stored, events: [tradeAt(20, 7, { size: 2n }), tradeAt(20, 7)], spans: withIds },
      { disputed: [7], passed: [20] },
    ],
    [
      { stored, events: [tradeAt(20, 7, { size: 2n })], spans: [span("book", 1, 99, { ids: [1n, 2n] })] },
      { passed: [20] },
    ],
    [{ stored: textId, events: [tradeAt(20, 8, { tradeId: "a" })] }, { known: 1 }],
    [{ stored: textId, events: [tradeAt(20, 7, { tradeId: "b" })] }, { passed: [20] }],
    [
      { stored: [[20], [20], [21]], events: [20, 20, 20, 21.001].map((second) => tradeAt(second)) },
      { known: 2, passed: [20, 21.001] },
    ],
    // Ids that start again are told apart by their time.
    [
      { stored: [[20, 7], [28, 7], [35, 7]], events: [20, 28, 35].map((second) => tradeAt(second, 7)) },
      { known: 3 },
    ],
    // The order of ids may differ from that of time by ten seconds.
    [
      {
        stored: [[20, 1], [30, 2], [31, 3]],
        events: [tradeAt(20, 9), tradeAt(30, 2), tradeAt(20, 1), tradeAt(31, 3)],
      },
      { known: 3, passed: [20] },
    ],
  ]);
});

dirTest("two sides conflict where more trades are lacking in claimed time than are shared", (dir) => {
  const claims = [span("trades", 20, 30)];
  check(dir, [
    ...[20, 30].map((second) => [{ claims, events: [tradeAt(second, 1)] }, { passed: [second] }]),
    ...[20.001, 29.999].map((second) => [
      { claims, events: [tradeAt(second, 1)] },
      { passed: [second], conflict: second },
    ]),
    [
      { claims: [span("trades", 20, 30, { evidence: "assumed" })], events: [tradeAt(25, 1)] },
      { passed: [25] },
    ],
    [{ claims, stored: [[22, 1]], events: [tradeAt(22, 1), tradeAt(25, 2)] }, { passed: [25], known: 1 }],
    [
      { claims, stored: [[22, 1]], events: [tradeAt(22, 1), tradeAt(25, 2), tradeAt(26, 3)] },
      { passed: [25, 26], known: 1, conflict: 25 },
    ],
    [{ spans: claims, stored: [[21, 1]], events: [tradeAt(29, 2)] }, { passed: [29], conflict: 21 }],
    [{ spans: claims, stored: [[29, 1]], events: [tradeAt(21, 2)] }, { passed: [21], conflict: 29 }],
    [{ spans: claims, stored: [[21, 1], [22, 2]], events: [tradeAt(21, 1)] }, { known: 1 }],
    [{ spans: claims, stored: [[19, 1], [31, 3]], events: [tradeAt(25, 2)] }, { passed: [25] }],
  ]);
});

dirTest("a trade within a gap is filled, and its id must be one that is missing", (dir) => {
  // Our clock is two seconds ahead of the exchange's.
  const lost = (from: number, to: number, fields = {}) =>
    gapIn("trades", from, to, { fromNs: ns(from + 2), toNs: ns(to + 2), ...fields });
  const ids = (first: bigint, last: bigint) => ({ firstMissingId: first, lastMissingId: last });
  const gaps = [lost(40, 50, ids(11n, 13n)), lost(20, 30, ids(5n, 7n)), lost(60, 70, ids(21n, 23n))];
  check(dir, [
    [
      {
        gaps,
        events: [[19.999, 4], [20, 5], [30, 7], [30.001, 8], [45, 12], [71, 24]].map((each) =>
          tradeAt(...each)
        ),
      },
      { passed: [19.999, "20 filled 22", "30 filled 32", 30.001, "45 filled 47", 71] },
    ],
    ...[6, 11, 13].map((id) => [{ gaps, events: [tradeAt(25, id)] }, { passed: ["25 filled 27"] }]),
    ...[4, 8, 10, 14].map((id) => [
      { gaps, events: [tradeAt(25, id)] },
      { passed: ["25 filled 27"], conflict: 25 },
    ]),
    [{ gaps: [lost(20, 30, { stream: "both" })], events: [tradeAt(25, 99)] }, { passed: ["25 filled 27"] }],
    ...[26, 25.0005].map((received) => [
      { gaps, events: [tradeAt(25, 6, { tsRecvNs: ns(received) })] },
      { passed: [`25 filled ${received}`] },
    ]),
    ...[{ stream: "book" }, { cause: "not-imported" }, { cause: "cut-off" }].map((fields) => [
      { gaps: [lost(20, 30, fields)], events: [tradeAt(25, 6)] },
      { passed: [25] },
    ]),
  ]);
});

dirTest("no trade is forgotten too soon in a long overlap", (dir) => {
  const stored = Array.from({ length: 4300 }, (_, i) => [i, i]);
  const events = stored.filter(([id]) => id !== 4100).map((each) => tradeAt(...each));
  check(dir, [[{ stored, events, spans: [span("trades", 0, 4300)] }, { known: 4299 }]]);
});

dirTest("stored trades are found by the exchange's clock, and a level is never taken for one", (dir) => {
  writeFiles(dir, { "book.jsonl": [bookLine(20, { venue_seq: 8, side: "Ask", size: 1 })] });
  const stored = [[20, 7, { ts_recv_ns: ns(500) }]];
  check(dir, [[{ stored, events: [tradeAt(20, 7), tradeAt(20, 8)] }, { known: 1, passed: [20] }]]);
});
