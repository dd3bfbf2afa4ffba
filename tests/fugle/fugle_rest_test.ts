import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";
import { RestClient as OfficialClient } from "@fugle/marketdata";
import { camelCase, ENDPOINTS } from "../../lib/fugle/endpoints.ts";
import { type MarketDataError, RestClient, RetryPolicy } from "../../lib/fugle/mod.ts";
import { type LoopbackHandlers, LoopbackServer } from "../../lib/testing/mod.ts";
import { all, csvRows, DATA, dataTest, delay, jsonLines, textOf } from "../support/basics.ts";
import { fails, output } from "../support/cli.ts";

const auth = { apiKey: "secret-key-123" };

async function serving(
  onRequest: LoopbackHandlers["onRequest"],
  body: (baseUrl: string, origin: string) => Promise<void>,
) {
  const server = await LoopbackServer.start({ onRequest });
  await body(`${server.httpUrl}/marketdata`, server.httpUrl).finally(() => server.close());
}

const sampleFor = (url: URL) => ({
  body: textOf(DATA, "fugle/rest", `${url.pathname.split("/")[3]}-${url.pathname.split("/")[5]}.json`),
});

test("every endpoint sends the URL and headers that the official client does", async () => {
  const seen: string[] = [];
  const onRequest = (
    url: URL,
    headers,
  ) => (seen.push(
    [url.pathname + url.search, headers["x-api-key"], headers.authorization, headers["x-sdk-token"]].join(
      " ",
    ),
  ),
    { body: {} });
  await serving(onRequest, async (baseUrl) => {
    for (const [i, { segments, pathKey, keys }] of ENDPOINTS.entries()) {
      const credential = [auth, { bearerToken: "b" }, { sdkToken: "s" }][i % 3];
      const [product, group, name] = segments.map(camelCase);
      const valueOf = (key: string) =>
        key === "session"
          ? (pathKey ? "afterhours" : "AFTERHOURS")
          : key.startsWith("is")
          ? true
          : key === "limit"
          ? 5
          : `${key} 1,2`;
      const params = {
        ...Object.fromEntries(keys.map((key) => [key, valueOf(key)])),
        ...pathKey && { [pathKey]: product === "futopt" ? "MXFA6/C6" : "TSE" },
      };
      for (
        const client of [
          new RestClient({ auth: credential, baseUrl }),
          new OfficialClient({ ...credential, baseUrl }),
        ]
      ) await client[product][group][name](params);
      assert.equal(seen.at(-2), seen.at(-1));
    }
    assert.equal(new Set(seen).size, 32);
  });
});

test("defaults, sessions and parameters", async () => {
  assert.equal(new RestClient({ auth }).url, "https://api.fugle.tw/marketdata/v1.0");
  for (
    const options of [
      { auth: { apiKey: " " } },
      { auth: { ...auth, sdkToken: "s" } },
      { auth, baseUrl: "http://127.0.0.1/marketdata/v1.0" },
      { auth, baseUrl: "ftp://x" },
      { auth: { apiKey: "a\nb" } },
    ]
  ) {
    assert.throws(() => new RestClient(options), { code: 1004 });
  }
  await serving((url) => ({ body: { search: url.search } }), async (baseUrl) => {
    const { stock, futopt } = new RestClient({ auth, baseUrl: `${baseUrl}/` });
    assert.equal(
      (await futopt.intraday.products({ type: "FUTURE", session: "afterhours" })).search,
      "?session=AFTERHOURS&type=FUTURE",
    );
    assert.equal((await futopt.intraday.quote({ symbol: "TXFA4", session: "regular" })).search, "");
    await assert.rejects(stock.intraday.candles({ symbol: "2330", timefram: 5 }), {
      code: 1005,
      message: /Did you mean timeframe/,
    });
    await assert.rejects(stock.technical.sma({ symbol: "2330" }), { code: 1005 });
    await assert.rejects(stock.intraday.quote({ symbol: ".." }), { code: 1001 });
  });
});

dataTest("every REST sample comes through whole", () =>
  serving(sampleFor, async (baseUrl) => {
    const client = new RestClient({ auth, baseUrl });
    for (const file of readdirSync(join(DATA, "fugle/rest")).filter((name) => !name.startsWith("error"))) {
      const [product, name] = file.split(/[-.]/);
      const answer = await client[product].intraday[name](
        /tickers|products/.test(name) ? { type: "FUTURE" } : { symbol: "2330" },
      );
      assert.deepEqual(answer, JSON.parse(textOf(DATA, "fugle/rest", file)));
    }
  }));

