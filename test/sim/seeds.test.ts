import { readFileSync } from "node:fs";
import { transform } from "esbuild";
import { expect, test } from "vitest";
import { SABOTAGES } from "./sabotage.ts";
import { simulate } from "./simulate.ts";

// A failing seed is replayed with `npm run sim -- --seed N`.
test.each(Array.from({ length: 60 }, (_, i) => i + 1))("seed %i keeps every promise", async (seed) => {
  await expect(simulate(seed)).resolves.toMatchObject({ events: expect.any(Number) });
});

test.each([
  { seed: 2170, story: "a transaction reads what was truncated between its start and a reshard's switch" },
  { seed: 2596, story: "a transaction writes what was truncated between its start and a reshard's switch" },
  { seed: 2363, story: "a branch is restored on a leader that has heard first of a global index's drop" },
  { seed: 8377, story: "a prepared transaction is applied after its collection's drop" },
])("$story", async ({ seed }) => {
  await expect(simulate(seed)).resolves.toMatchObject({ events: expect.any(Number) });
});

test("a seed replays exactly", async () => {
  const traces: string[][] = [[], []];
  for (const trace of traces) for (const seed of [6, 7]) await simulate(seed, (line) => trace.push(line));
  expect(traces[0]?.length).toBeGreaterThan(100);
  expect(traces[1]).toEqual(traces[0]);
});

test.each(SABOTAGES)("the bug $name can still be planted", async ({ file, find, replace }) => {
  const source = readFileSync(new URL(`../../${file}`, import.meta.url), "utf8");
  expect(source.split(find)).toHaveLength(2);
  await expect(transform(source.replace(find, replace), { loader: "ts" })).resolves.toHaveProperty("code");
});

test("a takeover stops waiting for a lagging copy that leaves its group", async () => {
  await expect(simulate(5402)).resolves.toMatchObject({ events: expect.any(Number) });
});
