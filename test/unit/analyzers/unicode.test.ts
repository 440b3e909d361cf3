/** Our fixed tables beside the ICU of Node.js, on characters that are old enough for the two to agree. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { analyzerOf, parseDefinition } from "../../../analyzers/registry.ts";
import { codesOf, textOf } from "../../../analyzers/unicode/characters.ts";
import { compose, decompose, withCase } from "../../../analyzers/unicode/normalize.ts";
import { endOfSegment, visitWords } from "../../../analyzers/unicode/words.ts";
import { compareStrings } from "../../../common/values/collation.ts";

const over = (units: Iterable<string>, maxLength: number): fc.Arbitrary<string> =>
  fc.string({ unit: fc.constantFrom(...units), maxLength });

test("normal forms and cases", () => {
  const texts = over(
    "aAIi .ßΣσİǅệÅ\u212b\u0301\u0323\u0302\u0344\u0345각가\u1100\u1161\u11a8\u0958\u09c7\u09be\u0f73が𐐀",
    8,
  );
  const agrees = (text: string): void => {
    const codes = codesOf(text);
    const ours = [decompose(codes), compose(decompose(codes)), withCase(codes, "lower"), withCase(codes, "upper")];
    expect(ours.map(textOf)).toEqual([text.normalize("NFD"), text.normalize(), text.toLowerCase(), text.toUpperCase()]);
  };
  fc.assert(fc.property(texts, agrees), { seed: 1, numRuns: 2000 });
});

test("segments and words", () => {
  const segmenter = new Intl.Segmenter("en", { granularity: "word" });
  const agrees = (text: string): void => {
    const segments: string[] = [];
    for (let at = 0; at < text.length; at = endOfSegment(text, at))
      segments.push(text.slice(at, endOfSegment(text, at)));
    expect(segments).toEqual(Array.from(segmenter.segment(text), ({ segment }) => segment));
    const words: string[] = [];
    visitWords(
      text,
      (start, end) => words.push(text.slice(start, end)),
      () => {},
    );
    const isWord = (segment: string): boolean => /[\p{L}\d]|_.*_/u.test(segment);
    expect(words).toEqual(segments.filter(isWord));
  };
  fc.assert(fc.property(over(`abéא1 .,'"_-\r\n\u0301\xad😀🇩`, 8), agrees), { seed: 1, numRuns: 2000 });
});

const LATIN = "acdehilnosuyzAHIZ -";

// biome-ignore format: one case to a line
const ALPHABETS = {
  en: "éÉæßя", be: "аеёжуўфЎ", bg: "аийЯ", cs: "čřšžČáě", da: "æøåÆØÅäöü", de: "äöüÄß", "de@collation=phonebook": "äöüÄß",
  el: "αάωΩя", es: "ñÑá", es__TRADITIONAL: "ñÑá", et: "šžõäöüÕwxt", fi: "åäöÅüw", hr: "čćđšžČj", is: "áðéíóúýþæöÞ",
  lt: "ąčęėįšųūžŠj", nb: "æøåÆØÅäöü", pl: "ąćęłńóśźżŁ", ro: "ăâîșțȘt", ru: "аеёийЯяα", sk: "äčôšžČá", sl: "čšžČćđ",
  sv: "åäöÅüéw", tr: "çğıİöşüÇg", uk: "гґеєиіїйЇ",
};
const TAGS: Record<string, string> = { "de@collation=phonebook": "de-u-co-phonebk", es__TRADITIONAL: "es-u-co-trad" };

test.each(Object.entries(ALPHABETS))("sort keys for %s are in its order, by bytes and in AQL", (locale, letters) => {
  const analyzer = analyzerOf(parseDefinition("a", { type: "collation", properties: { locale } }));
  const keyOf = (text: string): string => analyzer.tokens(text)[0]?.value as string;
  const { compare } = new Intl.Collator(TAGS[locale] ?? locale);
  const words = fc.sample(over(LATIN + letters + letters, 3), { seed: 1, numRuns: 600 }).sort(compare);
  const misplaced = words.slice(1).flatMap((word, place) => {
    const before = words[place] as string;
    const [a, b, want] = [keyOf(before), keyOf(word), Math.sign(compare(before, word))];
    return Number(a > b) - Number(a < b) === want && Math.sign(compareStrings(a, b)) === want
      ? []
      : `${before} ${word}`;
  });
  expect(misplaced).toEqual([]);
});
