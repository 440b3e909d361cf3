import { describe, expect, test, vi } from "vitest";
import { parseDefinition } from "../../../../analyzers/registry.ts";
import { Memory } from "../../../../aql/run/memory.ts";
import { KiB } from "../../../../common/limits.ts";
import type { ValueObject } from "../../../../common/values/value.ts";
import { mergesAmong } from "../../../../dbserver/indexes/segments/sealer.ts";
import { shardSource } from "../../../../dbserver/mvcc/source.ts";
import type { FieldAnalyzer, NamedRule, Path, SearchDefinition } from "../../../../indexes/inverted/definition.ts";
import { invertedFormatOf } from "../../../../indexes/inverted/format.ts";
import type { Scorer, SearchQuery, Term, TermPattern } from "../../../../indexes/inverted/query.ts";
import { ShardSearch } from "../../../../indexes/inverted/search.ts";
import { Weight } from "../../../../indexes/inverted/weights.ts";
import { atOnce } from "../../../../indexes/segments/steps.ts";
import { Random } from "../../../sim/world/random.ts";
import { rule } from "../../../support/naive-search.ts";
import { SHARD, textOf } from "./rig.ts";
import { allMatches, SearchRig } from "./search-rig.ts";

const analyzers = [
  parseDefinition("identity", { type: "identity" }),
  parseDefinition("text", { type: "text", properties: { locale: "en" } }),
  parseDefinition("pairs", { type: "ngram", properties: { min: 2, max: 2, preserveOriginal: false } }),
  parseDefinition("parts", {
    type: "wildcard",
    properties: { ngramSize: 3, analyzer: { type: "norm", properties: { locale: "en", case: "lower" } } },
  }),
  parseDefinition("length", {
    type: "aql",
    properties: { queryString: "RETURN LENGTH(@param)", returnType: "number" },
  }),
];
const use = (name: string): FieldAnalyzer => ({ name, features: ["frequency", "position", "offset", "norm"] });
const [WHOLE, TEXT] = [[use("identity")], [use("text")]];
const BM25: Scorer[] = [{ kind: "bm25", k: 1.2, b: 0.75 }];

function definitionOf(fields: NamedRule[], root: Partial<NamedRule> = {}): SearchDefinition {
  const used = JSON.stringify([fields, root]);
  const embedded = analyzers.filter(({ name }) => used.includes(`{"name":"${name}","features"`));
  return { analyzers: embedded, root: rule("", [], { fields, ...root }), primarySort: [], storedValues: [] };
}

/** The keys are 0, 1 and so on. */
function rigWith(definition: SearchDefinition, documents: readonly ValueObject[]): SearchRig {
  const rig = new SearchRig(definition);
  for (const [i, document] of documents.entries()) rig.write(String(i), document);
  return rig;
}

const at = (path: Path, pattern: TermPattern, analyzer = "identity"): SearchQuery => ({
  field: { path, analyzer },
  ...pattern,
});
const is = (path: Path, term: Term, analyzer?: string): SearchQuery => at(path, { kind: "term", term }, analyzer);
const word = (term: string): SearchQuery => is(["a"], term, "text");
const phrase = (...patterns: (string | TermPattern)[]): SearchQuery => ({
  kind: "phrase",
  field: { path: ["a"], analyzer: "text" },
  parts: patterns.map((term, offset) => ({
    offset,
    pattern: typeof term === "string" ? { kind: "term", term } : term,
  })),
});

const SHAPES = [{ a: "x" }, { a: ["y", "x"] }, { a: [["x"]] }, { a: { b: "x" } }, { a: [{ b: "x" }] }, { "a.b": "x" }];
const below = (arrays: NamedRule["arrays"]) => [rule("a", [], { arrays, fields: [rule("b", WHOLE)] })];

