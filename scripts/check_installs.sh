#!/usr/bin/env bash
# Installs the project in each way that the README names, outside the checkout, and uses each install.
#   check_installs.sh FEED MESSAGES      with deno, bun and npm on the PATH, and dist/orderflow built
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
feed=$(realpath "$1")
messages=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

parses() {
  [[ $("$@" parse "$feed" --summary) == "Total Messages: $messages"$'\n'* ]] || { echo "FAILED: $* parse" >&2; return 1; }
  echo "ok: $* parse"
}

uses_library() {
  cat > use.mts <<'TS'
import { type FeedSummary, FeedReader, RollingStore, sampleFeed } from "orderflow";
import { OrderBookBuilder } from "orderflow/binary";
import { publish } from "orderflow/cluster";
import { RestClient } from "orderflow/fugle";
import { adapterContract } from "orderflow/testing";

const summary: FeedSummary = await new FeedReader(sampleFeed(9)).summary();
// @ts-expect-error The types must be real ones.
const wrong: string = summary.totalMessages;
console.log(wrong, [RollingStore, OrderBookBuilder, publish, RestClient, adapterContract].every(Boolean));
TS
  "$project/node_modules/.bin/tsc" --strict --module nodenext --target es2022 --lib esnext,dom use.mts
  for runtime in node bun "deno run --allow-read --allow-env"; do [[ $(NO_COLOR=1 $runtime use.mjs) == "9 true" ]]; done
  echo "ok: the library and its types, on Node, Bun and Deno"
}

installs() {
  mkdir "$work/$1" && cd "$work/$1" && echo '{"type":"module"}' > package.json
  npm install --no-audit --no-fund --loglevel=error "$2"
  [[ ! -e node_modules/deno && ! -e node_modules/bun ]]
  parses node_modules/.bin/orderflow
  parses bun node_modules/.bin/orderflow
  parses deno run --allow-read node_modules/orderflow/build/cli.js
  uses_library
}

(cd "$project" && npm pack --silent --pack-destination "$work")
installs tarball "$work"/orderflow-*.tgz
node_modules/.bin/orderflow demo --root demo > /dev/null
node_modules/.bin/orderflow view SIM/DEMO --root demo --out page.html
installs git "git+file://$project"

cd "$work"
deno install --quiet --global --root deno --name orderflow --config "$project/deno.json" --v8-flags=--max-semi-space-size=8 \
  --allow-read --allow-write --allow-net --allow-env --allow-sys=hostname,statfs "$project/cli.ts"
parses deno/bin/orderflow
grep -q max-semi-space-size deno/bin/orderflow
deno/bin/orderflow book "$feed" --format csv > /dev/null 2>&1
echo "import { FeedReader, sampleFeed } from '$project/mod.ts'; const n: number = await new FeedReader(sampleFeed(9)).totalMessages(); console.log(n);" > use.ts
[[ $(NO_COLOR=1 deno run --quiet --check --allow-read --config "$project/deno.json" use.ts) == 9 ]]
cp "$project/dist/orderflow" executable
parses ./executable
