import assert from "node:assert/strict";
import { test } from "node:test";
import { Calendar } from "../../lib/core/calendar.ts";
import { Intervals, parseInterval } from "../../lib/core/intervals.ts";
import { formatTimeIn, parseDay, parseTimeIn } from "../../lib/core/time.ts";
import { TimeZone } from "../../lib/core/zone.ts";

const nsOf = (iso: string) => BigInt(Date.parse(iso)) * 1_000_000n;
const short = (ms: number) => new Date(ms).toISOString().slice(0, 16);
const NEW_YORK = TimeZone.of("America/New_York");

test("a time without an offset is in the zone, and any other is not", () => {
  for (
    const [zone, typed, utc] of [
      ["asia/kolkata", "2025-12-29T09:15", "2025-12-29T03:45Z"],
      ["-03:30", "2025-12-29 09:15:01.5", "2025-12-29T12:45:01.500Z"],
      ["America/New_York", "2026-07-01", "2026-07-01T04:00Z"],
      ["America/New_York", "2026-01-01", "2026-01-01T05:00Z"],
      ["America/New_York", "2026-01-01T00:00Z", "2026-01-01T00:00Z"],
      ["America/New_York", "2026-11-01T01:30-05:00", "2026-11-01T06:30Z"],
      ["America/New_York", "1767571200", "2026-01-05T00:00Z"],
      // That day has no midnight there.
      ["America/Santiago", "2026-09-06", "2026-09-06T04:00Z"],
    ]
  ) assert.equal(parseTimeIn(typed, TimeZone.of(zone)), nsOf(utc), `${typed} in ${zone}`);
});

test("a time that the clocks skip or repeat, and a zone that does not exist, are refused with the cure", () => {
  assert.throws(() => parseTimeIn("2026-03-08T02:30", NEW_YORK), /New_York skip "2026-03-08T02:30"/);
  assert.throws(() => parseTimeIn("2026-11-01T01:30", NEW_YORK), /twice; add -04:00 or -05:00/);
  assert.throws(() => TimeZone.of("New York"), /not a time zone.* Did you mean America\/New_York\?/);
  assert.throws(() => TimeZone.of("IST"), /write it like Asia\/Kolkata/);
  assert.equal(TimeZone.of("local").offsetMsAt(1e12), 0 - new Date(1e12).getTimezoneOffset() * 60_000);
});

test("times show with the offset of their own moment", () => {
  const shown = ["2026-03-08T06:59:59.999Z", "2026-03-08T07:00Z", "2026-03-08T06:00Z"].map((iso) =>
    formatTimeIn(nsOf(iso), NEW_YORK)
  );
  assert.deepEqual(shown, [
    "2026-03-08T01:59:59.999-05:00",
    "2026-03-08T03:00:00.000-04:00",
    "2026-03-08T01:00:00.000-05:00",
  ]);
  assert.equal(
    formatTimeIn(nsOf("2026-01-01T00:00Z") + 7n, TimeZone.of("Asia/Kathmandu")),
    "2026-01-01T05:45:00.000000007+05:45",
  );
});

test("a date has 23 or 25 hours when the clocks change", () => {
  assert.deepEqual(parseDay("2026-03-08", NEW_YORK), [
    nsOf("2026-03-08T05:00Z"),
    nsOf("2026-03-09T04:00Z") - 1n,
  ]);
  assert.deepEqual(parseDay("2026-11-01", NEW_YORK), [
    nsOf("2026-11-01T04:00Z"),
    nsOf("2026-11-02T05:00Z") - 1n,
  ]);
});

test("a session holds what the platform's clock of the zone says, through both changes of a year", () => {
  for (const timeZone of ["America/Chicago", "Australia/Lord_Howe"]) {
    const clock = new Intl.DateTimeFormat("en-GB", { timeZone, timeStyle: "short" });
    for (const [from, to] of [["09:15", "15:30"], ["17:00", "16:00"], ["22:00", "06:00"]]) {
      const calendar = new Calendar({ timeZone, session: `${from}-${to}` });
      for (const start of ["2026-03-07", "2026-04-03", "2026-10-02", "2026-10-31"].map(Date.parse)) {
        for (let ms = start + 3 * 86_400_000; ms > start; ms -= 900_000) {
          const time = clock.format(ms);
          const isInside = from < to ? time >= from && time < to : time >= from || time < to;
          assert.equal(calendar.holds(ms), isInside, `${short(ms)} in ${from}-${to} of ${timeZone}`);
        }
      }
    }
  }
});