const ruleCases: {
  name: string;
  definition: SearchDefinition;
  documents?: ValueObject[];
  query: SearchQuery;
  want: number[];
}[] = [
  {
    name: "arrays are ignored",
    definition: definitionOf([rule("a", WHOLE, { arrays: "ignore" })]),
    query: is(["a"], "x"),
    want: [0],
  },
  {
    name: "[*] takes one level, and only arrays",
    definition: definitionOf([rule("a", WHOLE, { arrays: "expand" })]),
    query: is(["a"], "x"),
    want: [1],
  },
  {
    name: "arrays are flattened",
    definition: definitionOf([rule("a", WHOLE)]),
    query: is(["a"], "x"),
    want: [0, 1, 2],
  },
  {
    name: "positions are tracked",
    definition: definitionOf([rule("a", WHOLE, { arrays: "positions" })]),
    query: is(["a", 1], "x"),
    want: [1],
  },
  {
    name: "positions are tracked at depth",
    definition: definitionOf([rule("a", WHOLE, { arrays: "positions" })]),
    query: is(["a", 0, 0], "x"),
    want: [2],
  },
  {
    name: "members are one level of strings",
    definition: definitionOf([rule("a", WHOLE, { arrays: "members" })]),
    query: is(["a"], "x"),
    want: [0, 1, 3],
  },
  {
    name: "a path passes through arrays",
    definition: definitionOf(below("flatten")),
    query: is(["a", "b"], "x"),
    want: [3, 4],
  },
  {
    name: "a path through [*] needs an array",
    definition: definitionOf(below("expand")),
    query: is(["a", "b"], "x"),
    want: [4],
  },
  {
    name: "all fields, at any depth",
    definition: definitionOf([], { analyzers: WHOLE, includeAllFields: true }),
    query: is(["a", "b"], "x"),
    want: [3, 4],
  },
  {
    name: "a dot in a name is no step",
    definition: definitionOf([], { analyzers: WHOLE, includeAllFields: true }),
    query: is(["a.b"], "x"),
    want: [5],
  },
  { name: "another analyzer finds nothing", definition: definitionOf([rule("a", WHOLE)]), query: word("x"), want: [] },
  {
    name: "short tokens are left out",
    definition: definitionOf([rule("a", [{ ...use("text"), minLength: 2 }])]),
    documents: [{ a: "x 𝒳" }, { a: "xy" }],
    query: at(["a"], { kind: "prefix", prefix: "" }, "text"),
    want: [1],
  },
  {
    name: "LIKE sees the whole tokens of a wildcard analyzer",
    definition: definitionOf([rule("a", [{ name: "parts", features: [] }])]),
    documents: [{ a: "The Graph" }, { a: "rap the gra" }],
    query: at(["a"], { kind: "wildcard", pattern: "%e grap_" }, "parts"),
    want: [0],
  },
  {
    name: "an analyzer's numbers are numbers",
    definition: definitionOf([rule("a", [use("length")])]),
    documents: [{ a: "abc" }, { a: "abcd" }, { a: 3 }],
    query: at(["a"], { kind: "range", high: { term: 3, inclusive: true } }),
    want: [0, 2],
  },
  {
    name: "large integers are exact",
    definition: definitionOf([rule("a", WHOLE)]),
    documents: [{ a: 2n ** 60n }, { a: 2n ** 60n + 1n }],
    query: is(["a"], 2n ** 60n + 1n),
    want: [1],
  },
  {
    name: "a phrase is found wherever a long text is cut into pieces",
    definition: definitionOf([rule("a", TEXT)]),
    documents: [1020, 1021, 1022, 1023, 1024, 1025].map((words) => ({
      a: `${"x ".repeat(words)}quick  fox${" y".repeat(2000)}`,
    })),
    query: phrase("x", "quick", "fox", "y"),
    want: [0, 1, 2, 3, 4, 5],
  },
];

test.each(ruleCases)("$name", async ({ definition, documents = SHAPES, query, want }) => {
  const rig = rigWith(definition, documents as ValueObject[]);
  for (const prepare of [() => {}, () => rig.settle()]) {
    prepare();
    const matches = await rig.ask((search) => allMatches(search, { query, scorers: [] }));
    expect(matches.map(({ key }) => Number(key))).toEqual(want);
  }
});

