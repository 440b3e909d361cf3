import { expect, test } from "vitest";
import { parseInSlices } from "../../../common/values/json-slices.ts";

function parse(text: string, sliceLength: number): unknown {
  for (const steps = parseInSlices(text, { sliceLength, uniqueNames: true }); ; ) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

const SLICE_LENGTHS = [1, 8, 1000];

test.each([
  '{"a":1,"a":1}',
  '{"a":{},"b":2,"\\u0061":[]}',
  '[[],{"x":[{"a":null,"a":{"b":1}}]}]',
  '{"__proto__":1,"__proto__":2}',
  '{"1":9007199254740993,"1":0}',
])("%s is refused", (text) => {
  for (const length of SLICE_LENGTHS) expect(() => parse(text, length)).toThrow("two attributes with the same name");
});

test.each(["0", "{ }", "[[],{},[{}]]", '{"a":{"a":"{\\"a\\":1,\\"a\\":2}"},"A":[1,{"a":1}],"__proto__":{"a":[]}}'])(
  "%s is taken",
  (text) => {
    for (const length of SLICE_LENGTHS) expect(parse(text, length)).toEqual(JSON.parse(text));
  },
);
