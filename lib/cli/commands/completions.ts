import { oneOf } from "../../core/suggest.ts";
import type { Command } from "../command.ts";
import { COMMANDS, loadCommand } from "../commands.ts";
import { print } from "../terminal.ts";

type Entry = { name: string; summary: string; flags: Command["flags"] };

function bash(entries: readonly Entry[]): string {
  const cases = entries.flatMap(({ name, flags }) => [
    ...Object.entries(flags).flatMap(([flag, { value }]) =>
      Array.isArray(value) ? `    "${name} --${flag}") words="${value.join(" ")}" ;;` : []
    ),
    `    "${name} "*) [[ $word == -* ]] && words="${
      [...Object.keys(flags), "help"].map((flag) => `--${flag}`).join(" ")
    }" ;;`,
  ]);
  return `_orderflow() {
  local word="\${COMP_WORDS[COMP_CWORD]}" words=""
  if [[ $COMP_CWORD -eq 1 ]]; then words="${entries.map(({ name }) => name).join(" ")} --help --version"
  else case "\${COMP_WORDS[1]} \${COMP_WORDS[COMP_CWORD-1]}" in
${cases.join("\n")}
  esac; fi
  COMPREPLY=($(compgen -W "$words" -- "$word"))
}
complete -o default -F _orderflow orderflow
`;
}

function fish(entries: readonly Entry[]): string {
  const quoted = (text: string): string => `'${text.replaceAll("'", "\\'")}'`;
  return entries.flatMap(({ name, summary, flags }) => [
    `complete -c orderflow -f -n __fish_use_subcommand -a ${name} -d ${quoted(summary)}\n`,
    ...Object.entries(flags).map(([flag, { value, help }]) => {
      const argument = Array.isArray(value) ? ` -x -a ${quoted(value.join(" "))}` : value ? " -r" : "";
      return `complete -c orderflow -n '__fish_seen_subcommand_from ${name}' -l ${flag}${argument} -d ${
        quoted(help)
      }\n`;
    }),
  ]).join("");
}

const SHELLS = {
  bash,
  zsh: (entries: readonly Entry[]): string =>
    `autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n${
      bash(entries)
    }`,
  fish,
};

export const command: Command = {
  usage: "bash|zsh|fish",
  about: "Prints a script that completes commands, flags and their values.",
  flags: {},
  examples: ["completions bash >> ~/.bashrc", "completions fish > ~/.config/fish/completions/orderflow.fish"],
  async run(args) {
    const shell = oneOf("The shell", args.only("a shell: bash, zsh or fish"), ["bash", "zsh", "fish"]);
    const entries = Object.entries(COMMANDS).map(async ([name, { summary }]) => ({
      name,
      summary,
      flags: (await loadCommand(name)).flags,
    }));
    print(SHELLS[shell](await Promise.all(entries)));
  },
};
