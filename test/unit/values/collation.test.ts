import { createHash } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { compareStrings } from "../../../common/values/collation.ts";
import * as table from "../../../common/values/collation-table.ts";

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
  { name: "other scripts follow by code point", texts: ["z", "Ω", "ж", "あ", "电", "\uffff", "😀", "😁"] },
  { name: "a control character only breaks ties", texts: ["ab", "ab\u0001", "a\u0001b", "ac"] },
  { name: "two forms of one letter differ", texts: ["e", "e\u0301", "é", "f"] },
])("$name", ({ texts }) => {
  for (const [index, text] of texts.entries()) {
    const signs = texts.map((other) => Math.sign(compareStrings(text, other)));
    expect(signs, text).toEqual(texts.map((_, otherIndex) => Math.sign(index - otherIndex)));
  }
});

test.each([
  { name: "ASCII", alphabet: between(0, 0x7f) },
  // ICU reads a middle dot after an "l" as an accent.
  { name: "Latin-1 and Latin Extended-A", alphabet: between(0, 0x17f).filter((char) => char !== "·") },
  { name: "forms of a few letters", alphabet: [..."aAáÁäåæÆeEéèêoOøØöœsSßšdDđð -'’\u0301\u0308"] },
  { name: "Vietnamese", alphabet: [..."aăâeêoôơuư", ...between(0x1ea0, 0x1ef9)] },
  { name: "typography", alphabet: [..."a1 \u00a0'‘’\"“”„«»-–—.…€£$²½™ﬁfi"] },
  { name: "Greek and Cyrillic", alphabet: [..."zαΑάβσςΣωΩ", ...between(0x400, 0x45f)] },
])("agrees with ICU on $name", ({ alphabet }) => {
  expect(disagreements(alphabet)).toEqual([]);
  const texts = fc.array(fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 4 }), { minLength: 100 });
  fc.assert(
    fc.property(texts, (some) => void expect(disagreements(some)).toEqual([])),
    SEEDED,
  );
});

test("the table, on which stored index keys depend, is unchanged", () => {
  const contents = [table.LETTERS, table.CAPITALS, table.ACCENTS, table.SPELLINGS, table.VARIANT_SPELLINGS];
  expect(createHash("md5").update(contents.join()).digest("hex")).toMatchInlineSnapshot(
    `"55b1d4fd0e53464d493fe7d11971f074"`,
  );
});
