import { expect, test } from "vitest";
import { Memory } from "../../../aql/run/memory.ts";
import { ROW_SEPARATOR, readRows, writeRow } from "../../../aql/run/row-text.ts";
import { Run } from "../../../aql/run/run.ts";
import { GiB, MiB } from "../../../common/limits.ts";
import { systemRuntime } from "../../../common/runtime/system.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { Random } from "../../sim/world/random.ts";

const settings = { failOnWarning: false, maxWarnings: 0, profiles: false };
const run = new Run(systemRuntime(console), {}, settings, new Memory(GiB, "the test's"));
const PIECES = ["\t", "\n", ",\n", "]", "[0]\t", '"', "\\", "é", "😀", "\ud800", "a"];

function randomValue(random, depth = 0) {
  const text = () => Array.from({ length: random.int(0, 4) }, () => random.pick(PIECES)).join("");
  const some = () => Array.from({ length: random.int(0, 3) }, () => randomValue(random, depth + 1));
  const kinds = [text, () => null, () => random.int(-9, 9), () => 2n ** 63n + 1n];
  const containers = [some, () => Object.fromEntries(some().map((value) => [text(), value]))];
  return random.pick(depth < 3 ? [...kinds, ...containers] : kinds)();
}

async function sent(fragment, rows) {
  const texts = await Promise.all(rows.map((row) => writeRow(fragment, row, run)));
  return readRows(fragment, texts.join(ROW_SEPARATOR), run);
}

test.each([1, 2, 3, 4, 5])(
  "rows arrive as they were sent, with what is passed on as its JSON (seed %i)",
  async (seed) => {
    const random = new Random(seed);
    for (let round = 0; round < 200; round++) {
      const outputs = Array.from({ length: random.int(0, 2) }, (_, i) => ({ variable: 2 + i }));
      const passed = random.chance(0.5) ? { variable: 1 } : undefined;
      const rows = Array.from({ length: random.int(0, 4) }, (_, i) => [i, ...[1, 2, 3].map(() => randomValue(random))]);
      const want = rows.map((row) => [
        row[0],
        ...row.slice(2, 2 + outputs.length),
        ...(passed ? [stringifyJson(row[1])] : []),
      ]);
      expect(await sent({ body: { scope: 0 }, outputs, passed }, rows)).toEqual(want);
    }
  },
);

test("a row that is too large to write or read at once arrives whole", async () => {
  const large = Array.from({ length: 3 }, (_, i) => String(i).repeat(MiB));
  const fragment = { body: { scope: 0 }, outputs: [{ variable: 2 }], passed: { variable: 1 } };
  expect(await sent(fragment, [[0, large, large]])).toEqual([[0, large, JSON.stringify(large)]]);
});

test("a stored document gets its id on the way", async () => {
  const fragment = { body: { scope: 0 }, outputs: [], passed: { variable: 1, storedIn: "users" } };
  const stored = '{"_key":"ada","_rev":"_hello-----","n":1}';
  expect(await sent(fragment, [[7, stored]])).toEqual([
    [7, '{"_key":"ada","_id":"users/ada","_rev":"_hello-----","n":1}'],
  ]);
});
