/**
 * NSE's binary order-by-order feed: reading, counting, books and contract files.
 *
 * @module
 */
export type { Depth, Level, TopOfBook } from "../book/depth.ts";
export { type Contract, Contracts } from "./contracts.ts";
export { FeedError } from "./feed_error.ts";
export {
  type FeedMessage,
  formatMessage,
  type HeartbeatMessage,
  MessageBatch,
  type MessageHeader,
  type OrderMessage,
  type TickMessage,
  type TradeMessage,
} from "./decode/feed_message.ts";
export type {
  FeedFile,
  FeedInput,
  FeedOptions,
  MessageSelection,
  OneFeedInput,
} from "./input/feed_options.ts";
export { FeedReader } from "./feed_reader.ts";
export { OrderBookBuilder } from "./books/order_book_builder.ts";
export { sampleFeed } from "./sample_feed.ts";
export type { Segment } from "./market_segment.ts";
export type { GroupReport } from "./input/groups.ts";
export type { StreamReport } from "./input/sequence.ts";
export { type FeedSummary, formatSummary } from "./decode/summary.ts";
