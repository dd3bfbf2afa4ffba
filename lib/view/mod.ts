/**
 * A liquidity heatmap and a footprint chart of any source, served on loopback or saved as one page.
 *
 * @module
 */
export type { HttpServer } from "../host/http.ts";
export { renderView, serveView, type ViewOptions } from "./view.ts";
