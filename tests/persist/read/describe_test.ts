import assert from "node:assert/strict";
import { describeSymbol } from "../../../lib/persist/read/describe.ts";
import { dirTest } from "../../support/basics.ts";
import { jsonOf, ns } from "../../support/store_files.ts";
import { addition, book, logOf, mark, OPENING, stored, trade } from "./fixtures.ts";

dirTest("a description counts readable events, and goes by time where lines are late or removed", (dir) => {
  const facts = (files) => {
    const { bookEvents, trades, firstNs, lastNs } = describeSymbol(stored(dir, files));
    return [bookEvents, trades, firstNs, lastNs];
  };
  assert.deepEqual(facts({ book: [book(1, 5, OPENING), "{}", book(2, 9)], trades: [trade(3, 7)] }), [
    1,
    1,
    ns(5.5),
    ns(9.5),
  ]);
  assert.deepEqual(
    facts({ trades: [trade(1, 20), trade(2, 10)], additions: logOf(addition(1, 2, { trades: [10, 10] })) }),
    [0, 2, ns(10.5), ns(20.5)],
  );
  assert.deepEqual(facts({ "1.removed": mark(1, 2, 8) }), [0, 0, undefined, ns(8.5)]);
});

dirTest("the covered share goes by the chosen clock", (dir) => {
  const gap = {
    stream: "trades",
    cause: "x",
    from_ns: ns(2),
    to_ns: ns(4),
    from_exchange_ns: ns(2),
    to_exchange_ns: ns(6),
  };
  const folder = stored(dir, { trades: [trade(1), trade(9)], "gaps.jsonl": [jsonOf(gap)] });
  const [received, happened] = [describeSymbol(folder), describeSymbol(folder, "exchange")];
  assert.deepEqual([received.gaps, received.coverage, happened.coverage], [1, 0.75, 0.5]);
});
