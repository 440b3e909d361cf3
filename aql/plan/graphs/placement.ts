/**
 * Decides whether a graph is walked on a DB server. A walk can reach any shard from anywhere, so this changes only how
 * many messages it takes.
 */
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { pathFrom } from "../../compile/walk.ts";
import { isPortableStatement } from "../../logical/statements.ts";
import type { Expression, GraphStatement } from "../../query.ts";
import type { Anchors } from "../loops.ts";
import type { Values } from "../operators.ts";
import type { Planning } from "../planning.ts";
import { waysOf } from "./sources.ts";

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
export function startsBeside(anchors: Anchors, { start }: GraphStatement, home: CollectionRecord): boolean {
  if (home.isSatellite) return true;
  return [...anchors].some(([variable, anchor]) => {
    const path = pathFrom(variable, start)?.join(".");
    const isStart = anchor.smartGraphAttribute !== undefined && (path === "" || path === "_id");
    return areTogether(anchor, home) && (home.shards.length === 1 || isStart);
  });
}

/** Leads to one shard whatever `start` is, so that an invalid one is reported once. */
export function routeBy(start: Expression): Values[] {
  const id: Expression = {
    kind: "ternary",
    condition: { kind: "attribute", of: start, name: "_id" },
    ifFalse: start,
  };
  return [{ expression: { kind: "call", name: "TO_STRING", args: [id] }, isList: false, areIds: true }];
}

function areTogether(a: CollectionRecord, b: CollectionRecord): boolean {
  return a.shards[0]?.group === b.shards[0]?.group;
}
