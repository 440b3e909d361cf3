import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MiB } from "../../../../common/limits.ts";
import { type Case, call, fails, testCalls, warns } from "./calls.ts";

const r = String.raw;
/** Each match is put in angle brackets. */
const marks = (text: string, pattern: string, want: Case[2]): Case => ["REGEX_REPLACE", [text, pattern, "<$0>"], want];

// biome-ignore format: one case to a line
describe("classes", () => testCalls([
  marks("Crème brûlée", r`\W+`, "Crème< >brûlée"),
  marks("café cafés cafe\u0301", r`\bcaf.\b`, "<café> cafés cafe\u0301"),
  marks("٣ 3 ³", r`\d`, "<٣> <3> ³"),
  marks("a\u00a0\u0085\ufeff", r`\s`, "a<\u00a0><\u0085>\ufeff"),
  marks("\t\n", r`\h`, "<\t>\n"),
  marks("a\r\n\u2028", r`\R`, "a<\r\n><\u2028>"),
  marks("e\u0301🇲🇽", r`\X`, "<e\u0301><🇲🇽>"),
  marks("aβж", r`\p{Greek}|\p{script = cyrillic}`, "a<β><ж>"),
  marks("aB1", r`\p{uppercase letter}|\P{IsAlphabetic}`, "a<B><1>"),
  marks("a1_", "[[:alpha:][:digit:]]", "<a><1>_"),
  marks("abe", "[a-z&&[^aeiou]]", "a<b>e"),
  marks("abé", r`[\p{L}--[a-z]]`, "ab<é>"),
  marks("ab", "[[a-c]-[b]]", "<a>b"),
  marks("]-b", "[]a-]", "<]><->b"),
  marks("😀\u0001A.", r`\x{1f600}\cA\0101\Q.\E`, "<😀\u0001A.>"),
]));

// biome-ignore format: one case to a line
describe("case", () => testCalls([
  marks("bB1", r`(?i)[\p{L}--b]`, "<b><B>1"),
  marks("abB", r`(?i)[\p{L}--[b]]`, "<a>bB"),
  marks("abB", r`(?i)[^a-c&&B]`, "<a><b><B>"),
  marks("σς", `(?i)${"[".repeat(90)}θ${"]".repeat(90)}|ς`, "<σ><ς>"),
  marks("Straße STRASSE", "(?i)strasse", "<Straße> <STRASSE>"),
  marks("ß", "(?i)s", "ß"),
  marks("Σσς", "(?i)σ+", "<Σσς>"),
  marks("\u212aKx", "(?i)[^k]", "\u212aK<x>"),
  marks("ıI", "(?i)i", "ı<I>"),
  marks("aB AB", "a(?i:b)", "<aB> AB"),
  marks("éÉ", r`(?i)(.)\1`, "<éÉ>"),
]));

// biome-ignore format: one case to a line
describe("lines", () => testCalls([
  marks("a\r\n", "$", "a<>\r\n<>"),
  marks("a\n", r`a\z|a\Z\n`, "<a\n>"),
  marks("a\rb\u2028", ".", "<a>\r<b>\u2028"),
  marks("a\r\n", "(?s).", "<a><\r\n>"),
  marks("a\r\n", "(?d).", "<a><\r>\n"),
  marks("a\nb\n", "(?m)^", "<>a\n<>b\n"),
  marks("ab", "(?x) a # the first\n b", "<ab>"),
  marks("can't", r`(?w)\b`, "<>can't<>"),
]));

// biome-ignore format: one case to a line
describe("groups", () => testCalls([
  ["REGEX_TEST", ["final-1", "^(?!draft)"], true],
  marks("$1 €2 3", r`(?<=[$€])\d(?= )`, "$<1> €<2> 3"),
  marks("ab b", "(?<!a{1,3})b", "ab <b>"),
  marks("aa ab", r`(?<x>\w)\k<x>`, "<aa> ab"),
  marks("b", r`(a)?\1b`, "b"),
  marks("aaa", "a++a|(?>a*)a", "aaa"),
  marks("aaba", r`\Ga`, "<a><a>ba"),
  marks("a".repeat(1500), "^a{1500}(?#long)$", `<${"a".repeat(1500)}>`),
  ["REGEX_MATCHES", ["ab", "(?:(a)|(b))+"], ["ab", "a", "b"]],
  ["REGEX_MATCHES", ["a", "(a*)*"], ["a", ""]],
  ["REGEX_MATCHES", ["ab", "(?=(a))ac|ab"], ["ab", ""]],
  ["REGEX_REPLACE", ["a", "a", r`\u00e9\n`], "én"],
  ["REGEX_REPLACE", ["a", "a", "$"], warns(1543)],
]));

