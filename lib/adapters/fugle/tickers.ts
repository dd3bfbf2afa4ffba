import { OrderflowError } from "../../core/errors.ts";
import { isObject, parseObject } from "../../core/json.ts";
import { authHeaders, type FugleAuth } from "../../fugle/auth.ts";
import { refusalOf } from "../../fugle/rest_client.ts";
import { withCure } from "../../net/faults.ts";
import { httpGet } from "../../net/http_get.ts";
import type { Network } from "../../net/socket.ts";
import { withPath } from "../../net/urls.ts";
import type { Instrument } from "../contract.ts";
import type { FugleMarket } from "./markets.ts";

/** A market's symbols. Fugle's lists have no status, tick or step: what they hold can be traded. */
export async function listTickers(
  network: Network,
  restUrl: string,
  { product, lists }: FugleMarket,
  auth: FugleAuth,
  signal: AbortSignal,
): Promise<Instrument[]> {
  const instruments = new Map<string, Instrument>();
  const path = `${product}/intraday/tickers`;
  for (const query of lists) {
    const options = { timeoutMs: 15_000, isPatient: true, headers: authHeaders(auth), signal };
    const answer = await httpGet(network, withPath(restUrl, `/${path}?${query}`), options)
      .catch((error) => Promise.reject(withCure(error, "Check the network, or the endpoint")));
    if (answer.status !== 200) throw refusalOf(answer, path, auth);
    const { data } = parseObject(answer.text);
    if (!Array.isArray(data)) {
      throw new OrderflowError(`Fugle's answer to ${path} has no list; check --rest-endpoint`);
    }
    for (const { symbol, name } of data.filter(isObject)) {
      if (typeof symbol !== "string") continue;
      instruments.set(symbol, {
        symbol,
        status: "LISTED",
        state: "trading",
        name: typeof name === "string" ? name : undefined,
      });
    }
  }
  return [...instruments.values()];
}
