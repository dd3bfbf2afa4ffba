import { messageOf, OrderflowError, quote, UsageError } from "../core/errors.ts";
import { didYouMean } from "../core/suggest.ts";
import { VERSION } from "../core/version.ts";
import { OutputClosed } from "../host/process.ts";
import { codeOf, explain } from "../host/runtime.ts";
import { COMMANDS, loadCommand } from "./commands.ts";
import { helpOf, overview } from "./help.ts";
import { clearStatus, print, report } from "./terminal.ts";

async function dispatch([first, ...rest]: readonly string[]): Promise<number | void> {
  if (first === "--version" || first === "-V" || first === "version") return print(`orderflow ${VERSION}\n`);
  const wantsHelp = first === undefined || ["--help", "-h", "help"].includes(first);
  const name = wantsHelp ? rest[0] : first;
  if (name === undefined) return print(overview());
  if (!Object.hasOwn(COMMANDS, name)) {
    const nearest = didYouMean(name, name.startsWith("-") ? ["--help", "--version"] : Object.keys(COMMANDS));
    throw new UsageError(
      `There is no command ${quote(name)}.${
        nearest || (name.startsWith("-") ? " Flags come after the command." : "")
      }`,
    );
  }
  const [command, { Arguments }] = await Promise.all([loadCommand(name), import("./command.ts")]);
  if (wantsHelp || rest.includes("--help") || rest.includes("-h")) return print(helpOf(name, command));
  return await command.run(new Arguments(rest, command.flags));
}

function sentenceOf(error: unknown): string {
  if (error instanceof OrderflowError) return error.message;
  if (error instanceof Error && error.name === "NotCapable") {
    return `Deno withholds a permission. ${error.message}.`;
  }
  if (codeOf(error) === "ERR_MODULE_NOT_FOUND") {
    return `${messageOf(error).split("\n")[0]}. Run npm install or deno install first.`;
  }
  if (codeOf(error)) return `The system refused: ${explain(error)} (${messageOf(error)}).`;
  return `Something unforeseen went wrong: ${
    messageOf(error)
  }. Please report it, with the command that you ran.`;
}

/** Runs a command line, and returns its exit code: 0 for success, 1 for a failure, 2 for wrong usage. */
export async function main(words: readonly string[]): Promise<number> {
  try {
    return await dispatch(words) ?? 0;
  } catch (error) {
    if (error instanceof OutputClosed) return 0;
    const help = ` See \`orderflow ${Object.hasOwn(COMMANDS, words[0]) ? `${words[0]} ` : ""}--help\`.`;
    report("error", sentenceOf(error) + (error instanceof UsageError ? help : ""));
    return error instanceof UsageError ? 2 : 1;
  } finally {
    clearStatus();
  }
}
