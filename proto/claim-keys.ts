/** The keys under which [claims and pins](../dbserver/transactions/claims.ts) are locked and journalled. No document has such a key. */
const CLAIM_PREFIX = " claim ";
const PIN_PREFIX = " pin ";

export function claimKey(name: string): string {
  return CLAIM_PREFIX + name;
}

export function isClaimKey(key: string): boolean {
  return key.startsWith(CLAIM_PREFIX);
}

/** The name under which a search is claimed. It begins with the hash that places it, and a space, which no key has. */
export function searchName(hash: number, digest: string): string {
  return `${hash} ${digest}`;
}

/** What places the claim or the pin: a hash, or else the key of a document. */
export function subjectOf(key: string): number | string {
  const name = pinnedBy(key) ?? key.slice(CLAIM_PREFIX.length);
  const space = name.indexOf(" ");
  return space < 0 ? name : Number(name.slice(0, space));
}

/** Pins count too. */
export function isClaim({ key }: { readonly key: string }): boolean {
  return isClaimKey(key) || key.startsWith(PIN_PREFIX);
}

export function pinKey(documentKey: string): string {
  return PIN_PREFIX + documentKey;
}

/** The key of the document, if `key` is that of a pin. */
export function pinnedBy(key: string): string | undefined {
  return key.startsWith(PIN_PREFIX) ? key.slice(PIN_PREFIX.length) : undefined;
}
