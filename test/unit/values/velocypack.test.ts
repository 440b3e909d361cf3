import fc from "fast-check";
import { expect, test } from "vitest";
import { ArangoError } from "../../../common/errors.ts";
import { parseJson, stringifyLosslessly } from "../../../common/values/json.ts";
import { SLICE_BYTES } from "../../../common/velocypack/format.ts";
import { jsonToVelocyPack } from "../../../common/velocypack/from-json.ts";
import { velocyPackToJson } from "../../../common/velocypack/to-json.ts";
import { numbers, valuesOver } from "../../support/values.ts";
import { pack, unpack } from "../../support/velocypack.ts";

const SEED = 22;
const bytesOf = (hex: string): Buffer => Buffer.from(hex.replaceAll(" ", ""), "hex");
const wide = (hex: string): string => hex.padEnd(16, "0");

/** These we also write. */
const WRITTEN: Readonly<Record<string, string>> = {
  "01": "[]",
  "0a": "{}",
  "13 06 18 19 1a 03": "[null,false,true]",
  "13 06 31 20 10 02": "[1,16]",
  "14 0a 41 61 31 41 62 20 10 02": '{"a":1,"b":16}',
  "3a": "-6",
  "20 f9": "-7",
  "21 80 00": "128",
  "27 00 00 00 00 00 00 00 80": "-9223372036854775808",
  "2f ff ff ff ff ff ff ff ff": "18446744073709551615",
  "1b 00 00 00 00 00 00 f8 3f": "1.5",
  "1b 00 c8 4e 67 6d c1 ab 43": "1e+18",
  "46 22 5c 0a 00 c3 a9": '"\\"\\\\\\n\\u0000é"',
  [`bf ${wide("7f")} ${"78".repeat(127)}`]: `"${"x".repeat(127)}"`,
  [`13 85 01 ${"30".repeat(128)} 01 80`]: `[${Array(128).fill(0)}]`,
};

const ONLY_READ: Readonly<Record<string, string>> = {
  "02 05 31 32 33": "[1,2,3]",
  "03 06 00 31 32 33": "[1,2,3]",
  "04 0c 00 00 00 00 00 00 00 31 32 33": "[1,2,3]",
  [`05 ${wide("0c")} 31 32 33`]: "[1,2,3]",
  "06 09 03 31 32 33 03 04 05": "[1,2,3]",
  "07 12 00 03 00 00 00 00 00 31 32 33 09 00 0a 00 0b 00": "[1,2,3]",
  [`09 ${wide("2c")} 31 32 33 ${["09", "0a", "0b", "03"].map(wide).join("")}`]: "[1,2,3]",
  "0b 13 03 41 62 1a 41 61 28 0c 41 63 43 78 79 7a 06 03 0a": '{"b":true,"a":12,"c":"xyz"}',
  "0f 07 01 41 61 31 03": '{"a":1}',
  "0b 06 01 41 61 31": '{"a":1}',
  "26 ff ff ff ff ff ff ff": "-1",
  "2e ff ff ff ff ff ff ff": "72057594037927935",
  "14 09 31 41 6b 34 41 76 02": '{"_key":"k","_from":"v"}',
  [`14 10 33 f3 ${wide("07")} 31 41 6b 02`]: '{"_key":"k"}',
  // A table that names the first member twice is not followed.
  "06 07 02 31 32 03 03": "[1,2]",
};

test.each(Object.entries({ ...WRITTEN, ...ONLY_READ }))("%s is read as %s", (hex, json) => {
  expect(unpack(bytesOf(hex))).toBe(json);
});

test.each(Object.entries(WRITTEN))("%s is written for %s", (hex, json) => {
  expect(pack(json)).toEqual(bytesOf(hex));
});

test.each([
  { hex: "", says: "cut short" },
  { hex: "18 18", says: "more follows" },
  { hex: "43 61", says: "cut short" },
  { hex: "02 03 41 61", says: "cut short" },
  { hex: "bf ff ff ff ff ff ff ff ff", says: "cut short" },
  { hex: "02 00", says: "shorter than its header" },
  { hex: "06 04 ff 31", says: "shorter than its header" },
  { hex: "13 05 31 32 01", says: "longer than its members" },
  { hex: "13 04 31 02", says: "cut short" },
  { hex: "14 05 18 31 01", says: "name is no string" },
  { hex: "14 05 36 31 01", says: "name is no string" },
  { hex: `1d ${wide("")}`, says: "0x1d is not allowed" },
  { hex: "1b 00 00 00 00 00 00 f8 7f", says: "NaN" },
  { hex: `1c ${wide("")}`, says: "dates" },
  { hex: "c0 01 00", says: "binary values" },
])("$hex is refused: $says", ({ hex, says }) => {
  expect(() => unpack(bytesOf(hex))).toThrow(says);
});

const values = valuesOver(
  fc.oneof(fc.constantFrom(null, true, false), numbers, fc.string({ unit: "grapheme", maxLength: 150, size: "max" })),
);

test("every value comes back as it was", () => {
  const comesBack = fc.property(values, (value) => {
    const json = stringifyLosslessly(value);
    expect(stringifyLosslessly(parseJson(unpack(pack(json))))).toBe(json);
  });
  fc.assert(comesBack, { seed: SEED, numRuns: 1000 });
});

test("damaged input gives JSON of a bounded size, or a numbered error", () => {
  const samples = fc.oneof(
    fc.constantFrom(...Object.keys({ ...WRITTEN, ...ONLY_READ }).map(bytesOf)),
    values.map((value) => pack(stringifyLosslessly(value))),
  );
  const byte = fc.oneof(fc.nat(0x20), fc.nat(0xff));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(1), fc.array(byte, { maxLength: 1 })), {
    minLength: 1,
    maxLength: 3,
  });
  const outcomes = { read: 0, refused: 0 };
  const isHarmless = fc.property(samples, edits, (sample, changes) => {
    const bytes = [...sample];
    for (const [at, removed, added] of changes) bytes.splice(at % (bytes.length + 1), removed, ...added);
    try {
      const json = unpack(Buffer.from(bytes));
      JSON.parse(json);
      outcomes.read++;
      return json.length <= 8 * bytes.length;
    } catch (error) {
      if (!(error instanceof ArangoError)) throw error;
      outcomes.refused++;
      return error.errorNum === 600 || error.errorNum === 9;
    }
  });
  fc.assert(isHarmless, { seed: SEED, numRuns: 20_000 });
  expect(Math.min(outcomes.read, outcomes.refused)).toBeGreaterThan(2000);
});

test("nesting takes no stack, and is bounded", () => {
  const nested = (levels: number): string => `${"[".repeat(levels)}1${"]".repeat(levels)}`;
  expect(unpack(pack(nested(10_000)))).toBe(nested(10_000));
  expect(() => unpack(pack(nested(10_001)))).toThrow("nested deeper");
});

test("long input is translated in slices, within a string too", () => {
  const list = JSON.stringify(Array(4 * SLICE_BYTES).fill(1));
  expect([...jsonToVelocyPack(list)].length).toBeGreaterThanOrEqual(4);
  for (const json of [list, JSON.stringify("é\n".repeat(2 * SLICE_BYTES))]) {
    expect([...velocyPackToJson(pack(json))].length).toBeGreaterThanOrEqual(4);
    expect(unpack(pack(json)) === json).toBe(true);
  }
});
