/** Random values for property tests, drawn so that equal and nearly equal ones are common. */
import fc from "fast-check";
import { fromDouble } from "../../aql/casts.ts";
import { assign, type Value, type ValueObject } from "../../common/values/value.ts";

const TRICKY_CHARACTERS = [..."aAbeEsS1²  \u00a0_-,\"'’éÉ\u0301\u0308ßæﬁЯя电\u0000\u00ad\ue000\uffff😀", "\ud83d"];
const EDGES = [0, 1, 255, 256, 2 ** 32, 2 ** 53 - 1, 2 ** 64, 1e300, Number.MAX_VALUE, Number.MIN_VALUE, 0.5, 255.5];

export const strings: fc.Arbitrary<string> = fc.string({ unit: fc.constantFrom(...TRICKY_CHARACTERS), maxLength: 4 });

export const numbers: fc.Arbitrary<number | bigint> = fc.oneof(
  fc.integer({ min: -3, max: 3 }),
  fc.constantFrom(...EDGES, ...EDGES.map((edge) => 0 - edge)),
  fc.double({ min: -1000, max: 1000, noNaN: true }).map((number) => number + 0),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => fromDouble(number) ?? 0),
  fc.constantFrom(2n ** 53n, 2n ** 53n + 1n, -(2n ** 53n) - 1n, 2n ** 60n, -(2n ** 63n), 2n ** 64n - 1n),
);

export function objectOf(members: readonly (readonly [string, Value])[]): ValueObject {
  const object: ValueObject = {};
  for (const [name, value] of members) assign(object, name, value);
  return object;
}

export function valuesOver(leaves: fc.Arbitrary<Value>): fc.Arbitrary<Value> {
  const names = fc.constantFrom("a", "A", "b", "", "1", "__proto__", "constructor", "toJSON");
  return fc.letrec<{ value: Value }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      { arbitrary: leaves, weight: 2 },
      fc.array(tie("value"), { maxLength: 3 }),
      fc.array(fc.tuple(names, tie("value")), { maxLength: 3 }).map(objectOf),
    ),
  })).value;
}

export const scalars: fc.Arbitrary<Value> = fc.oneof(fc.constantFrom(null, null, false, true), numbers, strings);
export const values: fc.Arbitrary<Value> = valuesOver(scalars);
