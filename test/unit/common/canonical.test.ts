import fc from "fast-check";
import { expect, test } from "vitest";
import { CanonicalReader } from "../../../common/documents/canonical.ts";
import { SYSTEM_ATTRIBUTES } from "../../../common/documents/stored.ts";
import { parseWithUniqueNames, stringifyJson } from "../../../common/values/json.ts";
import { countValues } from "../../../common/values/json-scan.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { person } from "../../support/people.ts";
import { objectOf, scalars, valuesOver } from "../../support/values.ts";

const WANTED = ["region", 'a"b', "7"];
const MAX_DEPTH = 3;
const reader = new CanonicalReader(WANTED, MAX_DEPTH);

/** Throws if the text is one that a request may not hold. */
function byParsing(text: string): object {
  const members = Object.entries(parseWithUniqueNames(text, MAX_DEPTH) as ValueObject);
  return {
    attributes: objectOf(members.filter(([name]) => SYSTEM_ATTRIBUTES.includes(name) || WANTED.includes(name))),
    body: stringifyJson(objectOf(members.filter(([name]) => !SYSTEM_ATTRIBUTES.includes(name)))),
    values: countValues(text),
  };
}

test.each([
  "{}",
  '{"_key":"k"}',
  '{"_key":"k","a":1,"_id":"c/k","b":{"_key":2},"_rev":null}',
  '{"a":[],"_rev":"r","_key":7,"region":{"b":[true,false,null]}}',
  '{"a":0,"b":-1.5e-7,"c":1e+21,"d":0.1,"e":"\\"\\\\\\n","a\\"b":"é电"}',
  JSON.stringify(person(1)),
])("%s is split as parsing would", (text) => {
  expect(reader.split(text)).toEqual(byParsing(text));
});

test.each([
  ["a space", '{"a": 1}'],
  ["text after the end", "{}\r"],
  ["no object", "[1]"],
  ["no end", '{"a":"b'],
  ["a name twice", '{"a":{"b":1},"a":2}'],
  ["a name that JavaScript would move", '{"a":1,"2":2}'],
  ["a needless escape", '{"\\u005fkey":"\\/"}'],
  ["a raw control character", '{"a":"\t"}'],
  ["a lone surrogate", '{"a":"\ud83d"}'],
  ["a trailing comma", '{"a":[1,]}'],
  ["the wrong bracket", '{"a":[1}}'],
  ["too many levels", '{"a":[[[]]]}'],
  ...["1.0", "01", "-0", "1e2", "1e999", "-", "9007199254740993", "nul"].map((text) => [text, `{"a":${text}}`]),
])("%s is declined", (_, text) => {
  expect(reader.split(text as string)).toBeUndefined();
});

test("whatever is accepted, damaged or not, is split as parsing would", () => {
  const names = fc.constantFrom(...SYSTEM_ATTRIBUTES, ...WANTED, "a", "b", "Aa", "BB", "__proto__");
  const texts = fc
    .array(fc.tuple(names, valuesOver(scalars)), { maxLength: 4 })
    .map(objectOf)
    .map(stringifyJson);
  const edits = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom("", ...'{}[],:"\\ 01-.eab', ',"a":1'));
  let accepted = 0;
  const property = fc.property(texts, fc.array(edits, { maxLength: 2 }), (whole, damage) => {
    const text = damage.reduce(
      (text, [at, cut, added]) => text.slice(0, at % text.length) + added + text.slice((at % text.length) + cut),
      whole,
    );
    const split = reader.split(text);
    if (split === undefined) return;
    accepted++;
    expect(split).toEqual(byParsing(text));
  });
  fc.assert(property, { seed: 1, numRuns: 10_000 });
  expect(accepted).toBeGreaterThan(1000);
});
