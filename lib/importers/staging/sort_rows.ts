import { Heap } from "../../core/heap.ts";
import { Row, type RowIterator } from "../../core/row.ts";
import type { RowList } from "../../host/row_list.ts";

export type RowOrder = (a: Row, b: Row) => number;

/** The rows that are sorted in memory at a time, and the lists that are merged at a time. */
const LIMITS = { blockRows: 20_000, lists: 48 };

/** Several sorted lists as one. Equal rows keep the order of their lists. */
function merged(lists: readonly RowList[], order: RowOrder): RowIterator {
  const heads = new Heap<{ rows: RowIterator; row: Row; index: number }>((a, b) =>
    (order(a.row, b.row) || a.index - b.index) < 0
  );
  lists.forEach((list, index) => {
    const rows = list.rows();
    heads.add({ rows, row: rows.next()!, index });
  });
  let isStarted = false;
  return {
    next(): Row | undefined {
      const head = heads.first;
      if (head && isStarted) {
        const row = head.rows.next();
        if (row) head.row = row, heads.firstChanged();
        else heads.removeFirst();
      }
      isStarted = true;
      return heads.first?.row;
    },
  };
}

/** Sorts any number of rows in bounded memory, and keeps the order of equal ones. */
export async function sortRows(
  rows: RowIterator,
  order: RowOrder,
  newList: () => RowList,
  pause: () => Promise<void>,
  limits = LIMITS,
): Promise<RowIterator> {
  let lists: RowList[] = [];
  // The same objects serve each block, which spares the garbage collector.
  const pool: Row[] = [];
  for (let count = limits.blockRows; count === limits.blockRows; await pause()) {
    count = 0;
    for (let row; count < limits.blockRows && (row = rows.next()); count++) {
      Object.assign(pool[count] ??= new Row(row.id), row);
    }
    if (count === 0) break;
    const list = newList();
    for (const row of pool.slice(0, count).sort(order)) list.add(row);
    lists.push(list);
  }
  while (lists.length > limits.lists) {
    const parts = lists;
    lists = [];
    while (parts.length > 0) {
      const list = newList();
      const sorted = merged(parts.splice(0, limits.lists), order);
      for (let row; (row = sorted.next());) {
        list.add(row);
        if (list.count % limits.blockRows === 0) await pause();
      }
      lists.push(list);
    }
  }
  return merged(lists, order);
}
