// The expected values are those of the README and expected.json that come with the files.

import assert from "node:assert/strict";
import { join } from "node:path";
import { DATA, dataTest, textOf } from "../support/basics.ts";
import { Shown } from "./support.ts";

const RESULTS = [
  ["binance-archive/BTCUSD_PERP-aggTrades-2026-05-08.zip", "BINANCE_COINM/BTCUSD_PERP", "2589631 2329440 0"],
  [
    "binance-archive/PEPEUSDT-aggTrades-2024-10-27.head.csv.gz",
    "BINANCE/PEPEUSDT",
    "195946777543 344942303874 0",
  ],
  ["binance-archive/ETHUSDT-trades-2024-04-20.head.csv.gz", "BINANCE_USDM/ETHUSDT", "797.781 420.587 0"],
  [
    "hftbacktest/usdm/btcusdt_20230405.dat.gz hftbacktest/usdm/btcusdt_20230404.dat.gz",
    "BINANCE_USDM/BTCUSDT",
    "150.05 99.086 0",
    "28156.1x0.051 / 28156.2x17.572",
  ],
  [
    "hftbacktest/spot/ethusdt_20240808.gz",
    "BINANCE/ETHUSDT",
    "41.1628 31.6601 0",
    "2684.28x0.725 / 2684.34x0.002",
  ],
  [
    "hftbacktest/cm/ethusd_perp_20240808.gz",
    "BINANCE_COINM/ETHUSD_PERP",
    "242 410 0",
    "2682.35x2564 / 2682.36x130",
  ],
  ["tardis/binance-futures_trades_2020-02-22_BTCUSDT.csv.gz", "BINANCE_USDM/BTCUSDT", "819.069 530.784 0"],
  [
    "tardis/binance-futures_quotes_2020-02-22_BTCUSDT.csv.gz",
    "BINANCE_USDM/BTCUSDT",
    "0 0 0",
    "9678.77x0.031 / 9679.68x0.7",
  ],
  [
    "tardis/derived/binance-futures_incremental_book_L2_2023-04-04_BTCUSDT.csv.gz",
    "BINANCE_USDM/BTCUSDT",
    "0 0 0",
    "28146.4x4.727 / 28146.5x12.417",
  ],
  ["dbn/esh4.head.mbo.dbn.zst", "GLBX.MDP3/ESH4", "322 217 44", "4804.75x1 / 4805x7"],
  ["dbn/esu4.trades.dbn.zst dbn/esu4.mbp-1.dbn.zst", "GLBX.MDP3/ESU4", "142 111 0", "5529x24 / 5529.25x6"],
];

dataTest("real files give their trades and books, without a gap", async (dir) => {
  for (const [i, [files, name, volumes, top]] of RESULTS.entries()) {
    const [venue, symbol] = name.split("/");
    const shown = new Shown(join(dir, `${i}`), venue, symbol);
    await shown.import(files.split(" ").map((file) => join(DATA, "imports", file)), {
      as: /^(tardis|dbn)/.test(files) ? undefined : venue,
    });
    assert.deepEqual(
      [await shown.volumes(), top && shown.book(undefined, 1), shown.gaps()],
      [volumes, top, []],
      files,
    );
  }
});

dataTest("Binance's real captures give their expected trades and books", async (dir) => {
  for (const [file, { symbols }] of Object.entries(JSON.parse(textOf(DATA, "binance/expected.json")))) {
    await new Shown(dir).import(join(DATA, "binance", file), { as: undefined });
    for (const [symbol, { trades, book }] of Object.entries(symbols)) {
      const shown = new Shown(dir, file.startsWith("spot") ? "BINANCE" : "BINANCE_USDM", symbol);
      const top = [book.topBids, book.topAsks].map((side) => side.map((level) => level.join("x")).join(" "))
        .join(" / ");
      assert.deepEqual(
        [await shown.volumes(), shown.book(undefined, 10), shown.gaps()],
        [`${trades?.buyQuantity ?? 0} ${trades?.sellQuantity ?? 0} 0`, top, []],
        symbol,
      );
    }
  }
});
