import assert from "node:assert/strict";
import { test } from "node:test";
import { serveMetrics } from "../../lib/recorder/metrics.ts";
test("each metric has its own value and labels", async () => {
  const streams = {
    book: { covered: true, lastEvidenceMs: 12_000 },
    trades: { covered: false, lastEvidenceMs: 13_500 },
  };
  const symbols = [{
    venue: "V",
    symbol: 'A"\\\n',
    bookEvents: 6,
    trades: 7,
    gaps: 8,
    lastEventMs: 9000,
    audits: 10,
    failedAudits: 11,
    streams,
  }];
  const sources = [[true, false, false], [false, true, false]].map(([connected, degraded], i) => ({
    provider: "p",
    connected,
    degraded,
    circuitOpen: true,
    rejectedMessages: 4 + i,
    lagsMs: i ? [250] : [],
  }));
  const server = await serveMetrics(
    0,
    () => ({ healthy: false, clockSteps: 2, freezes: 3, freeBytes: 4096, sources, symbols }),
  );
  const text = await fetch(`${server.url}/metrics`).then((answer) => answer.text()).finally(() =>
    server.close()
  );
  const short = text.replace(/^(#.*\n|orderflow_)/gm, "").replaceAll('venue="V",symbol="A\\"\\\\\\n"', "S")
    .replaceAll('provider="p",source=', "").replaceAll(",stream=", " ").replaceAll('"', "");
  assert.deepEqual(short.trim().split("\n"), [
    "healthy 0",
    "connected{0} 1",
    "connected{1} 0",
    "degraded{0} 0",
    "degraded{1} 1",
    "circuit_open{0} 1",
    "circuit_open{1} 1",
    "rejected_messages_total{0} 4",
    "rejected_messages_total{1} 5",
    "events_total{S book} 6",
    "events_total{S trades} 7",
    "gaps_total{S} 8",
    "last_event_timestamp_seconds{S} 9",
    "covered{S book} 1",
    "covered{S trades} 0",
    "last_evidence_timestamp_seconds{S book} 12",
    "last_evidence_timestamp_seconds{S trades} 13.5",
    "audits_total{S} 10",
    "failed_audits_total{S} 11",
    "lag_seconds{1,socket=0} 0.25",
    "clock_steps_total 2",
    "freezes_total 3",
    "missing_symbols{0} 0",
    "missing_symbols{1} 0",
    "disk_free_bytes 4096",
  ]);
});
