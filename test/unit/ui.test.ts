/** The parts of the web UI that need no browser. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { faultInQuery } from "../../ui/editor/position.ts";
import { formatBytes, prettyJson } from "../../ui/widgets/format.ts";

const faults = [
  {
    marked: "FOR d IN c\n  FILTER «LIMIT» 1",
    message: "syntax error, unexpected LIMIT near 'LIMIT 1' at position 2:10",
  },
  { marked: "RETURN 1 «+»\n", message: "syntax error, unexpected end of query near '' at position 2:1" },
  {
    marked: "«x»' at position 9:9",
    message: "syntax error, unexpected name near 'x' at position 9:9' at position 1:1",
  },
  { marked: "/* c */ LET s = 'c' FOR d IN «c» RETURN d.c", message: "collection or view not found: c" },
  { marked: "FOR d IN c SORT d.x RETURN «x»", message: "use of unknown variable 'x' after COLLECT" },
  { marked: "RETURN «lenght»([])", message: "usage of unknown function 'LENGHT()'" },
  { marked: "FOR c IN «@@c» RETURN c", message: "no value specified for declared bind parameter '@c'" },
  { marked: "LET a = 1 LET b = a LET «a» = 2 RETURN a", message: "variable 'a' is assigned multiple times" },
  { marked: "RETURN 1", message: "bind parameter 'x' was not declared in the query" },
  { marked: "RETURN 1", message: "query killed" },
];

test.each(faults)("places the error: $message", ({ marked, message }) => {
  const query = marked.replaceAll(/[«»]/g, "");
  const fault = faultInQuery(query, message);
  const shown = fault && `${query.slice(0, fault.from)}«${query.slice(fault.from, fault.to)}»${query.slice(fault.to)}`;
  expect(shown ?? query).toBe(marked);
});

test("indenting JSON changes no value", () => {
  const wide = fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n);
  const text = fc.tuple(fc.json(), wide).map(([json, integer]) => `[${json},{"__proto__":[${integer}]}]`);
  fc.assert(
    fc.property(
      text.map((each) => parseJson(each)),
      (value) => {
        expect(parseJson(prettyJson(value))).toEqual(parseJson(stringifyJson(value)));
      },
    ),
    { seed: 1 },
  );
});

test("sizes have a unit that fits", () => {
  expect([0, 1023, 1536, 150 * 2 ** 20].map(formatBytes)).toEqual(["0 B", "1023 B", "1.5 KiB", "150 MiB"]);
});
