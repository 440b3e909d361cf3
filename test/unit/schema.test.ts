import { expect, test } from "vitest";
import { compileSchema } from "../../common/documents/schema.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";

/** Each level refers to the next one twice, so following every reference would take 2^60 steps. */
const doubling: ValueObject = { d60: {} };
for (let level = 0; level < 60; level++) {
  const next = { $ref: `#/definitions/d${level + 1}` };
  doubling[`d${level}`] = { allOf: [next, next] };
}

const WIDE = 2n ** 60n;

interface Case {
  readonly name: string;
  /** The rule for the attribute `a`. */
  readonly rule: ValueObject;
  readonly definitions?: ValueObject;
  readonly valid: readonly Value[];
  readonly invalid: readonly Value[];
}

const cases: readonly Case[] = [
  { name: "draft 4's boolean bounds", rule: { minimum: 1, exclusiveMinimum: true }, valid: [2], invalid: [1] },
  { name: "64-bit integers", rule: { type: "integer", minimum: 2n ** 60n }, valid: [2n ** 63n], invalid: [1.5, 1] },
  { name: "a wide minimum is exact", rule: { minimum: WIDE + 1n }, valid: [WIDE + 1n], invalid: [WIDE, 2 ** 60] },
  {
    name: "so is a wide maximum, in a list too",
    rule: { items: { maximum: WIDE + 1n, exclusiveMaximum: true } },
    valid: [[WIDE]],
    invalid: [[WIDE, WIDE + 1n]],
  },
  {
    name: "and a wide enum",
    rule: { enum: [WIDE, [WIDE]] },
    valid: [2 ** 60, [WIDE]],
    invalid: [WIDE + 1n, [WIDE + 1n]],
  },
  { name: "wide multiples", rule: { multipleOf: 2 }, valid: [WIDE + 2n, 4], invalid: [WIDE + 1n, 3, 0.5] },
  { name: "multiples of a fraction", rule: { multipleOf: 0.5 }, valid: [1.5, 2, WIDE + 1n], invalid: [0.75] },
  {
    name: "wide items that differ only in their last digit",
    rule: { uniqueItems: true },
    valid: [[{ id: WIDE }, { id: WIDE + 1n }]],
    invalid: [[WIDE, 2 ** 60]],
  },
  { name: "inherited names are absent", rule: { required: ["toString"] }, valid: [{ toString: 1 }], invalid: [{}] },
  { name: "enum", rule: { enum: [{ x: 1, y: 2 }] }, valid: [{ y: 2, x: 1 }], invalid: [{ valueOf: 1, y: 2 }] },
  {
    name: "uniqueItems on a long array",
    rule: { uniqueItems: true },
    valid: [[1, "1"], Array.from({ length: 100_000 }, (_, n) => ({ n }))],
    invalid: [[{ x: 1 }, { x: 1 }]],
  },
  {
    name: "patterns match anywhere, and each is its own",
    rule: { allOf: [{ pattern: "b" }, { pattern: "\\u0063$" }] },
    valid: ["abc"],
    invalid: ["ab", "c"],
  },
  {
    name: "the format date-time",
    rule: { format: "date-time" },
    valid: ["2024-02-29T08:30:06.283Z", "0001-01-01t00:00:00+02:00", "1998-12-31T15:59:60-08:00", 12],
    invalid: [
      "2023-02-29T08:30:06Z",
      "2024-13-01T00:00:00Z",
      "2024-01-01",
      "2024-01-01T00:00:00",
      "1998-12-31T23:58:60Z",
    ],
  },
  {
    name: "the format email",
    rule: { format: "email" },
    valid: ["ada.l+x@example.com", '"a @\\"b"@[127.0.0.1]', `${"a.".repeat(1e6)}a@b`],
    invalid: ["ada", "@b", "a@", ".a@b", "a.@b", "a..b@c", "a b@c", "a@b@c", '"a"b"@c'],
  },
  {
    name: "the format hostname",
    rule: { format: "hostname" },
    valid: ["example.com", "1-a", "a".repeat(63)],
    invalid: ["", "-a", "a-.b", "a_b", "a..b", "a".repeat(64), `${"a.".repeat(127)}a`],
  },
  { name: "the format ipv4", rule: { format: "ipv4" }, valid: ["10.0.0.1"], invalid: ["256.0.0.1", "1.2.3", "::1"] },
  {
    name: "the format ipv6",
    rule: { format: "ipv6" },
    valid: ["::1", "::ffff:1.2.3.4"],
    invalid: ["1::2::3", "::1%a"],
  },
  {
    name: "the format uri",
    rule: { format: "uri" },
    valid: ["https://u:p@example.com:80/a%20b?c=d#e", "urn:a:b", "ldap://[2001:db8::7]/c", "file:///a"],
    invalid: ["//example.com", "a", "http://a b", "http://a/%2", "http://a:b/", "http://[a]/", "a:b#c#d", "a:é"],
  },
  { name: "a format that draft 4 lacks", rule: { format: "uuid" }, valid: ["anything"], invalid: [] },
  { name: "a format named like a method", rule: { format: "hasOwnProperty" }, valid: ["anything"], invalid: [] },
  { name: "patterns never backtrack", rule: { pattern: "^(a+)+$" }, valid: ["aa"], invalid: [`${"a".repeat(200)}!`] },
  {
    name: "a recursive rule follows the document",
    rule: { $ref: "#/definitions/tree" },
    definitions: { tree: { type: "array", items: { $ref: "#/definitions/tree" } } },
    valid: [[[], [[]]], Array.from({ length: 50_000 }, () => [])],
    invalid: [[[1]]],
  },
  { name: "endless recursion fails", rule: { allOf: [{ $ref: "#/properties/a" }] }, valid: [], invalid: [1] },
  {
    name: "exponential work fails",
    rule: { $ref: "#/definitions/d0" },
    definitions: doubling,
    valid: [],
    invalid: [1],
  },
];

test.each(cases)("$name", ({ rule, definitions = {}, valid, invalid }) => {
  const validate = compileSchema({ properties: { a: rule }, definitions });
  expect(valid.map((a) => validate({ a }))).toEqual(valid.map(() => true));
  expect(invalid.map((a) => validate({ a }))).toEqual(invalid.map(() => false));
});

test("a rule cannot choose another draft, or ask for a promise", () => {
  const validate = compileSchema({ $schema: "http://json-schema.org/draft-07/schema#", $async: true, required: ["a"] });
  expect([validate({ a: 1 }), validate({})]).toEqual([true, false]);
});

test.each<{ name: string; rule: ValueObject }>([
  { name: "an unknown type", rule: { type: "colour" } },
  { name: "a malformed pattern", rule: { pattern: "(" } },
  { name: "a remote reference", rule: { $ref: "http://127.0.0.1:1/schema.json" } },
  { name: "a reference to itself", rule: { $ref: "#/definitions/a", definitions: { a: { $ref: "#/definitions/a" } } } },
])("$name is a bad rule", ({ rule }) => {
  expect(() => compileSchema(rule)).toThrow(expect.objectContaining({ errorNum: 1621 }));
});
