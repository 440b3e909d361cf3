import fc from "fast-check";
import { expect, test } from "vitest";
import { findAggregate } from "../../../aql/aggregates.ts";
import type { WindowFrame } from "../../../aql/query.ts";
import { windowValues } from "../../../aql/window.ts";
import type { Value } from "../../../common/values/value.ts";
import { Recorder } from "./language/harness.ts";

const AGGREGATES = ["LENGTH", "SUM", "MIN", "MAX", "VARIANCE_SAMPLE", "BIT_XOR", "PUSH", "UNIQUE", "COUNT_DISTINCT"];

function range(preceding: number | string, following: number | string): WindowFrame {
  return { kind: "range", value: { kind: "variable", variable: 0 }, preceding, following };
}

function run(frame: WindowFrame, aggregates: string[], values: Value[], context = new Recorder()): Value[][] {
  const args = values.map((value) => aggregates.map(() => value));
  return [...windowValues(frame, aggregates, values, args, context)];
}

function aggregated(values: readonly Value[]): Value[] {
  return AGGREGATES.map((name) => {
    const accumulator = findAggregate(name)?.start();
    for (const value of values) accumulator?.add(value);
    return accumulator?.result() as Value;
  });
}

const reach = fc.integer({ min: 0, max: 15 });
const numbers = fc.array(fc.integer({ min: 0, max: 60 }), { maxLength: 60, size: "max" });

test("a frame of rows gives what aggregating each frame anew would", () => {
  const bound = fc.oneof(reach, fc.constant("unbounded" as const));
  const rows = (given: number | "unbounded"): number => (given === "unbounded" ? Number.POSITIVE_INFINITY : given);
  const property = fc.property(numbers, bound, bound, (values, preceding, following) => {
    const frames = values.map((_, row) =>
      values.filter((_, at) => row - at <= rows(preceding) && at - row <= rows(following)),
    );
    expect(run({ kind: "rows", preceding, following }, AGGREGATES, values)).toEqual(frames.map(aggregated));
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("a frame of values gives what aggregating each frame anew would", () => {
  const property = fc.property(numbers, reach, reach, (unsorted, preceding, following) => {
    const values = unsorted.toSorted((a, b) => a - b);
    const frames = values.map((own) => values.filter((other) => own - other <= preceding && other - own <= following));
    expect(run(range(preceding, following), AGGREGATES, values)).toEqual(frames.map(aggregated));
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("a row whose value is no number gets nulls and a warning, and is in no frame", () => {
  const context = new Recorder();
  expect(run(range(5, 5), ["LENGTH"], [null, 1, 2, "3"], context)).toEqual([[null], [2], [2], [null]]);
  expect(context.warnings).toEqual([1561, 1561]);
});

test("a frame of months may step back, since a month before 31 March is 3 March", () => {
  const days = ["2021-03-01", "2021-03-02", "2021-03-31", "2021-04-01"].map((day) => Date.parse(day));
  expect(run(range("P1M", "P0D"), ["LENGTH"], days)).toEqual([[1], [2], [1], [4]]);
});

test.each([
  { preceding: "unbounded", following: 0 },
  { preceding: 0, following: "unbounded" },
  { preceding: "unbounded", following: "unbounded" },
  { preceding: 500, following: 500 },
] as const)("with $preceding before and $following after, each row is gone through at most twice", (bounds) => {
  const context = new Recorder();
  const values = Array.from({ length: 5000 }, (_, n) => n);
  expect(run({ kind: "rows", ...bounds }, ["SUM"], values, context)).toHaveLength(values.length);
  expect(context.spentBytes).toBeLessThanOrEqual(2 * 16 * values.length);
});
