/** Work on long lists and large values comes in bounded steps, and gives what the plain way would. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileExpression } from "../../../aql/compile/compile.ts";
import { isIn } from "../../../aql/compile/membership.ts";
import { WeighedList, weigh } from "../../../aql/functions/cost.ts";
import type { Expression } from "../../../aql/query.ts";
import { parseSteps, piecesOf } from "../../../aql/run/json.ts";
import { Kept, Memory } from "../../../aql/run/memory.ts";
import { SortedList } from "../../../aql/run/sorted-list.ts";
import { WholeNumbers } from "../../../aql/run/values.ts";
import { type IndexRange, WHOLE_RANGE } from "../../../aql/storage.ts";
import { GiB, MiB } from "../../../common/limits.ts";
import { joinRanges } from "../../../common/storage/key-value.ts";
import { encodeIndexValue } from "../../../common/values/index-key.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { valuesEqual } from "../../../common/values/order.ts";
import type { Value } from "../../../common/values/value.ts";
import { Spans } from "../../../indexes/sorted/spans.ts";
import { values } from "../../support/values.ts";
import { analyzed, Recorder } from "./language/harness.ts";

const SEEDED = { seed: 19, numRuns: 300 };

const shuffled = (length: number): number[] => Array.from({ length }, (_, n) => (n * 7919) % length);

function sorted(list: readonly Value[]): readonly Value[] {
  const sorting = new SortedList(list);
  while (sorting.values === undefined) sorting.step();
  return sorting.values;
}

/** Counts the reads of the list's elements. */
function watched(list: Value[]): { list: Value[]; reads: number } {
  const watch = {
    reads: 0,
    list: new Proxy(list, {
      get(target, name) {
        if (name !== "length") watch.reads++;
        return Reflect.get(target, name);
      },
    }),
  };
  return watch;
}

describe("a sorted list", () => {
  test("has each value once, in the order of an index", () => {
    const property = fc.property(fc.array(values, { maxLength: 30 }), (list) => {
      expect(sorted(list).map(encodeIndexValue)).toEqual([...new Set(list.map(encodeIndexValue))].sort());
    });
    fc.assert(property, SEEDED);
  });

  test("reads little of its list in each step", () => {
    const watch = watched(shuffled(20_000));
    for (const sorting = new SortedList(watch.list); sorting.values === undefined; watch.reads = 0) {
      sorting.step();
      expect(watch.reads).toBeLessThan(500);
    }
  });
});

describe("the ranges of a look-up", () => {
  const lists = fc.array(fc.array(values, { maxLength: 4 }).map(sorted), { minLength: 1, maxLength: 3 });
  const bounds = fc.oneof(
    fc.constant(WHOLE_RANGE),
    fc.tuple(values, values).map(([from, to]) => ({ from: encodeIndexValue(from), to: `${encodeIndexValue(to)}\xff` })),
  );

  test("are all the combinations of its lists, less those that a reader skips", () => {
    const skips = fc.array(fc.option(fc.array(values, { minLength: 1, maxLength: 4 })), { maxLength: 6 });
    const property = fc.property(
      lists,
      fc.array(bounds, { maxLength: 3 }),
      fc.boolean(),
      skips,
      (fields, ranges, reverse, places) => {
        const prefixes = fields.reduce(
          (heads, list) => heads.flatMap((head) => list.map((value) => head + encodeIndexValue(value))),
          [""],
        );
        const apart = joinRanges(ranges.filter(({ from, to }) => from < to));
        let want: IndexRange[] = prefixes.flatMap((prefix) =>
          apart.map(({ from, to }) => ({ from: prefix + from, to: prefix + to })),
        );
        if (reverse) want.reverse();
        const spans = new Spans(fields, apart, reverse, new Recorder());
        for (let step = 0; want.length > 0; step++) {
          expect(spans.current).toEqual(want[0]);
          const place = places[step]?.map(encodeIndexValue).join("").concat("\0");
          if (place === undefined) spans.next();
          else spans.skipTo(place);
          want = want.filter((range, i) =>
            place === undefined ? i > 0 : reverse ? range.from < place : range.to > place,
          );
        }
        expect(spans.current).toBeUndefined();
      },
    );
    fc.assert(property, SEEDED);
  });

  test("are not made where they are skipped", () => {
    const context = new Recorder();
    const spans = new Spans([new WholeNumbers(1e15, 1), ["x", "y"]], [WHOLE_RANGE], false, context);
    spans.skipTo(encodeIndexValue(7e14) + encodeIndexValue("z"));
    expect(spans.current?.from).toBe(encodeIndexValue(7e14 + 1) + encodeIndexValue("x"));
    expect(context.spentBytes).toBeLessThan(2000);
  });
});

