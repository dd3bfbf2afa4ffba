import { sampleFeed } from "../../binary/sample_feed.ts";
import { type Clock, systemClock } from "../../core/clock.ts";
import { systemNetwork } from "../../net/socket.ts";
import { replaceFile, systemDisk } from "../../host/disk.ts";
import { makeTemporaryDirectory, optionalEnvironment } from "../../host/process.ts";
import { Recording } from "../../recorder/recording.ts";
import { Arguments, type Command } from "../command.ts";
import { loadCommand } from "../commands.ts";
import { paint, print } from "../terminal.ts";

const RECORDED_MS = 10 * 60_000;
const SPEED = 600;

/** A clock that starts in the past and runs fast, so that ten minutes are recorded in a second. */
function fastClock(): Clock {
  const [startMs, startElapsed] = [systemClock.now() - RECORDED_MS, systemClock.elapsed()];
  const elapsed = (): number => (systemClock.elapsed() - startElapsed) * SPEED;
  return {
    elapsed,
    now: () => startMs + elapsed(),
    after: (delayMs, action) => systemClock.after(delayMs / SPEED, action),
  };
}

const shellWord = (word: string): string =>
  /^[\w./:=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

export const command: Command = {
  usage: "[FLAGS]",
  about:
    "Records a simulated market through the real recorder and store, and shows it.\nThen it writes a sample NSE feed and parses it. It needs no network.",
  flags: {
    root: { value: "DIR", help: "Where to keep the store and the feed (default: a new temporary folder)" },
  },
  examples: ["demo"],
  async run(args) {
    args.none();
    const root = args.text("root") ?? makeTemporaryDirectory("orderflow-demo-");
    const feed = `${root}/feed.bin`;
    // A launcher such as npm says how the user reaches this command.
    const launcher = optionalEnvironment("ORDERFLOW_COMMAND") ?? "orderflow";
    const heading = (text: string): void => print(`\n${paint("stdout", "bold", text)}\n`);
    const typed = (words: string[]): string => [launcher, ...words.map(shellWord)].join(" ");
    const show = async (text: string, name: string, ...words: string[]): Promise<void> => {
      heading(text);
      print(paint("stdout", "dim", `$ ${typed([name, ...words])}\n`));
      const command = await loadCommand(name);
      await command.run(new Arguments(words, command.flags));
    };

    print(`Recording ten minutes of a simulated market, at high speed, into ${root}\n`);
    const sources = [{ provider: "mock", endpoint: "mock://market?rate=25", symbols: ["DEMO"] }];
    // On the fast clock, a pause of a few real milliseconds would be reported as a frozen recorder.
    const options = { root, sources, durationMs: RECORDED_MS, syncIntervalMs: 1000 * SPEED, onLog() {} };
    await new Recording(options, { ...systemNetwork, clock: fastClock() }, systemDisk).run();
    await show("What the store holds", "list", "--root", root);
    await show(
      "Some of its events",
      "replay",
      "SIM/DEMO",
      "--from-seq",
      "100",
      "--limit",
      "8",
      "--root",
      root,
    );
    await show("The book at the end", "book", "SIM/DEMO", "--depth", "5", "--root", root);
    await show("Two-minute bars", "bars", "SIM/DEMO", "--interval", "2m", "--root", root);
    replaceFile(systemDisk, feed, sampleFeed(50_000));
    await show("A sample NSE order-by-order feed", "parse", feed, "--token", "26000", "--limit", "5");
    await show("Its summary", "parse", feed, "--summary");

    heading("Try next");
    const next = [
      ["view", "SIM/DEMO", "--root", root],
      ["book", feed, "--token", "26000"],
      "record --provider binance --symbol BTCUSDT --duration 30s".split(" "),
      ["--help"],
    ];
    print(next.map((words) => `  ${typed(words)}\n`).join(""));
  },
};
