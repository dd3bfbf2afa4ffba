/**
 * Events, bars and volume profiles from a store or a feed.
 *
 * @module
 */
export type { Bar } from "./bar_builder.ts";
export { type BarOptions, bars } from "./bars.ts";
export type { PriceVolumes, Volumes } from "./flow.ts";
export { type ProfileOptions, type VolumeProfile, volumeProfiles } from "./profile.ts";
export { readSource } from "../source/readers.ts";
export {
  type FeedSource,
  type FileSource,
  type Source,
  type SourceOptions,
  type StoreSource,
} from "../source/source.ts";
