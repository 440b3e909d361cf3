import fc from "fast-check";
import { expect, test } from "vitest";
import { toText } from "../../../aql/casts.ts";
import type { Context } from "../../../aql/context.ts";
import { findFunction } from "../../../aql/functions/registry.ts";
import { isWithin } from "../../../common/storage/key-value.ts";
import { encodeIndexValue } from "../../../common/values/index-key.ts";
import type { Value } from "../../../common/values/value.ts";
import { type PrefixSyntax, rangesOfPrefix } from "../../../indexes/prefixes.ts";

const context = { spend() {}, warn() {} } as unknown as Context;

function matches(value: Value, argument: Value, syntax: PrefixSyntax): boolean {
  const [name, ...rest] = syntax === "plain" ? ["STARTS_WITH"] : ["LIKE", syntax === "likeAnyCase"];
  return findFunction(name as string)?.call(context, [value, argument, ...rest]) === true;
}

function isInRanges(value: Value, argument: Value, syntax: PrefixSyntax): boolean {
  return rangesOfPrefix(argument, syntax)?.some((range) => isWithin(range, encodeIndexValue(value))) ?? true;
}

const unit = fc.constantFrom(..."aAbkKsSß1-. %_\\[{\0\u0301é\u212aſ中😀");
const values = fc.oneof(
  { arbitrary: fc.string({ unit, maxLength: 6 }), weight: 4 },
  {
    arbitrary: fc.constantFrom<Value>(null, true, false, -1.5, 120, 1e21, 1e-7, 2n ** 60n, [], [1], {}, { a: 1 }),
    weight: 1,
  },
);

test.each<PrefixSyntax>(["plain", "like", "likeAnyCase"])(
  "every value that matches a %s prefix is in its ranges",
  (syntax) => {
    let matched = 0;
    const property = fc.property(
      values,
      fc.nat(6),
      fc.constantFrom("%", "_%", ""),
      fc.nat(2),
      (value, length, end, spelling) => {
        const start = toText(value).slice(0, length);
        const text = [start, start.toUpperCase(), start.toLowerCase()][spelling] as string;
        const argument = syntax === "plain" ? text : (spelling === 0 ? text.replace(/[%_\\]/g, "\\$&") : text) + end;
        if (!matches(value, argument, syntax)) return true;
        matched++;
        return isInRanges(value, argument, syntax);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 5000 });
    expect(matched).toBeGreaterThan(1000);
  },
);

test("each character that is an ASCII one in another case is in that one's ranges", () => {
  const all = Array.from({ length: 0x10000 }, (_, code) => String.fromCharCode(code));
  const likeAscii = all.filter((character) => /[ -~]/iu.test(character));
  for (const ascii of all.slice(0x20, 0x7f)) {
    for (const other of likeAscii.filter((each) => matches(each, `${ascii}%`, "likeAnyCase")))
      expect(isInRanges(other, `${ascii}%`, "likeAnyCase"), `${other} for ${ascii}`).toBe(true);
  }
});

test.each<[Value, Value, PrefixSyntax, boolean]>([
  ["jpa", "job%", "like", false],
  ["joa", "job%", "likeAnyCase", false],
  [7, "job%", "like", false],
  [120, "12", "plain", false],
  ["c", ["a", "b"], "plain", false],
])("%j in the ranges of %j, %s: %s", (value, argument, syntax, want) => {
  expect(isInRanges(value, argument, syntax)).toBe(want);
});

test("a long pattern is not cut between a backslash and what it escapes", () => {
  const start = "x".repeat(255);
  expect(isInRanges(`${start}%y`, `${start}\\%%`, "like")).toBe(true);
});
