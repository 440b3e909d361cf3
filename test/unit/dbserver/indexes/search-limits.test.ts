import { expect, test } from "vitest";
import { parseDefinition } from "../../../../analyzers/registry.ts";
import { KiB, MiB } from "../../../../common/limits.ts";
import type { ValueObject } from "../../../../common/values/value.ts";
import { Options } from "../../../../coordinator/http/options.ts";
import { Inverter } from "../../../../indexes/inverted/build.ts";
import type { FieldRule, SearchDefinition } from "../../../../indexes/inverted/definition.ts";
import { InvertedFormat } from "../../../../indexes/inverted/format.ts";
import { readLink, readViewSettings } from "../../../../indexes/inverted/link.ts";
import { ROOT_SCOPE } from "../../../../indexes/inverted/terms.ts";
import { TokenReader } from "../../../../indexes/inverted/tokens.ts";
import { atOnce } from "../../../../indexes/segments/steps.ts";
import { rule } from "../../../support/naive-search.ts";
import { textOf } from "./rig.ts";

const identity = parseDefinition("identity", { type: "identity" });
const queryString = "FOR i IN 1..100000 FILTER i < 0 RETURN i";
const slow = parseDefinition("slow", { type: "aql", properties: { queryString } });

const listOf = <T>(length: number, item: (n: number) => T): T[] => Array.from({ length }, (_, n) => item(n));
const objectOf = <T>(size: number, value: T) => Object.fromEntries(listOf(size, (n) => [`a${n}`, value] as const));

function allFields(root: Partial<FieldRule> = {}, analyzer = identity): SearchDefinition {
  const all = rule("", [{ name: analyzer.name, features: [] }], { includeAllFields: true, arrays: "flatten", ...root });
  return { analyzers: [analyzer], root: all, primarySort: [], storedValues: [] };
}

const costly: { name: string; search: SearchDefinition; document: ValueObject; flaw: string }[] = [
  {
    name: "many fields below a huge name",
    search: allFields(),
    document: { ["n".repeat(MiB)]: objectOf(20_000, 1) },
    flaw: "64 MiB",
  },
  {
    name: "the same in a short document",
    search: allFields(),
    document: { ["n".repeat(10 * KiB)]: objectOf(5000, 1) },
    flaw: "64 MiB",
  },
  {
    name: "many list positions",
    search: allFields({ arrays: "positions" }),
    document: { a: listOf(150_000, () => 1) },
    flaw: "64 MiB",
  },
  {
    name: "one term many times below a huge name",
    search: allFields(),
    document: { ["n".repeat(MiB)]: listOf(100_000, () => 1) },
    flaw: "too much work",
  },
  {
    name: "many values for a slow query",
    search: allFields({}, slow),
    document: { a: listOf(500, () => "") },
    flaw: "too much work",
  },
];

test.each(costly)("a write is refused, and a build stops early: $name", ({ search, document, flaw }) => {
  expect(new InvertedFormat(search).flawOf(textOf("k", document))?.message).toContain(flaw);
  const [reader, inverter] = [new TokenReader(search), new Inverter()];
  inverter.enter(ROOT_SCOPE);
  atOnce(reader.read(document, inverter));
  expect(inverter.isSpent || inverter.overflow !== undefined).toBe(true);

  const fields: string[] = [];
  atOnce(reader.read({ next: 1 }, { single: (field) => fields.push(field), text: () => undefined }));
  expect(fields).not.toEqual([]);
  inverter.enter(ROOT_SCOPE);
  expect(inverter.isSpent).toBe(false);
});

test.each([
  { name: "many fields", search: allFields(), text: textOf("k", objectOf(20_000, 1)) },
  {
    name: "one value for a slow query",
    search: allFields({ includeAllFields: false, fields: [rule("a", [{ name: "slow", features: [] }])] }, slow),
    text: textOf("k", { a: "x" }),
  },
  { name: "a removal", search: allFields({}, slow), text: "" },
])("a write is accepted: $name", ({ search, text }) => {
  expect(new InvertedFormat(search).flawOf(text)).toBeUndefined();
});

test.each([
  { name: "at the limit", times: 1, length: 64 * KiB - 2, isRefused: false },
  { name: "past the limit", times: 1, length: 64 * KiB - 1, isRefused: true },
  { name: "past the limit together", times: 2, length: 40 * KiB, isRefused: true },
  { name: "too long for one string", times: 64, length: 9 * MiB, isRefused: true },
])("sorted and stored values $name", ({ times, length, isRefused }) => {
  const primarySort = listOf(times, () => ({ path: ["s"], descending: true }));
  const storedValues = primarySort.map(({ path }) => path);
  const format = new InvertedFormat({ ...allFields({ includeAllFields: false }), primarySort, storedValues });
  const text = textOf("k", { s: "x".repeat(length) });
  expect(format.flawOf(text)?.message.includes("primary sort") ?? false).toBe(isRefused);
  expect(format.orderOf(text) === format.orderOf(textOf("k", {}))).toBe(isRefused);
  expect(format.keptOf(text)).toBe("");
});

const names = (count: number): string[] => listOf(count, (n) => `analyzer${n}`);

test("a link may have the most analyzers for the most fields", () => {
  const link = { analyzers: names(32), fields: objectOf(1024, {}) };
  expect(readLink(new Options(link))).toMatchObject(link);
});

test.each([
  { name: "too many analyzers", link: { fields: { a: { analyzers: names(33) } } }, error: "at most 32 names" },
  {
    name: "too many fields in all",
    link: { fields: objectOf(32, { nested: objectOf(32, {}) }) },
    error: "at most 1024 fields",
  },
])("a link is refused with $name", ({ link, error }) => {
  expect(() => readLink(new Options(link as ValueObject))).toThrow(error);
});

test("a primary sort has each attribute only once", () => {
  const primarySort = [true, false].map((asc) => ({ field: "s", asc }));
  expect(() => readViewSettings(new Options({ primarySort }))).toThrow("only once");
});
