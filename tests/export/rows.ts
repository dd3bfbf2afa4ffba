import { formatDecimal, parseDecimal } from "../../lib/core/decimal.ts";
import { Row } from "../../lib/core/row.ts";
import { timesOf } from "../../lib/core/time.ts";
import type { Rows } from "../../lib/export/exporter.ts";
import { RowList } from "../../lib/host/row_list.ts";
import type { Spool } from "../../lib/host/spool.ts";

// A short way to write rows: "TIME SIDE PRICExSIZE [#SEQ] [@LEVEL] [snapshot] [opening] [more]". The time is in
// nanoseconds from the start of DAY by the exchange's clock, and the row is received 7 later.

export const ID = { venue: "SIM", symbol: "TEST" };
/** 2026-01-05. */
export const DAY = 20_458;
export const DAY_NS = 86_400_000_000_000n;
export const T0 = 1_767_571_200_000_000_000n;

const FLAGS = ["snapshot", "opening", "more"] as const;

export function rowOf(text: string, fields: Partial<Row> = {}): Row {
  const [time, side, amounts, ...marks] = text.split(" ");
  const [price, size] = amounts.split("x").map((each) => parseDecimal(each));
  const numberAfter = (sign: string) => Number(marks.find((mark) => mark[0] === sign)?.slice(1) ?? 0);
  const isTrade = side !== "bid" && side !== "ask";
  return Object.assign(new Row(ID), timesOf(T0 + BigInt(time), T0 + BigInt(time) + 7n), {
    isTrade,
    side: (isTrade ? ["sell", "buy", "unknown"] : ["bid", "ask"]).indexOf(side),
    seq: numberAfter("#"),
    level: numberAfter("@"),
    price: Number(price.units),
    priceScale: price.scale,
    size: Number(size.units),
    sizeScale: size.scale,
    isDelete: !isTrade && size.units === 0n,
    ...Object.fromEntries(FLAGS.map((flag) => [flag, marks.includes(flag)])),
  }, fields);
}

export const textOfRow = (row: Row) =>
  [
    String(BigInt(row.exchangeMs) * 1_000_000n + BigInt(row.exchangeNanosInMs) - T0),
    (row.isTrade ? ["sell", "buy", "unknown"] : ["bid", "ask"])[row.side],
    `${formatDecimal(BigInt(row.price), row.priceScale)}x${formatDecimal(BigInt(row.size), row.sizeScale)}`,
    row.seq !== 0 && `#${row.seq}`,
    row.level !== 0 && `@${row.level}`,
    ...FLAGS.filter((flag) => row[flag]),
    !row.isTrade && row.isDelete !== (row.size === 0) && "(action and size disagree)",
  ].filter(Boolean).join(" ");

const asRow = (row: string | Row) => typeof row === "string" ? rowOf(row) : row;

export const rowsOf = (rows: readonly (string | Row)[]): Rows => ({
  forEach: (visit) => rows.forEach((row) => visit(asRow(row))),
});

export function listOf(spool: Spool, rows: readonly (string | Row)[]): RowList {
  const list = new RowList(spool, ID);
  for (const row of rows) list.add(asRow(row));
  return list;
}

export async function textsOf(rows: Rows): Promise<string[]> {
  const texts: string[] = [];
  await rows.forEach((row) => texts.push(textOfRow(row)));
  return texts;
}
