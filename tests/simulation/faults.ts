import { TICK_MS, type World } from "./world.ts";

/** Brings a fault about. It returns false where that cannot be done at present. */
type Fault = () => boolean | void;

/** The faults that a provider is held to. `longestMs` bounds those that last. */
export function faultsOf(world: World, longestMs: number): Record<string, Fault> {
  const { clock, dice, network, venue, wall } = world;
  const lengthMs = () => Math.ceil(longestMs * dice.random() ** 1.5);
  // A setting of the clock that comes and goes while the process stands still is one that it can never know.
  let steppedAtMs = -Infinity;
  const step = (sign: number) => {
    const byMs = sign * dice.between(1, 10_000);
    if (clock.awakeMs - steppedAtMs <= TICK_MS) return false;
    steppedAtMs = clock.awakeMs;
    wall.step(byMs);
  };
  const onSocket = (action: (peer: ReturnType<typeof anySocket>) => boolean | void): Fault => () =>
    network.peers.size > 0 && action(anySocket());
  const anySocket = () => dice.pick([...network.peers]);

  // A delay that is there from a recorder's first frame is a steady difference, which nothing can tell
  // from a wrong clock. So lag and freezes begin only once the latest recorder has had data.
  const lag = (isCut: boolean) =>
    onSocket((peer) => {
      if (!world.hasHadData || peer.growingLagMs) return false;
      const [sinceMs, rate] = [clock.time, 0.2 + dice.random() * 1.5];
      peer.growingLagMs = () => (clock.time - sinceMs) * rate;
      world.after(lengthMs(), () => isCut ? peer.cut() : peer.growingLagMs = undefined);
    });
  const freeze = (isCut: boolean) => () => {
    if (!world.hasHadData) return false;
    const ms = lengthMs();
    clock.freeze(ms);
    // A venue gives up on a reader that has stopped, and what it sent before may or may not be read.
    const how = dice.pick(["drop", "cut"] as const);
    if (isCut) world.after(dice.below(ms), () => network.peers.forEach((peer) => peer[how]()));
  };
  const outage = (during: () => void) =>
    onSocket(() => {
      const ms = lengthMs() / 2;
      network.isRefusing = true;
      network.peers.forEach((peer) => peer.cut());
      world.after(dice.below(ms), during);
      world.after(ms, () => network.isRefusing = false);
    });

  return {
    ...venue.faults,
    "dropped socket": onSocket((peer) => peer.drop()),
    "silent socket": onSocket((peer) => void (peer.isSilent = true)),
    garbage: onSocket((peer) => peer.send(venue.garbage)),
    burst: () => Array.from({ length: 30 }).forEach(() => venue.act()),
    "growing lag": lag(false),
    "growing lag and a cut": lag(true),
    freeze: freeze(false),
    "freeze and a cut": freeze(true),
    "step forward": () => step(1),
    "step back": () => step(-1),
    "step forward in an outage": outage(() => step(1)),
    "step back in an outage": outage(() => step(-1)),
  };
}
