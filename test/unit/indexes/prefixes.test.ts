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
  if (syntax === "text") return toText(value).startsWith(toText(argument));
  const [name, ...rest] =
    syntax === "plain"
      ? ["STARTS_WITH"]
      : [syntax.startsWith("like") ? "LIKE" : "REGEX_TEST", syntax.endsWith("AnyCase")];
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

test.each<PrefixSyntax>(["plain", "text", "like", "likeAnyCase"])(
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
        const argument = !syntax.startsWith("like")
          ? text
          : (spelling === 0 ? text.replace(/[%_\\]/g, "\\$&") : text) + end;
        if (!matches(value, argument, syntax)) return true;
        matched++;
        return isInRanges(value, argument, syntax);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 5000 });
    expect(matched).toBeGreaterThan(1000);
  },
);

test.each<PrefixSyntax>(["regex", "regexAnyCase"])("every value that matches a %s is in its ranges", (syntax) => {
  const part = fc.constantFrom(
    ..."a a b b B 1 t 😀 . ? * + | ( ) $ {0} (?i) (?:a|b) [(] \\( \\. \\d \\Q\\E".split(" "),
  );
  const texts = fc.string({ unit: fc.constantFrom(..."abB1.(😀"), maxLength: 3 });
  let narrowed = 0;
  const property = fc.property(
    fc.string({ unit: part, maxLength: 4 }),
    fc.array(texts, { minLength: 30 }),
    (rest, some) => {
      const matching = [...some, 1, 11.5, true, null].filter((value) => matches(value, `^${rest}`, syntax));
      if (matching.length > 0 && rangesOfPrefix(`^${rest}`, syntax) !== undefined) narrowed++;
      return matching.every((value) => isInRanges(value, `^${rest}`, syntax));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 3000 });
  expect(narrowed).toBeGreaterThan(100);
});

test.each(["likeAnyCase", "regexAnyCase"] as const)(
  "in a %s, each character that is an ASCII one in another case is in that one's ranges",
  (syntax) => {
    const all = Array.from({ length: 0x10000 }, (_, code) => String.fromCharCode(code));
    const likeAscii = all.filter((character) => /[ -~]/iu.test(character));
    for (const ascii of all.slice(0x20, 0x7f)) {
      const pattern = syntax === "likeAnyCase" ? `${ascii}%` : `^${ascii}`;
      for (const other of likeAscii.filter((each) => matches(each, pattern, syntax)))
        expect(isInRanges(other, pattern, syntax), `${other} for ${ascii}`).toBe(true);
    }
  },
);

test.each<[Value, Value, PrefixSyntax, boolean]>([
  ["jpa", "job%", "like", false],
  ["joa", "job%", "likeAnyCase", false],
  [7, "job%", "like", false],
  ["joa", "^job(1|2)\\d+", "regex", false],
  ["a-b", "^a\\.b", "regex", false],
  [120, "12", "plain", false],
  ["c", ["a", "b"], "plain", false],
])("%j in the ranges of %j, %s: %s", (value, argument, syntax, want) => {
  expect(isInRanges(value, argument, syntax)).toBe(want);
});

test("a long pattern is not cut between a backslash and what it escapes", () => {
  const start = "x".repeat(255);
  expect(isInRanges(`${start}%y`, `${start}\\%%`, "like")).toBe(true);
});
