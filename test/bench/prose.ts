/**
 * Text with the statistics of English prose, made from a seed: a few function words that are half of it, a long tail of
 * others by Zipf's law, inflections, topics whose words recur within a text, and pairs of words that tend to go together.
 */
import { Random } from "../sim/world/random.ts";

/** By frequency. PostgreSQL's `english` drops all of these, and `text_en` keeps them. */
const FUNCTION_WORDS = (
  "the of and to a in is that for it as was with be by on not he i this are or his from at which but have an had they you " +
  "were their all we can her has there been if more when will who so no she other its then them these than into some do my"
).split(" ");
const ONSETS = "b c d f g h j k l m n p r s t v w br cl dr fl gr pl pr sh st th tr ch sp".split(" ");
const VOWELS = "a e i o u a e i o ea ou".split(" ");
const ENDS = "b ck d ft g k lm m mp n nd nt p rk rn sk t x".split(" ");
const INFLECTIONS = ["", "", "", "", "", "", "s", "s", "ed", "ing"];
const VOCABULARY = 200_000;
const TOPICS = 2000;
const TOPIC_WORDS = 100;

/** A rank from 0, in inverse proportion to `flatness` more than itself. */
function zipf(random: Random, count: number, flatness: number): number {
  return Math.floor(random.scale(flatness, count + flatness) - flatness);
}

export class Prose {
  readonly #words: string[];
  readonly #topics: number[][];
  /** For each word, the one that often follows it. */
  readonly #partners: number[];

  constructor() {
    const random = new Random(1);
    const words = new Set<string>();
    while (words.size < VOCABULARY) {
      const syllables = words.size < 300 ? 1 : random.int(words.size < 3000 ? 1 : 2, words.size < 30_000 ? 2 : 3);
      const stem = Array.from({ length: syllables }, () => random.pick(ONSETS) + random.pick(VOWELS)).join("");
      const word = stem + random.pick(ENDS);
      if (word.length > 3 && !FUNCTION_WORDS.includes(word)) words.add(word);
    }
    this.#words = [...words];
    this.#topics = Array.from({ length: TOPICS }, () =>
      Array.from({ length: TOPIC_WORDS }, () => zipf(random, VOCABULARY, 200)),
    );
    this.#partners = this.#words.map(() => zipf(random, VOCABULARY, 20));
  }

  /** The words of text `n`: from 20 to 250, and 90 on average. */
  wordsOf(n: number): string[] {
    const random = new Random(Math.imul(n, 0x9e3779b1));
    const topic = this.#topics[zipf(random, TOPICS, 50)] as number[];
    let last = 0;
    return Array.from({ length: Math.floor(random.scale(20, 250)) }, () => {
      const dice = random.next();
      if (dice < 0.45) return FUNCTION_WORDS[zipf(random, FUNCTION_WORDS.length, 1.5)] as string;
      if (dice < 0.53) last = this.#partners[last] as number;
      else last = dice < 0.68 ? (topic[zipf(random, TOPIC_WORDS, 2)] as number) : zipf(random, VOCABULARY, 20);
      return this.#words[last] + random.pick(INFLECTIONS);
    });
  }

  /** In sentences of twelve words. */
  text(n: number): string {
    const capital = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);
    const words = this.wordsOf(n).map((word, i) => (i % 12 === 0 ? capital(word) : i % 12 === 11 ? `${word}.` : word));
    return words.join(" ");
  }

  /** Two different words, neither a function word, that stand together in text `n` or soon after. Common ones come up most. */
  pairIn(n: number): [string, string] {
    const words = this.wordsOf(n);
    const isContent = (word: string | undefined): boolean => word !== undefined && !FUNCTION_WORDS.includes(word);
    const at = words.findIndex((word, i) => isContent(word) && isContent(words[i + 1]) && word !== words[i + 1]);
    return at < 0 ? this.pairIn(n + 1) : [words[at] as string, words[at + 1] as string];
  }
}
