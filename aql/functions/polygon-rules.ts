/**
 * Checks the rings of polygons on the sphere, where an edge is the shorter arc of a great circle.
 *
 * Edges may meet only at their ends. A ring passes each point once, and rings that share a point must not cross there. A
 * polygon's first ring has its inside on the left, and all its other rings there.
 *
 * Edges are kept in a tree of bounding boxes, so only those that lie close together are compared.
 */
import type { Context } from "../context.ts";
import { ELEMENT_BYTES, ENTRY_BYTES, spendAtOnce } from "./cost.ts";
import { Objection } from "./define.ts";
import { toRadians } from "./numbers.ts";

/** In degrees, and in GeoJSON's order. An elevation may follow. */
export type Position = [longitude: number, latitude: number, ...elevation: number[]];

/** From the centre of a sphere of radius 1. */
type Vector = readonly [x: number, y: number, z: number];
type Ring = readonly Edge[];

interface Box {
  readonly low: Vector;
  readonly high: Vector;
}

interface Edge extends Box {
  readonly from: Vector;
  readonly to: Vector;
  /** Where the next edge of the ring ends. */
  readonly next: Vector;
  readonly ring: Ring;
}

type Tree = Edge | (Box & { readonly halves: readonly [Tree, Tree] });

/** Rounding moves a point by less than this, which is about 10 nanometres on Earth. */
const TOLERANCE = 2e-15;
/** An edge with its share of the tree, and the work of making them. */
const EDGE_BYTES = 16 * ENTRY_BYTES;
const AXES = [0, 1, 2] as const;

/** Each ring ends with its first position. Throws an `Objection` that names the rule that is broken. */
export function checkPolygons(context: Context, polygons: readonly (readonly Position[][])[]): void {
  spendAtOnce(context, polygons.flat().reduce((count, ring) => count + ring.length, 0) * EDGE_BYTES);
  const rings = polygons.map((polygon) => polygon.map(ringOf));
  const tree = treeOf(context, rings.flat(2));
  checkPairs(context, tree, tree);
  for (const [outer = [], ...holes] of rings)
    for (const hole of holes)
      if (!encloses(context, tree, outer, middleOf(hole[0] as Edge)))
        throw invalid("a hole lies outside the first ring");
}

function invalid(reason: string): Objection {
  return new Objection("QUERY_INVALID_GEO_VALUE", `invalid polygon (${reason})`);
}

function ringOf(positions: readonly Position[]): Ring {
  const all = positions.map(vectorOf);
  const points = all.filter((point, index) => index > 0 && !isSame(point, all[index - 1] as Vector));
  if (points.length < 3) throw invalid("a ring has fewer than three different points");
  const ring: Edge[] = [];
  for (const [index, from] of points.entries()) {
    const [to, next] = [points[(index + 1) % points.length] as Vector, points[(index + 2) % points.length] as Vector];
    const middleRadius = Math.hypot(from[0] + to[0], from[1] + to[1], from[2] + to[2]) / 2;
    if (middleRadius < TOLERANCE) throw invalid("an edge joins opposite points of the Earth");
    // The arc bulges out from its chord by this much.
    const bulge = 1 - middleRadius + TOLERANCE;
    const low = byAxis((axis) => Math.min(from[axis], to[axis]) - bulge);
    const high = byAxis((axis) => Math.max(from[axis], to[axis]) + bulge);
    ring.push({ low, high, from, to, next, ring });
  }
  return ring;
}

/** A pole is one point at every longitude, and so is each point of the date line at both of its own. */
function vectorOf([longitude, latitude]: Position): Vector {
  const [east, north] = [toRadians(longitude === -180 ? 180 : longitude), toRadians(latitude)];
  const radius = Math.abs(latitude) === 90 ? 0 : Math.cos(north);
  return [radius * Math.cos(east), radius * Math.sin(east), Math.sin(north)];
}

/** Halves the edges across the axis along which their starts are furthest apart. */
function treeOf(context: Context, edges: readonly Edge[]): Tree {
  context.spend(edges.length);
  if (edges.length === 1) return edges[0] as Edge;
  const least = byAxis((axis) => edges.reduce((low, { from }) => Math.min(low, from[axis]), 1));
  const most = byAxis((axis) => edges.reduce((high, { from }) => Math.max(high, from[axis]), -1));
  const widest = AXES.reduce((best, axis) => (most[axis] - least[axis] > most[best] - least[best] ? axis : best));
  const middle = (least[widest] + most[widest]) / 2;
  const parts: [Edge[], Edge[]] = [[], []];
  for (const edge of edges) parts[edge.from[widest] < middle ? 0 : 1].push(edge);
  // They all start at one point.
  if (parts[0].length === 0) parts[0] = parts[1].splice(edges.length >> 1);
  const [a, b] = [treeOf(context, parts[0]), treeOf(context, parts[1])];
  const low = byAxis((axis) => Math.min(a.low[axis], b.low[axis]));
  return { low, high: byAxis((axis) => Math.max(a.high[axis], b.high[axis])), halves: [a, b] };
}

