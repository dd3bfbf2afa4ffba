export const STYLE = `
  * { box-sizing: border-box; margin: 0 } [hidden] { display: none !important }
  body { height: 100vh; display: grid; grid-template: auto auto minmax(0, 1fr) / minmax(0, 1fr) auto; overflow: hidden;
    background: #0b0f19; color: #d7deeb; font: 13px system-ui, sans-serif; color-scheme: dark;
    --mono: 12px/20px ui-monospace, Menlo, Consolas, monospace }
  header, .bar { grid-column: 1 / -1; display: flex; gap: 16px; align-items: center; padding: 7px 14px;
    border-bottom: 1px solid #232c40; color: #8793ab; white-space: nowrap; overflow: hidden }
  .bar { padding-block: 4px; font-size: 12px }
  h1 { font-size: 16px; color: #fff; overflow: hidden; text-overflow: ellipsis }
  a { color: inherit; text-decoration: none } #back:hover { color: #fff }
  button, input { font: inherit; color: #aab3c5; background: #161d2e; border: 1px solid #232c40; border-radius: 4px;
    padding: 4px 12px } button { cursor: pointer } button:disabled { opacity: .4; cursor: default }
  input { width: 320px; color: #fff }
  [data-chart=heatmap] #show-heatmap, [data-chart=footprint] #show-footprint { background: #186092; color: #fff }
  [data-chart=footprint] .of-heatmap, [data-chart=heatmap] .of-footprint { display: none }
  i { display: inline-block; width: 10px; height: 10px; border-radius: 50%; margin: 0 5px -1px 0 }
  .scale { width: 90px; border-radius: 2px; margin-left: 5px;
    background: linear-gradient(90deg, #0b0f19, #132c54, #186092, #56aac4, #f0e296, #fff) }
  #live { color: #22c983 } #note, .gap, .symbol .gap { color: #ffb02e } .end { margin-left: auto; overflow: hidden }
  main { position: relative; min-height: 0 }
  canvas { display: block; width: 100%; height: 100%; cursor: crosshair; touch-action: none }
  aside { width: 250px; padding: 10px 12px; border-left: 1px solid #232c40; overflow: auto; font: var(--mono) }
  #ladder { margin: 8px 0 } #flow, .spread, .dim { color: #8793ab }
  aside div div, #tip div { display: flex; justify-content: space-between; gap: 16px; padding: 0 6px;
    background: linear-gradient(270deg, var(--bar, transparent) var(--share), transparent 0) }
  .ask { --bar: #f4475f40 } .ask :first-child { color: #ff8597 }
  .bid { --bar: #22c98340 } .bid :first-child { color: #55e0a6 }
  .spread { border-block: 1px solid #232c40; margin: 2px 0 }
  #tip { position: absolute; padding: 5px 4px; background: #10162a; border: 1px solid #39455f; border-radius: 4px;
    font: var(--mono); line-height: 18px; white-space: nowrap; pointer-events: none }
  .head { color: #fff } .part { border-top: 1px solid #232c40; margin-top: 3px }
  #symbols { grid-area: 3 / 1; overflow-y: scroll }
  .symbol { display: grid; grid-template-columns: 290px 90px 165px minmax(60px, 1fr) 145px 64px 44px; gap: 14px;
    align-items: center; padding: 5px 14px; border-bottom: 1px solid #161d2e; font: var(--mono); color: #8793ab }
  #heads { overflow-y: scroll; scrollbar-color: transparent transparent } a.symbol:hover, a.symbol:focus { background: #161d2e }
  .name { color: #fff; overflow-wrap: anywhere } .rest { grid-column: 2 / -1 } .number { text-align: right }
  .strip { display: flex; height: 12px } .covered { background: #1b8a5e } .partly { background: #a99a3e }
  .uncovered { background: #ffb02e }`;
