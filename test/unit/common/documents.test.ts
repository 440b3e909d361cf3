import fc from "fast-check";
import { expect, test } from "vitest";
import { formatKey, nextKeyValue, parseKey } from "../../../common/documents/key-sequence.ts";
import { applyPatchToText, type PatchOptions } from "../../../common/documents/patch.ts";
import {
  bodyOf,
  isLegalKey,
  revisionAt,
  revisionOf,
  storedDocument,
  withId,
} from "../../../common/documents/stored.ts";
import { hashValues } from "../../../common/sharding/hash.ts";
import { numberAt, numberKey } from "../../../common/storage/key-value.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import { assign, attribute, isObject, type Value, type ValueObject } from "../../../common/values/value.ts";
import { objectOf, values } from "../../support/values.ts";

const SEEDED = { seed: 1, numRuns: 500 };

test("a stored document gives back its parts, and takes any collection's name", () => {
  const keys = fc.stringMatching(/^[A-Za-z0-9_\-:.@()+,=;$!*'%]{1,30}$/);
  const bodies = fc.dictionary(
    fc.string().filter((name) => !name.startsWith("_")),
    fc.jsonValue({ maxDepth: 2 }),
  );
  const property = fc.property(
    keys,
    fc.maxSafeNat(),
    bodies,
    fc.string({ unit: "grapheme" }),
    (key, timestamp, attributes, name) => {
      const [revision, body] = [revisionAt(timestamp), JSON.stringify(attributes)];
      const stored = storedDocument(key, revision, body);
      expect([isLegalKey(key), revisionOf(stored), bodyOf(stored)]).toEqual([true, revision, body]);
      expect(JSON.parse(withId(stored, name))).toEqual({
        _key: key,
        _id: `${name}/${key}`,
        _rev: revision,
        ...JSON.parse(body),
      });
    },
  );
  fc.assert(property, SEEDED);
});

test("different timestamps give different revisions", () => {
  const property = fc.property(
    fc.integer({ min: 0, max: 2 ** 52 }),
    fc.integer({ min: 0, max: 51 }),
    (timestamp, bit) => {
      expect(revisionAt(timestamp + 2 ** bit)).not.toBe(revisionAt(timestamp));
    },
  );
  fc.assert(property, SEEDED);
});

test("numbers in keys read back, and sort as numbers", () => {
  const numbers = fc.integer({ min: 0, max: 2 ** 48 - 1 });
  const property = fc.property(numbers, numbers, (a, b) => {
    expect([numberAt(`x${numberKey(a)}`, 1), numberKey(a) < numberKey(b)]).toEqual([a, a < b]);
  });
  fc.assert(property, SEEDED);
});

// These decide where stored documents are. If one changes, existing data can no longer be found.
test.each([
  { values: ["alice"], want: 741610746 },
  { values: ["Zoë"], want: 2171094069 },
  { values: [null], want: 1645001824 },
  { values: ["de", 42], want: 59097371 },
  { values: [{ b: [1.5, true], a: "x" }], want: 300219666 },
])("the hash of $values never changes", ({ values, want }) => {
  expect(hashValues(values)).toBe(want);
});

test("equal values hash alike, however they are written", () => {
  expect(hashValues([{ a: 1, b: 2 }])).toBe(hashValues([{ b: 2, a: 1 }]));
  expect(hashValues([2n ** 60n])).toBe(hashValues([2 ** 60]));
  expect(hashValues([-0])).toBe(hashValues([0]));
});

test.each([
  { name: "objects merge", patch: '{"a":{"y":2}}', want: '{"a":{"x":1,"y":2},"b":1}' },
  { name: "or replace", patch: '{"a":{"y":2}}', mergeObjects: false, want: '{"a":{"y":2},"b":1}' },
  { name: "nulls are kept", patch: '{"b":null}', want: '{"a":{"x":1},"b":null}' },
  {
    name: "or remove, but not inside arrays",
    patch: '{"a":{"x":null},"b":[{"z":null}],"c":{"z":null}}',
    keepNull: false,
    want: '{"a":{},"b":[{"z":null}],"c":{}}',
  },
  {
    name: "__proto__ is an attribute",
    patch: '{"__proto__":{"p":1}}',
    want: '{"a":{"x":1},"b":1,"__proto__":{"p":1}}',
  },
])("in a patch, $name", ({ patch, want, keepNull = true, mergeObjects = true }) => {
  expect(applyPatchToText(`{"a":{"x":1},"b":1}`, patch, { keepNull, mergeObjects })).toBe(want);
  expect(applyPatchToText('{"a":{"x":1},"b":1}', patch, { keepNull, mergeObjects })).toBe(want);
  expect(Object.prototype).not.toHaveProperty("p");
});

test("patching a document's text gives what patching the document does", () => {
  const names = fc.constantFrom("a", "b", "1", "", '"', "\\", "}", "__proto__");
  const objectsOver = (members: typeof values) => fc.array(fc.tuple(names, members), { maxLength: 5 }).map(objectOf);
  const texts = objectsOver(fc.oneof(values, objectsOver(values))).map(stringifyJson);
  const options = fc.record({ keepNull: fc.boolean(), mergeObjects: fc.boolean() });
  const parse = (text: string): ValueObject => parseJson(text) as ValueObject;
  const property = fc.property(texts, texts, options, (target, patch, how) => {
    const [text, want] = [applyPatchToText(target, patch, how), applyPatch(parse(target), parse(patch), how)];
    // Names that are numbers may stand elsewhere, but none stands twice.
    expect([stringifyJson(parse(text)), text.length]).toEqual([stringifyJson(want), stringifyJson(want).length]);
  });
  fc.assert(property, SEEDED);
});

test.each([
  { offset: 0, increment: 1, last: 0, want: 1 },
  { offset: 0, increment: 5, last: 1, want: 6 },
  { offset: 2, increment: 5, last: 0, want: 2 },
  { offset: 2, increment: 5, last: 100, want: 102 },
])("counting from $offset by $increment, $want follows $last", ({ last, want, ...series }) => {
  expect(nextKeyValue({ type: "autoincrement", allowUserKeys: true, ...series }, last, 1e15)).toBe(want);
});

test("a generated key is recognised, and a look-alike is not", () => {
  const padded = { type: "padded", allowUserKeys: true } as const;
  const traditional = { type: "traditional", allowUserKeys: true } as const;
  expect(parseKey(padded, formatKey(padded, 255))).toBe(255);
  expect(["12", "012", "1e3", "0x1", "x"].map((key) => parseKey(traditional, key))).toEqual([
    12,
    undefined,
    undefined,
    undefined,
    undefined,
  ]);
});

/** What a patch means, on values. It changes `target` in place, and returns it. */
function applyPatch(target: ValueObject, patch: ValueObject, options: PatchOptions): ValueObject {
  for (const name of Object.keys(patch)) {
    const value = patch[name] as Value;
    if (value === null && !options.keepNull) {
      delete target[name];
    } else if (isObject(value)) {
      const existing = options.mergeObjects ? attribute(target, name) : undefined;
      assign(target, name, applyPatch(isObject(existing) ? existing : {}, value, options));
    } else {
      assign(target, name, value);
    }
  }
  return target;
}
