import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { RollingStore, sampleFeed, serveView } from "../../mod.ts";
import { dirTest, onPath, PROJECT, testNeeding, until } from "../support/basics.ts";
import { fails, output, start } from "../support/cli.ts";
import { ID, NaiveBook, randomEvents, SECOND, T0, writeStore } from "../support/events.ts";

const chromium = onPath("chromium") ?? onPath("chromium-browser");
const browserTest = (name: string, body: (dir: string) => unknown) =>
  testNeeding("Chromium with Node", chromium && onPath("node"), name, body);

async function look(url: string, env = {}) {
  const seen = JSON.parse(
    await output([chromium!, url], { command: ["node", join(PROJECT, "tests/support/browser.mjs")], env }),
  );
  const length = ([from, to]: number[]) => to - from;
  assert.deepEqual([seen.errors, seen.requests.filter((request) => !request.startsWith(url))], [[], []]);
  assert.ok(seen.colours > 200 && seen.hasCursorMoved && seen.panned[0] < seen.zoomed[0]);
  if (!("FOLLOWS" in env)) assert.ok(length(seen.zoomed) < length(seen.whole) / 3);
  if (!("FOLLOWS" in env)) assert.deepEqual(seen.reloaded, seen.footprint);
  return seen;
}

async function viewing(words: string[], body: (url: string) => Promise<unknown>) {
  const server = start(["view", ...words]);
  await until("the address is printed", () => server.output.stdout);
  await body(server.output.stdout.trim()).finally(async () =>
    assert.equal((await server.stop("SIGINT")).code, 0)
  );
}

browserTest(
  "a symbol is picked, drawn, zoomed and panned, with names as text and times in the zone",
  async (dir) => {
    const symbol = "</script><img src=x onerror=alert(1)>";
    const events = [...randomEvents(3000)].map((event) => ({ ...event, symbol }));
    const store = await writeStore(dir, [...events, ...randomEvents(5)]);
    const [fromNs, toNs] = [T0 + 2300n * SECOND, T0 + 2500n * SECOND];
    store.appendGap({ ...ID, symbol, stream: "book", cause: "<b>cut</b>", fromNs, toNs });
    await store.close();
    await viewing(["--root", dir, "--tz", "Asia/Kolkata"], async (url) => {
      const { title, lastLadder, listed, tip, barTip, footprint } = await look(url, {
        PICKS: "img sim",
        TIP_HAS: " at ",
      });
      assert.deepEqual(listed.map((cells) => [cells[0], cells[2], cells.at(-1)]).sort(), [
        [`SIM/${symbol}`, "2026-01-05 05:30:01", "1"],
        ["SIM/TEST", "2026-01-05 05:30:01", "0"],
      ]);
      // The cursor is four fifths into the 50 minutes.
      assert.match(tip[0][0], /^2026-01-05 06:10:0\d\.\d+ \+05:30$/);
      assert.deepEqual(tip.slice(-2), [["gap", "<b>cut</b>"], ["", "06:08:20.000 to 06:11:40.000"]]);
      assert.match(footprint.caption, /Asia\/Kolkata . receive clock . 1m bars . a row for each price$/);
      const address = new URL(footprint.address).searchParams;
      assert.deepEqual([address.get("symbol"), address.get("chart")], [title, "footprint"]);
      assert.match(barTip[0].join(" "), /^2026-01-05 06:\d\d:00\.000 \+05:30 1m$/);
      assert.equal(title, `SIM/${symbol}`);
      assert.deepEqual(
        lastLadder.map((level) => level.map(Number)),
        NaiveBook.of(events).levels("Bid").slice(0, 14).map((level) => level.map(Number)),
      );
    });
  },
);

browserTest("the page follows a recording", async (dir) => {
  const recorder = start(["record", "--provider", "mock", "--root", dir]);
  await until("there is something to draw", () => new RollingStore(dir).describe("SIM", "DEMO").trades > 50);
  await viewing(["SIM/DEMO", "--root", dir], (url) => look(url, { FOLLOWS: "1" })).finally(() =>
    recorder.stop()
  );
});

