/**
 * A liquidity heatmap of a store or a feed, served on loopback or saved as one page.
 *
 * @module
 */
export type { HttpServer } from "../host/http.ts";
export { renderView, serveView, type ViewOptions } from "./view.ts";
