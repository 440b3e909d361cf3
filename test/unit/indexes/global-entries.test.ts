import { expect, test, vi } from "vitest";
import { storedDocument } from "../../../common/documents/stored.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import type { Batch } from "../../../coordinator/data/write-plan.ts";
import { foreseeEntries } from "../../../coordinator/indexes/entry-writes.ts";
import { digestOf, type GlobalEntries, globalEntriesOf } from "../../../indexes/global/entries.ts";
import { OperationKind } from "../../../proto/generated/messages.ts";

const index = { id: 2, type: "persistent", fields: ["s", "tags[*]"], unique: true, global: { entries: 3 } };
const owner = { id: 1, shardKeys: ["_key"], indexes: [index] } as unknown as CollectionRecord;
const entries = globalEntriesOf(owner) as GlobalEntries;
const textOf = (document: ValueObject): string => storedDocument("k", "", JSON.stringify(document));

test.each<{ name: string; s: Value; tags: Value[] }>([
  { name: "repeated elements", s: "a", tags: [1, 1, 2, 1, "1"] },
  { name: "nulls", s: null, tags: [null, 0, null, [null]] },
  { name: "nested values", s: { b: [1e21, null], a: null }, tags: [{ y: 1, x: null }, { y: 1 }, [1.5], null] },
])("entries have the digests that look-ups ask for: $name", ({ s, tags }) => {
  const keys = entries.changes("", textOf({ s, tags })).map(({ key }) => key);
  expect(keys).toEqual([...new Set(tags.map((tag) => digestOf([s, tag])))]);
});

test.each([
  { name: "an update of another attribute hashes nothing", change: { n: 1 }, takesAll: false, count: 0, tuples: 0 },
  { name: "a filling takes unchanged entries", change: {}, takesAll: true, count: 2, tuples: 2 },
  { name: "each tuple of a changed field is charged", change: { tags: [1, 3] }, takesAll: false, count: 2, tuples: 4 },
])("$name", ({ change, takesAll, count, tuples }) => {
  const before = { s: "abc", tags: [1, 2] };
  const meter = { hashedBytes: 0 };
  expect(entries.changes(textOf(before), textOf({ ...before, ...change }), takesAll, meter)).toHaveLength(count);
  expect(meter.hashedBytes).toBe(tuples * '["abc",1]'.length);
});

test("a coordinator does not hash entries that are too many to foresee", () => {
  const zeros = Array(16_000).fill(0);
  const operations = [{ kind: OperationKind.INSERT, key: "k", body: JSON.stringify({ s: zeros, tags: zeros }) }];
  const changes = vi.spyOn(entries, "changes");
  expect(foreseeEntries({} as Plan, owner, [{ operations } as unknown as Batch])).toBeUndefined();
  expect(changes).not.toHaveBeenCalled();
  changes.mockRestore();
});
