import fc from "fast-check";
import { expect, test } from "vitest";
import { attributePicker, textPicker } from "../../../common/documents/pick.ts";
import { storedDocument, withId } from "../../../common/documents/stored.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import { isObject, type ValueObject } from "../../../common/values/value.ts";
import { objectOf, scalars, valuesOver } from "../../support/values.ts";

const NAMES = [
  "a",
  "ab",
  "b",
  ":",
  "",
  "1",
  "__proto__",
  "constructor",
  '"',
  "\\",
  '","a":',
  "\n",
  "é",
  "\ud83d",
  "[*]",
];
const names = fc.constantFrom(...NAMES);
const values = valuesOver(
  fc.oneof(scalars, fc.string({ unit: fc.constantFrom(...'"\\,:[]{}', '"a":', ',"b":', 'a":') })),
);

function stored(body: ValueObject): string {
  return storedDocument("key", "_revision00", stringifyJson(body));
}

test("picking attributes gives what parsing does, and nothing else", () => {
  const bodies = fc.array(fc.tuple(names, values)).map(objectOf);
  const wishes = fc.array(fc.constantFrom(...NAMES, "_key", "_id", "_rev"), { maxLength: 5 });
  const property = fc.property(bodies, wishes, (body, wanted) => {
    const text = withId(stored(body), "things");
    const members = Object.entries(parseJson(text) as ValueObject).filter(([name]) => wanted.includes(name));
    expect(Object.entries(attributePicker(wanted)(text))).toEqual(members);
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test("picking from text to text gives the members that are wanted, and at most the key besides", () => {
  const bodies = fc.array(fc.tuple(names, values)).map(objectOf);
  const wishes = fc.array(fc.constantFrom(...NAMES, "_key", "_id", "_rev"), { minLength: 1, maxLength: 5 });
  const property = fc.property(bodies, wishes, (body, wanted) => {
    const membersOf = (text: string) => Object.entries(parseJson(text) as ValueObject);
    const picked = membersOf(textPicker(wanted)(stored(body)));
    expect(picked.filter(([name]) => name !== "_key" || wanted.includes(name))).toEqual(
      membersOf(stored(body)).filter(([name]) => wanted.includes(name)),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test("of an attribute that is partly read, an object has just those members, and anything else is whole", () => {
  const objects = fc.array(fc.tuple(names, values)).map(objectOf);
  const bodies = fc.array(fc.tuple(names, fc.oneof(objects, values))).map(objectOf);
  const wishes = fc.array(names, { maxLength: 4 });
  const property = fc.property(bodies, wishes, names, wishes, (body, wanted, name, members) => {
    const only = (object: ValueObject, some: string[]) => Object.entries(object).filter(([key]) => some.includes(key));
    const want = only(parseJson(stored(body)) as ValueObject, wanted).map(([key, value]) => [
      key,
      key === name && isObject(value) ? objectOf(only(value, members)) : value,
    ]);
    expect(Object.entries(attributePicker(wanted, [{ name, members }])(stored(body)))).toEqual(want);
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test.each([
  { name: "no list of names", wanted: undefined },
  { name: "a long list", wanted: Array.from({ length: 100 }, (_, i) => `name${i}`) },
])("with $name, the whole document is parsed", ({ wanted }) => {
  expect(attributePicker(wanted)(stored({ a: 2n ** 60n }))).toEqual({ _key: "key", _rev: "_revision00", a: 2n ** 60n });
  expect(textPicker(wanted)(stored({ a: 1 }))).toBe(stored({ a: 1 }));
});
