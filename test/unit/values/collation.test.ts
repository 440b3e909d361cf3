import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { compareStrings } from "../../../common/values/collation.ts";
import * as table from "../../../common/values/collation-table.ts";
import { encodeIndexValue, encodeTextPrefix } from "../../../common/values/index-key.ts";

const SEEDED = { seed: 5, numRuns: 40 };
const icu = new Intl.Collator("en", { caseFirst: "upper" });

function between(first: number, last: number): string[] {
  return Array.from({ length: last - first + 1 }, (_, offset) => String.fromCharCode(first + offset));
}

/** ICU calls some different strings equal, and then any order will do. */
function disagreements(texts: readonly string[]): string[][] {
  const sorted = texts.toSorted(compareStrings);
  const neighbours = sorted.slice(1).map((text, index) => [sorted[index] as string, text] as const);
  return neighbours.filter(([a, b]) => icu.compare(a, b) > 0).map((pair) => [...pair]);
}

test.each([
  { name: "letters decide before case", texts: ["a", "B", "c"] },
  { name: "upper case comes first", texts: ["AB", "Ab", "aB", "ab"] },
  { name: "accents decide before case, and after letters", texts: ["Cote", "cote", "Coté", "côte", "cotes"] },
  { name: "spaces, punctuation, digits, letters", texts: ["", "\t", " ", "_", "-", ".", "$", "10", "9", "a"] },
  { name: "a ligature sorts as its letters", texts: ["strasse", "straße", "strasser"] },
  {
    name: "symbols, then script by script",
    texts: ["★", "😀", "1", "z", "Ω", "ж", "پ", "ก", "한", "あ", "电", "\ue000", "\uffff"],
  },
  { name: "Kazakh", texts: ["Әже", "Бала", "Юг"] },
  { name: "Persian", texts: ["بد", "پل", "تو"] },
  { name: "both kinds of kana are one alphabet", texts: ["いぬ", "イヌ", "さる", "ざる", "サン"] },
  { name: "a Thai word sorts by its first consonant", texts: ["กา", "เก", "ไก่", "ขา"] },
  { name: "a control character only breaks ties", texts: ["ab", "ab\u0001", "a\u0001b", "ac"] },
  { name: "two forms of one letter differ", texts: ["e", "e\u0301", "é", "f"] },
  { name: "a contraction skips a mark of another class", texts: ["ия", "й", "и\u0323\u0306", "йя"] },
  { name: "but none of its own class", texts: ["и\u0301\u0306", "ия", "й"] },
  { name: "a mark below counts before one above", texts: ["e\u0302", "e\u0323", "e\u0302\u0323", "ệ", "f"] },
  { name: "a ligature is a form of its letters", texts: ["st", "ﬆ", "ſT", "ſt", "ﬅ"] },
  { name: "U+FFFE comes before all that weighs anything", texts: ["a", "a\ufffe", "a\ufffez", "a\t"] },
])("$name", ({ texts }) => {
  for (const [index, text] of texts.entries()) {
    const signs = texts.map((other) => Math.sign(compareStrings(text, other)));
    expect(signs, text).toEqual(texts.map((_, otherIndex) => Math.sign(index - otherIndex)));
  }
});

