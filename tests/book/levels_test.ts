import assert from "node:assert/strict";
import { test } from "node:test";
import { Ladder } from "../../lib/book/ladder.ts";
import { isSameBook, Levels } from "../../lib/book/levels.ts";
import { ALL, OrderBooks } from "../../lib/book/order_books.ts";
import { OrderTable, QUANTITY, SLOT } from "../../lib/book/order_table.ts";
import { change } from "../../lib/core/message.ts";

const messageOf = (kind: string, levels: number[][], priceScale = 0, sizeScale = 0) => (
  { kind, priceScale, sizeScale, changes: levels.map(([side, price, size]) => change(side, price, size)) }
);

function bookOf(levels: number[][], priceScale = 0, sizeScale = 0) {
  const book = new Levels();
  book.applyMessage(messageOf("snapshot", levels, priceScale, sizeScale));
  return book;
}

test("books are the same only with the same sides, prices and sizes, at whatever scale", () => {
  const levels = [[0, 5, 2], [1, 6, 3]];
  assert.equal(
    isSameBook(bookOf([[0, 50, 2], [1, 60, 3]], 1), bookOf([[0, 5, 200], [1, 6, 300]], 0, 2)),
    true,
  );
  for (const other of [[[0, 5, 2]], [[1, 5, 2], [1, 6, 3]], [[0, 5, 2], [1, 7, 3]], [[0, 5, 2], [1, 6, 4]]]) {
    assert.deepEqual(
      [isSameBook(bookOf(levels), bookOf(other)), isSameBook(bookOf(other), bookOf(levels))],
      [false, false],
    );
  }
});

test("a snapshot removes the levels that it lacks, on their own side, and each change gets its rank", () => {
  const book = bookOf([[0, 50, 1], [0, 40, 2], [1, 60, 3], [1, 70, 4]], 1);
  const message = messageOf("snapshot", [[0, 6, 55], [0, 5, 66], [1, 7, 0]], 0, 1);
  book.applyMessage(message);
  assert.deepEqual(
    message.changes.map(({ side, price, size, rank }) => [side, price, size, rank]),
    [[0, 40, 0, 1], [1, 60, 0, 0], [1, 70, 0, 0], [0, 60, 55, 0], [0, 50, 66, 1]],
  );
  assert.deepEqual(
    [book.count, book.depth(1)],
    [2, { bids: [{ price: 60n, size: 55n }], asks: [], priceScale: 1, sizeScale: 1 }],
  );
});

test("a price is not better than itself", () => {
  assert.deepEqual(
    [true, false].map((isBid) => [4, 5, 6].map((price) => new Ladder(isBid).isBetter(price, 5))),
    [[false, false, true], [true, false, false]],
  );
});

test("orders that collide at the table's end stay findable when any one is removed", () => {
  const table = new OrderTable();
  const idAt = (slot: number) => {
    let id = 0;
    while (table.home(id) !== (slot & 1023) * SLOT) id++;
    return id;
  };
  const ids = [-2, -2, -1, -2, 0, 0, 4, -1].map(idAt);
  for (let gone = 0; gone < ids.length; gone++) {
    const books = new OrderBooks();
    ids.forEach((id, i) => books.put(id, i, 7, 0, 10, i + 1));
    books.reduce(ids[gone], gone, 7, ALL);
    assert.deepEqual(
      ids.map((id, i) => books.table.slots[books.table.find(id, i, 7) + QUANTITY]),
      ids.map((_, i) => i === gone ? 0 : i + 1),
    );
  }
});

test("the table takes 16,000,000 resting orders and no more", () => {
  const table = Object.assign(new OrderTable(), { count: 15_999_999 });
  table.claim(0, 1, 0, 7);
  assert.throws(() => table.claim(0, 2, 0, 7), /limit of 16,000,000 resting orders/);
});

test("flat levels are in numeric order, best first, with sums beyond 32 bits", () => {
  const books = new OrderBooks();
  [[0, 9, 1], [0, 100, ALL], [0, -5, 3], [0, 100, ALL], [1, 1000, 4], [1, 200, 5]]
    .forEach(([side, price, quantity], id) => books.put(id, 0, 7, side, price, quantity));
  assert.deepEqual(
    books.flatLevels(),
    new Map([[7, [Float64Array.of(100, 2 ** 32 - 2, 9, 1, -5, 3), Float64Array.of(200, 5, 1000, 4)]]]),
  );
});
