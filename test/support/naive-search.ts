/** Random documents and searches for one definition, and what a search must give, worked out from the documents alone. */
import { analyzerOf, parseDefinition } from "../../analyzers/registry.ts";
import { compareValues } from "../../common/values/order.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { FieldAnalyzer, NamedRule, SearchDefinition } from "../../indexes/inverted/definition.ts";
import type {
  FieldName,
  FuzzyPattern,
  Match,
  Scorer,
  SearchQuery,
  Term,
  TermPattern,
} from "../../indexes/inverted/query.ts";
import type { Random } from "../sim/world/random.ts";

const ANALYZERS = [
  parseDefinition("words", { type: "text", properties: { locale: "en", stemming: false, accent: true } }),
  parseDefinition("pairs", {
    type: "ngram",
    properties: { min: 2, max: 2, preserveOriginal: false, streamType: "utf8" },
  }),
  parseDefinition("identity", { type: "identity" }),
];
const WORDS: FieldAnalyzer = { name: "words", features: ["frequency", "position", "offset", "norm"] };
const PAIRS: FieldAnalyzer = { name: "pairs", features: ["frequency", "position"] };
const WHOLE: FieldAnalyzer = { name: "identity", features: ["frequency", "norm"] };
const BARE: FieldAnalyzer = { name: "identity", features: [] };

export function rule(name: string, analyzers: FieldAnalyzer[], rest: Partial<NamedRule> = {}): NamedRule {
  return { name, analyzers, fields: [], includeAllFields: false, arrays: "flatten", tracksPresence: true, ...rest };
}

const PART = [rule("n", [BARE])];
const ITEM = [rule("text", [WORDS]), rule("n", [BARE]), rule("items", [], { arrays: "ignore", nested: PART })];
const DOCUMENT = [
  rule("text", [WORDS]),
  rule("title", [WORDS, PAIRS, WHOLE]),
  rule("n", [BARE]),
  rule("items", [], { arrays: "ignore", nested: ITEM }),
];
/** By how deep they are nested. */
const RULES = [DOCUMENT, ITEM, PART];

export function searchDefinition(isSorted: boolean): SearchDefinition {
  const primarySort = [
    { path: ["rank"], descending: true },
    { path: ["title"], descending: false },
  ];
  const root = rule("", [], { fields: DOCUMENT });
  return { analyzers: ANALYZERS, root, primarySort: isSorted ? primarySort : [], storedValues: [["rank"]] };
}

// What is searched

const VOCABULARY = "the a fox box fix foxes ofx quick quack brown é été ete лиса лес 𝒳y ｘy zebra zebras zero".split(
  " ",
);
const VALUES: Term[] = [null, true, false, -1.5, 0, 1, 2, 3, 2 ** 40, "one", "", "é"];

/** The first are the most frequent. */
const randomWord = (random: Random): string =>
  VOCABULARY[Math.floor(random.scale(1, VOCABULARY.length + 1)) - 1] as string;
const some = <T>(random: Random, most: number, make: () => T): T[] => Array.from({ length: random.int(0, most) }, make);
const randomText = (random: Random, most: number): string => some(random, most, () => randomWord(random)).join(" ");

export function randomDocument(random: Random, depth = 0): ValueObject {
  const document: ValueObject = {};
  if (random.chance(0.9))
    document.text = random.chance(0.9) ? randomText(random, 14) : some(random, 3, () => randomText(random, 3));
  if (random.chance(0.5)) document.title = randomText(random, 2);
  if (random.chance(0.7))
    document.n = random.chance(0.8) ? random.pick(VALUES) : some(random, 3, () => random.pick(VALUES));
  if (random.chance(0.8)) document.rank = random.int(0, 3);
  if (depth < 2 && random.chance(0.3))
    document.items = some(random, 3, () => (random.chance(0.9) ? randomDocument(random, depth + 1) : 7));
  return document;
}

