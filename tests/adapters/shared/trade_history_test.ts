import assert from "node:assert/strict";
import { test } from "node:test";
import { fetchFromHole } from "../../../lib/adapters/shared/trade_history.ts";
import { T0 } from "../../support/events.ts";
import { at } from "../../support/frames.ts";

const HOLE = { firstId: 5n, lastId: 8n, span: [T0, T0 + 1_000_000_000n] } as const;
const trade = (venueSeq: number, ms = 0) => (
  { venueSeq, exchangeMs: at(ms), exchangeNanosInMs: 0, recvMs: at(0), recvNanosInMs: 0 }
);

test("a hole gets only its own ids, each once and in order", async () => {
  const asked = [];
  const page = (...query) => (asked.push(query), Promise.resolve([8, 4, 5, 9, 7, 5].map((id) => trade(id))));
  assert.deepEqual(await fetchFromHole({ page }, "AB", HOLE), [trade(5), trade(7), trade(8)]);
  assert.deepEqual(asked, [["AB", 5n, 4]]);
});

test("a trade that is dated more than a minute outside its hole is refused", async () => {
  const fetched = (ms: number) =>
    fetchFromHole({ page: () => Promise.resolve([trade(5), trade(6, ms)]) }, "AB", HOLE);
  for (const ms of [-60_000, 61_000]) assert.deepEqual(await fetched(ms), [trade(5), trade(6, ms)]);
  for (const ms of [-60_001, 61_001]) {
    await assert.rejects(fetched(ms), /the venue dates trade 6 2026-01-0.*outside the gap; check/);
  }
});
