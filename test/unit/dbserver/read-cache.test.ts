/** The read cache and its filters on a real store, against snapshots that use neither. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { type ShardSource, WHOLE_RANGE } from "../../../aql/storage.ts";
import { KiB, MiB } from "../../../common/limits.ts";
import { keyAfter } from "../../../common/storage/key-value.ts";
import { encodeIndexValue } from "../../../common/values/index-key.ts";
import type { Value } from "../../../common/values/value.ts";
import { CUT_BYTES } from "../../../dbserver/indexes/entries.ts";
import { shardSource } from "../../../dbserver/mvcc/source.ts";
import { type ListFormat, ReadCache } from "../../../dbserver/read/cache.ts";
import { GroupReader } from "../../../dbserver/read/group-reader.ts";
import { ValueFilter } from "../../../dbserver/read/value-filter.ts";
import type { StoredIndex } from "../../../dbserver/storage/stored-index.ts";
import { definition, disk, drain, Rig, SHARD } from "./indexes/rig.ts";

const INDEX = definition(["list[*]"], { storedValues: ["b"] });
const AS_COUNT: ListFormat = (rows) => (rows.length === 0 ? "" : String(rows.length));
const ampleUse = () => ({ hits: 0, misses: 0, fills: Number.POSITIVE_INFINITY });

const KEYS = ["a", "A", "b", "1", "z".repeat(254)];
const VALUES: Value[] = [null, 1, 2, "a", "é€", [1], "x".repeat(CUT_BYTES)];
const body = fc.record({
  list: fc.array(fc.constantFrom(...VALUES), { maxLength: 2 }),
  b: fc.constantFrom<Value>(1, 2, "\0", "y".repeat(9 * KiB)),
});
const count = fc.integer({ min: 1, max: 4 });
const write = fc.record({ key: fc.constantFrom(...KEYS), body: fc.option(body, { nil: undefined }) });
const event = fc.oneof(
  { weight: 10, arbitrary: write.map((fields) => ({ kind: "write" as const, ...fields })) },
  { weight: 3, arbitrary: fc.record({ kind: fc.constant("build"), count }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("read"), count }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom("undo", "truncate", "dropInVain"), count }) },
);
type Event = typeof event extends fc.Arbitrary<infer T> ? T : never;

const entriesWith = (value: Value, reverse: boolean) => (source: ShardSource) => {
  const from = encodeIndexValue(value);
  return drain(source.entries(INDEX.id, { from, to: from + WHOLE_RANGE.to, isPoint: true }, reverse));
};
const QUESTIONS: ((source: ShardSource) => unknown)[] = [
  ...KEYS.map((key) => (source: ShardSource) => source.document(key)),
  ...[...VALUES, "absent"].map((value, place) => entriesWith(value, place % 2 === 0)),
];

/** Returns one reader for each question, so that each has its own `since`. They share a snapshot. */
async function readersAt(rig: Rig, cache: ReadCache, timestamp: number): Promise<GroupReader[]> {
  const snapshot = await rig.viewAt(timestamp);
  const lease = { snapshot, timestamp, release: () => snapshot.release() };
  return QUESTIONS.map(() => new GroupReader(cache, { copy: rig.copy, timestamp, open: () => lease }, lease));
}

async function checkHistory(cache: ReadCache, events: readonly Event[]): Promise<void> {
  const rig = new Rig(INDEX);
  /** What an uncached snapshot answered, by timestamp and question. */
  const truths: string[][] = [];
  let older: GroupReader[] = [];
  const dropOlder = (): void => older.splice(0)[0]?.release(false);
  for (const next of [{ kind: "read", count: 1 } as const, ...events]) {
    if (next.kind === "write") rig.write(next.key, next.body);
    else if (next.kind === "build") rig.build(next.count);
    else if (next.kind === "truncate") rig.truncate();
    else if (next.kind === "dropInVain") rig.dropInVain();
    else if (next.kind === "undo") rig.undoAfter(Math.max(0, rig.copy.log.position - next.count));
    const { position } = rig.copy.log;
    // What was undone was never committed, so no answer that rests on it is sent.
    if ((older[0]?.timestamp ?? 0) > position) dropOlder();
    if (next.kind === "read") {
      dropOlder();
      older = await readersAt(rig, cache, Math.max(0, position - next.count + 1));
    }
    const latest = await readersAt(rig, cache, position);
    const uncached = shardSource((latest[0] as GroupReader).hold(), SHARD);
    truths[position] = QUESTIONS.map((ask) => JSON.stringify(ask(uncached)));
    for (const [place, reader] of [...latest.entries(), ...older.entries()]) {
      const answer = JSON.stringify(QUESTIONS[place]?.(reader.shard(SHARD)));
      const meanwhile = truths.slice(reader.since, reader.timestamp + 1).map((all) => all[place]);
      expect(new Set(meanwhile)).toEqual(new Set([answer]));
    }
    latest[0]?.release(false);
  }
  dropOlder();
  rig.copy.retire();
}

