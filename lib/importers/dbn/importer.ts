import type { Importer } from "../importer.ts";
import { ByteReader } from "./byte_reader.ts";
import { readHeader, startsHeader } from "./header.ts";
import { RecordReader } from "./record_reader.ts";
import { Report } from "./report.ts";

/** Databento's DBN, versions 1 to 3: `mbo`, `mbp-1`, `mbp-10`, `tbbo` and `trades`, alone or mixed. */
export const databento: Importer = {
  title: "Databento DBN",
  recognizes: (file) => startsHeader(file.start, 0),
  async read(file, intake) {
    const report = new Report(file.path, intake);
    const source = await file.open();
    try {
      const input = new ByteReader(source, report);
      await new RecordReader(await readHeader(input, report), intake, report).read(input);
    } finally {
      await source.close();
    }
  },
};
