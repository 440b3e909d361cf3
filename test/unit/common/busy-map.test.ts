import fc from "fast-check";
import { expect, test } from "vitest";
import { BusyMap } from "../../../common/busy-map.ts";

test.each([
  { name: "few entries, so that it is renewed many times", keys: 40 },
  { name: "too many entries to be renewed", keys: 2000 },
])("a busy map agrees with a Map, in its order too, with $name", ({ keys }) => {
  const [map, model] = [new BusyMap<number, number>(), new Map<number, number>()];
  const disagreements: number[] = [];
  const steps = fc.sample(fc.noBias(fc.tuple(fc.boolean(), fc.nat(keys))), { numRuns: 10_000, seed: 1 });
  for (const [step, [sets, key]] of steps.entries()) {
    const [seen, wanted] = [map, model].map((each) => {
      const deleted = sets ? void each.set(key, step) : each.delete(key);
      return [deleted, each.has(key), each.get(key + 1), each.size].join();
    });
    if (seen !== wanted) disagreements.push(step);
  }
  expect(disagreements).toEqual([]);
  expect([[...map.keys()], [...map.values()]]).toEqual([[...model.keys()], [...model.values()]]);
});

test("a loop over a busy map does not meet what it has deleted", () => {
  const map = new BusyMap<number, number>();
  for (let key = 0; key < 1000; key++) map.set(key, key);
  const met: number[] = [];
  for (const key of map.keys()) {
    met.push(key);
    map.delete(key);
    map.delete(key + 1);
  }
  expect(met).toEqual(Array.from({ length: 500 }, (_, i) => 2 * i));
});
