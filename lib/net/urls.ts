import { UsageError } from "../core/errors.ts";

/** A URL without the parts that may hold a secret. */
export function safeUrl(url: string): string {
  return url.replace(/\/\/[^/]*@/, "//").replace(/[?#].*/, "");
}

/** A URL up to its query, and the query with its question mark. */
export function splitQuery(url: string): [address: string, query: string] {
  const [, address, query] = /^([^?#]*)([^#]*)/.exec(url)!;
  return [address, query];
}

/** Adds to a URL's path. The URL's own query is kept, after any that `path` has. */
export function withPath(url: string, path: string): string {
  const [address, query] = splitQuery(url);
  return address + path + (path.includes("?") ? query.replace("?", "&") : query);
}

/** Checks a user's URL against the schemes that it may have, and drops trailing slashes. */
export function checkUrl(what: string, url: string, schemes: readonly string[]): string {
  const text = url.trim();
  if (URL.canParse(text) && schemes.includes(new URL(text).protocol.slice(0, -1))) {
    const [address, query] = splitQuery(text);
    return address.replace(/(?<=[^/:])\/+$/, "") + query;
  }
  throw new UsageError(
    `${what} cannot be "${safeUrl(url)}"; it must start with ${schemes.map((s) => `${s}://`).join(" or ")}.`,
  );
}

export const isBareOrigin = (url: string): boolean => new URL(url).pathname.length <= 1;

export const isLoopback = (url: string): boolean =>
  /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
