// Records a simulated market for a second, then reads it back: events, the book, and bars.
//
//   deno run --allow-read --allow-write examples/record_and_analyse.ts data
import process from "node:process";
import { bars, formatDecimal, PriceBook, Recorder, RollingStore } from "../mod.ts";

const root = process.argv[2] ?? "data";
const id = { venue: "SIM", symbol: "DEMO" };

await new Recorder({
  root,
  sources: [{ provider: "mock", endpoint: "mock://market", symbols: [id.symbol] }],
  durationMs: 1000,
}).run();

const book = new PriceBook();
for await (
  const event of new RollingStore(root).replay(id, { onGap: (gap) => console.log("gap:", gap.cause) })
) {
  book.apply(event);
}
const { bids, asks, priceScale } = book.depth(1);
console.log(
  `best bid ${formatDecimal(bids[0].price, priceScale)}, best ask ${
    formatDecimal(asks[0].price, priceScale)
  }`,
);

for await (const bar of bars({ root, ...id }, { trades: 20 })) {
  console.log(
    `close ${formatDecimal(bar.close, bar.priceScale)}, delta ${formatDecimal(bar.delta, bar.sizeScale)}`,
  );
}
