/**
 * Says where a statement can run: which shards a loop must ask, and whether it can stay on the DB server that has the
 * rows before it. The optimizer asks in order to price a plan, and distribution in order to build it.
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { attributeOf, hasHashesInKeys } from "../../common/sharding/shard-keys.ts";
import { equalityOn } from "../../indexes/conditions.ts";
import { pathFrom } from "../compile/walk.ts";
import { binary, call } from "../logical/expressions.ts";
import { isPortableStatement, isWalk } from "../logical/statements.ts";
import type { Planned, PlannedSearch } from "../optimizer/choices.ts";
import type { Loop } from "../optimizer/loop.ts";
import { waysOf } from "../plan/graphs/sources.ts";
import type { Values } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, GraphStatement, Variable } from "../query.ts";

/** The loops that a fragment already has. All their documents are in one shard group. */
export type Anchors = ReadonlyMap<Variable, CollectionRecord>;

/** Only so many of the latest are kept, since each further loop copies them. */
const MOST_ANCHORS = 8;

export function withAnchor(anchors: Anchors | undefined, variable: Variable, record: CollectionRecord): Anchors {
  const next = new Map(anchors).set(variable, record);
  if (next.size > MOST_ANCHORS) next.delete(next.keys().next().value as Variable);
  return next;
}

/**
 * Where a loop reads, seen from the rows before it: in their own shard group, in their server's copy of a satellite, or
 * by a request of the coordinator's.
 */
export type Place = "beside" | "satellite" | "remote";

export function placeOf(planning: Planning, anchors: Anchors | undefined, record: CollectionRecord, loop: Loop): Place {
  if (anchors === undefined) return "remote";
  if (planning.allows("smart-joins") && isBeside(anchors, record, loop)) return "beside";
  return record.isSatellite === true && planning.allows("satellite-joins") ? "satellite" : "remote";
}

/** The fragment's loops once it has taken in the statement. `undefined` if that cannot run on a DB server. */
export function anchorsAfter(
  planning: Planning,
  anchors: Anchors | undefined,
  statement: Planned,
): Anchors | undefined {
  // A search begins on the coordinator, which makes its request.
  if (anchors === undefined || statement.kind === "search" || !isPortableStatement(statement)) return undefined;
  if (statement.kind === "forCollection") {
    const place = placeOf(planning, anchors, statement.record, statement.loop);
    if (place === "beside") return withAnchor(anchors, statement.variable, statement.record);
    return place === "satellite" ? anchors : undefined;
  }
  if (isWalk(statement)) {
    const home = homeOf(planning, statement);
    return home !== undefined && startsBeside(anchors, statement, home) ? anchors : undefined;
  }
  let inner: Anchors | undefined = anchors;
  for (const nested of statement.kind === "subquery" ? statement.body : [])
    inner = anchorsAfter(planning, inner, nested);
  return inner && anchors;
}

/** Those of the fragment that a search opens. With several collections, no group is sure to have all that it finds. */
export function anchorsOf({ variable, records }: PlannedSearch): Anchors {
  return new Map(records.length === 1 ? records.map((record) => [variable, record]) : []);
}

// Collections

/** An attribute that decides one shard key's hash, and which part of its value does. */
interface Determinant {
  readonly attribute: string;
  readonly part: "whole" | "prefix" | "suffix" | "hash";
}

/** A smart attribute is what the shard key begins with, so it decides the shard as well as that does. */
function determinantsOf(collection: CollectionRecord, shardKey: string): Determinant[] {
  if (shardKey.includes(".")) return [];
  if (hasHashesInKeys(collection)) return [{ attribute: "_key", part: "hash" }];
  const part = shardKey.endsWith(":") ? "prefix" : shardKey.startsWith(":") ? "suffix" : "whole";
  const smart = part === "prefix" ? (collection.smartJoinAttribute ?? collection.smartGraphAttribute) : undefined;
  const own: Determinant = { attribute: attributeOf(shardKey), part };
  if (smart === undefined || smart.includes(".")) return [own];
  return [own, { attribute: smart, part: "prefix" }, { attribute: smart, part: "whole" }];
}

