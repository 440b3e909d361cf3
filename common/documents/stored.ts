/**
 * A stored document is JSON text that starts `{"_key":"…","_rev":"…"`. Neither value can need escaping, so both are
 * found without parsing. It has no `_id`: that is spliced in on the way out, which is why a rename touches no document.
 */
const KEY_START = '{"_key":"'.length;
const KEY_TO_REVISION = '","_rev":"'.length;
const REVISION_LENGTH = 11;
const DIGITS = "-_ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

/** Those that a document's *body* lacks. */
export const SYSTEM_ATTRIBUTES: readonly string[] = ["_key", "_id", "_rev"];

const LEGAL_KEY = /^[A-Za-z0-9_\-:.@()+,=;$!*'%]{1,254}$/;

export function isLegalKey(key: unknown): key is string {
  return typeof key === "string" && LEGAL_KEY.test(key);
}

/** `body` is a JSON object without `_key`, `_id` and `_rev`, and with no space around its braces. */
export function storedDocument(key: string, revision: string, body: string): string {
  return `{"_key":"${key}","_rev":"${revision}"${body.length === 2 ? "}" : `,${body.slice(1)}`}`;
}

export function keyOf(stored: string): string {
  return stored.slice(KEY_START, stored.indexOf('"', KEY_START));
}

export function revisionOf(stored: string): string {
  const start = stored.indexOf('"', KEY_START) + KEY_TO_REVISION;
  return stored.slice(start, start + REVISION_LENGTH);
}

export function bodyOf(stored: string): string {
  const end = stored.indexOf('"', KEY_START) + KEY_TO_REVISION + REVISION_LENGTH + 1;
  return end + 1 === stored.length ? "{}" : `{${stored.slice(end + 1)}`;
}

export function withId(stored: string, collectionName: string): string {
  const keyEnd = stored.indexOf('"', KEY_START);
  const id = `${JSON.stringify(collectionName).slice(0, -1)}/${stored.slice(KEY_START, keyEnd)}`;
  return `${stored.slice(0, keyEnd)}","_id":${id}${stored.slice(keyEnd)}`;
}

/** A timestamp, written so that it looks like ArangoDB's revisions. Clients only compare them for equality. */
export function revisionAt(timestamp: number): string {
  let text = "";
  for (let rest = timestamp; text.length < REVISION_LENGTH - 1; rest = Math.floor(rest / 64)) {
    text = DIGITS[rest % 64] + text;
  }
  return `_${text}`;
}

/** The inverse of `revisionAt`. Nothing if the text is not one of our revisions. */
export function timestampOf(revision: string): number | undefined {
  if (revision.length !== REVISION_LENGTH || !/^_[\w-]+$/.test(revision)) return undefined;
  const timestamp = numberOf(revision.slice(1));
  return Number.isSafeInteger(timestamp) ? timestamp : undefined;
}

/** Also for ArangoDB's revisions, whose 64 bits end in a count of 20. No such revision since 2005 looks like ours. */
export function decodeRevision(revision: string): { readonly ms: number; readonly count: number } | undefined {
  const micros = timestampOf(revision);
  if (micros !== undefined) return { ms: Math.floor(micros / 1000), count: micros % 1000 };
  if (!/^[-_A-N][\w-]{10}$/.test(revision)) return undefined;
  const last24Bits = numberOf(revision.slice(-4));
  return { ms: numberOf(revision.slice(0, -4)) * 16 + (last24Bits >> 20), count: last24Bits % 2 ** 20 };
}

function numberOf(digits: string): number {
  return [...digits].reduce((sum, digit) => sum * 64 + DIGITS.indexOf(digit), 0);
}
