import { STREAMS } from "../core/events.ts";
import { type HttpServer, parseListenAddress, serveHttp } from "../host/http.ts";
import type { RecorderHealth } from "./recorder_types.ts";
import { isUncovered, type StreamState } from "./symbol_recording.ts";

type Sample = [labels: Record<string, string>, value: number];

function family(name: string, type: "counter" | "gauge", help: string, samples: Sample[]): string {
  const escape = (text: string): string => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels).map(([key, text]) => `${key}="${escape(text)}"`).join(",");
    return `orderflow_${name}${pairs && `{${pairs}}`} ${value}\n`;
  });
  return `# HELP orderflow_${name} ${help}\n# TYPE orderflow_${name} ${type}\n${lines.join("")}`;
}

/** The Prometheus text format. */
function formatMetrics(
  { healthy, sources, symbols, clockSteps, freezes, freeBytes }: RecorderHealth,
): string {
  const bySource = (value: (source: RecorderHealth["sources"][number]) => number): Sample[] =>
    sources.map((source, i) => [{ provider: source.provider, source: String(i) }, value(source)]);
  const bySymbol = (value: (stats: RecorderHealth["symbols"][number]) => number, more = {}): Sample[] =>
    symbols.map((stats) => [{ venue: stats.venue, symbol: stats.symbol, ...more }, value(stats)]);
  const events = [
    ...bySymbol((s) => s.bookEvents, { stream: "book" }),
    ...bySymbol((s) => s.trades, { stream: "trades" }),
  ];
  const byStream = (value: (state: StreamState) => number): Sample[] =>
    STREAMS.flatMap((stream) =>
      bySymbol((s) => value(s.streams[stream]), { stream }).filter((_, i) =>
        !symbols[i].streams[stream].isLeftOut
      )
    );
  const lags = sources.flatMap(({ provider, lagsMs = [] }, source) =>
    lagsMs.map((
      ms,
      socket,
    ): Sample => [{ provider, source: String(source), socket: String(socket) }, ms / 1000])
  );
  return [
    family("healthy", "gauge", "1 when every provider is connected and sound.", [[{}, +healthy]]),
    family("connected", "gauge", "1 when the provider's session is up.", bySource((s) => +s.connected)),
    family(
      "degraded",
      "gauge",
      "1 while the provider reconnects, resyncs or loses data.",
      bySource((s) => +s.degraded),
    ),
    family("circuit_open", "gauge", "1 while the circuit breaker is open.", bySource((s) => +s.circuitOpen)),
    family(
      "rejected_messages_total",
      "counter",
      "Messages that could not be used.",
      bySource((s) => s.rejectedMessages ?? 0),
    ),
    family("events_total", "counter", "Events stored.", events),
    family(
      "gaps_total",
      "counter",
      "Gaps stored, apart from the wait for the first book.",
      bySymbol((s) => s.gaps),
    ),
    family(
      "last_event_timestamp_seconds",
      "gauge",
      "When the last event arrived.",
      bySymbol((s) => s.lastEventMs / 1000),
    ),
    family("covered", "gauge", "1 while the stream is being covered.", byStream((state) => +state.covered)),
    family(
      "last_evidence_timestamp_seconds",
      "gauge",
      "Up to when the stream is proved.",
      byStream((state) => state.lastEvidenceMs / 1000),
    ),
    family(
      "audits_total",
      "counter",
      "Comparisons of the book with a fresh snapshot.",
      bySymbol((s) => s.audits),
    ),
    family(
      "failed_audits_total",
      "counter",
      "Audits that found a difference.",
      bySymbol((s) => s.failedAudits),
    ),
    family("lag_seconds", "gauge", "How much later a socket's frames arrive than they did at best.", lags),
    family("clock_steps_total", "counter", "Steps of the wall clock.", [[{}, clockSteps]]),
    family("freezes_total", "counter", "Times that the process stood still.", [[{}, freezes]]),
    family(
      "missing_symbols",
      "gauge",
      "Symbols that were asked for, and that the venue lacks or refuses.",
      bySource((s) => (s.missing?.length ?? 0) + (s.refused?.length ?? 0)),
    ),
    family(
      "disk_free_bytes",
      "gauge",
      "The free space on the store's disk.",
      freeBytes === undefined ? [] : [[{}, freeBytes]],
    ),
  ].join("");
}

export function serveMetrics(address: number | string, health: () => RecorderHealth): Promise<HttpServer> {
  const { hostname, port } = parseListenAddress(String(address));
  return serveHttp(hostname, port, ({ url }) => {
    if (url.pathname === "/metrics") {
      return { type: "text/plain; version=0.0.4", body: formatMetrics(health()) };
    }
    if (url.pathname !== "/healthz") return { status: 404, body: "There are /metrics and /healthz.\n" };
    const { healthy, sources, symbols } = health();
    const uncovered = symbols.flatMap(({ venue, symbol, streams }) =>
      STREAMS.filter((stream) => isUncovered(streams[stream])).map((stream) => ({ venue, symbol, stream }))
    );
    return {
      status: healthy ? 200 : 503,
      type: "application/json",
      body: `${JSON.stringify({ healthy, sources, uncovered })}\n`,
    };
  });
}
