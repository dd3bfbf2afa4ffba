/** NSE's markets: cash, equity derivatives, currency derivatives and commodities. */
export type Segment = "cm" | "fo" | "cd" | "co";

export const SEGMENTS: readonly Segment[] = ["cm", "fo", "cd", "co"];

/** The decimals of a price in rupees. No record names its segment. */
export function priceScaleOf(segment: Segment | undefined): number {
  return segment === "cd" ? 7 : 2;
}
