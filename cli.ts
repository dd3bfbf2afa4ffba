#!/usr/bin/env -S deno run -RWNE --allow-sys=hostname,statfs --v8-flags=--max-semi-space-size=8
/**
 * The `orderflow` command.
 *
 * @module
 */
import { main } from "./lib/cli/main.ts";
import { commandArguments, exit } from "./lib/host/process.ts";

exit(await main(commandArguments()));
