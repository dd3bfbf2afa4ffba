import { OrderflowError } from "../core/errors.ts";
import { isDeno, isPermitted } from "./runtime.ts";

const NAMES = ["HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY", "NO_PROXY"].flatMap((
  name,
) => [name, name.toLowerCase()]);
const clients = new Map<string | undefined, Deno.HttpClient>();

/** The proxy variables that are set. Undefined if none is, or if Deno hides them; it then follows them by itself. */
export function proxyVariables(): Record<string, string> | undefined {
  if (!NAMES.every((variable) => isPermitted({ name: "env", variable }))) return undefined;
  const set = NAMES.filter((name) => process.env[name]);
  return set.length > 0 ? Object.fromEntries(set.map((name) => [name, process.env[name]!])) : undefined;
}

function createClient(proxy: URL | undefined, variables: Record<string, string>): Deno.HttpClient {
  // A new client reads the variables too, and would overrule the choice.
  for (const name of Object.keys(variables)) delete process.env[name];
  try {
    if (!proxy) return Deno.createHttpClient({});
    const [username, password] = [proxy.username, proxy.password].map(decodeURIComponent);
    const basicAuth = username ? { username, password } : undefined;
    return Deno.createHttpClient({ proxy: { url: `${proxy.protocol}//${proxy.host}`, basicAuth } });
  } finally {
    Object.assign(process.env, variables);
  }
}

/** The options of `fetch` and `WebSocket` that lead through a proxy, or through none. Throws where the runtime cannot. */
export function routeThrough(proxy: URL | undefined, variables: Record<string, string>): object | undefined {
  if (isDeno) {
    if (!clients.has(proxy?.href)) clients.set(proxy?.href, createClient(proxy, variables));
    return { client: clients.get(proxy?.href) };
  }
  if (!proxy) return undefined;
  const cure = "or name the venue's host in NO_PROXY";
  if (!("Bun" in globalThis)) {
    throw new OrderflowError(`Node cannot send sockets through one. Use Deno or Bun, ${cure}`);
  }
  if (proxy.protocol.startsWith("http")) return { proxy: proxy.href };
  throw new OrderflowError(`Bun and this executable have no SOCKS. Use Deno or an HTTP proxy, ${cure}`);
}