test("each failure has its code, only passing ones are retried, and no error holds the key", async () => {
  let calls = 0;
  const replies = {
    401: { status: 401, body: { message: "bad key secret-key-123" } },
    404: { status: 404, body: "<html>no</html>" },
    429: {
      status: 429,
      headers: { "retry-after": "60", "x-ratelimit-remaining": "0" },
      body: { statusCode: 429, message: "Rate limit exceeded" },
    },
    html: { body: "<html>" },
    moved: { status: 302, headers: { location: "/elsewhere" }, body: "" },
  };
  let dead = "";
  await serving(
    async (url) => (calls++, replies[url.pathname.split("/").at(-1)!] ?? (await delay(400), { body: {} })),
    async (baseUrl) => {
      const client = new RestClient({
        auth,
        baseUrl: dead = baseUrl,
        retry: new RetryPolicy({ initialBackoffMs: 1 }),
      });
      for (
        const [symbol, code, attempts] of [
          ["401", 2002, 1],
          ["404", 2003, 1],
          ["html", 1002, 1],
          ["moved", 2003, 1],
          ["429", 2003, 3],
        ] as const
      ) {
        calls = 0;
        const error: MarketDataError = await client.stock.intraday.quote({ symbol }).catch((thrown) =>
          thrown
        );
        assert.deepEqual(
          [error.code, calls, inspect([error, client], { depth: 9, showHidden: true }).includes(auth.apiKey)],
          [code, attempts, false],
          symbol,
        );
        if (symbol === "429") {
          assert.match(error.message, /HTTP 429 \(Rate limit exceeded\).*try again in 1 min/);
        }
      }
      assert.deepEqual([client.rateLimit!.remaining, client.rateLimit!.retryAfterMs], [0, 60_000]);
      await assert.rejects(
        new RestClient({ auth, baseUrl, timeoutMs: 30 }).stock.intraday.quote({ symbol: "slow" }),
        { code: 3001 },
      );
      await assert.rejects(
        client.stock.intraday.quote({ symbol: "slow" }, { signal: AbortSignal.timeout(30) }),
        { name: "TimeoutError" },
      );
      await delay(450);
    },
  );
  await assert.rejects(new RestClient({ auth, baseUrl: dead }).stock.intraday.quote({ symbol: "2330" }), {
    code: 2001,
  });
});

test("the retry presets", () => {
  assert.deepEqual([2, 3, 9].map((n) => RetryPolicy.conservative().delayMs(n, 0)), [200, 400, 2000]);
  assert.deepEqual(
    [
      RetryPolicy.aggressive().maxAttempts,
      RetryPolicy.aggressive().delayMs(2, 0.5),
      RetryPolicy.aggressive().delayMs(9, 0),
    ],
    [5, 625, 10_000],
  );
  assert.throws(() => new RetryPolicy({ maxAttempts: 0 }), { code: 1004 });
});

test("paging gives each trade once, while new ones push the list down", async () => {
  // Some matches are alike in every field.
  const rows = Array.from({ length: 57 }, (_, i) => ({ price: 1, size: 1, time: 1, serial: i - i % 3 }));
  const list = [...rows];
  await serving(({ searchParams }) => {
    const [offset, limit] = [
      Number(searchParams.get("offset")),
      Math.min(7, Number(searchParams.get("limit"))),
    ];
    const data = (searchParams.get("sort") === "asc" ? rows : list.toReversed()).slice(
      offset,
      offset + limit,
    );
    if (list.length < 80) {
      list.push(...[0, 1].map(() => ({ price: 1, size: 1, time: 2, serial: list.length })));
    }
    return { body: { data } };
  }, async (baseUrl) => {
    const client = new RestClient({ auth, baseUrl });
    assert.deepEqual(await all(client.futoptTrades({ symbol: "TXFA4" })), rows.toReversed());
    assert.deepEqual(await all(client.stockTrades({ symbol: "2330", limit: 5 })), rows);
  });
});

dataTest(
  "the fugle commands print tables, JSONL and CSV",
  () =>
    serving(
      (url) =>
        url.pathname.endsWith("/9999")
          ? { status: 429, body: textOf(DATA, "fugle/rest/error-429.json") }
          : sampleFor(url),
      async (_, origin) => {
        const options = { env: { FUGLE_API_KEY: "key" } };
        const ask = (...words: string[]) => output(["fugle", ...words, "--rest-endpoint", origin], options);
        assert.match(await ask("quote", "2330"), /name +台積電\n[^]*bid_size +bid +ask +ask_size\n/);
        assert.equal(jsonLines(await ask("quote", "txfa4", "--format", "jsonl"))[0].exchange, "TAIFEX");
        assert.equal(csvRows(await ask("trades", "2330", "--all", "--format", "csv")).length, 50);
        assert.equal(csvRows(await ask("products", "--format", "csv"))[0].symbol, "RHF");
        assert.match(await ask("tickers"), /^symbol +name\n/);
        await fails(["fugle", "quote", "9999", "--rest-endpoint", origin], 1, /Rate limit exceeded/, options);
        await fails(["fugle", "quote", "2330", "--rest-endpoint", origin], 1, /FUGLE_API_KEY/);
        await fails(["fugle", "qoute", "2330", "--rest-endpoint", origin], 2, /Did you mean quote/, options);
      },
    ),
);

test("paging does not take a server's error for the rate limit", () => {
  const waits: number[] = [];
  let calls = 0;
  return serving(
    () => ++calls === 1 ? { status: 503, body: "" } : { body: { data: [] } },
    async (baseUrl) => {
      const client = new RestClient({ auth, baseUrl });
      const trades = client.stockTrades({ symbol: "2330" }, { onWait: (ms) => waits.push(ms) });
      await assert.rejects(all(trades), { status: 503 });
      assert.deepEqual([calls, waits], [1, []]);
    },
  );
});
