import { printable } from "../core/errors.ts";
import { MarketDataError } from "./errors.ts";

/** One of Fugle's three credentials. */
export type FugleAuth = { readonly apiKey: string } | { readonly bearerToken: string } | {
  readonly sdkToken: string;
};

const KINDS = [
  { key: "apiKey", variable: "FUGLE_API_KEY", header: "X-API-KEY", prefix: "", field: "apikey" },
  {
    key: "bearerToken",
    variable: "FUGLE_BEARER_TOKEN",
    header: "Authorization",
    prefix: "Bearer ",
    field: "token",
  },
  { key: "sdkToken", variable: "FUGLE_SDK_TOKEN", header: "X-SDK-TOKEN", prefix: "", field: "sdkToken" },
] as const;

function credentialOf(auth: FugleAuth): typeof KINDS[number] & { secret: string } {
  const given = KINDS.map((kind) => ({
    ...kind,
    secret: (auth as Record<string, string | undefined>)[kind.key]?.trim() ?? "",
  }))
    .filter(({ secret }) => secret !== "");
  if (given.length !== 1) {
    throw new MarketDataError(
      "ConfigError",
      "Give exactly one of apiKey, bearerToken and sdkToken; a blank one counts as missing.",
    );
  }
  // A runtime that refuses such a header would quote it in its error.
  if (/[^ -~]/.test(given[0].secret)) {
    throw new MarketDataError(
      "ConfigError",
      `The ${given[0].key} has a character that no credential has; copy it again.`,
    );
  }
  return given[0];
}

export const secretOf = (auth: FugleAuth): string => credentialOf(auth).secret;

export function authHeaders(auth: FugleAuth): Record<string, string> {
  const { header, prefix, secret } = credentialOf(auth);
  return { [header]: prefix + secret };
}

export function authFrame(auth: FugleAuth): string {
  const { field, secret } = credentialOf(auth);
  return JSON.stringify({ event: "auth", data: { [field]: secret } });
}

/** The server's text, fit for an error: it may echo the credential. */
export function withoutSecret(text: string, auth: FugleAuth): string {
  const secret = secretOf(auth);
  return printable(
    (secret.length < 4 ? text : text.replaceAll(secret, "***")).slice(0, 500).replace(/\s+/g, " "),
  );
}

/** The first of `FUGLE_API_KEY`, `FUGLE_BEARER_TOKEN` and `FUGLE_SDK_TOKEN` that is set. */
export function authFromEnvironment(): FugleAuth {
  for (const { key, variable } of KINDS) {
    const secret = process.env[variable]?.trim();
    if (secret) return { [key]: secret } as FugleAuth;
  }
  throw new MarketDataError(
    "ConfigError",
    "Fugle needs a key: set the environment variable FUGLE_API_KEY (or FUGLE_BEARER_TOKEN or FUGLE_SDK_TOKEN).",
  );
}
