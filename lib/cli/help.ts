import type { Command } from "./command.ts";
import { COMMANDS } from "./commands.ts";

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.min(26, Math.max(...rows.map(([left]) => left.length)));
  return rows.map(([left, right]) =>
    `  ${left.length > width ? `${left}\n  ${" ".repeat(width)}` : left.padEnd(width)}  ${right}\n`
  ).join("");
}

export function overview(): string {
  return `orderflow records, replays and analyses market data.

Usage: orderflow COMMAND [FLAGS]

Commands:
${columns(Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]))}
Examples:
  orderflow demo
  orderflow record --provider binance --symbol BTCUSDT
  orderflow parse feed.bin --token 26000

\`orderflow COMMAND --help\` explains one command, and \`orderflow --version\` names this one.
`;
}

export function helpOf(name: string, { usage, about, flags, examples }: Command): string {
  const rows = Object.entries(flags).map(([flag, { value = [], help }]) =>
    [`--${flag} ${[value].flat().join("|")}`.trimEnd(), help] as const
  );
  return `Usage: orderflow ${`${name} ${usage}`.trimEnd()}

${about}

Flags:
${columns([...rows, ["--help", "Show this page"]])}
Examples:
${examples.map((example) => `  orderflow ${example}\n`).join("")}`;
}
