import { expect, test } from "vitest";
import { checkContents } from "../../../common/documents/size.ts";
import { DEFAULT_LIMITS } from "../../../common/limits.ts";

const listOf = (count: number, make: (n: number) => string): string =>
  Array.from({ length: count }, (_, n) => make(n)).join();
const attributes = (count: number, prefix = "a"): string => listOf(count, (n) => `"${prefix}${n}":0`);

test.each([
  { name: "scalars", text: '{"a":1,"b":-2.5e3,"c":true,"d":null}', values: 6, attributes: 4 },
  { name: "strings, arrays and objects", text: '{"a":["x",[],{}]}', values: 10, attributes: 1 },
  { name: "spaces", text: ' { "a" : [ 1 , 22 ] ,\n "b" : { } } ', values: 8, attributes: 2 },
  { name: "JSON within strings", text: '{"a,\\":[":"{\\"b\\":[1,2]}\\\\"}', values: 4, attributes: 1 },
  { name: "system attributes", text: '{"_key":"k","_rev":"r","_id":"c/k","a":{"_key":1}}', values: 5, attributes: 2 },
  { name: "records", text: `{"r":[${listOf(50, () => `{${attributes(3)}}`)}]}`, values: 254, attributes: 4 },
  { name: "names that all differ", text: `{"r":[${listOf(50, (n) => `{"k${n}":0}`)}]}`, values: 154, attributes: 51 },
  { name: "wide records", text: `{"r":[${listOf(3, () => `{${attributes(150)}}`)}]}`, values: 460, attributes: 251 },
  {
    name: "a wide object around others",
    text: `{${listOf(150, (n) => `"k${n}":{"k0":0}`)}}`,
    values: 452,
    attributes: 150,
  },
])("counts $name", ({ text, values, attributes }) => {
  const messageAt = (documentValues: number, documentAttributes: number): string | undefined =>
    checkContents(text, { documentBytes: 1e6, documentValues, documentAttributes })?.message;
  expect(messageAt(values, attributes)).toBeUndefined();
  expect(messageAt(values - 1, 1e6)).toContain("--max-document-values");
  expect(messageAt(1e6, attributes - 1)).toContain("--max-document-attributes");
});

test.each([
  { name: "a million numbers", text: () => `{"a":[${listOf(1_000_000, String)}]}`, fits: true },
  { name: "200,000 records", text: () => `{"a":[${listOf(200_000, (n) => `{"at":${n},"unit":"K"}`)}]}`, fits: true },
  { name: "100,000 attributes", text: () => `{${attributes(100_000)}}`, fits: true },
  { name: "200,000 attributes", text: () => `{"a":{${attributes(200_000)}}}`, fits: false },
  { name: "a million empty objects", text: () => `{"a":[${listOf(1_000_000, () => "{}")}]}`, fits: false },
])("by default, whether $name fit is $fits", ({ text, fits }) => {
  expect(checkContents(text(), DEFAULT_LIMITS) === undefined).toBe(fits);
});
