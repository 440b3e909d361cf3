import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { elementsOf, parseJson, stringifyJson } from "../../common/values/json.ts";
import { type ParseOptions, parseInSlices, SLICE_LENGTH, stringifyInSlices } from "../../common/values/json-slices.ts";
import { assign, type Value, type ValueObject } from "../../common/values/value.ts";

const SEEDED = { seed: 20_240_312, numRuns: 2000 };
const MALFORMED = expect.objectContaining({ errorNum: 600, code: 400 });

const awkwardText = fc.string({ unit: fc.constantFrom(...'"\\,[]{}e-. é', "9007199254740993") });
const { value: values } = fc.letrec<{ value: Value }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(null, true, false),
    fc.maxSafeInteger(),
    fc.double({ min: -1e15, max: 1e15, noNaN: true }).map((number) => number + 0),
    fc.double({ min: 1e21, noNaN: true, noDefaultInfinity: true }),
    fc.bigInt(2n ** 53n, 2n ** 64n - 1n),
    fc.bigInt(-(2n ** 63n), -(2n ** 53n)),
    awkwardText,
    fc.array(tie("value")),
    fc.array(fc.tuple(fc.oneof(awkwardText, fc.constantFrom("__proto__", "toJSON")), tie("value"))).map((members) => {
      const object: ValueObject = {};
      for (const [name, value] of members) assign(object, name, value);
      return object;
    }),
  ),
}));

describe("numbers", () => {
  test.each([
    { text: "9007199254740991", want: 9007199254740991 },
    { text: "9007199254740992", want: 9007199254740992n },
    { text: "-9007199254740993", want: -9007199254740993n },
    { text: "18446744073709551615", want: 18446744073709551615n },
    { text: "18446744073709551616", want: 2 ** 64 },
    { text: "-9223372036854775808", want: -9223372036854775808n },
    { text: "-9223372036854775809", want: -(2 ** 63) },
    { text: "9007199254740994.0", want: 9007199254740994 },
    { text: "0.12345678901234568", want: 0.12345678901234568 },
    { text: "1E+300", want: 1e300 },
    { text: "1e-999", want: 0 },
    { text: '"9007199254740993"', want: "9007199254740993" },
  ])("$text", ({ text, want }) => {
    expect(parseJson(text)).toBe(want);
    for (const space of ["", " ", "\t", "\r", "\n"]) {
      expect(
        [`[${text}${space}]`, `{"a":${text}${space}}`, `[${text}${space},0]`].map((all) => parseJson(all)),
      ).toEqual([[want], { a: want }, [want, 0]]);
    }
    expect(parseJson(`{"a":[1e20,${text}]}`)).toEqual({ a: [1e20, want] });
  });
});

test.each([
  "",
  "{",
  '{"a":1,}',
  '"open',
  "1e999",
  `[-1${"0".repeat(400)}]`,
  "09007199254740993",
  "--9007199254740993",
  "9007199254740993.",
  "1e20.5",
  "{9007199254740993:1}",
])("%j is refused", (text) => {
  expect(() => parseJson(text)).toThrow(MALFORMED);
});

test("nesting is limited, and brackets in strings do not count", () => {
  expect(parseJson('[{"a":"[[[["},{}]', 2)).toEqual([{ a: "[[[[" }, {}]);
  expect(parseJson("[[]]", 2)).toEqual([[]]);
  expect(() => parseJson("[[{}]]", 2)).toThrow(/2 levels \(--max-nesting\)/);
  expect(() => parseJson("[".repeat(10_000_000), 190)).toThrow(/--max-nesting/);
});

test("with no limit, no depth overflows the stack", () => {
  let value = parseJson(`${"[".repeat(200_000)}9007199254740993${"]".repeat(200_000)}`);
  while (Array.isArray(value)) value = value[0] ?? null;
  expect(value).toBe(9007199254740993n);
});

test("__proto__ is an attribute like any other", () => {
  const text = '{"__proto__":{"__proto__":9007199254740993}}';
  expect(Object.getPrototypeOf(parseJson(text))).toBe(Object.prototype);
  expect(stringifyJson(parseJson(text))).toBe(text);
});

test("every value survives being written and read", () => {
  fc.assert(
    fc.property(values, (value) => void expect(parseJson(stringifyJson(value))).toEqual(value)),
    SEEDED,
  );
});

test("an array's elements can be parsed one by one", () => {
  fc.assert(
    fc.property(fc.array(values), (array) => {
      expect([...elementsOf(` ${stringifyJson(array)}\n`)].map((text) => parseJson(text))).toEqual(array);
    }),
    { ...SEEDED, numRuns: 300 },
  );
});

