/**
 * Remembers what words became. Stemming one takes a hundred times as long as finding it here, and a few thousand words make
 * up most of any text. A word is looked up where it stands, so one that is found costs no string.
 *
 * All analyzers share one table of a fixed size. A word has a pair of slots: it enters the second, and moves to the first
 * when it is met again. So the many words that occur once push out only one another.
 */
import { codeAt } from "../common/code-at.ts";

const SLOTS = 1 << 17;
export const LONGEST_CACHED = 32;

/** Null for a word that is dropped. */
export type WordMap = (word: string) => string | null;

interface Entry {
  readonly map: WordMap;
  readonly hash: number;
  readonly word: string;
  readonly result: string | null;
}

let slots: (Entry | undefined)[] | undefined;
let mapsMade = 0;

/** Returns a function that gives `map(text.slice(start, end))`. */
export function cached(map: WordMap): (text: string, start: number, end: number) => string | null {
  slots ??= new Array<Entry | undefined>(SLOTS).fill(undefined);
  const table = slots;
  const seed = ++mapsMade;
  const holds = (entry: Entry, hash: number, text: string, start: number, end: number): boolean => {
    const { word } = entry;
    if (entry.hash !== hash || entry.map !== map || word.length !== end - start) return false;
    for (let at = start; at < end; at++) if (codeAt(word, at - start) !== codeAt(text, at)) return false;
    return true;
  };

  return (text, start, end) => {
    if (end - start > LONGEST_CACHED) return map(text.slice(start, end));
    let mixed = seed;
    for (let at = start; at < end; at++) mixed = Math.imul(mixed ^ codeAt(text, at), 0x9e3779b1);
    // Thirty bits are a number that V8 keeps within the entry.
    const hash = mixed >>> 2;
    const slot = (hash >>> 13) & (SLOTS - 2);
    const first = table[slot];
    if (first !== undefined && holds(first, hash, text, start, end)) return first.result;
    const second = table[slot + 1];
    if (second !== undefined && holds(second, hash, text, start, end)) {
      table[slot] = second;
      table[slot + 1] = first;
      return second.result;
    }
    const word = copyOf(text, start, end);
    const result = map(word);
    table[slot + 1] = { map, hash, word, result };
    return result;
  };
}

/** A slice would keep all of `text` from being freed. */
function copyOf(text: string, start: number, end: number): string {
  const units: number[] = [];
  for (let at = start; at < end; at++) units.push(codeAt(text, at));
  return String.fromCharCode(...units);
}
