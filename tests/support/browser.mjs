// Drives a page in Chromium and prints what it saw as JSON. It runs on Node, where Playwright is at home.
//   node browser.mjs CHROMIUM URL [SCREENSHOT]
import process from "node:process";
import { chromium } from "playwright-core";

const [executablePath, url, screenshot] = process.argv.slice(2);
const args = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
const browser = await chromium.launch({ executablePath, args });
const page = await browser.newPage({ viewport: { width: 1440, height: 800 } });
const seen = { errors: [], requests: [] };
page.on("pageerror", (error) => seen.errors.push(error.message));
page.on("console", (message) => message.type() === "error" && seen.errors.push(message.text()));
page.on("request", (request) => seen.requests.push(request.url()));
const span = () => page.$eval("#chart", ({ dataset }) => [Number(dataset.fromMs), Number(dataset.toMs)]);

const lines = (selector) =>
  page.$$eval(selector, (rows) => rows.map((row) => [...row.children].map((cell) => cell.textContent)));

await page.goto(url);
if (process.env.PICKS) {
  await page.waitForSelector("a.symbol");
  seen.listed = await lines("a.symbol");
  await page.fill("#search", process.env.PICKS);
  await page.press("#search", "Enter");
  await page.waitForSelector("#chart[data-from-ms]");
}
seen.title = await page.textContent("#title");
seen.whole = await span();
seen.colours = await page.$eval(
  "#chart",
  (canvas) =>
    new Set(
      new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer),
    ).size,
);
seen.lastLadder = await lines("#ladder > .bid");
if (process.env.FOLLOWS) {
  await page.waitForFunction((end) => Number(globalThis.chart.dataset.toMs) > end, seen.whole[1]);
}
const moment = await page.textContent("#moment");
await page.mouse.move(880, 300);
seen.hasCursorMoved = moment !== await page.textContent("#moment");
if (process.env.TIP_HAS) await page.waitForSelector(`#tip :text("${process.env.TIP_HAS}")`);
seen.tip = await lines("#tip > div");
if (screenshot) await page.screenshot({ path: screenshot });
await page.mouse.wheel(0, -800);
await page.waitForFunction(([from]) => Number(globalThis.chart.dataset.fromMs) > from, seen.whole);
seen.zoomed = await span();
if (url.startsWith("http")) {
  await page.waitForFunction(
    ([from, to]) => Number(globalThis.chart.dataset.loadedMs) < to - from + 3,
    seen.zoomed,
  );
}
await page.mouse.down();
await page.mouse.move(1000, 300);
await page.mouse.up();
seen.panned = await span();
await page.click("#show-footprint");
await page.waitForSelector("#caption:has-text('bars')");
seen.footprint = { caption: await page.textContent("#caption"), address: page.url() };
await page.reload();
await page.waitForSelector("#caption:has-text('bars')");
seen.reloaded = { caption: await page.textContent("#caption"), address: page.url() };
await page.mouse.move(600, 300);
seen.barTip = await lines("#tip > div");
await browser.close();
console.log(JSON.stringify(seen));
