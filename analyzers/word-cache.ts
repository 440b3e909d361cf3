/**
 * Remembers what words became. Stemming one takes far longer than finding it here, and a few thousand words make up most of
 * any text. A word is looked up where it stands, so one that is found costs no string.
 *
 * All analyzers share one table of a fixed size. A word has a pair of slots: it enters the second, and moves to the first
 * when it is met again. So the many words that occur once push out only one another.
 *
 * A slot's key is 64 bytes, which the processor fetches at once: the number of the map, the word's length, and its units.
 */
import { codeAt } from "../common/code-at.ts";

const SLOT_BITS = 17;
const KEY_INTEGERS = 16;
/** In 16-bit units. */
const [LENGTH_AT, WORD_AT] = [2, 3];
export const LONGEST_CACHED = 2 * KEY_INTEGERS - WORD_AT - 1;

/** Null for a word that is dropped. */
type WordMap = (word: string) => string | null;

/** The key that is being looked up, in two views. */
const wanted = new Int32Array(KEY_INTEGERS);
const wantedUnits = new Uint16Array(wanted.buffer);
/** Its pages take memory only once they are written. */
const keys = new Int32Array(KEY_INTEGERS << SLOT_BITS);
let results: (string | null)[] = [];
let mapsMade = 0;

/** Returns a function that gives `map(text.slice(start, end))`. */
export function cached(map: WordMap): (text: string, start: number, end: number) => string | null {
  if (mapsMade === 0) results = new Array<string | null>(1 << SLOT_BITS).fill(null);
  const number = ++mapsMade;
  return (text, start, end) => {
    const length = end - start;
    if (length > LONGEST_CACHED) return map(text.slice(start, end));
    let hash = number;
    for (let at = 0; at < length; at++) {
      const unit = codeAt(text, start + at);
      wantedUnits[WORD_AT + at] = unit;
      hash = Math.imul(hash ^ unit, 0x9e3779b1);
    }
    wanted[0] = number;
    wantedUnits[LENGTH_AT] = length;
    wantedUnits[WORD_AT + length] = 0;
    const size = (WORD_AT + length + 1) >> 1;

    const first = (hash >>> (32 - SLOT_BITS)) & ~1;
    const second = first + 1;
    if (holdsWanted(first, size)) return results[first] as string | null;
    if (holdsWanted(second, size)) {
      const result = results[second] as string | null;
      keys.copyWithin(second * KEY_INTEGERS, first * KEY_INTEGERS, second * KEY_INTEGERS);
      results[second] = results[first] as string | null;
      return store(first, size, result);
    }
    return store(second, size, map(wantedWord(length)));
  };
}

function holdsWanted(slot: number, size: number): boolean {
  for (let at = 0; at < size; at++) if (keys[slot * KEY_INTEGERS + at] !== wanted[at]) return false;
  return true;
}

function store(slot: number, size: number, result: string | null): string | null {
  for (let at = 0; at < size; at++) keys[slot * KEY_INTEGERS + at] = wanted[at] as number;
  results[slot] = result;
  return result;
}

/** A copy, since a slice would keep all of the text from being freed. */
function wantedWord(length: number): string {
  const units: number[] = [];
  for (let at = 0; at < length; at++) units.push(wantedUnits[WORD_AT + at] as number);
  return String.fromCharCode(...units);
}
