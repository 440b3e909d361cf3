/** Random documents and searches, with the plainest possible way to tell what each search finds and how it scores. */
import type { Random } from "../sim/world/random.ts";

/** `text` is for an analyzer that splits at spaces, and has frequencies, positions and norms. */
export interface Article {
  readonly _key: string;
  readonly text?: string;
  readonly n?: number | string | null;
  readonly tags: readonly string[];
  readonly parts: readonly { readonly kind: string; readonly size: number }[];
}

export interface Search {
  /** A condition on `d`. */
  readonly aql: string;
  matches(article: Article): boolean;
  /** BM25, of one that matches. Absent if the search has a part for which only the engine's own rule says. */
  readonly score?: ((article: Article, all: readonly Article[]) => number) | undefined;
}

const WORDS = ["ant", "and", "art", "bee", "bet", "cat", "cot", "dog", "eel", "éa"];
const TAGS = ["x", "y", "z"];
const [K, B] = [1.2, 0.75];

const quoted = JSON.stringify;
const wordsOf = ({ text }: Article): string[] => text?.split(" ") ?? [];
/** The first words are the frequent ones. */
const wordFrom = (random: Random): string => WORDS[Math.min(random.int(0, 9), random.int(0, 9))] as string;
const some = <T>(random: Random, least: number, most: number, make: () => T): T[] =>
  Array.from({ length: random.int(least, most) }, make);

export function randomArticle(random: Random, _key: string): Article {
  return {
    _key,
    ...(random.chance(0.9) && { text: some(random, 1, 8, () => wordFrom(random)).join(" ") }),
    ...(random.chance(0.9) && { n: random.pick([null, "7", ...some(random, 8, 8, () => random.int(-3, 9))]) }),
    tags: TAGS.filter(() => random.chance(0.4)),
    parts: some(random, 1, 3, () => ({ kind: random.pick(TAGS), size: random.int(1, 4) })),
  };
}

/** With `isScored`, all its parts have a `score`. */
export function randomSearch(random: Random, isScored: boolean, depth = 2): Search {
  if (depth === 0 || random.chance(0.25)) return isScored ? word(wordFrom(random)) : random.pick(LEAVES)(random);
  const parts = some(random, 2, 3, () => randomSearch(random, isScored, depth - 1));
  const [first, texts] = [parts[0] as Search, parts.map(({ aql }) => aql)];
  const factor = random.pick([0.5, 3]);
  return random.pick<Search>([
    atLeast(parts.length, parts, `(${texts.join(" AND ")})`),
    atLeast(1, parts, `(${texts.join(" OR ")})`),
    atLeast(2, parts, `MIN_MATCH(${texts.join(", ")}, 2)`),
    { aql: `NOT (${first.aql})`, matches: (article) => !first.matches(article), score: () => 0 },
    {
      ...first,
      aql: `BOOST(${first.aql}, ${factor})`,
      score: (article, all) => factor * (first.score?.(article, all) ?? 0),
    },
  ]);
}

function atLeast(least: number, parts: readonly Search[], aql: string): Search {
  const matching = (article: Article): Search[] => parts.filter((part) => part.matches(article));
  return {
    aql,
    matches: (article) => matching(article).length >= least,
    score: (article, all) => matching(article).reduce((sum, part) => sum + (part.score?.(article, all) ?? 0), 0),
  };
}

function word(wanted: string): Search {
  const matches = (article: Article): boolean => wordsOf(article).includes(wanted);
  const score = (article: Article, all: readonly Article[]): number => {
    const texts = all.map(wordsOf).filter(({ length }) => length > 0);
    const [having, words] = [all.filter(matches).length, wordsOf(article)];
    const rarity = Math.log(1 + (texts.length - having + 0.5) / (having + 0.5));
    const frequency = words.filter((other) => other === wanted).length;
    return (
      (rarity * frequency * (K + 1)) /
      (frequency + K * (1 - B + (B * words.length * texts.length) / texts.flat().length))
    );
  };
  return { aql: `d.text == ${quoted(wanted)}`, matches, score };
}

function anyWord(aql: string, test: (word: string) => boolean): Search {
  return { aql, matches: (article) => wordsOf(article).some(test) };
}

