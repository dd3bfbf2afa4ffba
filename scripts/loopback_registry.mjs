// Serves this checkout as a JSR registry on loopback, and prints its address.
//   deno publish --dry-run 2>&1 | node scripts/loopback_registry.mjs
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { fileURLToPath, pathToFileURL } from "node:url";

const project = fileURLToPath(new URL("..", import.meta.url));
const { name, version, exports, imports } = JSON.parse(readFileSync(`${project}deno.json`, "utf8"));

/** Publishing writes each bare import out in full, as the package's own import map does not reach its users. */
function published(text) {
  return text.replace(
    /((?:from |import\()")((?:@[\w-]+\/)?[\w-]+)(\/[^"]*)?"/g,
    (whole, start, bare, rest = "") =>
      imports[bare]?.startsWith("npm:") ? `${start}${imports[bare]}${rest}"` : whole,
  );
}

const files = new Map(
  readFileSync(0, "utf8").match(/file:\/\/\S+/g).map((url) => [
    `/${url.slice(pathToFileURL(project).href.length)}`,
    published(readFileSync(new URL(url), "utf8")),
  ]),
);
const manifest = Object.fromEntries(Array.from(files, ([path, text]) => [path, {
  size: new TextEncoder().encode(text).length,
  checksum: `sha256-${createHash("sha256").update(text).digest("hex")}`,
}]));
const pages = new Map([
  [`/${name}/meta.json`, JSON.stringify({ latest: version, versions: { [version]: {} } })],
  [`/${name}/${version}_meta.json`, JSON.stringify({ manifest, exports })],
  ...Array.from(files, ([path, text]) => [`/${name}/${version}${path}`, text]),
]);
const server = createServer(({ url }, response) => {
  response.writeHead(pages.has(url) ? 200 : 404, {
    "content-type": url.endsWith(".ts") ? "text/typescript" : "application/json",
  });
  response.end(pages.get(url));
}).listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}/`));
