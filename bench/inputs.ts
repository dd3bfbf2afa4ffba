import { SIMULATED_SCALE, SimulatedMarket } from "../lib/adapters/mock/simulated_market.ts";
import type { Message } from "../lib/core/message.ts";
import { StoreWriter } from "../lib/persist/write/store_writer.ts";
import { prepared, PROJECT, run } from "./harness.ts";

export const START_MS = Date.UTC(2026, 0, 5);

export const native = (name: "baseline" | "make_feed"): Promise<string> =>
  prepared(name, (path) => run(["g++", "-O3", "-march=native", "-o", path, `${PROJECT}bench/${name}.cpp`]));

export const feedOf = (millions: number): Promise<string> =>
  prepared(
    `feed-${millions}m.bin`,
    async (path) => run([await native("make_feed"), path, `${millions}000000`]),
  );

/** A store of the simulated market, as the recorder writes it: one file a stream, or sealed segments. */
export function storeOf(millions: number, form: "plain" | "sealed"): Promise<string> {
  return prepared(`store-${millions}m-${form}`, async (root) => {
    const store = new StoreWriter(root, {
      rotation: form === "plain" ? { maxBytes: Infinity, everyMs: Infinity } : {},
    });
    const writer = store.writerOf({ venue: "SIM", symbol: "DEMO" });
    const market = new SimulatedMarket(1);
    let [events, seq] = [0, 0];
    const append = (kind: Message["kind"], changes: Message["changes"]): void => {
      const ms = START_MS + 5 * ++seq;
      const times = {
        exchangeMs: ms,
        exchangeNanosInMs: 0,
        recvMs: ms + 2,
        recvNanosInMs: seq * 7919 % 1000 * 1000,
      };
      events += writer.appendMessage({ kind, changes, venueSeq: seq, ...SIMULATED_SCALE, ...times }, seq);
    };
    append("snapshot", market.opening());
    while (events < millions * 1e6) {
      const { trade, levels } = market.step();
      if (trade) append("trade", [trade]);
      append("diff", levels);
    }
    await store.close();
  });
}