function randomPattern(random: Random): TermPattern {
  const word = (): string => (random.chance(0.5) ? randomWord(random) : random.pick(VOCABULARY));
  const bound = () => ({ term: word(), inclusive: random.chance(0.5) });
  const makers: (() => TermPattern)[] = [
    () => ({ kind: "terms", terms: some(random, 4, word) }),
    () => ({ kind: "prefix", prefix: [...word()].slice(0, random.int(0, 3)).join("") }),
    () => ({ kind: "range", ...random.pick([{ low: bound() }, { high: bound() }, { low: bound(), high: bound() }]) }),
    () => ({ kind: "wildcard", pattern: random.pick(["%o%", "f_x%", "_", "%s", "qu%", "fox", "_y", "л%а", "%"]) }),
    () => ({
      kind: "fuzzy",
      term: word(),
      prefix: random.pick(["", "", "f"]),
      distance: random.int(0, 3),
      transpositions: random.chance(0.5),
      maxTerms: random.pick([0, 1, 2, 64]),
    }),
  ];
  return random.chance(0.6) ? { kind: "term", term: word() } : random.pick(makers)();
}

export function randomSearch(random: Random, height = 3, depth = 0): SearchQuery {
  const below = (): SearchQuery => randomSearch(random, height - 1, depth);
  const several = (): SearchQuery[] => Array.from({ length: random.pick([0, 1, 2, 2, 2, 2, 3, 3, 4]) }, below);
  const text = (): FieldName => ({
    path: [random.chance(0.8) ? "text" : "title"],
    analyzer: random.chance(0.9) ? "words" : "identity",
  });
  const n: FieldName = { path: ["n"], analyzer: "identity" };
  const bound = () => ({ term: random.pick(VALUES), inclusive: random.chance(0.5) });
  const count = () =>
    random.pick(["all", { least: 1 }, { least: 1 }, { least: 0, most: 0 }, { least: 2, most: 2 }] as const);
  const compounds: (() => SearchQuery)[] = [
    () => ({ kind: "or", operands: several() }),
    () => ({ kind: random.pick(["or", "and"] as const), operands: several() }),
    () => ({ kind: "and", operands: [below(), { kind: "not", operand: below() }] }),
    () => ({ kind: "minMatch", operands: several(), least: random.int(0, 3) }),
    () => ({ kind: "boost", operand: below(), factor: random.pick([2.5, 0.1, 10, 0, -1]) }),
    () => ({ kind: "nested", path: ["items"], operand: randomSearch(random, height - 1, depth + 1), count: count() }),
  ];
  const leaves: (() => SearchQuery)[] = [
    () => ({
      field: n,
      ...random.pick<TermPattern>([
        { kind: "range", low: bound() },
        { kind: "range", high: bound() },
        { kind: "range", low: bound(), high: bound() },
      ]),
    }),
    () => ({ field: n, kind: "terms", terms: some(random, 3, () => random.pick(VALUES)) }),
    () => ({
      kind: "phrase",
      field: text(),
      parts: [0, 1, random.pick([2, 3, -1])]
        .slice(0, random.int(1, 3))
        .map((offset) => ({ offset, pattern: randomPattern(random) })),
    }),
    () => ({
      kind: "ngram",
      field: { path: ["title"], analyzer: "pairs" },
      ngrams: tokensOf("pairs", randomText(random, 2)),
      threshold: random.pick([0, 0.3, 0.7, 1]),
    }),
    () => ({
      kind: "exists",
      field: random.pick([n, text(), { ...n, path: ["items"] }]),
      type: random.pick(["any", "null", "bool", "numeric", "type", "string", "analyzer", "nested"] as const),
    }),
  ];
  if (height > 0 && random.chance(0.6)) return random.pick(compounds)();
  if (random.chance(0.02)) return { kind: "all" };
  return random.chance(0.55) ? { field: text(), ...randomPattern(random) } : random.pick(leaves)();
}

export function randomScorers(random: Random): Scorer[] {
  const bm25 = { kind: "bm25", k: random.pick([1.2, 1.2, 0, 3]), b: random.pick([0.75, 0.75, 0, 1]) } as const;
  const tfidf = { kind: "tfidf", normalize: random.chance(0.5) } as const;
  return random.pick([[], [bm25], [bm25], [tfidf], [tfidf, bm25]]);
}

// What must be found

