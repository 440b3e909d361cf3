import { encodeIndexValue } from "../../common/values/index-key.ts";

/** A printable ASCII character is encoded as: the tag, its letter, two ends, its case in the top two bits, an end. */
const SAMPLES = Array.from({ length: 0x7f }, (_, unit) => encodeIndexValue(String.fromCharCode(unit)));
const TAG = encodeIndexValue("").charCodeAt(0);
const LETTERS = Uint8Array.from(SAMPLES, (sample, unit) => (unit > 0x20 ? sample.charCodeAt(1) : 0));
const CASES = Uint8Array.from(SAMPLES, (sample) => sample.charCodeAt(4));
const MAX_KEY_LENGTH = 254;

/** No document is stored here, since no encoding starts with a zero. */
const NOWHERE = "\0";

/**
 * `encodeIndexValue(key)`, which puts documents in AQL's order of their keys. Every read and write needs it, so this
 * takes one pass where the general encoder takes four. What cannot be a key gives a place where nothing is stored.
 */
export function documentKey(key: string): string {
  const { length } = key;
  if (length > MAX_KEY_LENGTH) return NOWHERE;
  const casesAt = length + 3;
  const bytes = new Array<number>(casesAt + Math.ceil(length / 4) + 1).fill(0);
  bytes[0] = TAG;
  for (let i = 0; i < length; i++) {
    const unit = key.charCodeAt(i);
    const letter = LETTERS[unit];
    if (!letter) return NOWHERE;
    bytes[i + 1] = letter;
    (bytes[casesAt + (i >> 2)] as number) |= (CASES[unit] as number) >> (2 * (i & 3));
  }
  return String.fromCharCode(...bytes);
}
