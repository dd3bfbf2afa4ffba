/**
 * Order books by price. Books by order, from an NSE feed, are in the `binary` module.
 *
 * @module
 */
export type { Depth, Level, TopOfBook } from "./depth.ts";
export { PriceBook } from "./price_book.ts";