/** Every match, in the order of the index, with its scores in double precision. Each document has its `_key`. */
export function naiveMatches(
  documents: readonly ValueObject[],
  query: SearchQuery,
  scorers: readonly Scorer[],
  isSorted: boolean,
): Match[] {
  const rates = scorers.map((scorer) => raterOf(query, { units: documents, depth: 0, scorer }));
  const matches = raterOf(query, { units: documents, depth: 0, scorer: undefined });
  const byValues = (a: ValueObject, b: ValueObject): number =>
    compareValues(b.rank ?? null, a.rank ?? null) || compareValues(a.title ?? null, b.title ?? null);
  return documents
    .filter((document) => matches(document) !== undefined)
    .sort((a, b) => (isSorted && byValues(a, b)) || compareBytes(a._key as string, b._key as string))
    .map((document) => ({
      key: document._key as string,
      scores: rates.map((rate) => rate(document) as number),
      values: [document.rank ?? null],
    }));
}

/** The score of a document or a nested object, if it matches. */
type Rater = (unit: ValueObject) => number | undefined;

interface Population {
  readonly units: readonly ValueObject[];
  readonly depth: number;
  readonly scorer: Scorer | undefined;
}

const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);
const found = (scores: readonly (number | undefined)[]): number[] => scores.filter((score) => score !== undefined);
const compareBytes = (a: string, b: string): number => (a === b ? 0 : Buffer.compare(Buffer.from(a), Buffer.from(b)));

function raterOf(query: SearchQuery, population: Population): Rater {
  switch (query.kind) {
    case "all":
      return () => 0;
    case "and":
    case "or":
    case "minMatch": {
      const least = query.kind === "minMatch" ? query.least : query.kind === "or" ? 1 : query.operands.length;
      return atLeast(
        least,
        query.operands.map((operand) => raterOf(operand, population)),
      );
    }
    case "not": {
      const rate = raterOf(query.operand, population);
      return (unit) => (rate(unit) === undefined ? 0 : undefined);
    }
    case "boost": {
      const rate = raterOf(query.operand, population);
      return (unit) => found([rate(unit)]).map((score) => score * query.factor)[0];
    }
    case "nested": {
      const elementsOf = ({ items }: ValueObject) =>
        population.depth < 2 && Array.isArray(items) ? items.map((item) => (isObject(item) ? item : {})) : undefined;
      const units = population.units.flatMap((unit) => elementsOf(unit) ?? []);
      const rate = raterOf(query.operand, { ...population, units, depth: population.depth + 1 });
      return (unit) => {
        const elements = elementsOf(unit);
        const scores = found(elements?.map(rate) ?? []);
        const { least, most = scores.length } = query.count === "all" ? { least: elements?.length ?? 0 } : query.count;
        return elements !== undefined && scores.length >= least && scores.length <= most ? sum(scores) : undefined;
      };
    }
    case "exists":
      return (unit) => (exists(unit, population.depth, query) ? 0 : undefined);
    default:
      return new NaiveField(query.field, population).raterOf(query);
  }
}

function atLeast(least: number, raters: readonly Rater[]): Rater {
  return (unit) => {
    const scores = found(raters.map((rate) => rate(unit)));
    return scores.length >= least ? sum(scores) : undefined;
  };
}

function exists(unit: ValueObject, depth: number, { field, type }: SearchQuery & { kind: "exists" }): boolean {
  const [own, value] = [RULES[depth]?.find(({ name }) => name === field.path[0]), unit[field.path[0] as string]];
  if (own === undefined || value === undefined) return false;
  if (type === "any" || type === "nested") return type === "any" || own.nested !== undefined;
  const types = {
    null: ["null"],
    bool: ["boolean"],
    numeric: ["number"],
    type: ["null", "boolean", "number"],
    string: ["string"],
    analyzer: ["string"],
  };
  const isAnalyzed = type !== "analyzer" || own.analyzers.some(({ name }) => name === field.analyzer);
  return own.nested === undefined && isAnalyzed && [value].flat().some((item) => types[type].includes(typeOf(item)));
}

const typeOf = (value: Value): string => (value === null ? "null" : typeof value);

