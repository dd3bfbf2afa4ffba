import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { OrderflowError } from "../../lib/core/errors.ts";
import { binanceArchive } from "../../lib/importers/binance_archive.ts";
import type { Importer } from "../../lib/importers/importer.ts";
import { openInput } from "../../lib/importers/input_file.ts";
import { linesOf } from "../../lib/importers/lines.ts";
import { tardisCsv } from "../../lib/importers/tardis.ts";
import { all } from "../support/basics.ts";
import { Collector, fileOf, zipOf } from "./csv_support.ts";

const START = "exchange,symbol,timestamp,local_timestamp";
const rows = (...tails: string[]) =>
  tails.map((tail, i) => `binance,A,170925120000000${i},170925120000100${i >> 1},${tail}\n`).join("");
const ZIPPED = "one,1\ntwo,2\n".repeat(4);

/** An input that is read must give the same, whole or in small pieces, and no number may be spoilt. */
const reading = (importer: Importer) => async (bytes: Uint8Array) => {
  const results = [];
  for (const step of [Infinity, 7]) {
    const [file, intake] = [fileOf("A-trades-2024-03-01.csv", bytes, step), new Collector()];
    if (!importer.recognizes(file)) throw new OrderflowError("It is of another format.");
    await importer.read(file, intake);
    results.push(intake.symbols.map(({ trades, messages, gaps }) => ({ trades, messages, gaps })));
    for (const { messages } of intake.symbols) assert.doesNotMatch(messages.join(), /NaN|\de|x-|^diff/);
  }
  assert.deepEqual(results[0], results[1]);
};

export const CSV_FUZZ_TARGETS = {
  archive: {
    samples: [
      "7,2.50,3.0,90,91,1709251200010,True,True\n8,0.0,0.0,-1,-1,1735689600123456,False,True\n",
      "id,price,qty,quote_qty,time,is_buyer_maker\r\n7,9.37E-4,3,1,1709251200010,true\r\n",
      '\uFEFF7;"2,5";3;90;91;1709251200010;TRUE\n\n8;2,75;1E+3;92;92;1709251200020;FALSE\n',
      Buffer.from("\uFEFF7\t2.5\t3\t7.5\t1709251200010\ttrue\n", "utf16le"),
    ],
    run: reading(binanceArchive),
  },
  tardis: {
    samples: [
      `${START},id,side,price,amount\n${rows("1,buy,2.5,1e-7", "2,sell,3,4")}`,
      `${START},is_snapshot,side,price,amount\n${
        rows("true,bid,2,1", "true,ask,3.5,1", "false,bid,2,0", "false,ask,4,0.25", "true,bid,1,1")
      }`,
      `${START},ask_amount,ask_price,bid_price,bid_amount\n${rows("1,3,2,1", "1,3.5,,", "2,3,2.25,1")}`,
      `${START},asks[0].price,asks[0].amount,bids[0].price,bids[0].amount\n${rows("3,1,2,1", ",,2.5,1")}`,
      "exchange,symbol,from_timestamp,to_timestamp,stream,cause,from_exchange_timestamp,to_exchange_timestamp," +
      `detail\n${rows('both,restart,5,,"a,\nb"')}`,
    ],
    run: reading(tardisCsv),
  },
  zip: {
    samples: [0, 8].flatMap((method) =>
      [false, true].map((isZip64) =>
        zipOf(["a", "b"].map((name) => ({ name, content: ZIPPED, method })), isZip64)
      )
    ),
    async run(bytes: Uint8Array, dir: string) {
      writeFileSync(join(dir, "fuzzed.zip"), bytes);
      for (const file of await openInput(join(dir, "fuzzed.zip"))) {
        const lines = (await all(linesOf(file, new Collector()))).flatMap(({ lines }) => lines);
        // A file that is no zip any more passes through as it is.
        if (file.name !== "fuzzed") assert.equal(`${lines.join("\n")}\n`, ZIPPED);
      }
    },
  },
};
