/**
 * Whether the first release's recorder checked this venue's ids, and kept its books from crossing. Later
 * recorders tell the store that in its evidence, so this rule does not grow when a venue is added.
 */
export const wasCheckedByFirstRelease = (venue: string): boolean => /^BINANCE(_|$)/.test(venue);
