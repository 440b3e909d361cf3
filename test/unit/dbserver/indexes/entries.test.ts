import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeAnyValue } from "../../../../common/values/index-key.ts";
import type { Value, ValueObject } from "../../../../common/values/value.ts";
import { decodeEntry, Indexer } from "../../../../dbserver/indexes/entries.ts";
import { countsOf } from "../../../../dbserver/indexes/statistics.ts";
import { documentKey } from "../../../../dbserver/storage/document-key.ts";
import type { StoredIndex } from "../../../../dbserver/storage/stored-index.ts";
import { valueAt } from "../../../../indexes/fields.ts";
import { referenceTime } from "../../../../indexes/ttl/reference-time.ts";
import type { IndexDefinition } from "../../../../proto/generated/messages.ts";
import { definition, Rig, textOf } from "./rig.ts";

const sparse = { sparse: true };
const cases: { name: string; index: IndexDefinition; document: ValueObject; gives: (Value[] | undefined)[] }[] = [
  { name: "a missing attribute is null", index: definition(["a.b", "c"]), document: { a: 5 }, gives: [[null, null]] },
  { name: "an inherited one too", index: definition(["constructor"]), document: {}, gives: [[null]] },
  { name: "a sparse index leaves out any null", index: definition(["a", "b"], sparse), document: { a: 1 }, gives: [] },
  { name: "an array is one value", index: definition(["a"]), document: { a: [1, 2] }, gives: [[[1, 2]]] },
  { name: "unless it is expanded", index: definition(["a[*]"]), document: { a: [1, 2, 1] }, gives: [[1], [2]] },
  { name: "only arrays expand", index: definition(["a[*]"]), document: { a: "text" }, gives: [] },
  { name: "null elements stay", index: definition(["a[*].b"], sparse), document: { a: [{}] }, gives: [[null]] },
  {
    name: "fields of one element stay together",
    index: definition(["a[*].x", "n", "a[*].y"]),
    document: { a: [{ x: 1, y: 2 }], n: 0 },
    gives: [[1, 0, 2]],
  },
  {
    name: "stored values follow, exactly",
    index: definition(["a"], { storedValues: ["b.c"] }),
    document: { a: 1, b: { c: 2n ** 60n } },
    gives: [[1, 2n ** 60n]],
  },
  { name: "_id is not kept", index: definition(["a"], { storedValues: ["_id"] }), document: {}, gives: [undefined] },
];

test.each(cases)("$name", ({ index, document, gives }) => {
  const rows = [...new Indexer(index).entriesOf(textOf("k", document)).values()];
  expect(rows.map(decodeEntry)).toEqual(gives.map((values) => ({ key: "k", values })));
});

test("what an array index counts and compares in the text agrees with what it parses", () => {
  const name = fc.constantFrom("a", "b", "ab", '"a":', "é");
  const { object } = fc.letrec<{ value: Value; object: ValueObject }>((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, fc.nat(2), name, fc.array(tie("value"), { maxLength: 4 }), tie("object")),
    object: fc.dictionary(name, tie("value"), { maxKeys: 4 }),
  }));
  const path = fc.constantFrom("a", "a.b", "é");
  const property = fc.property(path, object, object, (array, first, second) => {
    const indexer = new Indexer(definition([`${array}[*]`, "b"]));
    const [elements, other] = [valueAt(first, array.split(".")), valueAt(first, ["b"])];
    const entries = Array.isArray(elements) ? elements.length : 0;
    const [before, after] = [textOf("k", first), textOf("k", second)];
    expect(indexer.expansionOf(before)).toEqual({ entries, bytes: entries * JSON.stringify(["k", other]).length });
    const indexed = (document: ValueObject) =>
      JSON.stringify([array.split("."), ["b"]].map((to) => valueAt(document, to)));
    expect(indexer.givesSame(before, after)).toBe(indexed(first) === indexed(second));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each<[Value, number | undefined]>([
  [1550165973.5, 1550165973.5],
  ["2019-02-14T17:39:33.500Z", 1550165973.5],
  ["2019-02-14T17:39:33", 1550165973],
  ["2019-02-14T19:09:33+01:30", 1550165973],
  ["2019-02-14", 1550102400],
  ["2019-02-30", undefined],
  ["2019-02-14T25:00", undefined],
  ["1550165973", undefined],
  ["May 5", undefined],
  [-1, undefined],
  [true, undefined],
  [null, undefined],
])("a TTL index reads %j as %s", (value, seconds) => {
  expect(referenceTime(value)).toBe(seconds);
});

test("a document's place is the index encoding of its key", () => {
  const legalKey = fc.stringMatching(/^[A-Za-z0-9_\-:.@()+,=;$!*'%]{1,254}$/, { size: "large" });
  fc.assert(fc.property(legalKey, (key) => documentKey(key) === encodeAnyValue(key)));
});

test("an index bounds how many different values it has, and forgets those that go", () => {
  const rig = new Rig(definition(["a"]));
  rig.build(0);
  for (const distinct of [3000, 37]) {
    for (let i = 0; i < 6000; i++) rig.write(`k${i}`, { a: i % distinct });
    const { leastDistinct, mostDistinct } = countsOf(rig.shard.index(rig.index.id) as StoredIndex);
    expect(leastDistinct).toBeLessThanOrEqual(distinct);
    expect(mostDistinct).toBeGreaterThanOrEqual(distinct);
    expect(mostDistinct - leastDistinct).toBeLessThan(distinct / 3 + 200);
  }
});