test("sessions are cut to a span, and a wrong one is refused", () => {
  const spans = new Calendar({ session: "2200-6" }).sessionsWithin([
    nsOf("2026-01-05T05:00Z"),
    nsOf("2026-01-06T22:00Z"),
  ]);
  assert.deepEqual(spans, [
    [nsOf("2026-01-05T05:00Z"), nsOf("2026-01-05T06:00Z") - 1n],
    [nsOf("2026-01-05T22:00Z"), nsOf("2026-01-06T06:00Z") - 1n],
    [nsOf("2026-01-06T22:00Z"), nsOf("2026-01-06T22:00Z")],
  ]);
  for (
    const session of ["09:15", "9:60-10", "9-10:00:60", "24:00-01:00", "09:15-24:01", "1-2-3", "open-close"]
  ) {
    assert.throws(() => new Calendar({ session }), /is not a session; write it like 09:15-15:30/, session);
  }
});

test("where intervals begin and end", () => {
  for (
    const [interval, timeZone, session, at, expected] of [
      ["1M", "UTC", "", "2024-02-29T23:59", "2024-02-01T00:00 2024-03-01T00:00"],
      ["3 months", "UTC", "", "2026-12-31T00:00", "2026-10-01T00:00 2027-01-01T00:00"],
      ["1mo", "America/New_York", "", "2026-04-01T03:59", "2026-03-01T05:00 2026-04-01T04:00"],
      ["1m", "UTC", "", "2026-01-05T00:00", "2026-01-05T00:00 2026-01-05T00:01"],
      ["1w", "UTC", "", "2026-01-04T23:59", "2025-12-29T00:00 2026-01-05T00:00"],
      ["1W", "Asia/Tokyo", "", "2026-01-04T15:00", "2026-01-04T15:00 2026-01-11T15:00"],
      ["7d", "UTC", "", "2026-01-05T00:00", "2026-01-01T00:00 2026-01-08T00:00"],
      ["7m", "Asia/Kolkata", "", "1970-01-02T00:00", "1970-01-01T23:55 1970-01-02T00:02"],
      ["1h", "Asia/Kolkata", "", "2026-01-05T03:45", "2026-01-05T03:30 2026-01-05T04:30"],
      ["1d", "America/New_York", "", "2026-11-02T04:30", "2026-11-01T04:00 2026-11-02T05:00"],
      ["4h", "America/New_York", "", "2026-11-02T04:30", "2026-11-02T04:00 2026-11-02T05:00"],
      ["1h", "Asia/Kolkata", "09:15-15:30", "2026-01-05T09:59", "2026-01-05T09:45 2026-01-05T10:00"],
      ["7m", "UTC", "23:58-01:00", "2026-01-05T00:05", "2026-01-05T00:05 2026-01-05T00:12"],
      ["1d", "America/Chicago", "17:00-16:00", "2026-01-06T12:00", "2026-01-05T23:00 2026-01-06T22:00"],
      ["1d", "UTC", "17:00-17:00", "2026-01-06T16:59", "2026-01-05T17:00 2026-01-06T17:00"],
      ["1w", "UTC", "09:00-10:00", "2026-01-07T09:00", "2026-01-05T09:00 2026-01-11T10:00"],
    ]
  ) {
    const intervals = new Intervals(
      parseInterval(interval),
      new Calendar({ timeZone, session: session || undefined }),
    );
    assert.equal(
      intervals.around(Date.parse(`${at}Z`)).map(short).join(" "),
      expected,
      `${interval} ${timeZone}`,
    );
  }
  for (const text of ["0s", "0M", "1.5M", "99999M", "soon"]) {
    assert.throws(() => parseInterval(text), /write it like/, text);
  }
});

test("a grid steps over the pause between two sessions", () => {
  const grid = new Intervals(parseInterval("25m"), new Calendar({ session: "09:00-10:00" }));
  const from = (time: string) => short(grid.startFrom(Date.parse(`2026-01-05T${time}Z`)));
  assert.deepEqual(["03:00", "09:25", "09:26", "09:51"].map(from), [
    "2026-01-05T09:00",
    "2026-01-05T09:25",
    "2026-01-05T09:50",
    "2026-01-06T09:00",
  ]);
});

test("a session that has begun goes on while the clocks repeat a time before its start", () => {
  // On 2026-11-01 New York's clocks first show 01:30 at 05:30 UTC, and go back to 01:00 at 06:00 UTC.
  const calendar = new Calendar({ timeZone: "America/New_York", session: "01:30-04:00" });
  const repeatedMs = Date.parse("2026-11-01T06:10Z");
  assert.equal(calendar.holds(repeatedMs), true);
  assert.deepEqual(
    calendar.sessionOf(calendar.dayAt(repeatedMs)),
    [Date.parse("2026-11-01T05:30Z"), Date.parse("2026-11-01T09:00Z")],
  );
});
