import { soak } from "../simulation/soak.ts";
import { dirTest } from "../support/basics.ts";

dirTest(
  "eight hours of listings, delistings, rate limits and outages need nobody, and nothing grows",
  (root) => soak({ root, symbols: 6, hours: 8, roundMinutes: 60 }),
);
