import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { quotes } from "../../lib/analytics/quotes.ts";
import { Calendar } from "../../lib/core/calendar.ts";
import { Intervals, parseInterval } from "../../lib/core/intervals.ts";
import { TimeZone } from "../../lib/core/zone.ts";
import { findSources } from "../../lib/source/find_symbols.ts";
import { dirTest } from "../support/basics.ts";
import { run } from "../support/cli.ts";
import { level, trade, writeStore } from "../support/events.ts";

test("a grid has no row in a session that the clocks skip", () => {
  const calendar = new Calendar({ timeZone: "America/Chicago", session: "02:00-03:00" });
  for (const every of ["30m", "1d"]) {
    const nextMs = new Intervals(parseInterval(every), calendar).startFrom(
      Date.parse("2026-03-07T12:00-06:00"),
    );
    assert.equal(nextMs, Date.parse("2026-03-09T02:00-05:00"));
  }
});

test("a zone's abbreviation or city gets its name, and an offset is read as people write it", () => {
  const meant = {
    EST: "America/New_York",
    ist: "Asia/Kolkata",
    Kolkata: "Asia/Kolkata",
    "new york": "America/New_York",
  };
  for (const [typed, name] of Object.entries(meant)) {
    assert.throws(() => TimeZone.of(typed), new RegExp(`Did you mean ${name}\\?$`));
  }
  const hours = { "UTC+5:30": 5.5, "gmt-5": -5, "+8": 8, "+0545": 5.75, "Etc/GMT+5": -5 };
  for (const [typed, offset] of Object.entries(hours)) {
    assert.equal(TimeZone.of(typed).offsetMsAt(0), offset * 3_600_000, typed);
  }
  assert.throws(() => TimeZone.of("UTC+25"), /is not a time zone/);
});

dirTest(
  "quotes of a store report progress, and stop on a signal even while they give no row",
  async (root) => {
    await writeStore(root, [level(1), level(2), level(3)]);
    const sources = findSources(root, "SIM/TEST");
    let read = 0;
    await Array.fromAsync(quotes(sources, { onProgress: (done) => read = done }));
    assert.equal(read, 3);
    const signal = AbortSignal.abort(new Error("Stop."));
    await assert.rejects(Array.fromAsync(quotes(sources, { every: "1M", signal })), /Stop\./);
  },
);

dirTest("a symbol without rows is named, and a venue's rows name it", async (cwd) => {
  const root = join(cwd, "data");
  await writeStore(root, [
    level(1, { symbol: "STOPPED" }),
    trade(2, { symbol: "TAPE" }),
    level(30),
    trade(31),
    trade(31, { venue: "OTHER" }),
  ]);
  const last = await run(["quotes", "SIM", "--last", "5s", "--clock", "exchange"], { cwd });
  assert.match(last.stdout, /TEST/);
  assert.deepEqual(last.stderr.trim().split("\n"), [
    "warning: SIM/STOPPED gives no rows. Its book events run from 2026-01-05T00:00:01.000Z to 2026-01-05T00:00:01.000Z.",
    "warning: SIM/TAPE gives no rows. It has no book events.",
  ]);
  const one = await run(["bars", "other", "--format", "csv"], { cwd });
  assert.match(one.stdout, /,symbol,venue\n.*,TEST,OTHER\n$/);
  assert.equal(one.stderr, "");
  assert.deepEqual(findSources(root, "SIM/TAPE, stop*,").map(({ symbol }) => symbol), ["TAPE", "STOPPED"]);
});
