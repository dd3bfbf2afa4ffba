import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { test } from "node:test";
import { VERSION } from "../lib/core/version.ts";
import { PROJECT, textOf } from "./support/basics.ts";

const BELOW = [
  "core",
  "net",
  "output",
  "host",
  "book",
  "binary",
  "fugle",
  "adapters",
  "persist",
  "importers",
];
const WITH_SOURCE = [...BELOW, "source"];
const MAY_IMPORT = {
  core: [],
  net: ["core", "host"],
  output: ["core"],
  host: ["core"],
  book: ["core"],
  binary: ["core", "host", "book"],
  fugle: ["core", "net"],
  adapters: ["core", "net", "book", "fugle"],
  persist: ["core", "host", "book"],
  importers: ["core", "host", "book", "adapters"],
  // Kept frames are read by letting the recorder live through its run again.
  source: [...BELOW, "recorder"],
  ingest: WITH_SOURCE,
  analytics: WITH_SOURCE,
  // Bars and quotes are written as Parquet too.
  export: [...WITH_SOURCE, "analytics"],
  view: [...WITH_SOURCE, "analytics"],
  cluster: BELOW,
  recorder: BELOW,
  testing: ["core", "net", "fugle", "adapters"],
  cli: [...WITH_SOURCE, "analytics", "export", "view", "cluster", "recorder", "ingest"],
};

const SOURCES = readdirSync(join(PROJECT, "lib"), { recursive: true }).map((name) => `lib/${name}`).filter((
  name,
) => name.endsWith(".ts"));
const codeOf = (file: string) => textOf(PROJECT, file).replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");

function importsOf(file: string, pattern = /(?:from|import\() ?"([^"]+)"/g): string[] {
  return Array.from(
    codeOf(file).matchAll(pattern),
    ([, target]) => target.startsWith(".") ? normalize(join(dirname(file), target)) : target,
  );
}

/** The imports that run as soon as a file is loaded. */
const LOADED = /^(?:import|export) (?!type )[^;]*?from "([^"]+)"/gm;
const loads = new Map<string, string[]>();

function loadedBy(entry: string): Set<string> {
  const seen = new Set([entry]);
  for (const file of seen) {
    if (!loads.has(file)) loads.set(file, importsOf(file, LOADED));
    for (const target of loads.get(file)!) seen.add(target);
  }
  return seen;
}

test("imports flow one way", () => {
  assert.ok(SOURCES.length > 100);
  for (const file of SOURCES) {
    const own = file.split("/")[1];
    for (const target of importsOf(file).filter((name) => name.startsWith("lib/"))) {
      assert.ok([own, ...MAY_IMPORT[own]].includes(target.split("/")[1]), `${file} imports ${target}`);
    }
  }
});

test("the store has two doors, and no files import each other in a circle", () => {
  const behindDoors = SOURCES.filter((file) => !file.startsWith("lib/persist/")).flatMap((file) =>
    importsOf(file).filter((target) => /^lib\/persist\/(?!(mod|internal)\.ts$)/.test(target)).map((target) =>
      `${file} imports ${target}`
    )
  );
  assert.deepEqual(behindDoors, []);
  const inCircle = SOURCES.filter((file) =>
    importsOf(file, LOADED).some((target) => loadedBy(target).has(file))
  );
  assert.deepEqual(inCircle, []);
});

