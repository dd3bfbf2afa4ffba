// A bridge for `record --provider rithmic` that invents its data. A real one replaces `invent` with
// the callbacks of Rithmic's own API. docs/rithmic-bridge.md has the protocol.
//
//   deno run --allow-net=127.0.0.1 --allow-env examples/rithmic_bridge.ts 8765
import process from "node:process";
// @ts-types="npm:@types/ws@8.18.2"
import { WebSocketServer } from "ws";

const server = new WebSocketServer({ host: "127.0.0.1", port: Number(process.argv[2] ?? 8765), path: "/ws" });
server.on("listening", () => console.log(`ws://127.0.0.1:${(server.address() as { port: number }).port}/ws`));
let sequence = 0;

/** A book of three levels a side, and a trade. Prices are integers; `price_scale` places the point. */
function invent(): object[] {
  const size = (): number => 1 + Math.floor(Math.random() * 40);
  const isBuy = Math.random() < 0.5;
  return [
    ...[0, 1, 2].flatMap((level) => [
      { type: "book", side: "bid", level, price: 505_000 - 25 * level, size: size() },
      { type: "book", side: "ask", level, price: 505_025 + 25 * level, size: size() },
    ]),
    { type: "trade", aggressor_side: isBuy ? "buy" : "sell", price: isBuy ? 505_025 : 505_000, size: size() },
  ];
}

server.on("connection", (socket) => {
  const subscribed = new Map<string, { venue: string; symbol: string }>();
  const send = (frame: object): void => socket.send(JSON.stringify(frame));
  const timer = setInterval(() => {
    // Nanoseconds pass 2^53, so they go as a string.
    const ts_exchange_ns = `${Date.now()}000000`;
    for (const id of subscribed.values()) {
      for (const event of invent()) {
        send({ ...event, ...id, price_scale: 2, sequence: ++sequence, ts_exchange_ns });
      }
    }
  }, 100);
  socket.on("close", () => clearInterval(timer)).on("error", console.error).on("message", (data) => {
    try {
      const { type, venue, symbol } = JSON.parse(String(data));
      if (type === "heartbeat_probe") send({ type: "heartbeat" });
      if (type === "unsubscribe") subscribed.delete(`${venue}/${symbol}`);
      if (type !== "subscribe") return;
      subscribed.set(`${venue}/${symbol}`, { venue, symbol });
      send({ type: "subscribed" });
    } catch {
      send({ type: "error", message: "a frame is not a JSON object" });
    }
  });
});
