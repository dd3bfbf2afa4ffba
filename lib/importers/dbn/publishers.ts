// The numbers are those of databento/dbn, rust/dbn/src/publishers.rs.

/** No publisher has this number, so each of the dataset's gets its number added to its symbols. */
const NONE = -1;

/** The datasets with several publishers. Some have the exchange's book, and trades made off the exchange. */
const MAIN_PUBLISHERS: ReadonlyMap<string, number> = new Map([
  ["IFEU.IMPACT", 57],
  ["NDEX.IMPACT", 58],
  ["IFUS.IMPACT", 97],
  ["IFLL.IMPACT", 99],
  ["XEUR.EOBI", 101],
  ["XEEE.EOBI", 102],
  ["DBEQ.BASIC", NONE],
  ["EQUS.ALL", NONE],
  ["EQUS.PLUS", NONE],
  ["OPRA.PILLAR", NONE],
  ["XNAS.BASIC", NONE],
  ["XNAS.NLS", NONE],
  ["XNYS.TRADES", NONE],
]);

/**
 * The publisher whose symbols keep their plain names; undefined where the dataset is not known to have
 * several. Going by the first in a file would give one name to different publishers on different days.
 */
export function mainPublisherOf(dataset: string): number | undefined {
  return MAIN_PUBLISHERS.get(dataset);
}
