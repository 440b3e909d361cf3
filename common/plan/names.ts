/**
 * What databases, collections, views and indexes may be called: ArangoDB's extended names.
 *
 * A name may hold quotes, backslashes, spaces, percent signs and any script, so whoever puts one into JSON, a URL, a query
 * or a file's name must encode it. It never holds the slash that ends it in an id, and never passes for a numeric id.
 */
const MAX_BYTES = { database: 128, collection: 256, view: 256, index: 256 } as const;

export type NameKind = keyof typeof MAX_BYTES;

/** A lone `*` stands for all names in a grant. */
const ILLEGAL = /^$|^[ .\d]|^\*$| $|[/:\p{Cc}\p{Cs}]/u;

/** Only the system's own names begin with an underscore. */
export function isLegalName(kind: NameKind, name: unknown, isSystem = false): name is string {
  if (typeof name !== "string" || name.length > MAX_BYTES[kind] || ILLEGAL.test(name)) return false;
  const fits = new TextEncoder().encode(name).length <= MAX_BYTES[kind];
  return fits && name === name.normalize("NFC") && (isSystem || !name.startsWith("_"));
}

/** The message for a name that is not legal. Clients match on the one about normalization. */
export function illegalNameMessage(kind: NameKind, name: unknown): string {
  const isUnnormalized = typeof name === "string" && name.length <= MAX_BYTES[kind] && name !== name.normalize("NFC");
  if (isUnnormalized) return `${kind} name is not properly UTF-8 NFC-normalized`;
  return `illegal ${kind === "database" ? "database name" : "name"}: ${namingRule(kind)}`;
}

export function namingRule(kind: NameKind): string {
  return (
    `the ${kind}'s name must be 1 to ${MAX_BYTES[kind]} bytes of Unicode in NFC, without a slash, colon or control character. ` +
    "It cannot be *, begin with a digit, dot, underscore or space, or end in a space"
  );
}

/** The items of a list with commas between them. A comma within an item is written `\,`. */
export function splitAtCommas(list: string): string[] {
  return list.split(/(?<!\\),/).map((item) => item.replaceAll("\\,", ","));
}
