import type { FeedChoices } from "../source/input_kind.ts";
import { type Arguments, wholeNumber } from "./command.ts";
import { warn } from "./terminal.ts";

/** The flags that tell how to read feed files. They stand apart, so that `parse` need not load the store's code. */
export function feedChoicesOf(args: Arguments): FeedChoices {
  return {
    tokens: args.has("token") ? args.list("token") : undefined,
    contractsPath: args.text("contracts"),
    segment: args.text("segment"),
    strict: args.has("strict"),
    skipDamage: args.has("skip-damage"),
    groups: args.has("group") ? args.list("group") : undefined,
    reorder: args.read("reorder", (text) => Number(wholeNumber(text))),
    onWarning: warn,
  };
}
