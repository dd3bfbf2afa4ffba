// The flags of the commands that reach a provider.
import { descriptors, providerNames } from "../adapters/factory.ts";
import { flagOf, LIST_KEYS, type Readers } from "../recorder/setting_readers.ts";
import type { Arguments, Flag } from "./command.ts";

export const PROVIDER_FLAGS = {
  provider: { value: providerNames(), help: "Where the data comes from" },
  market: {
    value: "NAME",
    help: [...descriptors.values()].flatMap(({ title, markets }) =>
      markets ? `${title}: ${Object.keys(markets).join(", ")}` : []
    ).join(". "),
  },
} satisfies Record<string, Flag>;

export const ADDRESS_FLAGS = {
  endpoint: { value: "URL", help: "The WebSocket address" },
  "rest-endpoint": { value: "URL", help: "The REST address" },
  "key-env": { value: "NAME", help: "The variable that holds the key or user name" },
  "secret-env": { value: "NAME", help: "The variable that holds the password" },
} satisfies Record<string, Flag>;

/** The settings that the flags give. */
export function settingsOf(
  args: Arguments,
  readers: Readers,
): Record<string, never> {
  const entries = Object.entries(readers).map(([key, reader]) => {
    const flag = key === "symbols" ? "symbol" : flagOf(key);
    const isList = LIST_KEYS.includes(key);
    return [
      key,
      args.read(flag, reader, isList && args.has(flag) ? args.all(flag).join(",") : args.text(flag)),
    ];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
