import { UsageError } from "../../core/errors.ts";
import { mergeStores } from "../../ingest/merge/merge.ts";
import type { ImportedSymbol } from "../../source/files/store_files.ts";
import type { Command } from "../command.ts";
import { CAN_GO_ON, describeJoin } from "../join_summary.ts";
import { report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: "ROOT ROOT... --out ROOT",
  about:
    "Joins the stores of recorders that ran side by side, so that only what all of them missed is a gap.\n" +
    "Receive times go by the first store's clock. The stores are only read, and may be recording.",
  flags: { out: { value: "ROOT", help: "The joined store; an earlier merge there is added to" } },
  examples: ["merge tokyo frankfurt --out data"],
  async run(args) {
    const [roots, out] = [args.positionals, args.text("out")];
    if (roots.length < 2 || !out) {
      throw new UsageError("Name two stores or more, and the joined one with --out ROOT.");
    }
    const onMerged = (result: ImportedSymbol): void => report("info", describeJoin(result));
    await untilStopped((signal) => mergeStores(roots, { out, signal, onWarning: warn, onMerged }), CAN_GO_ON);
  },
};
