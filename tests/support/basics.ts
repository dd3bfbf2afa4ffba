import assert from "node:assert/strict";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { parse } from "csv-parse/sync";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
/** Third-party recordings, which are not part of the project. */
export const DATA = process.env.ORDERFLOW_TEST_DATA ?? join(PROJECT, "../shared/data");

type Body = (dir: string) => unknown;

/** A test with a folder of its own, which is removed afterwards. */
export function dirTest(name: string, body: Body) {
  test(name, async () => {
    const dir = mkdtempSync(join(tmpdir(), "orderflow-test-"));
    try {
      await body(dir);
    } finally {
      rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
    }
  });
}

/** A test that needs something from outside. Without it, it says that it skipped; in CI it fails. */
export function testNeeding(what: string, isThere: unknown, name: string, body: Body) {
  if (isThere) dirTest(name, body);
  else if (process.env.CI === "true" && !process.env.ORDERFLOW_MAY_SKIP) {
    test(name, () => assert.fail(`CI needs ${what}`));
  } else test(`${name} (skipped: ${what} is absent)`, { skip: true }, () => {});
}

export const dataTest = (name: string, body: Body) =>
  testNeeding("the third-party data", existsSync(DATA), name, body);

export const onPath = (program: string) =>
  [...process.env.PATH!.split(":"), "/usr/sbin"].map((dir) => join(dir, program)).find(existsSync);

export const delay = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export async function until(what: string, isSo: () => unknown, timeoutMs = 60_000) {
  for (const start = Date.now(); !await isSo(); await delay(15)) {
    assert.ok(Date.now() - start < timeoutMs, `Timed out waiting until ${what}`);
  }
}

export const csvRows = (text: string): Record<string, string>[] => parse(text, { columns: true });
export const jsonLines = (text: string) =>
  text.split("\n").filter((line) => line.trim()).map((line) => JSON.parse(line));
export const textOf = (...path: string[]) =>
  existsSync(join(...path)) ? readFileSync(join(...path), "utf8") : "";

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}
