// The peer of import: csv-parse reads a file, and nothing is done with its rows.
import { createReadStream } from "node:fs";
import process from "node:process";
import { parse } from "csv-parse";

let rows = 0;
createReadStream(process.argv[2]).pipe(parse()).on("data", () => rows++).on("end", () => console.log(rows));