test("whole or element by element, the same texts are accepted as by JSON.parse", () => {
  const tokens = fc.constantFrom(...'[]{},:"\\-.0 ', '"a"', "e1 ", "9007199254740993");
  const accepts = (parse: () => unknown): boolean => {
    try {
      parse();
      return true;
    } catch {
      return false;
    }
  };
  fc.assert(
    fc.property(fc.string({ unit: tokens, maxLength: 5 }), (inner) => {
      const text = `[${inner}]`;
      const want = accepts(() => JSON.parse(text));
      expect(accepts(() => parseJson(text))).toBe(want);
      expect(accepts(() => [...elementsOf(text)].map((element) => parseJson(element)))).toBe(want);
    }),
    { ...SEEDED, numRuns: 10_000 },
  );
});

test("many very long attribute names are refused, and as many long values are not", () => {
  const long = Array.from({ length: 101 }, (_, i) => `${i}`.padStart(17_000, "x"));
  expect(() => parseJson(JSON.stringify(Object.fromEntries(long.map((name) => [name, 1]))))).toThrow("attribute names");
  expect(parseJson(JSON.stringify(long))).toEqual(long);
});

describe("parsing in slices", () => {
  function parsed(text: string, limits: ParseOptions): Value {
    for (const steps = parseInSlices(text, limits); ; ) {
      const { done, value } = steps.next();
      if (done) return value;
    }
  }

  function outcome(parse: () => Value): unknown {
    try {
      return stringifyJson(parse());
    } catch (error) {
      return (error as { errorNum: number }).errorNum;
    }
  }

  test("gives the value or the refusal that parsing at once does", () => {
    const damage = fc.option(fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom(...'[]{},:" \n', "")));
    const limits = fc.record({ sliceLength: fc.integer({ min: 1, max: 40 }), depth: fc.integer({ min: 1, max: 6 }) });
    const property = fc.property(values, damage, limits, (value, change, { sliceLength, depth }) => {
      const whole = stringifyJson(value);
      const [at, removed, added] = change ?? [0, 0, ""];
      const text = whole.slice(0, at % whole.length) + added + whole.slice((at % whole.length) + removed);
      expect(outcome(() => parsed(text, { sliceLength, depth }))).toBe(outcome(() => parseJson(text, depth)));
    });
    fc.assert(property, SEEDED);
  });

  function written(value: Value, omitted?: string[]): { text: string; steps: number } {
    const slices = stringifyInSlices(value, omitted);
    for (let steps = 0; ; steps++) {
      const { done, value: text } = slices.next();
      if (done) return { text, steps };
    }
  }

  test("for writing gives a value that is written as any other", () => {
    const property = fc.property(values, fc.integer({ min: 1, max: 40 }), (value, sliceLength) => {
      const { text } = written(parsed(stringifyJson(value), { sliceLength, forWriting: true }));
      expect(text).toHaveLength(stringifyJson(value).length);
      expect(stringifyJson(parseJson(text))).toBe(stringifyJson(value));
    });
    fc.assert(property, SEEDED);
  });

  test("for writing keeps one spelling and the last value of each name, and omits only at the top", () => {
    const text = String.raw`{ "_key": 1, "a": 1, "b": { "_key": [ 1.0, 2 ], "__proto__": 3 }, "\u0061": 2 }`;
    expect(written(parsed(text, { sliceLength: 4, forWriting: true }), ["_key"]).text).toBe(
      '{"a":2,"b":{"_key":[1,2],"__proto__":3}}',
    );
  });

  test("for writing lets a long value be written in many steps", () => {
    const list = Array.from({ length: 200_000 }, (_, n) => n);
    const text = JSON.stringify({ list, wide: Object.fromEntries(list.map((n) => [`k${n}`, n])) });
    const again = written(parsed(text, { forWriting: true }));
    expect(again.text === text).toBe(true);
    expect(again.steps).toBeGreaterThanOrEqual(text.length / SLICE_LENGTH);
  });

  test("adds little at each step, wherever the bulk is", () => {
    const list = Array.from({ length: 5000 }, (_, n) => n);
    const text = JSON.stringify({ a: [{ list }], b: Object.fromEntries(list.map((n) => [`k${n}`, [n]])) }, null, 1);
    const added = Array.from(parseInSlices(text, { sliceLength: 500 }), (part) => stringifyJson(part).length);
    expect(Math.max(...added)).toBeLessThan(502);
    expect(parsed(text, { sliceLength: 500 })).toEqual(JSON.parse(text));
  });
});

test("a name with an escape is not taken for one that was read before", () => {
  expect(parseJson(String.raw`{"\\":1}`)).toEqual({ "\\": 1 });
  const text = String.raw`[{"\n":1},{"\"" : [{"\ud83d":"\":","__proto__":{"\\":2}}]},{"a":1,"\u0061":2,"b":0,"a":3}]`;
  expect(stringifyJson(parseJson(text))).toBe(
    String.raw`[{"\n":1},{"\"":[{"\ud83d":"\":","__proto__":{"\\":2}}]},{"a":3,"b":0}]`,
  );
});
