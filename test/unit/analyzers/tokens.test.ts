/** Stored indexes depend on these tokens. A change to any of them is a change of the storage format. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Analyzer, TokenValue } from "../../../analyzers/analyzer.ts";
import { analyzerOf, parseDefinition } from "../../../analyzers/registry.ts";
import { BUILT_IN_ANALYZERS } from "../../../common/plan/analyzers.ts";
import type { ValueObject } from "../../../common/values/value.ts";

type Spec = { type: string; properties: ValueObject };

const spec = (type: string, properties: ValueObject = {}): Spec => ({ type, properties });
const made = (given: Spec): Analyzer => analyzerOf(parseDefinition("a", given));
const text = (locale: string, more: ValueObject = {}): Spec => spec("text", { locale, ...more });
const ngram = (min: number, max: number, more: ValueObject = {}): Spec =>
  spec("ngram", { min, max, preserveOriginal: false, ...more });
const pipeline = (...steps: Spec[]): Spec => spec("pipeline", { pipeline: steps });
const aql = (queryString: string, more: ValueObject = {}): Spec => spec("aql", { queryString, ...more });
const COMMAS = spec("delimiter", { delimiter: "," });
const WORDS = text("en", { stemming: false });
const refused = (errorNum: number) => expect.objectContaining({ errorNum });

// biome-ignore format: one case to a line
const VALUES: [Spec, string, TokenValue[]][] = [
  [spec("identity"), "", [""]],
  [COMMAS, 'a,,"b,""c""",5" disk,"x"y,', ["a", "", 'b,"c"', '5" disk', '"x"y', ""]],
  [spec("delimiter", { delimiter: "" }), "a😀", ["a", "😀"]],
  [spec("multi_delimiter", { delimiters: ["--", ";"] }), ";a---b;;c-", ["a", "-b", "c-"]],
  [spec("stem", { locale: "de_CH" }), "häusern", ["haus"]],
  [spec("stem", { locale: "xx" }), "running", ["running"]],
  [spec("norm", { locale: "en" }), "E\u0301", ["É"]],
  [spec("norm", { locale: "de", case: "upper", accent: false }), "Größe ø", ["GROSSE Ø"]],
  [spec("norm", { locale: "el", case: "lower" }), "ΟΔΟΣ Σ", ["οδος σ"]],
  [spec("norm", { locale: "tr", case: "lower", accent: false }), "ILIK İZ", ["ılık iz"]],
  [text("en"), "The ponies weren't RUNNING, at 3.5 km/h: see a_b.example.org!", ["the", "poni", "weren't", "run", "at", "3.5", "km", "h", "see", "a_b.example.org"]],
  [text("en", { stopwords: ["run", "The"] }), "The run runs", ["the", "run"]],
  [text("fr", { case: "none", accent: true, stemming: false }), "L’Été 😀 _ naïve", ["L’Été", "naïve"]],
  [text("ru"), "Книгами", ["книг"]],
  [text("ko"), "한국어abc 사전", ["한국어", "abc", "사전"]],
  [text("zh"), "我们在北京大学学习iPhone。", ["我们", "在", "北京", "大学", "学习", "iphone"]],
  [text("ja", { accent: true }), "東京でコンピューターを買う", ["東京", "で", "コンピューター", "を", "買う"]],
  [text("th", { accent: true }), "ฉันรักภาษาไทย", ["ฉัน", "รัก", "ภาษา", "ไทย"]],
  [text("en", { edgeNgram: { min: 2, max: 3, preserveOriginal: true } }), "a cats house", ["a", "ca", "cat", "ho", "hou", "hous"]],
  [spec("segmentation", { break: "all", case: "upper" }), "a  ß\r\n🇩🇪🇫🇷北京", ["A", "  ", "SS", "\r\n", "🇩🇪", "🇫🇷", "北", "京"]],
  [spec("segmentation", { break: "graphic" }), "A, b", ["a", ",", "b"]],
  [ngram(2, 3, { startMarker: "^", endMarker: "$" }), "abc", ["^ab", "^abc", "abc$", "bc$"]],
  [ngram(3, 3, { preserveOriginal: true }), "ab", ["ab"]],
  [ngram(2, 2, { streamType: "utf8" }), "a😀é", ["a😀", "😀é"]],
  [ngram(2, 2), "aéb", ["a\uf7c3", "é", "\uf7a9b"]],
  [spec("wildcard", { ngramSize: 3, analyzer: WORDS }), "A bc", ["�a�", "a�", "�bc", "bc�", "c�"]],
  [spec("stopwords", { stopwords: ["c3a9"], hex: true }), "é", []],
  [spec("minhash", { numHashes: 2, analyzer: WORDS }), "c b a b", ["6dcfXufJLW3", "hKUWhBunelt"]],
  [spec("collation", { locale: "sv" }), "Åb", ["22aha918y680-0101-an3k"]],
  [aql("FOR w IN SPLIT(@param, ' ') FILTER w != 'x' SORT w DESC LIMIT 1, 5 RETURN DISTINCT w"), "a x c b a", ["b", "a"]],
  [aql("LET s = '=' FOR w IN SPLIT(@param, '') COLLECT k = w WITH COUNT INTO n RETURN CONCAT(k, s, n)"), "bab", ["a=1", "b=2"]],
  [aql("FOR n IN 1..1e12 LIMIT 3 WINDOW { preceding: 1 } AGGREGATE s = SUM(n) RETURN s", { returnType: "number" }), "", [1, 3, 5]],
  [aql("RETURN (FOR n IN [] COLLECT WITH COUNT INTO c RETURN c)"), "", ["[0]"]],
  [aql("FOR v IN [null, @param] RETURN v"), "a", ["", "a"]],
  [pipeline(COMMAS, aql("RETURN @param == '' ? null : @param > 'a'", { returnType: "bool", keepNull: false })), "a,,b", [false, true]],
];

test.each(VALUES)("%j makes tokens of %j", (given, input, want) => {
  expect(
    made(given)
      .tokens(input)
      .map(({ value }) => value),
  ).toEqual(want);
});

// biome-ignore format: one case to a line
const PLACES: [Spec, string, string][] = [
  [text("en", { stopwords: ["of"] }), "Cafés of 𝒳 town", "cafe@0:0-5 𝒳@1:9-11 town@2:12-16"],
  [text("en", { edgeNgram: { min: 2 } }), "a cats go", "ca@0:2-4 cat@0:2-6 go@1:7-9"],
  [ngram(1, 2), "abc", "a@0:0-1 ab@0:0-2 b@1:1-2 bc@1:1-3 c@2:2-3"],
  [pipeline(COMMAS, WORDS), "a b,,c", "a@0:0-1 b@1:2-3 c@2:5-6"],
  [pipeline(ngram(1, 2), spec("norm", { locale: "en", case: "upper" })), "ab", "A@0:0-1 AB@0:0-2 B@1:1-2"],
  [pipeline(text("en"), ngram(2, 2)), "x cats", "ca@0:2-6 at@1:2-6"],
  [aql("FOR v IN 1..2 RETURN v", { collapsePositions: true }), "x", "1@0:0-1 2@0:0-1"],
];

test.each(PLACES)("%j gives places in %j", (given, input, want) => {
  const tokens = made(given).tokens(input);
  expect(tokens.map(({ value, position, start, end }) => `${value}@${position}:${start}-${end}`).join(" ")).toBe(want);
});

test("any text gives well-formed tokens within it, at positions that rise by at most one", () => {
  const analyzers = [...VALUES, ...PLACES].map(([given]) => made(given));
  const all = [...analyzers, ...[...BUILT_IN_ANALYZERS.values()].map(analyzerOf)];
  const units = fc.constantFrom(...`ab yes,"'._1ßİΣé\u0301\u200d😀北カーกัๆ한и`);
  const holds = (input: string): boolean =>
    all.every((analyzer) =>
      analyzer.tokens(input).every(({ value, position, start, end }, place, tokens) => {
        const step = position - (tokens[place - 1]?.position ?? 0);
        const isInPlace =
          (step === 0 || (step === 1 && place > 0)) && start >= 0 && start <= end && end <= input.length;
        return isInPlace && (typeof value !== "string" || value.isWellFormed());
      }),
    );
  fc.assert(fc.property(fc.string({ unit: units, maxLength: 12 }), holds), { seed: 1, numRuns: 150 });
});

describe("a value is refused", () => {
  // biome-ignore format: one case to a line
  const cases: [string, Spec, string][] = [
    ["for too many n-grams", ngram(1, 1e6), "x".repeat(2000)],
    ["for tokens that a later step drops", pipeline(COMMAS, spec("stopwords", { stopwords: [""] })), ",".repeat(600_000)],
    ["for a query that never ends", aql("FOR n IN 1..1e12 FILTER n < 0 RETURN n"), ""],
    ["for a query's memoryLimit", aql("FOR n IN 1..100 RETURN @param", { memoryLimit: 1000 }), "x"],
  ];
  test.each(cases)("%s", (_name, given, input) => expect(() => made(given).tokens(input)).toThrow(refused(32)));
});

describe("a definition", () => {
  test("gets its defaults, and loses what is unknown", () => {
    const given = { ...text("EN-us.utf-8", { colour: 1, edgeNgram: {} }), features: ["norm", "frequency", "norm"] };
    expect(parseDefinition("a", given)).toEqual({
      name: "a",
      type: "text",
      properties: { locale: "en_US", case: "lower", stopwords: [], accent: false, stemming: true },
      features: ["frequency", "norm"],
    });
  });

  test("that is parsed again stays the same, as it must in a dump", () => {
    const definitions = [...VALUES.map(([given]) => parseDefinition("a", given)), ...BUILT_IN_ANALYZERS.values()];
    for (const definition of definitions)
      expect(JSON.stringify(parseDefinition(definition.name, definition))).toBe(JSON.stringify(definition));
  });

  // biome-ignore format: one case to a line
  const cases: [ValueObject, number][] = [
    [{}, 10],
    [spec("constructor"), 10],
    [spec("text"), 10],
    [{ type: "norm", properties: [] }, 10],
    [text("en", { case: "title" }), 10],
    [text("en", { edgeNgram: { min: 3, max: 2 } }), 10],
    [text("en", { stopwords: ["x".repeat(200_000)] }), 10],
    [ngram(3, 2), 10],
    [spec("multi_delimiter", { delimiters: ["ab", "b", "a"] }), 10],
    [spec("stopwords", { stopwords: ["abc"], hex: true }), 10],
    [{ ...COMMAS, features: ["position"] }, 10],
    [{ ...spec("wildcard", { ngramSize: 2 }), features: ["frequency", "position", "offset"] }, 10],
    [pipeline(), 10],
    [pipeline(...Array(64).fill(COMMAS)), 10],
    [pipeline(aql("RETURN 1", { returnType: "number" }), COMMAS), 10],
    ...["RETURN RAND()", "RETURN DOCUMENT(@param)", "RETURN TOKENS(@param, 'text_en')", "RETURN my::f()", "RETURN @other", "FOR d IN c RETURN d", "FOR u IN _users RETURN u", "RETURN ("].map((query): [ValueObject, number] => [aql(query), 10]),
    [text("en", { stopwordsPath: "words" }), 9],
    [text("el"), 9],
    [spec("collation", { locale: "zh" }), 9],
    [pipeline(spec("classification")), 9],
    [spec("geojson"), 9],
  ];
  test.each(cases)("is refused: case %#", (given, errorNum) => {
    expect(() => parseDefinition("a", given)).toThrow(refused(errorNum));
  });
});
