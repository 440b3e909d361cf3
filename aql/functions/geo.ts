/** Distances between points on Earth, and constructors of GeoJSON. */
import { createRequire } from "node:module";
import { notImplemented } from "../../common/errors.ts";
import { isObject, type Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import { expectArray, expectNumber } from "./arguments.ts";
import { walked } from "./cost.ts";
import { BAD_ARGUMENT, define, Objection } from "./define.ts";
import type { AqlFunction } from "./definition.ts";
import { toRadians } from "./numbers.ts";
import { checkPolygons, type Position } from "./polygon-rules.ts";

const EARTH_RADIUS_METERS = 6_371_000;
const OTHER_SHAPES: readonly Value[] = ["MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon"];
const OFF_THE_MAP = new Objection("QUERY_INVALID_GEO_VALUE", "invalid geo coordinate value");
const OPEN_RING = new Objection("QUERY_INVALID_GEO_VALUE", "a ring of a polygon must end where it starts");

const load = createRequire(import.meta.url);
let geodesics: typeof import("geographiclib-geodesic") | undefined;

export const GEO_FUNCTIONS: readonly AqlFunction[] = [
  define("DISTANCE", [4, 4], ([latitude1, longitude1, latitude2, longitude2]) =>
    onSphere(position([longitude1, latitude1]), position([longitude2, latitude2])),
  ),
  define("GEO_DISTANCE", [2, 3], ([a, b, ellipsoid]) =>
    (ellipsoid === "wgs84" ? onEllipsoid : onSphere)(point(a), point(b)),
  ),
  define("GEO_POINT", [2, 3], (args) => ({ type: "Point", coordinates: position([...args]) })),
  shape("MultiPoint", line),
  shape("LineString", line),
  shape("MultiLineString", (lines) => atLeast(2, lines).map(line)),
  shape("Polygon", (rings, context) => {
    // One ring may be given without the array around it.
    const found = polygon(Array.isArray(expectArray(expectArray(rings)[0])[0]) ? rings : [rings]);
    checkPolygons(context, [found]);
    return found;
  }),
  shape("MultiPolygon", (polygons, context) => {
    const found = atLeast(2, polygons).map(polygon);
    checkPolygons(context, found);
    return found;
  }),
];

function shape(type: string, readCoordinates: (value: Value, context: Context) => Value): AqlFunction {
  return define(`GEO_${type.toUpperCase()}`, [1, 1], ([value], context) => ({
    type,
    coordinates: readCoordinates(walked(context, value), context),
  }));
}

function atLeast(count: number, value: Value): Value[] {
  const items = expectArray(value);
  if (items.length < count) throw BAD_ARGUMENT;
  return items;
}

function position(value: Value): Position {
  const coordinates = atLeast(2, value);
  if (coordinates.length > 3) throw BAD_ARGUMENT;
  return coordinates.map(expectNumber) as Position;
}

function positionOnMap(value: Value): Position {
  const found = position(value);
  if (Math.abs(found[0]) > 180 || Math.abs(found[1]) > 90) throw OFF_THE_MAP;
  return found;
}

/** A GeoJSON point, or only its coordinates. */
function point(value: Value): Position {
  if (!isObject(value)) return positionOnMap(value);
  if (OTHER_SHAPES.includes(value.type ?? null)) throw notImplemented("GEO_DISTANCE() for shapes other than points");
  if (value.type !== "Point") throw BAD_ARGUMENT;
  return positionOnMap(value.coordinates ?? null);
}

function line(value: Value): Position[] {
  return atLeast(2, value).map(position);
}

function polygon(rings: Value): Position[][] {
  return atLeast(1, rings).map((value) => {
    const ring = atLeast(4, value).map(positionOnMap);
    if (ring[0]?.join() !== ring.at(-1)?.join()) throw OPEN_RING;
    return ring;
  });
}

/** The haversine formula. */
function onSphere([longitude1, latitude1]: Position, [longitude2, latitude2]: Position): number {
  const haversine = (degrees: number): number => Math.sin(toRadians(degrees) / 2) ** 2;
  const narrowing = Math.cos(toRadians(latitude1)) * Math.cos(toRadians(latitude2));
  const angle = haversine(latitude2 - latitude1) + narrowing * haversine(longitude2 - longitude1);
  return 2 * EARTH_RADIUS_METERS * Math.asin(Math.sqrt(Math.min(1, angle)));
}

function onEllipsoid([longitude1, latitude1]: Position, [longitude2, latitude2]: Position): number {
  geodesics ??= load("geographiclib-geodesic") as typeof import("geographiclib-geodesic");
  return geodesics.Geodesic.WGS84.Inverse(latitude1, longitude1, latitude2, longitude2).s12 ?? Number.NaN;
}
