/**
 * Splits Chinese, Japanese, Thai, Lao, Khmer and Burmese, which are written without spaces, into words.
 *
 * That takes dictionaries, and those in Node.js change with it. Indexing single characters would need none, but a search
 * for "大学" would then find every "大". So we keep ICU's as they were in its release 72, and read each when it is first needed.
 *
 * Each word has a cost, which is lower for a more frequent one, and the cheapest way through a run of letters wins. Only the
 * Chinese and Japanese list has costs. In the others all words cost the same, so the way with the fewest wins.
 */
import { codeAt } from "../../common/code-at.ts";
import { after } from "../../common/values/combining-marks.ts";
import type { Spend } from "../analyzer.ts";
import { readDictionary } from "../resources.ts";
import { hasTrait, WordClass } from "./characters.ts";

const USUAL_COST = 100;
const UNKNOWN_COST = 255;
/** Foreign words are spelt in katakana, and no list has them all. A run of it is a word at this cost, by its length. */
const KATAKANA_COSTS = [0, 984, 408, 240, 204, 252, 300, 372, 480];
/** Real text has punctuation long before this. A longer run is cut, which bounds the memory. */
const LONGEST_RUN = 4096;
const BYTES_PER_LETTER = 192;
const [TAB, LINE_FEED] = [0x09, 0x0a];
/** Thai's and Lao's signs for "and so on" and "again" belong to the word before. */
const SUFFIXES = new Set([0xe2f, 0xe46, 0xeaf, 0xec6]);

/** Lines in the order of their UTF-16 units. Each is a word, and perhaps a tab and its cost. */
class Dictionary {
  readonly #text: string;
  readonly #starts: Int32Array;

  constructor(text: string) {
    const starts: number[] = [];
    for (let at = 0; at < text.length; at = text.indexOf("\n", at) + 1) starts.push(at);
    this.#text = text;
    this.#starts = Int32Array.from(starts);
  }

  /** Visits the words that `run` has at `start`. */
  visitMatches(run: string, start: number, visit: (end: number, cost: number) => void): void {
    let [low, high] = [0, this.#starts.length];
    for (let depth = 0; start + depth < run.length; depth++) {
      const unit = codeAt(run, start + depth);
      low = this.#firstFrom(low, high, depth, unit);
      high = this.#firstFrom(low, high, depth, unit + 1);
      if (low === high) return;
      const end = (this.#starts[low] as number) + depth + 1;
      const ending = codeAt(this.#text, end);
      if (ending === LINE_FEED) visit(start + depth + 1, USUAL_COST);
      else if (ending === TAB) visit(start + depth + 1, Number.parseInt(this.#text.slice(end + 1, end + 4), 10));
    }
  }

  /** The first of these lines that has `unit`, or a higher one, at `depth`. */
  #firstFrom(low: number, high: number, depth: number, unit: number): number {
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (codeAt(this.#text, (this.#starts[middle] as number) + depth) < unit) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

const loaded = new Map<string, Dictionary>();

function dictionaryNamed(name: string): Dictionary {
  const dictionary = loaded.get(name) ?? new Dictionary(readDictionary(name));
  loaded.set(name, dictionary);
  return dictionary;
}

/** The Tai scripts have none. */
function dictionaryFor(code: number): string | undefined {
  if (!hasTrait(code, WordClass.unspaced)) return "cj";
  if (code < 0xe80) return "thai";
  if (code < 0xf00) return "lao";
  if (code < 0x1100) return "burmese";
  return code < 0x1800 ? "khmer" : undefined;
}

export function splitByDictionary(
  text: string,
  start: number,
  end: number,
  visit: (start: number, end: number) => void,
  spend: Spend,
): void {
  spend((end - start) * BYTES_PER_LETTER);
  for (let from = start; from < end; ) {
    let to = from;
    while (to < end && to - from < LONGEST_RUN) to = after(text, to);
    const name = dictionaryFor(text.codePointAt(from) as number);
    const ends = name === undefined ? [to - from] : endsOfWords(text.slice(from, to), name);
    for (const [place, wordEnd] of ends.entries()) visit(from + (ends[place - 1] ?? 0), from + wordEnd);
    from = to;
  }
}

function endsOfWords(run: string, name: string): number[] {
  const dictionary = dictionaryNamed(name);
  /** For each place: the cheapest way from there to the end, and where its first word ends. */
  const costs = new Array<number>(run.length + 1).fill(0);
  const wordEnds = new Array<number>(run.length).fill(0);
  const isKnown = new Array<boolean>(run.length).fill(false);
  let start = run.length;
  const consider = (end: number, cost: number): void => {
    if (!mayBreakAt(run, end) || cost + (costs[end] as number) > (costs[start] as number)) return;
    costs[start] = cost + (costs[end] as number);
    wordEnds[start] = end;
    isKnown[start] = true;
  };
  for (let letterEnd = run.length; --start >= 0; ) {
    if (!mayBreakAt(run, start)) continue;
    costs[start] = UNKNOWN_COST + (costs[letterEnd] as number);
    wordEnds[start] = letterEnd;
    letterEnd = start;
    dictionary.visitMatches(run, start, consider);
    if (!isKatakanaAt(run, start) || isKatakanaAt(run, start - 1)) continue;
    let end = start;
    while (isKatakanaAt(run, end)) end++;
    consider(end, KATAKANA_COSTS[end - start] ?? Number.POSITIVE_INFINITY);
  }

  const ends: number[] = [];
  for (let at = 0, wasKnown = true; at < run.length; at = wordEnds[at] as number) {
    // A Chinese character means something by itself, and a Thai letter does not: unknown ones stay together.
    const continues = (name !== "cj" && !wasKnown && !isKnown[at]) || SUFFIXES.has(codeAt(run, at));
    if (continues) ends.pop();
    wasKnown = isKnown[at] as boolean;
    ends.push(wordEnds[at] as number);
  }
  return ends;
}

function mayBreakAt(run: string, at: number): boolean {
  if (at === 0 || at === run.length) return true;
  return after(run, at - 1) === at && !hasTrait(run.codePointAt(at) as number, WordClass.extend);
}

function isKatakanaAt(run: string, at: number): boolean {
  const unit = codeAt(run, at);
  return (unit >= 0x30a1 && unit <= 0x30fe) || (unit >= 0xff66 && unit <= 0xff9f);
}
