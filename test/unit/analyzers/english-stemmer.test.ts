import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { stemEnglish } from "../../../analyzers/english-stemmer.ts";
import { loadStemmer } from "../../../analyzers/resources.ts";

const PIECES =
  `a e i o u y Y b l s t w x é ' 's at bl iz tt ll gener commun arsen sk inn out succ news ied ies sses us eed
  ed ly ing tional enci anci abli entli izer ization ation ator alism aliti alli ful ness ous ive iviti biliti ogi less li
  alize icate iciti ical ative al ance ence er ic able ible ant ement ent ism ate iti ize ion`.split(/\s+/);

test("English stems are those of Snowball's own stemmer", () => {
  const real = readFileSync(new URL("../../../LICENSE", import.meta.url), "utf8").split(/[^\w']+/);
  const madeUp = fc.sample(fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 5 }), { seed: 1, numRuns: 20_000 });
  const snowball = loadStemmer("english");
  expect([...real, ...madeUp].filter((word) => stemEnglish(word) !== snowball(word))).toEqual([]);
});
