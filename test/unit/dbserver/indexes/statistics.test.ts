/** From a real store, through the sample, to what the optimizer is told. */
import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { mergeSamples, statisticsFrom } from "../../../../aql/optimizer/samples.ts";
import { type Distribution, shareOfRange, shareOfValue, statisticsKey } from "../../../../aql/optimizer/statistics.ts";
import type { KeyRange, KeyValueReader } from "../../../../common/storage/key-value.ts";
import type { Value, ValueObject } from "../../../../common/values/value.ts";
import { sampleKeys } from "../../../../dbserver/indexes/key-sample.ts";
import { countsOf, sampleOf } from "../../../../dbserver/indexes/statistics.ts";
import { documentKey } from "../../../../dbserver/storage/document-key.ts";
import { definition, disk, Rig } from "./rig.ts";

function finish<T>(steps: Generator<undefined, T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

describe("a sample of keys", () => {
  const COUNT = 60_000;
  const WANTED = 300;
  const schemes: Record<string, (i: number) => string> = {
    counted: (i) => String(i),
    "counted from a high number": (i) => String(99_990_000 + 7 * i),
    random: (i) => createHash("md5").update(String(i)).digest("hex"),
    "under a long prefix": (i) => `${"customer:".repeat(20)}${i}`,
    "lopsided by prefix": (i) => (i % 50 === 0 ? `${"abcdefghij"[(i / 50) % 10]}:${i}` : `order:${i}`),
    "in a deep chain": (i) => `${"a".repeat(i % 200)}b${i}`,
  };

  test.each(Object.entries(schemes))("that are %s stands for all of them, and reads few", async (name, keyOf) => {
    const numbers = new Map(Array.from({ length: COUNT }, (_, i) => [`z${name}:${documentKey(keyOf(i))}`, i]));
    for (const key of numbers.keys()) disk.put(key, "x");
    await disk.flushed();
    let [seeks, read] = [0, 0];
    const counting = {
      *scanKeys(range: KeyRange) {
        seeks++;
        for (const key of disk.scanKeys(range)) {
          read++;
          yield key;
        }
      },
    } as KeyValueReader;

    const picked = finish(sampleKeys(counting, `z${name}:`, COUNT, WANTED));
    const weightOf = (isIn: (i: number) => boolean): number =>
      picked.reduce((sum, { key, weight }) => sum + (isIn(numbers.get(key) as number) ? weight : 0), 0);
    const shareOf = (isIn: (i: number) => boolean): number => weightOf(isIn) / weightOf(() => true);
    expect(new Set(picked.map(({ key }) => key)).size).toBe(picked.length);
    expect(picked.length).toBeGreaterThan(WANTED / 2);
    expect(picked.length).toBeLessThan(WANTED * 2);
    expect(Math.abs(shareOf((i) => i < COUNT / 2) - 1 / 2)).toBeLessThan(0.2);
    expect(Math.abs(shareOf((i) => i % 3 === 0) - 1 / 3)).toBeLessThan(0.2);
    expect(seeks).toBeLessThan(WANTED * 10);
    expect(read).toBeLessThan(COUNT / 2);
  });
});

describe("the statistics of three shards", () => {
  const COUNT = 12_000;
  const index = definition(["skewed"]);
  const documentOf = (i: number): ValueObject => ({
    n: i,
    state: i % 10 === 0 ? "closed" : "open",
    owner: i % 3000,
    skewed: i % 2 === 0 ? -1 : i % 4 === 1 ? -2 : i,
    nested: { half: i % 2 },
    tags: ["all", `t${i % 20}`],
    url: `${"https://example.com/".repeat(10)}${i}`,
    ...(i % 4 === 0 && { rare: true }),
  });
  const rigs = [0, 1, 2].map(() => new Rig(index));
  for (const rig of rigs) rig.build(0);
  for (let i = 0; i < COUNT; i++) rigs[Math.floor(i / 7) % 3]?.write(`k${i}`, documentOf(i));
  const wanted = [["skewed"], ["tags[*]"], ["state", "nested.half"]].map((paths) => ({ paths }));
  const shards = rigs.map(({ shard }) => ({
    documents: shard.state.count,
    bytes: shard.state.bytes,
    indexes: shard.indexes.map(countsOf),
    ...finish(sampleOf(disk, shard, { documents: 334, wanted })),
  }));
  const statistics = statisticsFrom(finish(mergeSamples(shards, [{ ...index, ready: true }])), shards);
  const of = (...paths: string[]) => statistics.distributionOf(paths) as Distribution;
  const having = (paths: string[], ...values: Value[]) => COUNT * shareOfValue(of(...paths), statisticsKey(...values));
  const between = (path: string, from: Value, to: Value) =>
    COUNT * shareOfRange(of(path), { from: statisticsKey(from), to: statisticsKey(to) });

  test.each([
    { name: "the documents", got: () => statistics.documents, low: COUNT, high: COUNT },
    { name: "a common value", got: () => having(["state"], "open"), low: 10_000, high: 11_500 },
    { name: "a value that never occurs", got: () => having(["state"], "lost"), low: 0, high: 15 },
    { name: "one of many even values", got: () => having(["owner"], 7), low: 2, high: 8 },
    { name: "the second of two skewed values", got: () => having(["skewed"], -2), low: 2400, high: 3600 },
    { name: "a rare value beside those", got: () => having(["skewed"], 3), low: 0.5, high: 2 },
    { name: "a missing attribute", got: () => having(["rare"], null), low: 8400, high: 9600 },
    { name: "a nested attribute", got: () => having(["nested.half"], 1), low: 5300, high: 6700 },
    { name: "an element of every array", got: () => having(["tags[*]"], "all"), low: COUNT - 1, high: COUNT + 1 },
    {
      name: "values that never go together",
      got: () => having(["state", "nested.half"], "closed", 1),
      low: 0,
      high: 15,
    },
    { name: "long values that start alike", got: () => of("url").distinct, low: 11_000, high: COUNT + 1 },
    { name: "a wide range", got: () => between("n", 3000, 9000), low: 5300, high: 6700 },
    { name: "a narrow range", got: () => between("n", 5000, 5020), low: 5, high: 80 },
    {
      name: "an index's different values",
      got: () => statistics.indexes.get(index.id)?.distinct,
      low: 2300,
      high: 3700,
    },
  ])("estimate $name", ({ got, low, high }) => {
    expect(got()).toBeGreaterThanOrEqual(low);
    expect(got()).toBeLessThanOrEqual(high);
  });

  test("add up an index's different values if they decide the shard, however few of them were sampled", () => {
    const column = { paths: ["skewed"], keys: ["a", "b"], counts: [150, 150], weights: [2000, 2000] };
    const clustered = shards.map((shard) => ({ ...shard, columns: [column] }));
    const distinctIf = (placingPath?: string) =>
      finish(mergeSamples(clustered, [{ ...index, ready: true }], placingPath)).distributions.get("skewed")?.distinct;
    expect(distinctIf("skewed")).toBeGreaterThan(1800);
    expect(distinctIf(undefined)).toBeLessThan(1200);
  });

  test("name no frequent values where all are as common", () => {
    expect([of("owner").frequent.size, of("n").frequent.size]).toEqual([0, 0]);
  });
});