function tokensOf(analyzer: string, text: string): string[] {
  const definition = ANALYZERS.find(({ name }) => name === analyzer) as (typeof ANALYZERS)[number];
  return analyzerOf(definition)
    .tokens(text)
    .map(({ value }) => value as string);
}

/** Stands between the strings of an array. */
const GAP = Array<undefined>(5).fill(undefined);
const analyzed = new WeakMap<ValueObject, Map<string, (Term | undefined)[]>>();

class NaiveField {
  readonly #name: FieldName;
  readonly #population: Population;
  readonly #rule: NamedRule | undefined;
  readonly #use: FieldAnalyzer | undefined;

  constructor(name: FieldName, population: Population) {
    this.#name = name;
    this.#population = population;
    this.#rule = RULES[population.depth]?.find((rule) => rule.name === name.path[0]);
    this.#use = this.#rule?.analyzers.find((use) => use.name === name.analyzer);
  }

  raterOf(leaf: Extract<SearchQuery, TermPattern | { kind: "phrase" | "ngram" }>): Rater {
    const hasPositions = this.#use?.features.includes("position") === true;
    if (leaf.kind === "phrase") {
      const parts = leaf.parts.map(({ offset, pattern }) => ({ offset, terms: this.#termsOf(pattern) }));
      const first = parts[0]?.offset ?? 0;
      return this.#rater(
        parts.map(({ terms }) => terms),
        (terms) => {
          const isAt = (at: number) =>
            parts.every((part) => part.terms.includes(terms[at + part.offset - first] as Term));
          return hasPositions ? terms.filter((_, at) => isAt(at)).length : 0;
        },
      );
    }
    if (leaf.kind === "ngram") {
      const rate = this.#rater(
        leaf.ngrams.map((ngram) => [ngram]),
        () => 1,
      );
      return (unit) => {
        const share = longestCommon(leaf.ngrams, this.#termsIn(unit)) / leaf.ngrams.length;
        return share > 0 && share >= leaf.threshold ? share * (rate(unit) as number) : undefined;
      };
    }
    const asOne = (wanted: readonly Term[]): Rater =>
      this.#rater([wanted], (terms) => terms.filter((term) => wanted.includes(term as Term)).length);
    if (leaf.kind !== "terms" && leaf.kind !== "fuzzy") return asOne(this.#termsOf(leaf));
    return atLeast(
      1,
      this.#termsOf(leaf).map((term) => {
        const rate = asOne([term]);
        const factor = leaf.kind === "fuzzy" ? similarity(leaf, term as string) : 1;
        return (unit) => found([rate(unit)]).map((score) => score * factor)[0];
      }),
    );
  }

  /** Each part is some terms that count as one. */
  #rater(parts: readonly (readonly Term[])[], frequencyIn: (terms: readonly (Term | undefined)[]) => number): Rater {
    const { units, scorer } = this.#population;
    const features = scorer === undefined ? [] : (this.#use?.features ?? []);
    const lengthOf = (unit: ValueObject): number => this.#termsIn(unit).filter((term) => term !== undefined).length;
    const lengths = features.length === 0 ? [] : units.map(lengthOf).filter((length) => length > 0);
    const [total, mean] = [lengths.length, sum(lengths) / lengths.length];
    const having = (term: Term): number => units.filter((unit) => this.#termsIn(unit).includes(term)).length;
    const counts = features.length === 0 ? [] : parts.map((terms) => Math.min(total, sum(terms.map(having))));
    return (unit) => {
      const frequency = frequencyIn(this.#termsIn(unit));
      if (frequency === 0) return undefined;
      if (scorer === undefined || !features.includes("frequency")) return 0;
      const length = features.includes("norm") ? lengthOf(unit) : undefined;
      if (scorer.kind === "tfidf") {
        const rarity = sum(counts.map((count) => Math.log(1 + (total + 1) / (count + 1))));
        return (rarity * Math.sqrt(frequency)) / Math.sqrt(scorer.normalize ? (length ?? 1) : 1);
      }
      const { k, b } = scorer;
      const rarity = sum(counts.map((count) => Math.log(1 + (total - count + 0.5) / (count + 0.5))));
      return (rarity * frequency * (k + 1)) / (frequency + k * (1 - b + (b * (length ?? mean)) / mean));
    };
  }

  /** By position. */
  #termsIn(unit: ValueObject): (Term | undefined)[] {
    const { path, analyzer } = this.#name;
    const known = analyzed.get(unit) ?? new Map<string, (Term | undefined)[]>();
    const name = `${path[0]} ${analyzer}`;
    if (!known.has(name)) {
      const values = [this.#rule === undefined ? undefined : unit[path[0] as string]].flat() as (Term | undefined)[];
      const termsOf = (value: Term | undefined) =>
        typeof value !== "string" ? [value] : this.#use ? tokensOf(analyzer, value) : [];
      known.set(
        name,
        values.flatMap((value) => [...termsOf(value), ...GAP]),
      );
      analyzed.set(unit, known);
    }
    return known.get(name) ?? [];
  }

  #termsOf(pattern: TermPattern): Term[] {
    if (pattern.kind === "term" || pattern.kind === "terms")
      return [...new Set(pattern.kind === "term" ? [pattern.term] : pattern.terms)];
    const all = new Set<Term | undefined>();
    for (const unit of this.#population.units) for (const term of this.#termsIn(unit)) all.add(term);
    const terms = [...all].filter((term) => term !== undefined);
    const strings = terms.filter((term) => typeof term === "string");
    switch (pattern.kind) {
      case "prefix":
        return strings.filter((term) => term.startsWith(pattern.prefix));
      case "wildcard":
        return strings.filter((term) =>
          new RegExp(`^${pattern.pattern.replaceAll("%", ".*").replaceAll("_", ".")}$`, "u").test(term),
        );
      case "range":
        return terms.filter((term) =>
          [pattern.low, pattern.high].every((bound, side) => {
            if (bound === undefined || typeOf(bound.term) !== typeOf(term)) return bound === undefined;
            const order =
              typeof term === "string" ? compareBytes(term, bound.term as string) : compareValues(term, bound.term);
            return order === 0 ? bound.inclusive : order < 0 === (side === 1);
          }),
        );
      case "fuzzy":
        return strings
          .filter((term) => term.startsWith(pattern.prefix) && editsTo(pattern, term) <= pattern.distance)
          .sort((a, b) => editsTo(pattern, a) - editsTo(pattern, b) || compareBytes(a, b))
          .slice(0, pattern.maxTerms || undefined);
    }
  }
}

/** Fills a table with a row and a column for each start of the two lists, and returns its last cell. */
function tabulate(
  rows: number,
  columns: number,
  cell: (i: number, j: number, at: (i: number, j: number) => number) => number,
): number {
  const table: number[] = [];
  const at = (i: number, j: number): number => table[i * (columns + 1) + j] as number;
  for (let i = 0; i <= rows; i++) for (let j = 0; j <= columns; j++) table.push(cell(i, j, at));
  return at(rows, columns);
}

function longestCommon(a: readonly unknown[], b: readonly unknown[]): number {
  return tabulate(a.length, b.length, (i, j, at) =>
    i * j === 0 ? 0 : a[i - 1] === b[j - 1] ? at(i - 1, j - 1) + 1 : Math.max(at(i - 1, j), at(i, j - 1)),
  );
}

function editsTo({ term, prefix, transpositions }: FuzzyPattern, other: string): number {
  const [a, b] = [[...term], [...other.slice(prefix.length)]];
  return tabulate(a.length, b.length, (i, j, at) => {
    if (i * j === 0) return i + j;
    const isSwap = transpositions && i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
    const replaced = at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]);
    return Math.min(replaced, at(i - 1, j) + 1, at(i, j - 1) + 1, isSwap ? at(i - 2, j - 2) + 1 : replaced);
  });
}

function similarity(pattern: FuzzyPattern, other: string): number {
  const shorter = Math.min([...other].length, [...(pattern.prefix + pattern.term)].length);
  return Math.max(0, 1 - editsTo(pattern, other) / Math.max(1, shorter));
}