describe("searching a list", () => {
  test("that is long takes bounded work each time, and soon next to none", () => {
    const list = shuffled(600_000).map((n) => 2 * n);
    const context = new Recorder({}, GiB);
    for (let n = 0; n < 30; n++) {
      const { spentBytes } = context;
      expect(isIn(n, list, context)).toBe(n % 2 === 0);
      expect(context.spentBytes - spentBytes).toBeLessThanOrEqual(n < 20 ? 5 * MiB : 0);
    }
    expect([-1, 1_199_998, 1_200_000, "0"].map((value) => isIn(value, list, context))).toEqual([
      false,
      true,
      false,
      false,
    ]);
  });

  test("by its table finds what a scan does", () => {
    const property = fc.property(
      fc.array(values, { minLength: 16, maxLength: 40 }),
      fc.array(values),
      (list, others) => {
        for (const value of [...list, ...structuredClone(list), ...others])
          expect(isIn(value, list, new Recorder())).toBe(list.some((item) => valuesEqual(item, value)));
      },
    );
    fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  test.each([
    "x IN RANGE(1, 100000)",
    "x IN RANGE(1, 100000, 1)",
    "x IN @list[* RETURN CURRENT + 1]",
    "!(x NOT IN UNIQUE(@list))",
    "@list ANY == x",
    "(1..100000) ANY == x",
    "!(@list NONE == x)",
    "!(@list ALL != x)",
    "@list ANY IN [x, -1]",
    "[x] ANY IN 1..100000",
    "[x] ALL IN REVERSE(@list)",
    "(1..100000) ANY IN [x]",
    "POSITION(@list, x)",
  ])("by %s does not go through it for each row", (condition) => {
    const watch = watched(shuffled(10_000));
    const parameters: Record<string, Value> = condition.includes("@list") ? { list: watch.list } : {};
    const { statements } = analyzed(`FOR x IN [] RETURN ${condition}`, parameters);
    const evaluate = compileExpression((statements.at(-1) as { value: Expression }).value);
    const kept = new Kept(new Memory(GiB, "the test's"));
    const context = Object.assign(new Recorder(parameters), { kept: () => kept });
    for (let x = 9000; x < 9020; x++) evaluate([x], context);
    context.spentBytes = watch.reads = 0;
    expect([evaluate([9999], context), evaluate([0.5], context)]).toEqual([true, false]);
    expect(context.spentBytes + watch.reads).toBeLessThan(1000);
  });
});

describe("a large value", () => {
  test("is written in pieces that make up its JSON", () => {
    const property = fc.property(values, fc.integer({ min: 0, max: 400 }), (value, pieceBytes) => {
      expect([...piecesOf(value, pieceBytes)].join("")).toBe(stringifyJson(value));
    });
    fc.assert(property, SEEDED);
  });

  test("has no long piece, however it is nested", () => {
    const value = { a: [[shuffled(50_000)], Object.fromEntries(shuffled(50_000).map((n) => [`k${n}`, n]))] };
    expect(Math.max(...Array.from(piecesOf(value, 16_000), ({ length }) => length))).toBeLessThan(20_000);
  });

  test("that is a wide object is weighed and written as any other, once it has been parsed in steps", () => {
    const wide = Object.fromEntries(shuffled(60_000).map((n) => [`k${n}`.padEnd(40, "x"), n % 1000 ? n : { n: [n] }]));
    const text = stringifyJson([0, { wide, after: "é" }]);
    const steps = parseSteps(text);
    let step = steps.next();
    while (!step.done) step = steps.next();
    const pieces = [...piecesOf(step.value)];
    expect(weigh(step.value)).toBe(weigh(JSON.parse(text)));
    expect([pieces.join("") === text, pieces.includes(stringifyJson(wide))]).toEqual([true, true]);
  });

  test("that was weighed as it grew is not gone through again", () => {
    const [list, watch] = [new WeighedList(), watched([1, 2])];
    for (let n = 0; n < 1000; n++) list.push(watch.list);
    const items = list.finish();
    watch.reads = 0;
    const bytes = weigh(items);
    expect(watch.reads).toBe(0);
    expect(bytes).toBe(weigh([...items]));
  });
});