test("only a venue's folder and the list of providers depend on its name", () => {
  const venues = readdirSync(join(PROJECT, "lib/adapters"), { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !["shared", "mock"].includes(entry.name)).map(({ name }) =>
      name
    );
  assert.ok(venues.length >= 4);
  const knowers = venues.flatMap((venue) =>
    SOURCES.filter((file) => !file.startsWith(`lib/adapters/${venue}/`) && !file.startsWith(`lib/${venue}/`))
      // A string with a space in it is a sentence or an example for people.
      .filter((file) =>
        new RegExp(venue, "i").test(
          codeOf(file).replace(/"(?:[^"\\\n]|\\.)*"/g, (text) => text.includes(" ") ? "" : text),
        )
      )
  );
  assert.deepEqual([...new Set(knowers)].sort(), [
    "lib/adapters/providers.ts",
    // The Fugle SDK's command.
    "lib/cli/commands.ts",
    "lib/cli/commands/fugle.ts",
    // An example in the overview.
    "lib/cli/help.ts",
    // Importers of a venue's own files, and of files that name it.
    "lib/importers/binance_archive.ts",
    "lib/importers/captures/capture_lines.ts",
    "lib/importers/importers.ts",
    "lib/importers/tardis/venues.ts",
    // A fact about the first release's stores.
    "lib/persist/format/first_release.ts",
    // More of the Fugle SDK.
    "lib/testing/mock_fugle_server.ts",
    "lib/testing/mod.ts",
  ]);
});

test("only the host layer asks which runtime it is on, and only the net layer opens a WebSocket", () => {
  assert.deepEqual(
    SOURCES.filter((file) =>
      !file.startsWith("lib/host/") && /\b(Deno|Bun)\.\w|\bisDeno\b/.test(codeOf(file))
    ),
    [],
  );
  assert.deepEqual(SOURCES.filter((file) => codeOf(file).includes("new WebSocket(")), ["lib/net/socket.ts"]);
});

test("heavy dependencies load only where they are needed", () => {
  const heavyOf = (entry: string) =>
    [...loadedBy(entry)].filter((name) => /nats-io|hyparquet|^ws$|^yauzl$/.test(name));
  for (const entry of ["mod.ts", "cli.ts", ...SOURCES.filter((file) => file.startsWith("lib/cli/"))]) {
    assert.deepEqual(heavyOf(entry), [], entry);
  }
  assert.equal(heavyOf("lib/cluster/mod.ts").length, 2);
});

test("every export is used by another file", () => {
  const users = ["lib", "tests", "bench"].flatMap((folder) =>
    readdirSync(join(PROJECT, folder), { recursive: true }).map((name) => `${folder}/${name}`)
  )
    .concat("cli.ts").filter((name) => name.endsWith(".ts") && !name.includes("node_modules")).map((
      file,
    ) => ({
      file,
      words: new Set(codeOf(file).match(/\w+/g)),
    }));
  // The page takes all that its modules export as text.
  const unused = SOURCES.filter((file) => !file.startsWith("lib/view/page/")).flatMap((file) =>
    Array.from(
      codeOf(file).matchAll(/^export (?:async )?(?:function\*?|const|let|(?:abstract )?class) (\w+)/gm),
      ([, name]) => name,
    )
      .filter((name) => !users.some((user) => user.file !== file && user.words.has(name))).map((name) =>
        `${file} ${name}`
      )
  );
  assert.deepEqual(unused, []);
});

test("deno.json and package.json agree", () => {
  const [deno, npm] = ["deno.json", "package.json"].map((name) => JSON.parse(textOf(PROJECT, name)));
  assert.deepEqual([deno.version, npm.version], [VERSION, VERSION]);
  assert.deepEqual(Object.keys(deno.exports), [...Object.keys(npm.exports), "./cli"]);
  assert.deepEqual(
    Object.values(deno.imports).filter((target) => target.startsWith("npm:")),
    Object.entries(npm.dependencies).map(([name, version]) => `npm:${name}@${version}`),
  );
});

test("every way to start the command on Deno caps V8's young generation alike", () => {
  const { tasks } = JSON.parse(textOf(PROJECT, "deno.json"));
  const [cap] = /--v8-flags=--max-semi-space-size=\d+/.exec(tasks.orderflow.command)!;
  const ways = [
    tasks.compile.command,
    textOf(PROJECT, "cli.ts").split("\n")[0],
    ...["docs/install.md", "scripts/check_installs.sh"].map((path) =>
      /^deno install .*\\\r?\n.*/m.exec(textOf(PROJECT, path))![0]
    ),
  ];
  for (const way of ways) assert.ok(way.split(/\s/).includes(cap), way);
});
