import assert from "node:assert/strict";
import { join } from "node:path";
import { Row } from "../../lib/core/row.ts";
import { RowList } from "../../lib/host/row_list.ts";
import { Spool } from "../../lib/host/spool.ts";
import { dirTest } from "../support/basics.ts";

dirTest("rows come back as they were, on either side of each rule of the short form", (dir) => {
  const id = { venue: "V", symbol: "S" };
  const short = {
    isTrade: true,
    side: 2,
    venueSeq: 3e9,
    price: 2 ** 31 - 1,
    size: -5,
    priceScale: 6,
    sizeScale: 7,
    exchangeMs: 1.7e12,
    recvMs: 1.7e12,
    exchangeNanosInMs: 9,
    recvNanosInMs: 9,
  };
  const others = [
    { seq: 1 },
    { level: 1 },
    { recvMs: 8 },
    { recvNanosInMs: 8 },
    { venueSeq: undefined },
    { venueSeq: 2n ** 60n },
    { price: 2 ** 31 },
    { size: 2n ** 60n },
    { tradeId: "a b" },
  ];
  const rows = others.flatMap((other) => [short, { ...short, ...other }]).map((fields) =>
    Object.assign(new Row(id), fields)
  );
  const spool = new Spool(join(dir, "spool"), undefined);
  const list = new RowList(spool, id);
  // That many reach the disk.
  const given = Array.from({ length: 6000 }, (_, i) => rows[i % rows.length]);
  for (const row of given) list.add(row);
  const back = list.rows();
  for (const row of [...given, undefined]) assert.deepEqual(back.next(), row);
  spool.close();
});
