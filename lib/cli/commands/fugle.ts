import { fugleAuthOf, fugleBaseOf } from "../../adapters/fugle/markets.ts";
import { quote, UsageError } from "../../core/errors.ts";
import type { JsonObject } from "../../core/json.ts";
import { oneOf } from "../../core/suggest.ts";
import { formatDuration } from "../../core/units.ts";
import type { PagingOptions } from "../../fugle/api_types.ts";
import { camelCase, type Endpoint, ENDPOINTS } from "../../fugle/endpoints.ts";
import { MarketDataError } from "../../fugle/errors.ts";
import { RestClient } from "../../fugle/rest_client.ts";
import { RetryPolicy } from "../../fugle/retry.ts";
import type { Arguments, Command } from "../command.ts";
import { FORMAT_FLAG, formatOf, ZONE_FLAG, zoneOf } from "../flags.ts";
import { type JsonStyle, PagePrinter, printObject, printRows } from "../json_table.ts";
import { warn } from "../terminal.ts";

/** An endpoint goes by the last word of its path; only `candles` needs telling apart. */
const wordOf = ({ segments: [, group, name] }: Endpoint): string =>
  group === "historical" && name === "candles" ? "history" : name;
const WORDS = [...new Set(ENDPOINTS.map(wordOf))];
const NO_ROWS = "Fugle's answer has no rows.";
const PLAIN_FLAGS = ["type", "timeframe", "sort", "limit", "offset", "from", "to", "exchange"];

function endpointOf(word: string, symbol: string | undefined, market: string | undefined): Endpoint {
  const candidates = ENDPOINTS.filter((endpoint) => wordOf(endpoint) === word);
  // Stocks start with a digit, and indices with IX or IR.
  const looksLikeFutopt = symbol !== undefined && /^(?!I[XR]\d)[A-Z]/.test(symbol);
  const product = (market ? ["futopt", "afterhours"].includes(market) : looksLikeFutopt) ? "futopt" : "stock";
  const endpoint = candidates.find(({ segments }) => segments[0] === product) ??
    (market ? undefined : candidates[0]);
  if (endpoint) return endpoint;
  throw new UsageError(`${word} is for --market ${candidates[0].segments[0]} only.`);
}

function paramsOf(
  args: Arguments,
  endpoint: Endpoint,
  symbol: string | undefined,
  market: string | undefined,
): JsonObject {
  const { segments: [product, group], pathKey, required } = endpoint;
  const params: JsonObject = {};
  if (pathKey) params[pathKey] = symbol ?? (pathKey === "market" ? "TSE" : undefined);
  else if (symbol) params[product === "futopt" ? "product" : "symbol"] = symbol;
  if (required.includes("type")) {
    params.type = product === "futopt" ? "FUTURE" : market === "oddlot" ? "ODDLOT" : "EQUITY";
  } else if (market === "oddlot") params.type = "oddlot";
  if (market === "afterhours") params.session = "afterhours";
  if (args.has("date")) args.refuse(["from", "to"], "does not go with --date, which names a whole day");
  for (const flag of PLAIN_FLAGS) {
    const value = args.text(flag) ?? (flag === "from" || flag === "to" ? args.text("date") : undefined);
    if (value === undefined) continue;
    const key = group === "corporate-actions" ? { from: "start_date", to: "end_date" }[flag] ?? flag : flag;
    params[key] = flag === "type" && required.includes("type") ? value.toUpperCase() : value;
  }
  for (const pair of args.all("param")) {
    const [, key, value] = /^(\w+)=(.*)$/.exec(pair) ?? [];
    if (!key) throw new UsageError(`--param: ${quote(pair)} is not KEY=VALUE.`);
    params[key] = value;
  }
  return params;
}

/** Prints each page as it comes, so that a long wait or a failure costs none of the rows before it. */
async function printAllTrades(
  client: RestClient,
  { segments }: Endpoint,
  params: JsonObject,
  style: JsonStyle,
): Promise<void> {
  const printer = new PagePrinter(style, (fields) => fields.includes("volume") ? ["bid", "ask"] : []);
  const options: PagingOptions = {
    onPage: () => printer.flush(),
    onWait: (ms) => warn(`Fugle's rate limit is reached; going on in ${formatDuration(ms)}.`),
  };
  try {
    for await (
      const trade of client[segments[0] === "stock" ? "stockTrades" : "futoptTrades"](
        params as never,
        options,
      )
    ) {
      printer.add(trade);
    }
  } finally {
    printer.flush();
  }
  if (printer.count === 0) warn(NO_ROWS);
}

