import { encodePlainText } from "../../common/values/index-key.ts";

/** No document is stored here, since no encoding starts with a zero. */
const NOWHERE = "\0";

/** Puts documents in AQL's order of their keys. What cannot be a key gives a place where nothing is stored. */
export function documentKey(key: string): string {
  return encodePlainText(key) ?? NOWHERE;
}
