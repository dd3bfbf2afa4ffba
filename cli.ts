#!/usr/bin/env -S deno run --allow-read --allow-write --allow-net --allow-env --allow-sys=hostname
/**
 * The `orderflow` command.
 *
 * @module
 */
import { main } from "./lib/cli/main.ts";
import { commandArguments, exit } from "./lib/host/process.ts";

exit(await main(commandArguments()));