/** Compares each edge of `a` with each other edge of `b`, which is `a` itself or has none of its edges. */
function checkPairs(context: Context, a: Tree, b: Tree): void {
  for (const axis of AXES) if (a.low[axis] > b.high[axis] || b.low[axis] > a.high[axis]) return;
  context.spend(ELEMENT_BYTES);
  if (!("halves" in a)) {
    if ("halves" in b) checkPairs(context, b, a);
    else if (a !== b) checkPair(a, b);
  } else if (a === b) {
    const [first, second] = a.halves;
    checkPairs(context, first, first);
    checkPairs(context, second, second);
    checkPairs(context, first, second);
  } else {
    // The two change places, so that they are halved in turn.
    for (const half of a.halves) checkPairs(context, b, half);
  }
}

function checkPair(a: Edge, b: Edge): void {
  if (isSame(a.to, b.to)) {
    if (a.ring === b.ring) throw invalid("a ring passes a point twice");
    if (isSame(a.from, b.from)) throw invalid("two rings share an edge");
    if (isLeftOfCorner(a, b.from) !== isLeftOfCorner(a, b.next)) throw invalid("two rings cross");
  }
  if (isSame(a.from, b.to) && isSame(a.to, b.from)) throw invalid("two rings share an edge");
  const turn = sideOf(a.from, a.to, b.to);
  const crosses =
    turn !== 0 &&
    sideOf(a.from, a.to, b.from) === -turn &&
    sideOf(b.from, b.to, a.from) === turn &&
    sideOf(b.from, b.to, a.to) === -turn;
  if (crosses || isWithin(a, b.to) || isWithin(b, a.to)) throw invalid("two edges intersect");
}

/** The corner is where the edge ends. */
function isLeftOfCorner({ from, to, next }: Edge, point: Vector): boolean {
  const [isLeftOfFirst, isLeftOfSecond] = [sideOf(from, to, point) > 0, sideOf(to, next, point) > 0];
  return sideOf(from, to, next) > 0 ? isLeftOfFirst && isLeftOfSecond : isLeftOfFirst || isLeftOfSecond;
}

/** Whether the point lies on the edge, but at neither end. */
function isWithin({ from, to }: Edge, point: Vector): boolean {
  return dot(minus(point, from), minus(point, to)) < 0 && sideOf(from, to, point) === 0;
}

/** Goes from the point to the middle of one of the ring's edges, and counts the others that it crosses on the way. */
function encloses(context: Context, tree: Tree, ring: Ring, point: Vector): boolean {
  const goal = ring.find(({ from, to }) => {
    context.spend(ELEMENT_BYTES);
    return sideOf(from, to, point) !== 0;
  });
  if (goal === undefined) return false;
  const end = middleOf(goal);
  const left = cross(point, minus(end, point));
  const crossings = (part: Tree): number => {
    const reach = (towards: Vector, away: Vector): number =>
      dot(
        left,
        byAxis((axis) => (left[axis] > 0 ? towards : away)[axis]),
      );
    if (reach(part.high, part.low) < 0 || reach(part.low, part.high) > 0) return 0;
    context.spend(ELEMENT_BYTES);
    if ("halves" in part) return crossings(part.halves[0]) + crossings(part.halves[1]);
    if (part.ring !== ring || part === goal) return 0;
    // A point on the way counts as right of it, so just one of its two edges crosses.
    const turn = sideOf(point, end, part.to) > 0 ? 1 : -1;
    if (sideOf(point, end, part.from) > 0 === turn > 0) return 0;
    return Number(sideOf(part.from, part.to, point) === turn && sideOf(part.from, part.to, end) === -turn);
  };
  return sideOf(goal.from, goal.to, point) > 0 === (crossings(tree) % 2 === 0);
}

/** 1 if the point is left of the great circle that leads from `from` to `to`, -1 if it is right, and 0 if it is on it. */
function sideOf(from: Vector, to: Vector, point: Vector): number {
  // Differences of points that lie close together are exact, where their products would cancel.
  const [along, across] = [minus(to, from), minus(point, from)];
  const area = dot(from, cross(along, across));
  const error = TOLERANCE * Math.sqrt(Math.max(dot(along, along), dot(across, across)));
  return Math.abs(area) <= error ? 0 : Math.sign(area);
}

function middleOf({ from, to }: Edge): Vector {
  const sum = byAxis((axis) => from[axis] + to[axis]);
  return byAxis((axis) => sum[axis] / Math.hypot(...sum));
}

function byAxis(coordinate: (axis: 0 | 1 | 2) => number): Vector {
  return [coordinate(0), coordinate(1), coordinate(2)];
}

function isSame(a: Vector, b: Vector): boolean {
  return a[0] === b[0] && a[1] === b[1] && a[2] === b[2];
}

function minus(a: Vector, b: Vector): Vector {
  return [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
}

function dot(a: Vector, b: Vector): number {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

function cross(a: Vector, b: Vector): Vector {
  return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
}
