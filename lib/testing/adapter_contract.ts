import assert from "node:assert/strict";
import { AdapterError, type MarketDataAdapter, type SubscribeRequest } from "../adapters/contract.ts";
import { sleep } from "../core/clock.ts";
import type { Gap, MarketEvent, SymbolId } from "../core/events.ts";
import { LIMITS } from "../core/limits.ts";
import type { LoopbackServer } from "./loopback_server.ts";

/** A fresh adapter, and the venue that a test plays for it. */
export interface AdapterHarness {
  /** Not connected yet. Give it a silence timeout of a second or so. */
  readonly adapter: MarketDataAdapter;
  /** A symbol that the venue has. */
  readonly request: SubscribeRequest;
  /** The venue's server. Without one, the tests of the connection do not apply. */
  readonly server?: LoopbackServer;
  /** Sends one new trade, once for each time that the venue was asked for the symbol. */
  sendTrade(): void;
}

/** One rule of the contract, for any test runner. */
export interface ContractTest {
  /** What it checks. */
  readonly name: string;
  /** Rejects if the rule is broken. */
  run(): Promise<void>;
}

const PATIENCE_MS = 15_000;
/** Long enough for anything that is on its way over loopback. */
const SETTLE_MS = 600;

class Session {
  readonly harness: AdapterHarness;
  readonly adapter: MarketDataAdapter;
  readonly trades: MarketEvent[] = [];
  readonly gaps: Gap[] = [];
  /** Whether `health` has ever said so. */
  wasDegraded = false;

  constructor(harness: AdapterHarness) {
    this.harness = harness;
    this.adapter = harness.adapter;
  }

  poll(): void {
    try {
      this.trades.push(...this.adapter.poll().filter((event) => event.kind === "trade"));
    } catch (error) {
      assert.ok(isDisconnected(error), `poll may throw only Disconnected, not ${error}`);
    }
    this.gaps.push(...this.adapter.pollGaps?.() ?? []);
    this.wasDegraded ||= this.adapter.health().degraded;
  }

  async until(what: string, isSo: () => boolean, step: () => void = () => {}): Promise<void> {
    for (const start = performance.now(); this.poll(), !isSo(); await sleep(20)) {
      assert.ok(
        performance.now() - start < PATIENCE_MS,
        `Timed out waiting until ${what}; health is ${JSON.stringify(this.adapter.health())}`,
      );
      step();
    }
  }

  /** Connects and subscribes, and returns once trades flow and none is on its way. */
  async start(): Promise<SymbolId> {
    await this.adapter.connect();
    const id = await this.adapter.subscribe(this.harness.request);
    await this.expectTrades();
    this.wasDegraded = false;
    return id;
  }

  async expectTrades(): Promise<void> {
    const before = this.trades.length;
    await this.until("a trade arrives", () => this.trades.length > before, () => this.harness.sendTrade());
    await this.until(
      "it is healthy",
      () => this.adapter.health().connected && !this.adapter.health().degraded,
      () => this.harness.sendTrade(),
    );
  }

  /** How many trades arrive when one is sent. */
  async deliveriesOfOneTrade(): Promise<number> {
    await sleep(SETTLE_MS);
    this.poll();
    const before = this.trades.length;
    this.harness.sendTrade();
    await sleep(SETTLE_MS);
    this.poll();
    return this.trades.length - before;
  }

  async recoversFrom(fault: (server: LoopbackServer) => void): Promise<void> {
    const server = this.harness.server!;
    await this.start();
    const { connections } = server;
    fault(server);
    await this.until(
      "health shows the fault",
      () => this.wasDegraded && this.adapter.health().lastError !== undefined,
    );
    await this.until(
      "it has connected again",
      () => server.connections > connections && this.adapter.health().connected,
    );
    await this.expectTrades();
    if (this.adapter.pollGaps) {
      await this.until("the gap is reported", () => this.gaps.some((gap) => gap.cause === "disconnect"));
    }
  }
}

const isDisconnected = (error: unknown): boolean =>
  error instanceof AdapterError && error.kind === "Disconnected";

