import type { MarketDataAdapter } from "../adapters/contract.ts";
import type { Item, Outbox } from "../adapters/outbox.ts";
import { QueuedAdapter } from "../adapters/queued_adapter.ts";
import { exact, shift } from "../core/decimal.ts";
import type { MarketEvent } from "../core/events.ts";
import { change, type Message, widenMessage } from "../core/message.ts";
import { SIDE_NAMES } from "../core/row.ts";
import { timesOf } from "../core/time.ts";
import { checkEvent } from "../persist/check_event.ts";

/** Whether two events that follow one another are levels of one venue message. */
function isSameMessage(a: MarketEvent, b: MarketEvent): boolean {
  return a.kind === "book" && b.kind === "book" && a.symbol === b.symbol && a.venue === b.venue &&
    (a.more ?? (a.sequence === b.sequence && a.tsRecvNs === b.tsRecvNs));
}

function itemsOf(events: readonly MarketEvent[]): Item[] {
  const items: Item[] = [];
  let message!: Message;
  events.forEach((event, i) => {
    checkEvent(event);
    const { venue, symbol, priceScale, sizeScale } = event;
    if (i === 0 || !isSameMessage(events[i - 1], event)) {
      const kind = event.kind === "trade" ? "trade" : event.snapshot ? "snapshot" : "diff";
      message = {
        kind,
        venueSeq: exact(event.sequence),
        changes: [],
        priceScale,
        sizeScale,
        ...timesOf(event.tsExchangeNs, event.tsRecvNs),
      };
      items.push({ id: { venue, symbol }, message });
    }
    widenMessage(message, {
      priceScale: Math.max(priceScale, message.priceScale),
      sizeScale: Math.max(sizeScale, message.sizeScale),
    });
    const side = SIDE_NAMES.indexOf(event.kind === "book" ? event.side : event.aggressor);
    const size = event.kind === "book" && event.action === "Delete" ? 0 : exact(event.size);
    message.changes.push(
      change(
        side,
        shift(exact(event.price), message.priceScale - priceScale),
        shift(size, message.sizeScale - sizeScale),
      ),
    );
  });
  return items;
}

/** Polls any adapter for whole messages and gaps. The built-in ones hand them over as they are. */
export function takeItems(adapter: MarketDataAdapter): Item[] {
  if (adapter instanceof QueuedAdapter) return adapter.drain();
  const items = itemsOf(adapter.poll());
  for (const gap of adapter.pollGaps?.() ?? []) {
    // A gap's notice goes before the first message that follows its end.
    const isLater = (item: Item): boolean =>
      "message" in item && gap.toNs !== undefined && item.message.recvMs >= Number(gap.toNs / 1_000_000n);
    const at = items.findIndex(isLater);
    items.splice(at < 0 ? items.length : at, 0, { id: gap, gap });
  }
  return items;
}

/** Has a built-in adapter offer its items between polls too. */
export function offerBatches(adapter: MarketDataAdapter, onBatch: Outbox["onBatch"]): void {
  if (adapter instanceof QueuedAdapter) adapter.offerBatches(onBatch);
}
