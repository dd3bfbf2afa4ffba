// tardis-dev's mapper and OrderBook on the same frames. It stores nothing.
const { readFileSync } = require("node:fs");
const process = require("node:process");
const { normalizeBookChanges, normalizeTrades, OrderBook } = require("tardis-dev");

const { snapshots, frames } = JSON.parse(readFileSync(process.argv[2], "utf8"));
const mappers = [normalizeBookChanges, normalizeTrades].map((make) => make("binance-futures", new Date()));
const books = new Map(Object.keys(snapshots).map((symbol) => [symbol, new OrderBook()]));

function take(message) {
  const now = new Date();
  for (const mapper of mappers) {
    if (!mapper.canHandle(message)) continue;
    for (const event of mapper.map(message, now)) {
      if (event.type === "book_change") books.get(event.symbol).update(event);
    }
  }
}

for (const [symbol, body] of Object.entries(snapshots)) {
  take({ stream: `${symbol.toLowerCase()}@depthSnapshot`, generated: true, data: JSON.parse(body) });
}
const start = performance.now();
for (const frame of frames) take(JSON.parse(frame));
const ms = performance.now() - start;
const result = [...books.values()].map((book) =>
  [...book.bids(), ...book.asks()].map(({ price, amount }) => [price, amount])
);
console.log(JSON.stringify({ ms, result }));
