import fc from "fast-check";
import { expect, test } from "vitest";
import { call, warns } from "./calls.ts";

type Ring = number[][];

/** From `"x y, x y, …"`, without the closing point. */
const ring = (text: string): Ring => closed(text.split(",").map((point) => point.trim().split(" ").map(Number)));
const closed = (points: Ring): Ring => [...points, points[0] as number[]];
const SQUARE = "0 0, 10 0, 10 10, 0 10";

// biome-ignore format: one case to a line
const cases: readonly { name: string; polygons: string[][]; isValid: boolean }[] = [
  { name: "a point given twice in a row", polygons: [["0 0, 5 0, 5 0, 5 5"]], isValid: true },
  { name: "several edges along a meridian", polygons: [["7 1, 7 2, 7 3, 7 60, 5 2"]], isValid: true },
  { name: "edges of a centimetre", polygons: [["7 50, 7.0000001 50, 7.0000001 50.0000001, 7 50.0000001"]], isValid: true },
  { name: "a ring across the date line", polygons: [["170 0, -170 0, -170 10, 170 10", "179 4, -179 4, 180 6"]], isValid: true },
  { name: "a ring around a pole", polygons: [["0 60, 120 60, -120 60", "0 89, 120 89, -120 89"]], isValid: true },
  { name: "a ring of two points", polygons: [["0 0, 5 0, 5 0"]], isValid: false },
  { name: "a bow tie", polygons: [["0 0, 10 10, 10 0, 0 10"]], isValid: false },
  { name: "edges that cross only on a sphere", polygons: [["-60 50, 60 50, 60 70, 0 55, -60 70"]], isValid: false },
  { name: "a ring that turns back on itself", polygons: [["0 0, 10 0, 5 0, 5 5"]], isValid: false },
  { name: "a ring that passes a point twice", polygons: [["0 0, 5 5, 9 0, 9 9, 5 5, 0 9"]], isValid: false },
  { name: "an edge between opposite points", polygons: [["0 0, 180 0, 90 45"]], isValid: false },
  { name: "holes in either direction", polygons: [[SQUARE, "1 1, 2 1, 2 2", "5 5, 6 6, 6 5"]], isValid: true },
  { name: "a hole at a corner", polygons: [[SQUARE, "0 0, 5 2, 2 5"]], isValid: true },
  { name: "a hole outside", polygons: [[SQUARE, "21 1, 22 1, 22 2"]], isValid: false },
  { name: "a hole in a bay", polygons: [["0 0, 9 0, 9 9, 5 2, 0 9", "4 7, 6 7, 5 6"]], isValid: false },
  { name: "a hole to the left of a clockwise ring", polygons: [["0 0, 0 10, 10 10, 10 0", "21 1, 22 1, 22 2"]], isValid: true },
  { name: "a hole to the right of a clockwise ring", polygons: [["0 0, 0 10, 10 10, 10 0", "1 1, 2 1, 2 2"]], isValid: false },
  { name: "a hole across an edge", polygons: [[SQUARE, "5 5, 15 5, 5 6"]], isValid: false },
  { name: "a hole that leaves by two corners", polygons: [[SQUARE, "10 0, 5 5, 10 10, 15 5"]], isValid: false },
  { name: "a hole that shares an edge", polygons: [[SQUARE, "0 0, 10 0, 5 5"]], isValid: false },
  { name: "polygons that share a point", polygons: [[SQUARE], ["10 10, 20 10, 20 20"]], isValid: true },
  { name: "a polygon within another", polygons: [[SQUARE], ["1 1, 2 1, 2 2"]], isValid: true },
  { name: "polygons that share an edge", polygons: [[SQUARE], ["10 0, 20 0, 10 10"]], isValid: false },
  { name: "polygons that overlap", polygons: [[SQUARE], ["5 5, 20 5, 20 20"]], isValid: false },
];

test.each(cases)("$name", ({ polygons, isValid }) => {
  const all = polygons.map((polygon) => polygon.map(ring));
  const [type, coordinates = []] = all.length === 1 ? ["Polygon", all[0]] : ["MultiPolygon", all];
  const outcome = call(`GEO_${type.toUpperCase()}`, [coordinates]);
  expect(isValid ? outcome.result : outcome).toEqual(isValid ? { type, coordinates } : warns(1505));
});

test("a star is valid anywhere, and has a hole only around its centre", () => {
  const radii = fc.array(fc.integer({ min: 2, max: 9 }), { minLength: 8, maxLength: 60 });
  const property = fc.property(
    fc.integer({ min: -170, max: 170 }),
    fc.integer({ min: -70, max: 70 }),
    radii,
    (x, y, some) => {
      const around = (east: number, lengths: number[]): Ring =>
        closed(
          lengths.map((length, i) => {
            const angle = (2 * Math.PI * i) / lengths.length;
            return [east + (length * Math.cos(angle)) / 10, y + (length * Math.sin(angle)) / 10];
          }),
        );
      const warningsWithHoleAt = (east: number): unknown =>
        call("GEO_POLYGON", [[around(x, some), around(east, [1, 1, 1])]]).warnings;
      expect([warningsWithHoleAt(x), warningsWithHoleAt(x + 2)]).toEqual([[], [1505]]);
    },
  );
  fc.assert(property, { seed: 3, numRuns: 200 });
});

test("a long ring with many holes takes far less work than comparing all its edges", () => {
  const outer = Array.from({ length: 20_000 }, (_, i) => [20 * Math.cos(i / 3183.1), 20 * Math.sin(i / 3183.1)]);
  const holes = Array.from({ length: 900 }, (_, i) => {
    const [x, y] = [(i % 30) / 3, Math.floor(i / 30) / 3];
    return ring(`${x} ${y}, ${x + 0.1} ${y}, ${x} ${y + 0.1}`);
  });
  expect(call("GEO_POLYGON", [[closed(outer), ...holes]]).result).toMatchObject({ type: "Polygon" });
});
