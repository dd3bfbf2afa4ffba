import type { AdapterConfig } from "./contract.ts";

/** One market of a provider. */
export interface MarketDescriptor {
  /** The venue that its symbols are stored under. */
  readonly venue: string;
  /** What is recorded when no symbol is named. */
  readonly defaultSymbol?: string;
  /** The exchange's name in a Tardis export; by default the venue in lower case. */
  readonly tardisExchange?: string;
}

/** A setting of a provider's own. As `bookBy`, it is that config key, the flag `--book-by`, and a key of the adapter's config. */
export interface SettingDescriptor {
  /** What its value is called in the help, or the values that it may have. Without one, it is a switch. */
  readonly value?: string | readonly string[];
  /** Its line in the help. */
  readonly help: string;
  /** Lets it be given to other providers too, so that a config file may set it once for all. */
  readonly isAcceptedByAll?: boolean;
}

/** An adapter's config, with the settings that its descriptor adds. */
export type ProviderConfig = AdapterConfig & Readonly<Record<string, unknown>>;

/** What the recorder's flags, help and config keys need to know of a provider. */
export interface ProviderDescriptor {
  /** Its name for people, such as `Binance`. */
  readonly title: string;
  /** The first is the default. Without markets, a symbol may name its venue, as in `CME/ESM6`. */
  readonly markets?: Readonly<Record<string, MarketDescriptor>>;
  /** What is recorded when no symbol is named, unless the market has its own. */
  readonly defaultSymbol?: string;
  /** A symbol to suggest where there is no default. */
  readonly exampleSymbol?: string;
  /** The recorder's endpoint when none is given. */
  readonly defaultEndpoint?: string;
  /** Its own settings, by config key. */
  readonly settings?: Readonly<Record<string, SettingDescriptor>>;
}