browserTest("a saved page of a feed stands alone", async (dir) => {
  writeFileSync(join(dir, "feed.bin"), sampleFeed(20_000));
  await fails(["view", "feed.bin", "--out", "page.html"], 2, /choose it with --token/, { cwd: dir });
  await output(["view", "feed.bin", "--token", "26000", "--out", "page.html"], { cwd: dir });
  await fails(["view", "feed.bin", "--token", "26000", "--out", "page.html"], 1, /use --force/, { cwd: dir });
  assert.equal((await look(`file://${dir}/page.html`)).title, "NSE/26000");
});

dirTest("the server checks the Host header, and serves only its own paths", async (dir) => {
  await writeStore(dir, randomEvents(50));
  const server = await serveView({ root: dir, ...ID });
  const statusOf = (path: string, host = "localhost", method = "GET") =>
    new Promise((resolve) => {
      const socket = connect(Number(new URL(server.url).port), "127.0.0.1").once(
        "data",
        (data) => (resolve(Number(String(data).slice(9, 12))), socket.destroy()),
      );
      socket.write(`${method} ${path} HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`);
    });
  const statuses = [
    await statusOf("/"),
    await statusOf("/", "evil.example"),
    await statusOf("/extent", "localhost.evil.example"),
    await statusOf("/../SIM/TEST/book.jsonl"),
    await statusOf("/picture?from=x"),
    await statusOf("/", "localhost", "DELETE"),
  ];
  await server.close();
  assert.deepEqual(statuses, [200, 403, 403, 404, 400, 405]);
});

dirTest("a large store is drawn from its index, to the same totals and last book", async (dir) => {
  const book = new NaiveBook();
  let bought = 0;
  const deltas = { whole: 0, part: 0 };
  const store = await writeStore(
    dir,
    function* () {
      for (const event of randomEvents(800_000, 3, SECOND / 100n)) {
        book.apply(event);
        if (event.kind === "trade" && event.aggressor === "Ask") bought += Number(event.size) / 1000;
        if (event.kind === "trade") {
          deltas.whole += { Ask: 1, Bid: -1, Unknown: 0 }[event.aggressor] * Number(event.size);
          if (event.tsRecvNs! < T0 + 5100n * SECOND + SECOND / 100n) deltas.part = deltas.whole;
        }
        yield event;
      }
    }(),
    { rotation: { maxBytes: 200 << 20 } },
  );
  store.appendGap({
    ...ID,
    stream: "book",
    cause: "disconnect",
    fromNs: T0 + 50n * SECOND,
    toNs: T0 + 60n * SECOND,
  });
  await store.close();
  const server = await serveView({ root: dir, ...ID });
  const get = async (query: string) =>
    await (await fetch(`${server.url}/picture?columns=100${query}`)).json();
  const whole = await get("");
  const part = await get(`&from=${whole.fromMs + 5e6}&to=${whole.fromMs + 5.1e6}`);
  const footprint = await (await fetch(`${server.url}/footprint`)).json();
  await server.close();
  const inSession = await serveView({ root: dir, ...ID }, { session: "00:00-00:30" });
  const { bars } = await (await fetch(`${inSession.url}/footprint`)).json();
  await inSession.close();
  assert.equal(bars.at(-1).toMs, Number(T0 / 1_000_000n) + 30 * 60_000);
  assert.deepEqual([footprint.isCut, footprint.span[1]], [true, whole.lastMs]);
  for (const [picture, delta] of [[whole, deltas.whole], [part, deltas.part]]) {
    assert.ok(Math.abs(picture.columns.at(-1).cumulativeDelta - delta / 1000) < 1e-6);
  }
  assert.deepEqual(
    [whole.isSampled, whole.gaps.length, part.isSampled, part.gaps.length],
    [true, 1, false, 0],
  );
  assert.ok(Math.abs(whole.columns.reduce((sum, column) => sum + column.bought, 0) / bought - 1) < 1e-9);
  assert.deepEqual(whole.columns.at(-1).asks[0].map(Number), book.levels("Ask")[0].map(Number));
  assert.ok(
    [whole, part].every(({ columns }) => new Set(columns.map(({ heat }) => heat.join())).size === 100),
  );
});