const RULES: Record<string, (session: Session) => Promise<void>> = {
  async "connecting twice makes one session"(session) {
    await Promise.all([session.adapter.connect(), session.adapter.connect()]);
    const connections = session.harness.server?.connections;
    await session.start();
    assert.equal(session.harness.server?.connections, connections);
    assert.equal(session.harness.server?.peers.size ?? 1, 1);
  },
  async "subscribing twice delivers once"(session) {
    const id = await session.start();
    assert.deepEqual(await session.adapter.subscribe(session.harness.request), id);
    assert.equal(await session.deliveriesOfOneTrade(), 1);
    assert.deepEqual(session.trades.map(({ venue, symbol }) => ({ venue, symbol })).at(-1), {
      venue: id.venue,
      symbol: id.symbol,
    });
  },
  async "unsubscribing stops delivery"(session) {
    await session.adapter.unsubscribe(await session.start());
    assert.equal(await session.deliveriesOfOneTrade(), 0);
    assert.equal(session.adapter.health().connected, true);
  },
  async "calls fail as Disconnected before connect and after close"(session) {
    const { adapter, harness } = session;
    for (const _ of ["before", "after"]) {
      assert.equal(adapter.health().connected, false);
      assert.throws(() => adapter.poll(), isDisconnected);
      await assert.rejects(adapter.subscribe(harness.request), isDisconnected);
      await session.start();
      await adapter.close();
      session.poll();
    }
  },
  async "closing leaves no timer and no socket"(session) {
    const timers = watchTimers();
    try {
      await session.start();
      await session.adapter.close();
      await session.until("the server has no client", () => !session.harness.server?.peers.size);
      assert.equal(timers.count(), 0, "timers are still running");
    } finally {
      timers.stop();
    }
  },
};

const SOCKET_RULES: typeof RULES = {
  "a dropped socket is reconnected and resubscribed": (session) =>
    session.recoversFrom((server) => server.drop()),
  "a silent socket is replaced": (session) => session.recoversFrom((server) => server.silence()),
  "an oversized frame costs the connection, not the process": (session) =>
    session.recoversFrom((server) => server.broadcast(" ".repeat(LIMITS.frameBytes + 1))),
  async "garbage shows in health, and delivery goes on"(session) {
    await session.start();
    for (const frame of ["{not json", "[]", "null", new Uint8Array([255, 255, 255])]) {
      session.harness.server!.broadcast(frame);
    }
    await session.until("health counts it", () => (session.adapter.health().rejectedMessages ?? 0) > 0);
    assert.ok(session.adapter.health().lastError);
    await session.expectTrades();
  },
};

/** Counts the timers that were started from now on and would keep the process alive. */
function watchTimers(): { count(): number; stop(): void } {
  const { setTimeout, setInterval, clearTimeout, clearInterval } = globalThis;
  type Handle = ReturnType<typeof setTimeout>;
  const live = new Set<Handle>();
  const starting =
    (start: typeof setTimeout, isOnce: boolean) =>
    (action: (...args: unknown[]) => void, ms: number, ...args: unknown[]) => {
      const handle: Handle = start(() => (isOnce && live.delete(handle), action(...args)), ms);
      live.add(handle);
      return handle;
    };
  const clear = (handle: Handle): void => (live.delete(handle), clearTimeout(handle));
  Object.assign(globalThis, {
    setTimeout: starting(setTimeout, true),
    setInterval: starting(setInterval as never, false),
    clearTimeout: clear,
    clearInterval: clear,
  });
  return {
    count: () => [...live].filter((handle) => (handle as { hasRef?(): boolean }).hasRef?.() ?? true).length,
    stop: () => void Object.assign(globalThis, { setTimeout, setInterval, clearTimeout, clearInterval }),
  };
}

/**
 * The rules that every adapter obeys. Each test calls `start` for a harness, and closes its adapter
 * and server afterwards. Run them one at a time. `socket: false` leaves out those that need a server.
 */
export function adapterContract(
  start: () => Promise<AdapterHarness>,
  options: { readonly socket?: boolean } = {},
): ContractTest[] {
  return Object.entries({ ...RULES, ...options.socket === false ? {} : SOCKET_RULES }).map((
    [name, rule],
  ) => ({
    name,
    async run(): Promise<void> {
      const harness = await start();
      try {
        await rule(new Session(harness));
      } finally {
        await harness.adapter.close();
        await harness.server?.close();
      }
    },
  }));
}
