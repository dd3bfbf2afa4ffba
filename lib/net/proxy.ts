// Runtimes differ in which proxy variables they read, and Bun's sockets read none. So the choice is made here.
import { messageOf } from "../core/errors.ts";
import { proxyVariables, routeThrough } from "../host/proxy.ts";
import { LinkFault } from "./faults.ts";

type Variables = Readonly<Record<string, string | undefined>>;

const SCHEMES = ["http:", "https:", "socks5:", "socks5h:"];

const addressOf = (host: string): number | undefined =>
  /^\d+(\.\d+){3}$/.test(host)
    ? host.split(".").reduce((sum, part) => sum * 256 + Number(part), 0)
    : undefined;

/** Whether an entry of NO_PROXY names a host: as itself or a domain above it, perhaps with a port, or as an IPv4 range. */
function exempts(entry: string, { hostname, port, protocol }: URL): boolean {
  if (entry === "*" || `[${entry}]` === hostname) return true;
  const [, name, bits, onlyPort] = /^(?:\*?\.)?(.*?)(?:\/(\d+)|:(\d+))?$/.exec(entry)!;
  if (onlyPort && onlyPort !== (port || (/^(wss|https):/.test(protocol) ? "443" : "80"))) return false;
  const [address, range] = [hostname, name].map(addressOf);
  if (address === undefined) return hostname === name || hostname.endsWith(`.${name}`);
  const size = 2 ** (32 - Number(bits ?? 32));
  return range !== undefined && Math.floor(address / size) === Math.floor(range / size);
}

/** The proxy that the variables name for a URL; undefined for a direct connection. Lower case wins, as in curl. */
export function proxyFor(url: string, variables: Variables): URL | undefined {
  const target = new URL(url);
  const read = (name: string): string | undefined =>
    variables[name.toLowerCase()]?.trim() || variables[name]?.trim();
  const name = [/^(wss|https):/.test(target.protocol) ? "HTTPS_PROXY" : "HTTP_PROXY", "ALL_PROXY"].find(read);
  const exempt = read("NO_PROXY")?.toLowerCase().split(/[\s,]+/).filter(Boolean) ?? [];
  if (!name || exempt.some((entry) => exempts(entry, target))) return undefined;
  const text = read(name)!.replace(/^(?!\w+:\/\/)/, "http://");
  if (URL.canParse(text) && SCHEMES.includes(new URL(text).protocol)) return new URL(text);
  throw new LinkFault("unsupported", `${name} is no address of a proxy; set it to one like http://HOST:PORT`);
}

/** A proxy's address without its login. */
const addressOfProxy = ({ protocol, host }: URL): string => `${protocol}//${host}`;

/** What to add to the error of a failed attempt on a URL, which may be the proxy's doing. Empty without a proxy. */
export function proxyNote(url: string): string {
  const proxy = proxyFor(url, proxyVariables() ?? {});
  return proxy ? ` (through the proxy ${addressOfProxy(proxy)})` : "";
}

/** What `fetch` and `WebSocket` must be told to reach a URL as the environment says. */
export function routeTo(url: string): object | undefined {
  const variables = proxyVariables();
  const proxy = variables && proxyFor(url, variables);
  try {
    return variables && routeThrough(proxy, variables);
  } catch (error) {
    throw new LinkFault(
      "unsupported",
      `cannot use the proxy ${proxy ? addressOfProxy(proxy) : "settings"}: ${messageOf(error)}`,
    );
  }
}
