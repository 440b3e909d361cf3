import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { CompiledFragments } from "../../../dbserver/read/compiled.ts";

function fragmentWith(attribute: string): Buffer {
  const outputs = [{ variable: 0, attributes: [attribute] }];
  return Buffer.from(JSON.stringify({ body: { scope: 0, operators: [] }, inputs: [], outputs, width: 1 }));
}

test("a fragment is compiled once, even if the bytes that it came in are overwritten", () => {
  const [fragments, first] = [new CompiledFragments(), fragmentWith("name")];
  const compiled = fragments.get(first);
  first.fill(0);
  expect(fragments.get(fragmentWith("name"))).toBe(compiled);
});

test("two fragments with one checksum are told apart", () => {
  const [fragments, names] = [new CompiledFragments(), ["plumless", "buckeroo"]];
  expect(new Set(names.map((name) => crc32(fragmentWith(name)))).size).toBe(1);
  expect(names.map((name) => fragments.get(fragmentWith(name)).fragment.outputs[0]?.attributes?.[0])).toEqual(names);
});