test.each([
  { name: "has room for everything", capacityBytes: MiB },
  { name: "evicts all the time", capacityBytes: 3 * KiB },
])("a cache that $name answers as every snapshot does in the interval that it names", async ({ capacityBytes }) => {
  const cache = new ReadCache(disk, capacityBytes);
  const property = fc.asyncProperty(fc.array(event, { maxLength: 40, size: "max" }), (events) =>
    checkHistory(cache, events),
  );
  await fc.assert(property, { seed: 1, numRuns: 25 });
  expect(Math.min(cache.hits, cache.misses)).toBeGreaterThan(500);
});

/** Document `k<n>` has the one value `2n`. */
function rigOfEvens(documents: number): Rig & { readonly stored: StoredIndex } {
  const rig = new Rig(INDEX);
  rig.build(0);
  for (let n = 0; n < documents; n++) rig.write(`k${n}`, { list: [2 * n] });
  return Object.assign(rig, { stored: rig.shard.index(INDEX.id) as StoredIndex });
}

test("a filter that is built while the index changes holds every value, and excludes most others", () => {
  const rig = rigOfEvens(1000);
  const filter = new ValueFilter(rig.stored);
  const present = new Set(Array.from({ length: 1000 }, (_, n) => 2 * n));
  rig.shard.observer = {
    documentChanged() {},
    entryChanged: (_, values, isAdded) => isAdded && filter.add(values),
    end() {},
  };
  for (const n of fc.sample(fc.nat(999), { seed: 1, numRuns: 20, unbiased: true })) {
    rig.write(`k${n}`, { list: [2 * n + 1] });
    present.delete(2 * n);
    present.add(2 * n + 1);
    filter.buildOn(disk);
    expect([...present].filter((value) => filter.excludes(encodeIndexValue(value)))).toEqual([]);
  }
  const absent = Array.from({ length: 1000 }, (_, n) => encodeIndexValue(5000 + n));
  expect(absent.filter((values) => filter.excludes(values)).length).toBeGreaterThan(950);
});

test("an index with a hole answers for the values outside it", async () => {
  const rig = rigOfEvens(100);
  const from = rig.stored.prefix + encodeIndexValue(20);
  const damaged = await rig.salvaged({ from, to: keyAfter(from) });
  const cache = new ReadCache(damaged.disk).of(damaged.copy, damaged.copy.shard(SHARD));
  const listOf = (value: number) => cache.list(INDEX.id, encodeIndexValue(value), AS_COUNT, ampleUse());
  for (let value = 21; value < 200; value++) expect(listOf(value)).toBe(value % 2 === 0 ? "1" : "");
  expect(() => listOf(20)).toThrow("lost to a damaged disk");
});

test("a filter that joins a full cache does not take it past its capacity", () => {
  const [rig, capacityBytes] = [rigOfEvens(2000), 20 * KiB];
  const server = new ReadCache(disk, capacityBytes);
  const cache = server.of(rig.copy, rig.shard);
  let mostBytes = 0;
  // Every tenth value is absent, so the filter comes after the cache has filled.
  for (let n = 0; n < 2000; n++) {
    cache.list(INDEX.id, encodeIndexValue(2 * n + Number(n % 10 === 0)), AS_COUNT, ampleUse());
    mostBytes = Math.max(mostBytes, server.bytes);
  }
  expect(mostBytes).toBeGreaterThan(0.9 * capacityBytes);
  expect(mostBytes).toBeLessThan(1.01 * capacityBytes);
});

test.each([
  { name: "was written", documents: 1 },
  { name: "was only read", documents: 0 },
])("dropping a shard that $name ends its cache", ({ documents }) => {
  const rig = new Rig(INDEX);
  for (let n = 0; n < documents; n++) rig.write(`k${n}`, {});
  const cache = new ReadCache(disk).of(rig.copy, rig.shard);
  rig.copy.forgetShards((shard) => shard === SHARD);
  expect(cache.hasEnded).toBe(true);
});
