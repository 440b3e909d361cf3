import { expect, test } from "vitest";
import { checkParameters } from "../../../../aql/analysis/analyze.ts";
import { describeParsed } from "../../../../aql/syntax/describe.ts";
import { parse } from "../../../../aql/syntax/parse.ts";
import { LIMITS } from "./harness.ts";

test.each([
  { text: "FOR a IN @@from FILTER a.@name == @value RETURN a", collections: [], bindVars: ["@from", "name", "value"] },
  { text: "WITH w FOR a IN one FOR b IN a REMOVE b IN two RETURN OLD", collections: ["w", "one", "two"], bindVars: [] },
  { text: "LET a = (FOR b IN [] RETURN b) RETURN [a, b]", collections: ["b"], bindVars: [] },
  { text: "FOR v IN ANY @s edges FOR w IN ANY v GRAPH g RETURN w", collections: ["edges"], bindVars: ["s"] },
])("the names in $text", ({ text, collections, bindVars }) => {
  expect(describeParsed(parse(text, LIMITS))).toMatchObject({ collections, bindVars });
});

test("the tree is described as it was written, with nothing folded", () => {
  const value = (number: number) => ({ type: "value", value: number });
  const sum = { type: "plus", subNodes: [value(1), value(2)] };
  const statements = [
    { type: "let", subNodes: [{ type: "variable", name: "a", id: 0 }, sum] },
    { type: "return", subNodes: [{ type: "reference", name: "a", id: 0, subqueryReference: false }] },
  ];
  expect(describeParsed(parse("LET a = 1 + 2 RETURN a", LIMITS)).ast).toEqual([{ type: "root", subNodes: statements }]);
});

test("bind parameters that are no object are refused", () => {
  expect(() => checkParameters(parse("RETURN 1", LIMITS), [])).toThrow(expect.objectContaining({ errorNum: 1550 }));
});