function anyNumber(aql: string, test: (n: number) => boolean): Search {
  return { aql, matches: ({ n }) => typeof n === "number" && test(n) };
}

/** All the words have three letters or two, so one edit is a change of one letter, or else does not happen. */
function differences(a: string, b: string): number {
  return a.length === b.length ? [...a].filter((letter, i) => letter !== b[i]).length : 2;
}

const LEAVES: readonly ((random: Random) => Search)[] = [
  (random) => word(wordFrom(random)),
  (random) => {
    const [words, least] = [random.shuffled(WORDS).slice(0, 3), random.int(0, 4)];
    const [quantifier, test] = random.pick<[string, (count: number) => boolean]>([
      ["ALL", (count) => count === 3],
      ["ANY", (count) => count > 0],
      ["NONE", (count) => count === 0],
      [`AT LEAST (${least})`, (count) => count >= least],
    ]);
    const aql = `${quoted(words)} ${quantifier} ${random.pick(["==", "IN"])} d.text`;
    return { aql, matches: (article) => test(words.filter((each) => wordsOf(article).includes(each)).length) };
  },
  (random) => {
    const [first, skip, second] = [wordFrom(random), random.int(0, 2), wordFrom(random)];
    const aql =
      skip === 0
        ? `PHRASE(d.text, "${first} ${second}")`
        : `PHRASE(d.text, ["${first}", ${skip}, { STARTS_WITH: "${second}" }])`;
    return {
      aql,
      matches: (article) => wordsOf(article).some((each, i, all) => each === first && all[i + skip + 1] === second),
    };
  },
  (random) => {
    const prefix = wordFrom(random).slice(0, random.int(1, 2));
    return anyWord(`STARTS_WITH(d.text, "${prefix}")`, (each) => each.startsWith(prefix));
  },
  (random) => {
    const end = wordFrom(random).slice(-1);
    return anyWord(`d.text LIKE "_%${end}"`, (each) => each.endsWith(end));
  },
  (random) => {
    const target = random.pick(["bat", "cut", "aot", "ant"]);
    return anyWord(`LEVENSHTEIN_MATCH(d.text, "${target}", 1, false)`, (each) => differences(each, target) <= 1);
  },
  (random) => {
    const bound = wordFrom(random);
    return anyWord(`d.text > "${bound}"`, (each) => each > bound);
  },
  (random) => {
    const [low, high] = [random.int(-3, 4), random.int(4, 9)];
    return random.pick([
      anyNumber(`d.n <= ${low}`, (n) => n <= low),
      anyNumber(`${high} < d.n`, (n) => n > high),
      anyNumber(`d.n IN ${low}..${high}`, (n) => n >= low && n <= high),
      anyNumber(`IN_RANGE(d.n, ${low}, ${high}, false, true)`, (n) => n > low && n <= high),
      anyNumber(`[${low}, ${high}] NONE < d.n`, (n) => n <= low),
    ]);
  },
  (random) =>
    random.pick<Search>([
      { aql: "d.n == null", matches: ({ n }) => n === null },
      { aql: "d.n != 7", matches: ({ n }) => n !== 7 },
      { aql: "d.n NOT IN [1, 2, null]", matches: ({ n }) => n !== 1 && n !== 2 && n !== null },
      { aql: "EXISTS(d.n)", matches: ({ n }) => n !== undefined },
      { aql: 'EXISTS(d.n, "numeric")', matches: ({ n }) => typeof n === "number" },
    ]),
  (random) => {
    const tag = random.pick(TAGS);
    return { aql: `"${tag}" IN d.tags`, matches: ({ tags }) => tags.includes(tag) };
  },
  (random) => {
    const [kind, size] = [random.pick(TAGS), random.int(1, 3)];
    const [quantifier, test] = random.pick<[string, (count: number, all: number) => boolean]>([
      ["", (count) => count > 0],
      ["ALL", (count, all) => count === all],
      ["NONE", (count) => count === 0],
      ["1", (count) => count === 1],
      ["AT LEAST (2)", (count) => count >= 2],
    ]);
    return {
      aql: `d.parts[? ${quantifier} FILTER CURRENT.kind == "${kind}" AND CURRENT.size >= ${size}]`,
      matches: ({ parts }) =>
        test(parts.filter((part) => part.kind === kind && part.size >= size).length, parts.length),
    };
  },
];
