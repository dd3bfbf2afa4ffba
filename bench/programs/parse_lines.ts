// The peer of replay: a streaming JSON.parse of each line. It prints the count, and the sum of the sizes.
const totals = [0, 0];
for (const stream of ["book", "trades"]) {
  let rest = "";
  for await (
    const text of Deno.openSync(`${Deno.args[0]}/SIM/DEMO/${stream}.jsonl`).readable.pipeThrough(
      new TextDecoderStream(),
    )
  ) {
    const lines = (rest + text).split("\n");
    rest = lines.pop()!;
    for (const line of lines) {
      totals[0]++;
      totals[1] += JSON.parse(line).size;
    }
  }
}
console.log(totals.join());
