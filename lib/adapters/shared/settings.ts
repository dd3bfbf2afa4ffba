import { UsageError } from "../../core/errors.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { oneOf } from "../../core/suggest.ts";
import { checkUrl } from "../../net/urls.ts";
import { type AdapterConfig, AdapterError } from "../contract.ts";

/** Reads an environment variable; a blank one counts as missing. */
function secretIn(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

/** The secret in a variable that must be set. */
export function requireSecret(provider: string, what: string, flag: string, name: string): string {
  // Someone may give the secret in place of its variable's name, and it must not be echoed then.
  if (!/^[A-Z_][A-Z0-9_]*$/.test(name) && secretIn(name) === undefined) {
    throw new AdapterError(
      "NotConfigured",
      `${flag} takes the name of an environment variable that holds the ${what}, and no such variable is set.`,
    );
  }
  const secret = secretIn(name);
  if (secret !== undefined) return secret;
  throw new AdapterError(
    "NotConfigured",
    `${provider} needs the ${what}: set the environment variable ${name}, or name another one with ${flag}.`,
  );
}

/** The user name and password of a futures feed, from `PREFIX_USER` and `PREFIX_PASSWORD` unless others are named. */
export function requireLogin(
  provider: string,
  { credentials }: AdapterConfig,
  standIn?: string,
): { user: string; password: string } {
  if (standIn !== undefined) return { user: standIn, password: standIn };
  const prefix = provider.toUpperCase();
  return {
    user: requireSecret(provider, "user name", "--key-env", credentials?.keyIdEnv ?? `${prefix}_USER`),
    password: requireSecret(
      provider,
      "password",
      "--secret-env",
      credentials?.secretEnv ?? `${prefix}_PASSWORD`,
    ),
  };
}

export function requireEndpoint(provider: string, { endpoint }: AdapterConfig, example: string): string {
  if (!endpoint?.trim()) {
    throw new AdapterError(
      "NotConfigured",
      `${provider} needs an endpoint: set --endpoint to ${example}, or to mock:// for invented data.`,
    );
  }
  try {
    return /^mock:\/\//.test(endpoint) ? endpoint : checkUrl("The endpoint", endpoint, ["wss", "ws", "mock"]);
  } catch (error) {
    throw error instanceof UsageError ? new AdapterError("NotConfigured", error.message) : error;
  }
}

/** The streams that a user has named, each once and in the usual order. */
export function streamsOf(names: readonly string[] = STREAMS): StreamName[] {
  const named = names.map((name) => oneOf("A stream", name, STREAMS));
  if (named.length === 0) throw new UsageError("Name a stream: book, trades or both.");
  return STREAMS.filter((stream) => named.includes(stream));
}