test("scores are those of the manual for texts of one word", async () => {
  const texts = ["foo bar", "foo", "bar", "foo baz", "baz"];
  const rig = rigWith(
    definitionOf([rule("a", TEXT)]),
    texts.map((a) => ({ a })),
  );
  const query: SearchQuery = {
    kind: "or",
    operands: [{ kind: "boost", operand: word("foo"), factor: 2.5 }, word("bar")],
  };
  const matches = await rig.ask((search) => allMatches(search, { query, scorers: BM25 }));
  expect(matches[1]?.scores[0]).toBeCloseTo(1.525835633277893, 6);
  expect(matches[2]?.scores[0]).toBeCloseTo(0.9913395643234253, 6);
});

const highlightCases: { name: string; a: ValueObject[string]; query: SearchQuery; want: [Path, ...string[]][] }[] = [
  { name: "words, in bytes", a: "Été foxes, a fox", query: word("fox"), want: [[["a"], "foxes", "fox"]] },
  {
    name: "a phrase as a whole",
    a: "a quick, brown fox; quick",
    query: phrase("quick", { kind: "prefix", prefix: "br" }),
    want: [[["a"], "quick, brown"]],
  },
  {
    name: "each string of an array",
    a: ["no", "a fox", ["fox"]],
    query: word("fox"),
    want: [
      [["a", 1], "fox"],
      [["a", 2, 0], "fox"],
    ],
  },
  {
    name: "nothing under NOT",
    a: "a fox",
    query: { kind: "or", operands: [word("a"), { kind: "not", operand: word("fox") }] },
    want: [[["a"], "a"]],
  },
  {
    name: "only the variants that count",
    a: "fix fox fax",
    query: at(
      ["a"],
      { kind: "fuzzy", term: "fox", prefix: "", distance: 1, transpositions: true, maxTerms: 2 },
      "text",
    ),
    want: [[["a"], "fox", "fax"]],
  },
  {
    name: "n-grams from the first to the last",
    a: "a quick fox",
    query: { kind: "ngram", field: { path: ["a"], analyzer: "pairs" }, ngrams: ["qu", "ui", "ik"], threshold: 0.5 },
    want: [[["a"], "qui"]],
  },
];

test.each(highlightCases)("highlights: $name", async ({ a, query, want }) => {
  const rig = rigWith(definitionOf([rule("a", [use("text"), use("pairs")])]), [{ a }]);
  const found = await rig.ask((search) => search.highlights({ query, scorers: [] }, { a }));
  const shown = found.map(({ path, spans }) => {
    const text = Buffer.from(path.reduce((value: never, step) => value[step], { a } as never) as string);
    return [path, ...spans.map(({ start, length }) => text.toString("utf8", start, start + length))];
  });
  expect(shown).toEqual(want);
});

