import assert from "node:assert/strict";
import { hashOf, onBoth, race, textOf } from "./harness.ts";
import { feedOf, native } from "./inputs.ts";

export const COMMANDS = {
  summary: (feed: string) => ["parse", feed, "--summary"],
  books: (feed: string) => ["book", feed, "--depth", "all", "--raw", "--format", "csv"],
  snapshots: (feed: string) => ["book", feed, "--token", "26000", "--snapshots", "--raw"],
};

export async function feedSpeed(): Promise<void> {
  const [baseline, feed] = [await native("baseline"), await feedOf(20)];
  const summary = onBoth(...COMMANDS.summary(feed));
  for (const command of Object.values(summary)) {
    assert.equal(
      `${(await textOf(command)).match(/(?<=^Total \w+: )\d+/gm)}\n`,
      await textOf([baseline, "count", feed]),
    );
  }
  await race("parse --summary", [baseline, "count", feed], summary, 2, 15);
  for (
    const [work, peer, words, target, rounds] of [
      ["book --depth all", [baseline, "book", feed], COMMANDS.books(feed), 0.4, 3],
      [
        "book --token 26000 --snapshots",
        [baseline, "depth", feed, "26000"],
        COMMANDS.snapshots(feed),
        2.5,
        9,
      ],
    ] as [string, string[], string[], number, number][]
  ) {
    const expected = await hashOf(peer);
    for (const command of Object.values(onBoth(...words))) {
      assert.equal(await hashOf(command, { skipHeader: true }), expected);
    }
    await race(work, peer, onBoth(...words), target, rounds);
  }
}
