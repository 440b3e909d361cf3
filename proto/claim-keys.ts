/** The keys under which [claims and pins](../dbserver/transactions/claims.ts) are locked and journalled. No document has such a key. */
const CLAIM_PREFIX = " claim ";
const PIN_PREFIX = " pin ";

export function claimKey(name: string): string {
  return CLAIM_PREFIX + name;
}

export function isClaimKey(key: string): boolean {
  return key.startsWith(CLAIM_PREFIX);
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
