import { ReplacementPace } from "../shared/silence_watch.ts";
import type { Channel, Route } from "./markets.ts";
import type { Shard } from "./shard.ts";

const STREAMS_PER_SOCKET = 1000;

interface Member {
  readonly shard: Shard;
  readonly path: string;
  readonly opened: Promise<void>;
}

/** Spreads streams over as many sockets as they need, each on the route of its channel. */
export class ShardPool {
  /** Whether a channel has ever delivered, which shows that its route is right. */
  readonly hasDelivered: Record<Channel, boolean> = { book: false, trades: false };
  /** For each channel, the path in use and then any other that is worth a try. */
  readonly #paths: Record<Channel, string[]>;
  readonly #create: (path: string) => Shard;
  readonly #placed = new Map<string, { channel: Channel; shard: Shard }>();
  readonly #pace = new ReplacementPace();
  #members: Member[] = [];

  /** `forms` are the forms of address, the one to begin with first. */
  constructor(forms: readonly (readonly Route[])[], create: (path: string) => Shard) {
    const pathsOf = (channel: Channel): string[] =>
      forms.map((routes) => routes.find((route) => route.channels.includes(channel))!.path);
    this.#paths = { book: pathsOf("book"), trades: pathsOf("trades") };
    this.#create = create;
  }

  get shards(): Shard[] {
    return this.#members.map(({ shard }) => shard);
  }

  shardOf(stream: string): Shard | undefined {
    return this.#placed.get(stream)?.shard;
  }

  async open(channels: readonly Channel[]): Promise<void> {
    const paths = new Set(channels.map((channel) => this.#paths[channel][0]));
    await Promise.all(Array.from(paths, (path) => this.#memberWithRoom(path).opened));
  }

  /** Resolves when the stream's socket is open. */
  add(stream: string, channel: Channel): Promise<void> {
    const { shard, opened } = this.#memberWithRoom(this.#paths[channel][0]);
    this.#placed.set(stream, { channel, shard });
    shard.streams.add(stream);
    shard.update();
    return opened;
  }

  remove(stream: string): void {
    const shard = this.shardOf(stream);
    this.#placed.delete(stream);
    shard?.streams.delete(stream);
    shard?.update();
  }

  canReroute(channel: Channel): boolean {
    return this.#paths[channel].length > 1 && !this.hasDelivered[channel];
  }

  /** The path to try next for a channel, if there is one and it is time for it. */
  otherPathFor(channel: Channel, nowMs: number): string | undefined {
    return this.canReroute(channel) && this.#pace.allows(nowMs) ? this.#paths[channel][1] : undefined;
  }

  /** Moves a channel's streams to its other path, once a socket has opened there. */
  async reroute(channel: Channel): Promise<void> {
    await this.#memberWithRoom(this.#paths[channel][1]).opened;
    if (this.hasDelivered[channel]) return;
    this.#paths[channel].reverse();
    const streams = [...this.#placed].filter(([, place]) => place.channel === channel).map(([stream]) =>
      stream
    );
    for (const stream of streams) this.remove(stream);
    await Promise.all(streams.map((stream) => this.add(stream, channel)));
  }

  async close(): Promise<void> {
    this.#placed.clear();
    await Promise.all(this.#members.splice(0).map(({ shard }) => shard.close()));
  }

  #memberWithRoom(path: string): Member {
    const found = this.#members.find((member) =>
      member.path === path && member.shard.streams.size < STREAMS_PER_SOCKET
    );
    if (found) return found;
    const shard = this.#create(path);
    const opened = shard.open().catch((error) => {
      this.#members = this.#members.filter((member) => member.shard !== shard);
      throw error;
    });
    this.#members.push({ shard, path, opened });
    return this.#members.at(-1)!;
  }
}
