/** The encoding of spilled entries, and the merges of sorted runs and of groups. Whole queries are in test/api/spilling.test.ts. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { type AggregateFunction, findAggregate } from "../../../aql/aggregates.ts";
import { Memory } from "../../../aql/run/memory.ts";
import { Run } from "../../../aql/run/run.ts";
import { compareKeys } from "../../../aql/run/sorter.ts";
import type { Entries, Entry } from "../../../aql/run/spill/blocks.ts";
import { type Group, SpilledGroups } from "../../../aql/run/spill/groups.ts";
import { SortedRuns } from "../../../aql/run/spill/sorted-runs.ts";
import { isWait } from "../../../aql/run/work.ts";
import { GiB, KiB } from "../../../common/limits.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import type { SpillSpace } from "../../../common/storage/spill-space.ts";
import { stringifyLosslessly } from "../../../common/values/json.ts";
import { valueKey } from "../../../common/values/order.ts";
import type { Value } from "../../../common/values/value.ts";
import { spillSpaceInMemory } from "../../support/spill-space.ts";
import { scalars, values, valuesOver } from "../../support/values.ts";

const SEEDED = { seed: 1, numRuns: 200 };
const quiet = { debug() {}, info() {}, warn() {}, error() {} };
const settings = { failOnWarning: false, maxWarnings: 0, profiles: false };

function runWith(limitBytes: number, space: SpillSpace = spillSpaceInMemory(GiB)): Run {
  return new Run(systemRuntime(quiet), {}, settings, new Memory(limitBytes, "the test's", undefined, space));
}

async function drive(items: Entries): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const item of items) {
    if (isWait(item)) await item;
    else if (Array.isArray(item)) entries.push(item);
  }
  return entries;
}

async function roundTrip(entries: Entry[], run = runWith(GiB)): Promise<Entry[]> {
  const runs = new SortedRuns(run, () => 0);
  await drive(runs.add(entries));
  return drive(runs.merged());
}

/** Doubles that JSON would write as it writes a bigint, and text that only looks like one. */
const wide = fc.constantFrom(2 ** 53, 2 ** 60, -(2 ** 62), 1e18, 1e19, 1e20, 2n ** 60n, "[1152921504606846976]");

test("every value comes back as it was, with its type and the order of its attributes", async () => {
  const entries = fc.array(fc.array(valuesOver(fc.oneof(scalars, wide)), { maxLength: 3 }), { maxLength: 40 });
  const comesBack = async (given: Entry[]): Promise<void> => {
    const back = await roundTrip(given, runWith(64 * KiB));
    expect(back).toEqual(given);
    expect(stringifyLosslessly(back)).toBe(stringifyLosslessly(given));
  };
  await fc.assert(fc.asyncProperty(entries, comesBack), SEEDED);
});

test("so does one that is written and read in pieces", async () => {
  const long = Array.from({ length: 60_000 }, (_, i) => [i, 2 ** 60, 2n ** 63n + BigInt(i), "é\ud83d"][i % 4] ?? null);
  const entries = [["before"], [{ long, text: "电".repeat(600_000), again: [long] }], ["after"]];
  expect(stringifyLosslessly(await roundTrip(entries))).toBe(stringifyLosslessly(entries));
});

test("runs merge into a stable sort, however they are cut and however few fit in memory", async () => {
  const compare = compareKeys([true]);
  const stretches = fc.array(fc.array(values, { maxLength: 30 }), { maxLength: 25, size: "max" });
  let rewritten = 0;
  const merges = async (keys: Entry[], limitBytes: number): Promise<void> => {
    const space = spillSpaceInMemory(GiB);
    const run = runWith(limitBytes, space);
    const runs = new SortedRuns(run, compare);
    const given = keys.map((some, i) => some.map((key, j) => [key, i, j]));
    for (const stretch of given) await drive(runs.add(stretch.toSorted(compare)));
    const { writtenBytes } = space;
    expect(await drive(runs.merged())).toEqual(given.flat().sort(compare));
    if (space.writtenBytes > writtenBytes) rewritten++;
    runs.close();
    expect([run.memory.used, space.usedBytes, space.openFiles]).toEqual([0, 0, 0]);
  };
  await fc.assert(fc.asyncProperty(stretches, fc.constantFrom(12 * KiB, 32 * KiB, GiB), merges), SEEDED);
  expect(rewritten).toBeGreaterThan(SEEDED.numRuns / 10);
});

test("groups come back as one accumulator would have them, wherever the spills fell", async () => {
  const functions = ["PUSH", "COUNT_DISTINCT", "UNIQUE", "MIN", "SORTED_UNIQUE", "COUNT", "SUM", "COUNT_DISTINCT"].map(
    (name) => findAggregate(name) as AggregateFunction,
  );
  // A long one makes its list heavier than a block.
  const value = fc.oneof(
    { arbitrary: values, weight: 5 },
    fc.nat(3).map((n) => String(n).repeat(1500)),
  );
  const row = fc.tuple(fc.constantFrom<Value>(null, 1, "a", [1], [1, null], {}, { a: null }), value);
  const stretches = fc.array(fc.array(row, { maxLength: 12 }), { maxLength: 6 });

  /** In the order of their arrival. */
  const groupsOf = (rows: readonly [Value, Value][], firstArrival: number): Group[] => {
    const groups = new Map<string, Group>();
    for (const [key, argument] of rows) {
      const accumulators = functions.map((aggregate) => aggregate.start());
      const group = groups.get(valueKey(key)) ?? { values: [key], arrival: firstArrival + groups.size, accumulators };
      groups.set(valueKey(key), group);
      for (const accumulator of group.accumulators) accumulator.add(argument);
    }
    return [...groups.values()];
  };
  const byValues = (groups: Group[]) => groups.toSorted((a, b) => compareKeys([false])(a.values, b.values));

  const comeBack = async (given: [Value, Value][][], order: "values" | "arrival"): Promise<void> => {
    const disk = new SpilledGroups(runWith(512 * KiB), 1, functions);
    for (const [i, stretch] of given.entries()) await drive(disk.add(byValues(groupsOf(stretch, 100 * i))));
    const whole = groupsOf(given.flat(), 0);
    const wanted = (order === "values" ? byValues(whole) : whole).map((group) => [
      ...group.values,
      ...group.accumulators.map((accumulator) => accumulator.result()),
    ]);
    expect((await drive(disk.results(order))).map((entry) => entry.slice(0, -1))).toEqual(wanted);
  };
  await fc.assert(fc.asyncProperty(stretches, fc.constantFrom("values", "arrival"), comeBack), SEEDED);
});

test("a changed byte fails the query, and never changes its result", async () => {
  const space = spillSpaceInMemory(GiB, undefined, (bytes) => bytes.write("8", bytes.indexOf("1234567")));
  await expect(roundTrip([[1234567]], runWith(GiB, space))).rejects.toThrow("is not what was written");
});

test("closing a query's account closes the files of its operators", async () => {
  const space = spillSpaceInMemory(GiB);
  const run = runWith(GiB, space);
  await drive(new SortedRuns(run, () => 0).add([[1]]));
  expect(space.usedBytes).toBeGreaterThan(0);
  run.memory.close();
  await expect(roundTrip([[2]], run)).rejects.toMatchObject({ errorNum: 1500 });
  expect([space.usedBytes, space.openFiles]).toEqual([0, 0]);
});