// biome-ignore format: one case to a line
describe("texts are ruled out only by what every match holds", () => testCalls([
  marks("a", "(?:long)?a(?:long)*", "<a>"),
  marks("1", r`long|\d`, "<1>"),
  marks("a", "(?!long)a", "<a>"),
  marks("x.*(", r`\.\*\(`, "x<.*(>"),
  marks("1234567😀", "1234567😀", "<1234567😀>"),
  marks("\u212a", "(?i)k", "<\u212a>"),
  marks("B", "a|(?i)b", "<B>"),
]));

test("a text without a required literal costs no search", () => {
  expect(call("REGEX_TEST", ["a".repeat(100), r`(a+)+\1b`], MiB).result).toBe(false);
});

describe("what ICU refuses is a warning", () =>
  testCalls(
    ["a**", "a{2,1}", "{", "[b-a]", "[a", ")", r`\2`, "(?<=a*)", "(?P<x>a)", r`\u12`, "\\"].map((pattern) =>
      marks("a", pattern, warns(1543)),
    ),
  ));

// biome-ignore format: one case to a line
describe("what only Zutano refuses is an error", () => testCalls([
  marks("a", r`\p{InGreek}`, fails(9)),
  marks("a", r`\N{DIGIT ONE}`, fails(9)),
  marks("a", "((ab){999}){999}", fails(32)),
  marks("a", "(".repeat(101) + ")".repeat(101), fails(32)),
]));

// With a plain `b`, the text would be ruled out before any search.
test.each(["^(a+)+$", "(a|aa)*[b]", "(.*)*[b]", "a*a*a*[b]", "(?:a*?)+[b]", "^(?=(a+)+b)", r`(\w+\s?)+$`])(
  "%s takes linear work",
  (pattern) => expect(call("REGEX_TEST", [`${"a".repeat(50_000)}!`, pattern], 16 * MiB).result).toBe(false),
);

test("all the searches of a text together take linear work", () => {
  expect(call("REGEX_REPLACE", ["a".repeat(20_000), "a*b|a", ""], 16 * MiB).result).toBe("");
});

test("a pattern that must backtrack meets a limit of its own", () => {
  expect(call("REGEX_TEST", ["a".repeat(100), r`(a+)+\1[b]`], Number.POSITIVE_INFINITY)).toEqual(fails(32));
});

test("matches agree with JavaScript's where the two dialects do, in texts long enough for notes to be taken", () => {
  const { pattern } = fc.letrec<{ pattern: string; atom: string }>((tie) => ({
    atom: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom("a", "b", ".", "[^a]", "a+", "b*c", ".{1,3}", ".+?"),
      fc.tuple(tie("pattern"), tie("pattern"), fc.constantFrom("", "+", "{1,2}")).map(([a, b, n]) => `(${a}|${b})${n}`),
      fc.tuple(fc.constantFrom("=", "!"), tie("pattern")).map(([sign, body]) => `(?${sign}${body}).`),
    ),
    pattern: fc.array(tie("atom"), { minLength: 1, maxLength: 3 }).map((atoms) => atoms.join("")),
  }));
  const line = fc.string({ unit: fc.constantFrom(..."aabc"), maxLength: 7 });
  const texts = fc.array(line, { minLength: 40 }).map((lines) => lines.join("\n"));
  fc.assert(
    fc.property(pattern, texts, (source, text) => {
      const inLines = source.replaceAll("[^a]", r`[^a\n]`);
      expect(call("REGEX_REPLACE", [text, inLines, "<$0>"]).result).toBe(
        text.replace(new RegExp(inLines, "g"), "<$&>"),
      );
    }),
    { seed: 22, numRuns: 500 },
  );
});
