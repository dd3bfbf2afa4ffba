/** Bounds on outside input, each far above anything real. docs/limits.md lists them for users. */
export const LIMITS = {
  lineBytes: 1 << 20,
  frameBytes: 16 << 20,
  responseBytes: 64 << 20,
  jsonDepth: 64,
  decimalDigits: 60,
  scale: 30,
  feedTokens: 1_000_000,
  feedStreams: 256,
  feedHoles: 100_000,
  liveOrders: 16_000_000,
  decompressedBytes: 64 << 20,
  textFileBytes: 128 << 20,
  quoteLevels: 1000,
  nameBytes: 240,
} as const;

/** The deepest rank that a level can state. Deeper levels state this one, as of_persist has 16 bits for it. */
export const MAX_LEVEL = 65535;