/** The values that the loop's filters give each shard key, if they give all. */
export function routeFor(collection: CollectionRecord, { conditions }: Loop): Values[] | undefined {
  const route = collection.shardKeys.map(
    (key) =>
      determinantsOf(collection, key).flatMap(({ attribute }) => equalityOn(conditions, attribute)?.values ?? [])[0],
  );
  return collection.shards.length > 1 && route.every((values) => values !== undefined) ? route : undefined;
}

/** Whether every document that the loop can match is in the same shard group as the fragment's others. */
function isBeside(anchors: Anchors, collection: CollectionRecord, { conditions }: Loop): boolean {
  if (collection.shards.length === 1) return [...anchors.values()].some((anchor) => areTogether(anchor, collection));
  const ties = conditions.flatMap((condition): Tie[] => {
    if (condition.kind !== "equal" || condition.values.isList || condition.values.areIds) return [];
    const other = condition.values.expression;
    if (other.kind !== "attribute" || other.of.kind !== "variable") return [];
    return [{ ours: condition.path, variable: other.of.variable, theirs: other.name }];
  });
  return [...new Set(ties.map(({ variable }) => variable))].some((variable) => {
    const anchor = anchors.get(variable);
    const own = ties.filter((tie) => tie.variable === variable);
    return anchor !== undefined && areTogether(anchor, collection) && areShardKeysTied(collection, anchor, own);
  });
}

/** The filter `doc.ours == variable.theirs`. */
interface Tie {
  readonly ours: string;
  readonly variable: Variable;
  readonly theirs: string;
}

function areShardKeysTied(collection: CollectionRecord, anchor: CollectionRecord, ties: readonly Tie[]): boolean {
  const areTied = (ours: Determinant, theirs: Determinant): boolean =>
    ours.part === theirs.part && ties.some((tie) => tie.ours === ours.attribute && tie.theirs === theirs.attribute);
  return collection.shardKeys.every((key, i) =>
    determinantsOf(collection, key).some((ours) =>
      determinantsOf(anchor, anchor.shardKeys[i] ?? "").some((theirs) => areTied(ours, theirs)),
    ),
  );
}

// Graphs. A walk can reach any shard from anywhere, so its place changes only how many messages it takes.

/** A collection in whose groups a vertex finds all its edges, if the graph is sharded so that there is one. */
export function homeOf(planning: Planning, statement: GraphStatement): CollectionRecord | undefined {
  if (!planning.allows("local-traversals") || !isPortableStatement(statement)) return undefined;
  const all = waysOf(planning, statement).map(({ edges }) => edges);
  const sharded = all.filter(({ isSatellite }) => !isSatellite);
  const [home = all[0]] = sharded;
  const isAtHome = (edges: CollectionRecord): boolean =>
    areTogether(edges, home as CollectionRecord) && (edges.isSmart === true || edges.shards.length === 1);
  return sharded.every(isAtHome) ? home : undefined;
}

/** Whether a fragment is already where the statement's start vertex is at home. */
function startsBeside(anchors: Anchors, { start }: GraphStatement, home: CollectionRecord): boolean {
  if (home.isSatellite) return true;
  return [...anchors].some(([variable, anchor]) => {
    const path = pathFrom(variable, start)?.join(".");
    const isStart = anchor.isSmart === true && anchor.type === "document" && (path === "" || path === "_id");
    return areTogether(anchor, home) && (home.shards.length === 1 || isStart);
  });
}

/** Leads to one shard whatever `start` is, so that an invalid one is reported once. */
export function routeBy(start: Expression): Values[] {
  const id = binary({ kind: "attribute", of: start, name: "_id" }, "||", start);
  return [{ expression: call("TO_STRING", id), isList: false, areIds: true, areStarts: true }];
}

function areTogether(a: CollectionRecord, b: CollectionRecord): boolean {
  return a.shards[0]?.group === b.shards[0]?.group;
}