function ask(client: RestClient, { segments }: Endpoint, params: JsonObject): Promise<JsonObject> {
  const [product, group, name] = segments.map(camelCase);
  const api = client as unknown as Record<
    string,
    Record<string, Record<string, (params: JsonObject) => Promise<JsonObject>>>
  >;
  return api[product][group][name](params);
}

export const command: Command = {
  usage: "WHAT [SYMBOL] [FLAGS]",
  about:
    "Asks Fugle's REST API, with the key in FUGLE_API_KEY. tickers and products list the symbols that there are.\n" +
    `WHAT is one of:\n${WORDS.join(" ").replace(/(.{60,}?) /g, "$1\n").replace(/^/gm, "  ")}`,
  flags: {
    market: {
      value: ["stock", "futopt", "oddlot", "afterhours"],
      help: "The market (default: told by the symbol)",
    },
    type: { value: "TYPE", help: "For lists: EQUITY, INDEX, WARRANT, FUTURE or OPTION" },
    timeframe: { value: "5", help: "The minutes of a candle, or D, W or M" },
    sort: { value: "asc|desc", help: "The order of the rows" },
    limit: { value: "N", help: "The trades on a page" },
    offset: { value: "N", help: "The trades to pass over" },
    all: { help: "Page through all of today's trades" },
    from: { value: "DATE", help: "The first day, as YYYY-MM-DD" },
    to: { value: "DATE", help: "The last day" },
    date: { value: "DATE", help: "One day, in place of --from and --to" },
    exchange: { value: "NAME", help: "TWSE, TPEx or TAIFEX" },
    param: { value: "KEY=VALUE", help: "Any other query parameter; may be repeated" },
    "key-env": { value: "NAME", help: "The variable that holds the API key" },
    "rest-endpoint": { value: "URL", help: "The REST address" },
    endpoint: { value: "URL", help: "The stream address, whose host serves if --rest-endpoint is absent" },
    ...ZONE_FLAG,
    ...FORMAT_FLAG,
  },
  examples: [
    "fugle quote 2330",
    "fugle tickers --exchange TWSE",
    "fugle products",
    "fugle trades TXFA4 --all --format csv",
    "fugle sma 2330 --param period=20",
  ],
  async run(args) {
    const [typed, given, extra] = args.positionals;
    if (typed === undefined || extra !== undefined) {
      throw new UsageError("Say what to ask for and one symbol, as in `orderflow fugle quote 2330`.");
    }
    const [word, symbol, market, style] = [
      oneOf("The question", typed, WORDS),
      given?.trim().toUpperCase(),
      args.choice("market"),
      { format: formatOf(args), zone: zoneOf(args) },
    ];
    const endpoint = endpointOf(word, symbol, market);
    if (word !== "trades") args.refuse(["all"], "is for trades only");
    if (endpoint.pathKey === "symbol" && !symbol) {
      throw new UsageError(`Name a symbol, as in \`orderflow fugle ${word} 2330\`.`);
    }
    const stream = args.text("endpoint")?.replace(/^ws/, "http").replace(/(\/v\d|\?).*/, "");
    const baseUrl = fugleBaseOf("The REST endpoint", args.text("rest-endpoint") ?? stream, ["https", "http"]);
    const client = new RestClient({
      auth: fugleAuthOf(args.text("key-env")),
      baseUrl,
      retry: RetryPolicy.conservative(),
    });
    const params = paramsOf(args, endpoint, symbol, market);
    try {
      if (args.has("all")) return await printAllTrades(client, endpoint, params, style);
      const answer = await ask(client, endpoint, params);
      if (!Array.isArray(answer.data)) return printObject(answer, style);
      printRows(answer.data, style);
      if (answer.data.length === 0) warn(NO_ROWS);
    } catch (error) {
      throw error instanceof MarketDataError && error.kind.startsWith("Invalid")
        ? new UsageError(error.message)
        : error;
    }
  },
};
