import type { CaptureContext, FrameReader } from "../../adapters/shared/frame_reader.ts";
import { Outbox } from "../../adapters/shared/outbox.ts";
import type { Provider } from "../../adapters/shared/provider.ts";
import { type Proofs, SymbolOutput } from "../../adapters/shared/symbol_output.ts";
import { Timeline } from "../../adapters/shared/timeline.ts";
import { loadChange, loadMessage } from "../../core/convert.ts";
import { concerns, type Evidence } from "../../core/coverage.ts";
import { add, type Exact, higher } from "../../core/decimal.ts";
import { type Gap, keyOf, type StreamName, STREAMS } from "../../core/events.ts";
import type { Message } from "../../core/message.ts";
import { Row } from "../../core/row.ts";
import { msOf, nanosInMsOf, nsOfVenueTime, timesOf } from "../../core/time.ts";
import type { Intake, SymbolFacts, SymbolIntake } from "../importer.ts";
import type { TimedFrame } from "./capture_lines.ts";

/** One symbol of a capture, on its way from a venue's rules to the intake. */
interface Lane {
  readonly output: SymbolOutput;
  readonly facts: SymbolFacts;
  tradeEvidence: Evidence;
  /** Each stream is declared with its first event, when the kind of its ids is known. */
  readonly intakes: Partial<Record<StreamName, SymbolIntake>>;
  lastTradeId: Exact | undefined;
  /** Whether the rules have told of a loss since that trade. */
  hasLostTrades: boolean;
}

/** Runs a venue's rules on the frames of a capture, by the capture's own clock. */
export class CaptureRun implements CaptureContext {
  readonly market: string | undefined;
  readonly timeline: Timeline;
  readonly #provider: Provider;
  readonly #intake: Intake;
  readonly #days: SymbolFacts["days"];
  readonly #outbox = new Outbox(Infinity);
  readonly #lanes = new Map<string, Lane>();
  readonly #reader: FrameReader;
  readonly #row = new Row({ venue: "", symbol: "" });
  #ns: bigint;
  #nowMs = 0;
  #elapsedMs = 0;

  constructor(
    provider: Provider,
    market: string | undefined,
    startNs: bigint,
    days: SymbolFacts["days"],
    intake: Intake,
  ) {
    this.market = market;
    this.#provider = provider;
    this.#intake = intake;
    this.#days = days;
    this.#setClock(this.#ns = startNs);
    this.timeline = new Timeline({ now: () => this.#nowMs, elapsed: () => this.#elapsedMs });
    this.#reader = provider.captures!.readerOf(this);
  }

  read(frame: TimedFrame): void {
    this.#setClock(this.#ns = frame.ns);
    this.timeline.heardAtMs = this.#elapsedMs;
    try {
      this.#reader.read(frame);
    } finally {
      this.#pass();
    }
  }

  end(): void {
    this.#reader.end?.();
    for (const { output, intakes, tradeEvidence } of this.#lanes.values()) {
      output.end();
      for (const stream of STREAMS) {
        const { kind, last } = output.evidence[stream];
        // Signs of life are no evidence here: the capture may lack frames and not say so.
        const evidence = stream === "trades" ? tradeEvidence : kind;
        if (!last || evidence === "liveness" || evidence === "assumed") continue;
        const { exchange, receive } = output.momentOf(last);
        intakes[stream]?.reach(stream, timesOf(exchange, receive), evidence);
      }
    }
    this.#pass();
  }

  outputOf(symbol: string, proofs: Proofs, ownVenue?: string): SymbolOutput {
    const { markets } = this.#provider;
    const venue = ownVenue ?? markets?.[this.market ?? ""]?.venue;
    const id = { venue: venue ?? "", symbol };
    let lane = this.#lanes.get(keyOf(id));
    if (lane) return lane.output;
    const likelyVenues = Object.values(markets ?? {}).map((market) => market.venue);
    this.#lanes.set(
      keyOf(id),
      lane = {
        output: new SymbolOutput(id, this.#outbox, this.timeline, proofs),
        facts: { venue, symbol, likelyVenues, tradeIds: "none", isOrdered: true, days: this.#days },
        tradeEvidence: proofs.trades,
        intakes: {},
        lastTradeId: undefined,
        hasLostTrades: false,
      },
    );
    return lane.output;
  }

  setTradeEvidence({ id }: SymbolOutput, evidence: Evidence): void {
    this.#lanes.get(keyOf(id))!.tradeEvidence = evidence;
  }

  storedBook({ id }: SymbolOutput, venueMs: number): Message | undefined {
    return this.#intake.storedBook?.(this.#lanes.get(keyOf(id))!.facts, nsOfVenueTime(venueMs));
  }

  skip(what: string, count?: number): void {
    this.#intake.count("skipped", what, count);
  }

  #setClock(ns: bigint): void {
    this.#nowMs = Number(ns / 1000n) / 1000;
    this.#elapsedMs = Math.max(this.#elapsedMs, this.#nowMs);
  }

  #pass(): void {
    for (const item of this.#outbox.take()) {
      const lane = this.#lanes.get(keyOf(item.id))!;
      if ("message" in item) this.#passMessage(lane, item.message);
      else if ("gap" in item && item.gap.toNs !== undefined) this.#passGap(lane, item.gap);
    }
  }

  #intakeOf(lane: Lane, stream: StreamName): SymbolIntake {
    const tradeIds = lane.tradeEvidence === "ids" ? "consecutive" : "none";
    return lane.intakes[stream] ??= this.#intake.symbol({ ...lane.facts, tradeIds });
  }

  #passMessage(lane: Lane, message: Message): void {
    // A reading of the clock has no room for nanoseconds.
    if (Math.abs(message.recvMs + message.recvNanosInMs / 1e6 - this.#nowMs) < 0.002) {
      [message.recvMs, message.recvNanosInMs] = [msOf(this.#ns), nanosInMsOf(this.#ns)];
    }
    if (message.kind !== "trade") return this.#intakeOf(lane, "book").book(message);
    const intake = this.#intakeOf(lane, "trades");
    const row = loadChange(loadMessage(this.#row, message), message.changes, 0);
    const [id, { size }] = [message.venueSeq, row];
    if (lane.tradeEvidence === "ids") {
      // The rules drop placeholders, whose ids are not missing.
      row.size = 0;
      const lastId = lane.hasLostTrades ? id! : lane.lastTradeId ?? id!;
      for (row.venueSeq = add(lastId, 1); row.venueSeq < id!; row.venueSeq = add(row.venueSeq, 1)) {
        intake.trade(row);
      }
      [lane.lastTradeId, lane.hasLostTrades] = [higher(lastId, id!), false];
    }
    [row.venueSeq, row.size] = [id, size];
    intake.trade(row);
  }

  #passGap(lane: Lane, gap: Gap): void {
    for (const stream of STREAMS.filter((name) => concerns(gap, name))) {
      if (stream === "trades") lane.hasLostTrades = true;
      // The ids themselves show what is missing.
      if (stream === "book" || lane.tradeEvidence !== "ids") lane.intakes[stream]?.gap({ ...gap, stream });
    }
  }
}
