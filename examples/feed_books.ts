// Counts an NSE feed and builds its books. Without a path, it uses a small invented feed.
//
//   deno run --allow-read examples/feed_books.ts [FEED]
import process from "node:process";
import { FeedReader, formatDecimal, formatMessage, OrderBookBuilder, sampleFeed } from "../mod.ts";

await using reader = new FeedReader(process.argv[2] ?? sampleFeed(10_000));
const { totalMessages, tokens } = await reader.summary();
console.log(`${totalMessages} messages; the first trades:`);
for (const trade of await reader.selectTrades(3)) console.log(formatMessage(trade));

const books = new OrderBookBuilder();
await books.applyAll(reader);
for (const { token } of tokens.slice(0, 3)) {
  const { bid, ask } = books.top(token);
  console.log(
    `token ${token}: ${bid && formatDecimal(bid.price, 2)} / ${ask && formatDecimal(ask.price, 2)}`,
  );
}
