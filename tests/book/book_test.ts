import assert from "node:assert/strict";
import { test } from "node:test";
import { Ladder } from "../../lib/book/ladder.ts";
import { Levels } from "../../lib/book/levels.ts";
import { OrderBooks } from "../../lib/book/order_books.ts";
import { highHalf, lowHalf } from "../../lib/book/order_table.ts";
import { PriceBook } from "../../lib/book/price_book.ts";
import { change } from "../../lib/core/message.ts";
import { seededRandom } from "../../lib/core/random.ts";
import { level, trade } from "../support/events.ts";

test("a ladder equals a sorted map, whatever rank is guessed", () => {
  for (const isBid of [true, false]) {
    const [ladder, twin, random] = [new Ladder(isBid), new Map<number, number>(), seededRandom(1)];
    const below = (limit: number) => Math.floor(random() * limit);
    for (let i = 0; i < 600; i++) {
      const [price, size] = [below(60) - 5, below(4) && 1 + below(9)];
      const rank = i % 2
        ? ladder.set(price, size, below(45))
        : ladder.add(price, size - (twin.get(price) ?? 0));
      size ? twin.set(price, size) : twin.delete(price);
      const sorted = [...twin].sort(([a], [b]) => isBid ? b - a : a - b);
      const top = Array(7).fill(-1);
      ladder.copyTop(2, top, 1, 3);
      assert.equal(rank, sorted.filter(([other]) => isBid ? other > price : other < price).length);
      assert.equal(
        Array.from({ length: ladder.depth }, (_, at) => [ladder.priceAt(at), ladder.sizeAt(at)]).join(),
        sorted.join(),
      );
      assert.deepEqual(
        [ladder.sizeOf(price), top],
        [size, [
          -1,
          ...sorted[0] ?? [0, 0],
          -1,
          ...sorted[1] ?? [0, 0],
          -1,
        ]],
      );
    }
    ladder.clear();
    assert.deepEqual([ladder.depth, ladder.sizeOf(3)], [0, 0]);
  }
});

test("a book by price widens to the finest scale, and ignores trades", () => {
  const book = new PriceBook();
  assert.deepEqual(book.top(), { bid: undefined, ask: undefined });
  for (
    const event of [
      level(1, { price: 15n, priceScale: 1, size: 2n }),
      level(2, { price: 1n, priceScale: 0, size: 25n, sizeScale: 1 }),
      level(3, { side: "Ask", price: 175n, size: 3n }),
      level(4, { side: "Ask", price: 9n, action: "Delete" }),
      trade(5),
    ]
  ) book.apply(event);
  const [bid, ask] = [{ price: 150n, size: 20n }, { price: 175n, size: 30n }];
  assert.deepEqual(book.top(), { bid, ask });
  assert.deepEqual(book.depth(), {
    bids: [bid, { price: 100n, size: 25n }],
    asks: [ask],
    priceScale: 2,
    sizeScale: 1,
  });
});

test("a book is crossed when its best prices meet, and a snapshot's empty levels are no levels", () => {
  const crossed = [[[0, 5]], [[1, 5]], [[0, 5], [1, 6]], [[0, 5], [1, 5]]].map((levels) => {
    const book = new Levels();
    const message = {
      kind: "snapshot",
      priceScale: 0,
      sizeScale: 0,
      changes: [change(0, 9, 0), ...levels.map(([side, price]) => change(side, price, 1))],
    };
    book.applyMessage(message);
    assert.equal(message.changes.length, levels.length);
    return book.isCrossed;
  });
  assert.deepEqual(crossed, [false, false, false, true]);
});

test("resting orders equal a map, through collisions, growth and removals", () => {
  const [books, twin, random] = [
    new OrderBooks(),
    new Map<string, { quantity: number; arrival: number }>(),
    seededRandom(2),
  ];
  const below = (limit: number) => Math.floor(random() * limit);
  let arrivals = 0;
  for (let i = 0; i < 30_000; i++) {
    const id = [below(i < 20_000 ? 330 : 900) * 977, below(2), below(2)] as const;
    const [old, quantity] = [twin.get(id.join()), 1 + below(5)];
    assert.equal(books.ageOf(...id), old && arrivals - old.arrival);
    if (i % 2) {
      assert.equal(books.put(...id, below(2), 5, quantity), !!old);
      twin.set(id.join(), { quantity, arrival: ++arrivals });
    } else {
      assert.equal(books.reduce(...id, quantity + 2), !!old);
      if (old && (old.quantity -= quantity + 2) <= 0) twin.delete(id.join());
    }
  }
  assert.deepEqual([books.table.count, books.table.slots.length / 6], [twin.size, 4096]);
  assert.deepEqual([lowHalf(5 * 2 ** 32 + 7), highHalf(5 * 2 ** 32 + 7)], [7, 5]);
});

test("levels are built late from the orders, and each change to one is then reported once", () => {
  const books = new OrderBooks();
  const heard: string[] = [];
  books.put(1, 0, 7, 0, 10, 5);
  books.put(2, 0, 7, 0, 9, 1);
  books.put(3, 0, 7, 0, 10, 2);
  assert.equal(books.books(), books.books());
  books.onLevel = (side, price, rank, book) =>
    heard.push(`${"BA"[side]}${price}x${book.sides[side].sizeOf(price)}@${rank}`);
  for (
    const [side, price, quantity, changes] of [
      [0, 10, 5, ""],
      [0, 10, 6, "B10x8@0"],
      [0, 9, 6, "B10x2@0 B9x7@1"],
      [1, 9, 6, "B9x1@1 A9x6@0"],
      [1, 9, 0, "A9x0@0"],
      [1, 9, 3, "A9x3@0"],
    ]
  ) {
    books.put(1, 0, 7, side, price, quantity);
    assert.equal(heard.splice(0).join(" "), changes);
  }
  books.reduce(3, 0, 7, 99);
  books.put(4, 0, 8, 0, 0, 1);
  assert.deepEqual(heard, ["B10x0@0", "B0x1@0"]);
});
