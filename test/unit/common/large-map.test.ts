import fc from "fast-check";
import { expect, test } from "vitest";
import { LargeMap, LargeSet } from "../../../common/large-map.ts";

const KEYS = 100_000;

test("a large map agrees with a Map before, while and after it splits", () => {
  const [map, set, model] = [new LargeMap<number>(), new LargeSet(), new Map<string, number>()];
  const disagreements: string[] = [];
  const numbers = fc.sample(fc.noBias(fc.nat(KEYS)), { numRuns: 2 * KEYS, seed: 1 });
  for (const [step, number] of numbers.entries()) {
    const key = number % 2 === 0 ? `${number} and the same ending` : `ключ ${number}`;
    const isKnown = model.has(key);
    const seen = [map.get(key), map.has(key), set.has(key), map.set(key, step), set.add(key), map.size];
    const wanted = [model.get(key), isKnown, isKnown, !isKnown, !isKnown, model.set(key, step).size];
    if (seen.some((answer, i) => answer !== wanted[i])) disagreements.push(`step ${step}, ${key}: ${seen}`);
  }
  expect(disagreements).toEqual([]);
  expect(map.size).toBeGreaterThan(0.8 * KEYS);
});