describe("among 20,000 texts", () => {
  const random = new Random(1);
  const texts = Array.from({ length: 20_000 }, (_, n) => {
    const words = Array.from({ length: random.int(5, 30) }, () => `w${Math.floor(random.scale(1, 2000))}`);
    return { a: [...words, `only${n}`].join(" ") };
  });
  const rig = rigWith(definitionOf([rule("a", TEXT)]), texts);
  rig.settle();

  test.each<{ name: string; query: SearchQuery }>([
    { name: "a common word", query: word("w1") },
    { name: "a common word or a rare one", query: { kind: "or", operands: [word("w1"), word("w300")] } },
  ])("the best ten for $name are found by scoring a fraction of the matches", async ({ query }) => {
    const scoring = vi.spyOn(Weight.prototype, "score");
    await rig.ask((search) => search.best({ query, scorers: BM25 }, 10));
    const scored = scoring.mock.calls.length;
    scoring.mockRestore();
    expect(scored).toBeGreaterThan(10);
    expect(scored).toBeLessThan((await rig.ask((search) => search.count({ query, scorers: [] }))) / 3);
  });

  const variants = {
    kind: "fuzzy",
    term: "only1234",
    prefix: "",
    distance: 4,
    transpositions: false,
    maxTerms: 0,
  } as const;
  test.each<{ name: string; query: SearchQuery; message: string }>([
    {
      name: "a fuzzy term with too many variants",
      query: at(["a"], variants, "text"),
      message: "more than 4096 different terms",
    },
    {
      name: "a phrase with too wide a part",
      query: phrase("w1", { kind: "prefix", prefix: "only" }),
      message: "a part of PHRASE",
    },
    {
      name: "a long pattern",
      query: at(["a"], { kind: "wildcard", pattern: "%_".repeat(3000) }, "text"),
      message: "4096 characters",
    },
    {
      name: "too many terms",
      query: at(["a"], { kind: "terms", terms: texts.map((_, n) => `only${n}`) }, "text"),
      message: "10000 terms",
    },
  ])("$name is refused", async ({ query, message }) => {
    const best = rig.ask((search) => search.best({ query, scorers: BM25 }, 10));
    await expect(best).rejects.toMatchObject({ errorNum: 32, message: expect.stringContaining(message) });
    expect(rig.memory.used).toBe(0);
  });

  test("a prefix, a list and a fuzzy term may stand for any number of terms that are not scored one by one", async () => {
    const patterns: TermPattern[] = [
      { kind: "prefix", prefix: "only" },
      { kind: "terms", terms: texts.map((_, n) => `only${n}`) },
      variants,
    ];
    const counts = patterns.map((pattern) =>
      rig.ask((search) => search.count({ query: at(["a"], pattern, "text"), scorers: [] })),
    );
    expect(await Promise.all(counts)).toEqual([20_000, 20_000, expect.toSatisfy((count: number) => count > 10_000)]);
  });

  test("an update that the index cannot see adds nothing to the tail", () => {
    rig.write("7", { ...texts[7], views: 1 });
    expect(rig.stored.segments.tailCost).toBe(0);
  });
});

test("a tail that does not fit a query's memory is refused, and leaves nothing held", async () => {
  const rig = rigWith(
    definitionOf([rule("a", TEXT)]),
    Array.from({ length: 2000 }, (_, n) => ({ a: `a${n} b${n} c${n}` })),
  );
  const [snapshot, memory] = [await rig.viewAt(rig.copy.log.position), new Memory(20 * KiB, "a test's")];
  const search = new ShardSearch(shardSource(snapshot, SHARD), rig.index.id, memory);
  expect(() => atOnce(search.count({ query: word("a1"), scorers: [] }))).toThrow("more memory than allowed");
  expect(memory.used).toBe(0);
  snapshot.release();
});

test("a phrase may not compare positions without bound in one document", async () => {
  const rig = rigWith(definitionOf([rule("a", TEXT)]), [{ a: "x ".repeat(20_000) }]);
  const count = rig.ask((search) => search.count({ query: phrase(...Array<string>(600).fill("x")), scorers: [] }));
  await expect(count).rejects.toThrow("in one document");
});

test.each([
  { name: "a long text", analyzer: "text", a: "x ".repeat(600_000), flaw: undefined },
  { name: "too many words", analyzer: "text", a: "x ".repeat(1_000_001), flaw: "too many tokens" },
  {
    name: "too many n-grams of one value",
    analyzer: "pairs",
    a: "x".repeat(600_000),
    flaw: "too large for the analyzer",
  },
])("a write of $name", ({ analyzer, a, flaw }) => {
  const format = invertedFormatOf(JSON.stringify(definitionOf([rule("a", [use(analyzer)])])));
  expect(format.flawOf(textOf("k", { a }))?.message).toEqual(flaw && expect.stringContaining(flaw));
});

test.each([
  { name: "a tier that is not full is left", sizes: [1, 3, 5, 6, 7, 100], want: [] },
  { name: "a full tier is merged", sizes: [5, 100, 6, 7, 1, 15, 9], want: [[5, 6, 7, 15]] },
  { name: "the largest are not merged further", sizes: [300_000, 300_000, 300_000, 300_000], want: [] },
  { name: "one with many tombstones is rewritten", sizes: [300_000], tombstones: 100_000, want: [[300_000]] },
])("merges: $name", ({ sizes, tombstones = 0, want }) => {
  const segments = sizes.map((documents, id) => ({ id, documents, tombstones, bytes: documents, isOpen: false }));
  expect(mergesAmong(segments, 4).map((merge) => merge.map(({ documents }) => documents))).toEqual(want);
});
