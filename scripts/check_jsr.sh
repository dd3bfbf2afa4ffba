#!/usr/bin/env bash
# Uses the package as someone who takes it from JSR would, against a registry on loopback. It needs deno and node.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
registry=
trap 'kill $registry 2> /dev/null || true; rm -rf "$work"' EXIT
export NO_COLOR=1

(cd "$project" && deno publish --dry-run --allow-dirty --no-check) > "$work/files" 2>&1
cd "$work"
node "$project/scripts/loopback_registry.mjs" < files > address &
registry=$!
while [[ ! -s address ]]; do kill -0 $registry && sleep 0.1; done
JSR_URL=$(cat address)
export JSR_URL DENO_DIR=$work/cache
package=jsr:@orderflow/orderflow
permissions=(--allow-read --allow-write --allow-net=127.0.0.1 --allow-env --allow-sys=hostname,statfs)

# A feed must have 256 MiB to get a second thread. One that does not start gives a warning.
cat > use.ts <<TS
import { FeedReader, type FeedSummary, sampleFeed } from "$package";
Deno.writeFileSync("large.bin", sampleFeed(5_800_000));
const summary: FeedSummary = await new FeedReader("large.bin", { threads: 2 }).summary();
// @ts-expect-error The types must be real ones.
const wrong: string = summary.totalMessages;
console.log(wrong);
TS
[[ $(deno run --quiet --check --allow-read --allow-write use.ts 2>&1) == 5800000 ]]
(($(stat -c %s large.bin) > 256 << 20))
echo "ok: the library and its types, from JSR"

parses() {
  [[ $("$@" parse large.bin --summary 2> said) == "Total Messages: 5800000"$'\n'* && ! -s said ]] || { cat said; return 1; }
  echo "ok: $* parse, on two threads"
}
parses deno run --quiet --allow-read $package/cli

# The base that `deno compile` downloads is not at hand here, so this checks only what it would embed.
DENORT_BIN=$(realpath "$(command -v deno)") deno compile --quiet --no-check --output embedded $package/cli
for text in 'Recording ten minutes' 'serveThread(async function' 'hive-partitioned'; do grep -qaF "$text" embedded; done
echo "ok: deno compile embeds the commands and the thread"

export DENO_DIR=$work/second-cache
deno install --quiet --global --root installed --name orderflow "${permissions[@]}" $package/cli
kill $registry
orderflow=installed/bin/orderflow
for command in $($orderflow --help | grep -oP '^  \K[a-z]+(?=  )'); do $orderflow "$command" --help > /dev/null; done
parses $orderflow
$orderflow demo --root data > /dev/null 2>&1
for words in list verify {replay,book,bars}" SIM/DEMO" "view SIM/DEMO --out page.html" "export SIM/DEMO --out out --format "{parquet,tardis}; do
  $orderflow $words > /dev/null 2> said || { cat said; exit 1; }
done
$orderflow record --provider mock --duration 100ms 2> /dev/null
# Nothing listens on port 1. To fail there, each of these must have loaded all of its code.
for command in publish collect; do [[ $($orderflow $command --server nats://127.0.0.1:1 2>&1) == *"Cannot connect to NATS"* ]]; done
[[ $(FUGLE_API_KEY=none $orderflow fugle quote 2330 --rest-endpoint http://127.0.0.1:1 2>&1) == *"127.0.0.1:1"* ]]
echo "ok: the installed command, with the registry stopped"
