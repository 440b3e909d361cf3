/**
 * Snowball's English stemmer, "Porter2", as it was in its release 2.0: https://snowballstem.org/algorithms/english/stemmer.html
 * The steps have the numbers that they have there.
 *
 * The library that stems the other languages gives the same stems, which a test checks. But it is so slow that rare words,
 * which no cache holds, took a third of the time that it takes to build an index.
 */

/** "Y" stands for a "y" that is a consonant. */
const VOWELS = "aeiouy";

const EXCEPTIONS = new Map(
  pairsOf(`skis:ski skies:sky dying:die lying:lie tying:tie idly:idl gently:gentl ugly:ugli early:earli only:onli singly:singl
    sky:sky news:news howe:howe atlas:atlas cosmos:cosmos bias:bias andes:andes`),
);
const FINAL_AFTER_1A = new Set(["inning", "outing", "canning", "herring", "earring", "proceed", "exceed", "succeed"]);
const PREFIXES = ["gener", "commun", "arsen"];

type Rule = readonly [suffix: string, replacement: string];

const APOSTROPHES = suffixes("' 's 's'");
const STEP_1A = suffixes("sses:ss ied:i ies:i s us:us ss:ss");
const STEP_1B = suffixes("eed:ee eedly:ee ed edly ing ingly");
const LOST_E = /(at|bl|iz)$/;
const STEP_2 = suffixes(`tional:tion enci:ence anci:ance abli:able entli:ent izer:ize ization:ize ational:ate ation:ate
  ator:ate alism:al aliti:al alli:al fulness:ful ousli:ous ousness:ous iveness:ive iviti:ive biliti:ble bli:ble ogi:og
  fulli:ful lessli:less li`);
const STEP_3 = suffixes("tional:tion ational:ate alize:al icate:ic iciti:ic ical:ic ful ness ative");
const STEP_4 = suffixes("al ance ence er ic able ible ant ement ment ent ism ate iti ous ive ize ion");
/** These suffixes go only after one of these letters. */
const NEEDED_BEFORE = new Map(pairsOf("ogi:l li:cdeghkmnrt ion:st"));

export function stemEnglish(given: string): string {
  const exception = EXCEPTIONS.get(given);
  if (exception !== undefined || given.length < 3) return exception ?? given;
  const bare = given.startsWith("'") ? given.slice(1) : given;
  const marked = bare.includes("y") ? bare.replace(/(^|[aeiouy])y/g, "$1Y") : bare;
  // A suffix goes only if it lies within one of two regions, which begin here.
  const r1 = PREFIXES.find((prefix) => marked.startsWith(prefix))?.length ?? regionAfter(marked, 0);
  const r2 = regionAfter(marked, r1);

  let word = step1a(replaced(marked, APOSTROPHES(marked), 0));
  if (!FINAL_AFTER_1A.has(word)) {
    word = step1c(step1b(word, r1));
    word = replaced(word, STEP_2(word), r1);
    const third = STEP_3(word);
    word = replaced(word, third, third?.[0] === "ative" ? r2 : r1);
    word = step5(replaced(word, STEP_4(word), r2), r1, r2);
  }
  return marked === bare ? word : word.replaceAll("Y", "y");
}

function step1a(word: string): string {
  const rule = STEP_1A(word);
  if (rule?.[0] === "s" && !hasVowelBefore(word, word.length - 2)) return word;
  // "ties" becomes "tie", and "cries" "cri".
  return rule?.[1] === "i" && word.length <= 4 ? word.slice(0, -1) : replaced(word, rule, 0);
}

function step1b(word: string, r1: number): string {
  const rule = STEP_1B(word);
  if (rule === undefined || rule[1] !== "") return replaced(word, rule, r1);
  const stem = word.slice(0, -rule[0].length);
  const { length } = stem;
  if (!hasVowelBefore(stem, length)) return word;
  if (stem[length - 1] === stem[length - 2] && isOneOf("bdfgmnprt", stem, length - 1)) return stem.slice(0, -1);
  return LOST_E.test(stem) || (length === r1 && endsShort(stem, length)) ? `${stem}e` : stem;
}

function step1c(word: string): string {
  const last = word.length - 1;
  return last > 1 && isOneOf("yY", word, last) && !isOneOf(VOWELS, word, last - 1) ? `${word.slice(0, last)}i` : word;
}

function step5(word: string, r1: number, r2: number): string {
  const last = word.length - 1;
  const goes = word.endsWith("e")
    ? last >= r2 || (last >= r1 && !endsShort(word, last))
    : last >= r2 && word.endsWith("ll");
  return goes ? word.slice(0, last) : word;
}

function replaced(word: string, rule: Rule | undefined, region: number): string {
  if (rule === undefined) return word;
  const start = word.length - rule[0].length;
  const needed = NEEDED_BEFORE.get(rule[0]);
  const applies = start >= region && (needed === undefined || isOneOf(needed, word, start - 1));
  return applies ? word.slice(0, start) + rule[1] : word;
}

/** The place after the first consonant that follows a vowel. */
function regionAfter(word: string, from: number): number {
  for (let at = from + 1; at < word.length; at++)
    if (isOneOf(VOWELS, word, at - 1) && !isOneOf(VOWELS, word, at)) return at + 1;
  return word.length;
}

/** Whether a short syllable, such as "hop" or "at", ends at `end`. */
function endsShort(word: string, end: number): boolean {
  if (isOneOf(VOWELS, word, end - 1) || !isOneOf(VOWELS, word, end - 2)) return false;
  return end === 2 || (!isOneOf(VOWELS, word, end - 3) && !isOneOf("wxY", word, end - 1));
}

function hasVowelBefore(word: string, end: number): boolean {
  for (let at = 0; at < end; at++) if (isOneOf(VOWELS, word, at)) return true;
  return false;
}

function isOneOf(letters: string, word: string, at: number): boolean {
  return at >= 0 && letters.includes(word.charAt(at));
}

/** Returns a function that finds the rule for a word's longest suffix. */
function suffixes(text: string): (word: string) => Rule | undefined {
  const byLastLetter = new Map<string | undefined, Rule[]>();
  for (const rule of pairsOf(text).sort(([a], [b]) => b.length - a.length))
    byLastLetter.set(rule[0].at(-1), [...(byLastLetter.get(rule[0].at(-1)) ?? []), rule]);
  return (word) => byLastLetter.get(word[word.length - 1])?.find((rule) => word.endsWith(rule[0]));
}

/** Reads words such as `from:to`, or `from` for what is removed. */
function pairsOf(text: string): Rule[] {
  return text.split(/\s+/).map((pair) => {
    const [from = "", to = ""] = pair.split(":");
    return [from, to];
  });
}
