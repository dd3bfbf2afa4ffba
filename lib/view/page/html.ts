import type { Picture } from "../picture.ts";
import { runPage } from "./app.ts";
import * as drawing from "./draw.ts";

const STYLE = `
  * { box-sizing: border-box; margin: 0 }
  body { height: 100vh; display: grid; grid-template: auto minmax(0, 1fr) / minmax(0, 1fr) 250px; overflow: hidden;
    background: #0b0f19; color: #d7deeb; font: 13px system-ui, sans-serif }
  header { grid-column: 1 / -1; display: flex; gap: 18px; align-items: center; padding: 10px 14px;
    border-bottom: 1px solid #232c40; color: #8793ab; white-space: nowrap }
  h1 { font-size: 16px; color: #fff; overflow: hidden; text-overflow: ellipsis }
  i { display: inline-block; width: 10px; height: 10px; border-radius: 50%; margin: 0 5px -1px 0 }
  .scale { width: 90px; border-radius: 2px; margin-left: 5px;
    background: linear-gradient(90deg, #0b0f19, #132c54, #186092, #56aac4, #f0e296, #fff) }
  #live { color: #22c983 } #note, .gap { color: #ffb02e } #help { margin-left: auto; overflow: hidden }
  canvas { width: 100%; height: 100%; cursor: crosshair; touch-action: none }
  aside { padding: 10px 12px; border-left: 1px solid #232c40; overflow: auto;
    font: 12px/20px ui-monospace, Menlo, Consolas, monospace }
  #ladder { margin: 8px 0 } #flow, .spread { color: #8793ab }
  aside div div { display: flex; justify-content: space-between; padding: 0 6px;
    background: linear-gradient(270deg, var(--bar, transparent) var(--share), transparent 0) }
  .ask { --bar: #f4475f40 } .ask :first-child { color: #ff8597 }
  .bid { --bar: #22c98340 } .bid :first-child { color: #55e0a6 }
  .spread { border-block: 1px solid #232c40; margin: 2px 0 }`;

const BODY = `<header>
  <h1 id="title"></h1><span id="live" hidden>&#9679; live</span>
  <span><i style="background:#22c983"></i>buy</span><span><i style="background:#f4475f"></i>sell</span>
  <span>resting size 0<i class="scale"></i><span id="most"></span></span><span id="note"></span>
  <span id="help">wheel: zoom &middot; drag: pan &middot; shift+wheel: price &middot; double-click: all</span>
</header>
<canvas id="chart" role="img" aria-label="Liquidity heatmap with trades and cumulative delta"></canvas>
<aside><div id="moment"></div><div id="ladder"></div><div id="flow"></div></aside>`;

/** The whole page. Names from the data reach it only as JSON, in which no `<` is left to end the script. */
export function pageOf(picture: Picture, hasServer: boolean): string {
  const nonce = crypto.randomUUID();
  const data = JSON.stringify(picture).replaceAll("<", "\\u003c");
  const policy =
    `default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'nonce-${nonce}'; connect-src 'self'`;
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>orderflow</title><link rel="icon" href="data:,"><style>${STYLE}</style>
${BODY}
<script nonce="${nonce}">
${[...Object.values(drawing), runPage].join("\n")}
${runPage.name}(window, ${data}, ${hasServer});
</script></html>
`;
}