test.each([
  { name: "ASCII", alphabet: between(0, 0x7f) },
  { name: "Latin-1 and Latin Extended-A", alphabet: between(0, 0x17f) },
  { name: "forms of a few letters", alphabet: [..."aAáÁäåæÆeEéèêoOøØöœsSßšdDđð -'’\u0301\u0308"] },
  { name: "Vietnamese", alphabet: [..."aăâeêoôơuư", ...between(0x1ea0, 0x1ef9)] },
  { name: "typography", alphabet: [..."a1 \u00a0'‘’\"“”„«»-–—.…€£$²½™ﬁfi"] },
  {
    name: "Greek and Cyrillic",
    alphabet: [..."zαΑάβσςΣωΩ", ...between(0x400, 0x52f).filter((char) => /\p{L}/u.test(char))],
  },
  { name: "contractions", alphabet: [..."lL·иИй\u0306اآ\u0653เแกขาำ\u0e4d\u0b95\u0bc6\u0bbe\u0bca"] },
  {
    name: "Hebrew, Arabic and Persian",
    alphabet: [...between(0x5d0, 0x5ea), ...between(0x621, 0x64a), ..."پچژکگی\u064e\u200c۱"],
  },
  { name: "Devanagari", alphabet: between(0x901, 0x95f) },
  { name: "Thai", alphabet: [...between(0xe01, 0xe3a), ...between(0xe40, 0xe4e)] },
  { name: "several marks on a letter", alphabet: [..."eêẹệ\u0301\u0302\u0323\u0334\u0344\u0364\u034f"] },
  { name: "marks within Cyrillic contractions", alphabet: [..."иИйӣя\u0306\u0304\u0323\u0334"] },
  { name: "marks within Arabic contractions", alphabet: [..."اآأإ\u064e\u0651\u0653\u0654\u0655"] },
  { name: "marks within Indic contractions", alphabet: [..."\u0dd9\u0dcf\u0dca\u0ddc\u0ddd\u0c46\u0c56\u093c"] },
  { name: "Tibetan vowels", alphabet: [...between(0xf71, 0xf77), ..."\u0f80\u0f81\u0fb2\u0f39"] },
  { name: "kana", alphabet: [..."かがカガｶゕヵつっツッづーゝ"] },
  { name: "forms of kana's accents", alphabet: [..."かｶカ\u3099\uff9e\u309a\uff9f"] },
  { name: "forms of an Arabic vowel", alphabet: [..."ب\u064e\ufe76\ufe77"] },
  { name: "forms that only occur within a character", alphabet: [..."(（aA)⒜🄐⅟⅓3㎞㎢2²′″‴\u06c0\ufba4\ufba5"] },
  { name: "Hangul", alphabet: [...between(0xac00, 0xac40), ..."ㄱㅏㄳ힣"] },
  { name: "Han and symbols", alphabet: [..."一丁七电電龍㐀𠀀⼀〇々😀🥑★→∑①"] },
])("agrees with ICU on $name", ({ alphabet }) => {
  expect(disagreements(alphabet)).toEqual([]);
  const texts = fc.array(fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 4 }), { minLength: 100 });
  fc.assert(
    fc.property(texts, (some) => void expect(disagreements(some)).toEqual([])),
    SEEDED,
  );
});

test("agrees with ICU on the ways to write what one character expands to", () => {
  const expansions = table.SPELLINGS.trim()
    .split(/\s/)
    .filter((spelling) => /^\w{1,4}=.*,/.test(spelling))
    .map((spelling) => String.fromCharCode(Number.parseInt(spelling, 16)))
    .filter((char) => char.normalize("NFKD") !== char.normalize("NFD"));
  const ways = (char: string): string[] => [char, char.normalize("NFKC"), char.normalize("NFKD").toUpperCase()];
  const others = ["ſt", "ſT", "ſs", "ß", "ẞ", "æ", "Æ", "\u1dd3e", "ᛯ", "ᛘᛘ", "ᛘᛗ", "︰︰", "︙．", "㎢K", "⩵⩵", "⩶＝"];
  const texts = [...expansions.flatMap(ways), ...others].flatMap((text) => [`${text}a`, `${text}A`]);
  expect(disagreements(texts)).toEqual([]);
});

test.each([
  { name: "a contraction is", alphabet: "aKl·и\u0306เก\u0dd9\u0dcf\u0dcaがｶ가★\u{11131}\u{11127}😀\0\ufffe" },
  { name: "marks are", alphabet: "eéиآ\u0306\u0323\u0364\u0655\u0e38\u094d\u0f71\u0f72\u0f76\u0ddd\u{11046}" },
])("keys sort as their strings do, and start with the key of each prefix, wherever $name cut", ({ alphabet }) => {
  const unit = fc.constantFrom(...alphabet);
  const text = fc.string({ unit, maxLength: 4 });
  const property = fc.property(text, text, text, (start, a, b) => {
    const [left, right] = [encodeIndexValue(start + a), encodeIndexValue(start + b)];
    expect(Math.sign(compareStrings(start + a, start + b))).toBe(left < right ? -1 : Number(left > right));
    expect(left === right).toBe(a === b);
    for (let end = 0; end <= start.length; end++) {
      const prefix = encodeTextPrefix(start.slice(0, end));
      expect(left >= prefix && left < `${prefix}\xff`).toBe(true);
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 3000 });
});

test("the table, on which stored index keys depend, is unchanged", () => {
  const contents = [table.LETTERS, table.SPELLINGS, table.MARKS, table.DECOMPOSITIONS];
  expect(createHash("md5").update(contents.join()).digest("hex")).toMatchInlineSnapshot(
    `"9a89c1a38d4dcc099a25504f311d3c1e"`,
  );
});
