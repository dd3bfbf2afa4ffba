/**
 * Events, bars, quotes and volume profiles from stores, feeds and files.
 *
 * @module
 */
export type { Bar } from "./bar_builder.ts";
export { type BarOptions, bars } from "./bars.ts";
export type { PriceVolumes, Volumes } from "./flow.ts";
export { type ProfileOptions, type VolumeProfile, volumeProfiles } from "./profile.ts";
export { type Quote, type QuoteOptions, quotes } from "./quotes.ts";
export { findSources } from "../source/find_symbols.ts";
export { readSource } from "../source/open_sources.ts";
export {
  type FeedSource,
  type FileSource,
  type RangeOptions,
  type Source,
  type SourceOptions,
  type StoreSource,
} from "../source/source.ts";
