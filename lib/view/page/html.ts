// The page gets the source text of every function that these modules export. Each may therefore use only
// its arguments and the other exported functions: no constant of a module, and nothing that is not exported.

import * as app from "./app.ts";
import * as candles from "./candles.ts";
import * as frame from "./frame.ts";
import * as heatmap from "./heatmap.ts";
import * as panels from "./panels.ts";
import * as picker from "./picker.ts";
import * as screen from "./screen.ts";
import { STYLE } from "./style.ts";
import * as text from "./text.ts";

const CHART_BODY = `<body data-chart="heatmap"><header>
  <a id="back" href="./" hidden>&lsaquo; Symbols</a><h1 id="title"></h1>
  <span><button id="show-heatmap">Heatmap</button> <button id="show-footprint">Footprint</button></span>
  <span id="live" hidden>&#9679; live</span><span id="note"></span>
  <span class="end">wheel: zoom &middot; drag: pan<span class="of-heatmap"> &middot; shift+wheel: price</span>
    &middot; double-click: all</span>
</header>
<div class="bar"><span id="caption"></span>
  <span class="end"><i style="background:#f4475f"></i>sold</span><span><i style="background:#22c983"></i>bought</span>
  <span class="of-heatmap">resting size 0<i class="scale"></i><span id="most"></span></span>
  <span class="of-footprint"><i style="border:1px solid #f0e296;border-radius:0"></i>most volume</span>
</div>
<main><canvas id="chart" role="img" aria-label="Order flow chart with cumulative delta"></canvas>
  <div id="tip" role="tooltip" hidden></div></main>
<aside class="of-heatmap"><div id="moment"></div><div id="ladder"></div><div id="flow"></div></aside>`;

const PICKER_BODY = `<body><header>
  <h1>Symbols</h1><input id="search" type="search" placeholder="Search" aria-label="Search" autofocus>
  <span id="count" class="end"></span>
  <span><button id="previous" disabled>Previous</button> <button id="next" disabled>Next</button></span>
</header>
<div id="heads" class="symbol" style="grid-area: 2 / 1" hidden><span>symbol</span><span>streams</span><span id="zone"></span>
  <span><i class="covered"></i>covered <i class="partly"></i>in part <i class="uncovered"></i>not covered</span>
  <span>to</span><span class="number">covered</span><span class="number">gaps</span></div>
<div id="symbols"></div>`;

/** Names from the data reach a page only as JSON, in which no `<` is left to end the script. */
function pageOf(body: string, modules: object[], start: { name: string }, ...values: unknown[]): string {
  const nonce = crypto.randomUUID();
  const data = values.map((value) => JSON.stringify(value).replaceAll("<", "\\u003c")).join(", ");
  const policy =
    `default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'nonce-${nonce}'; connect-src 'self'`;
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>orderflow</title><link rel="icon" href="data:,"><style>${STYLE}</style>
${body}
<script nonce="${nonce}">
${modules.flatMap(Object.values).join("\n")}
${start.name}(window, ${data});
</script></html>
`;
}

export function chartPage(first: app.FirstPicture, hasServer: boolean): string {
  return pageOf(
    CHART_BODY,
    [text, frame, heatmap, candles, panels, screen, app],
    app.runPage,
    first,
    hasServer,
  );
}

export function pickerPage(zoneName: string): string {
  return pageOf(PICKER_BODY, [text, picker], picker.runPicker, zoneName);
}
