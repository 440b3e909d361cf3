/**
 * Where the edges of a vertex are to be found.
 *
 * Invariant: the shards named for one vertex and direction hold each of its edges exactly once.
 *
 * A smart edge has the key `<source's smart value>:<rest>:<target's smart value>`, and lives with its source. If its
 * target is in another shard group, a mirror of it lives there, in the companion collection. So a smart vertex finds
 * all its edges in its own group. An end in a satellite borrows the smart value of the other end, so such an edge
 * has no mirror, and the edges of a satellite vertex can be in any shard, as can those of a general graph.
 */
import { invariant } from "../errors.ts";
import type { PlacedShard, Plan } from "../plan/plan.ts";
import type { CollectionRecord, ShardRecord } from "../plan/records.ts";
import { firstShardOf, inLayoutOf } from "../plan/reshards.ts";
import { shardBeside, shardOfValues } from "./shard-keys.ts";

export type EdgeDirection = "outbound" | "inbound";

/** Each shard's group is `shard.group`. The collection of an inbound one may be the mirror of `edges`. */
export function edgeHomes(
  plan: Plan,
  edges: CollectionRecord,
  vertexId: string,
  direction: EdgeDirection,
): PlacedShard[] {
  const home = soleShard(plan, edges, vertexId, direction);
  if (home === undefined) return edges.shards.map((shard) => ({ collection: edges, shard }));
  const own = { collection: edges, shard: home };
  const mirror = direction === "inbound" ? mirrorOf(plan, edges) : undefined;
  if (mirror === undefined) return [own];
  return [own, { collection: mirror, shard: mirror.shards[edges.shards.indexOf(home)] as ShardRecord }];
}

/** Whether every shard may have edges of any vertex, as in a general graph. */
export function hasEdgesEverywhere(
  { shards, isSmart, shardKeys }: CollectionRecord,
  direction: EdgeDirection,
): boolean {
  const isShardedByThisEnd = shardKeys.length === 1 && shardKeys[0] === (direction === "outbound" ? "_from" : "_to");
  return shards.length > 1 && isSmart !== true && !isShardedByThisEnd;
}

/** In the same layout as `edges`. */
export function mirrorOf(plan: Plan, edges: CollectionRecord): CollectionRecord | undefined {
  if (edges.mirror === undefined) return undefined;
  const mirror = plan.collections.get(edges.mirror);
  invariant(mirror !== undefined || !plan.collections.has(edges.id), "a mirror lasts as long as its collection");
  return mirror && inLayoutOf(plan, firstShardOf(edges).group, mirror);
}

function soleShard(
  plan: Plan,
  edges: CollectionRecord,
  vertexId: string,
  direction: EdgeDirection,
): ShardRecord | undefined {
  if (edges.shards.length === 1) return edges.shards[0];
  if (edges.isSmart === true) {
    const slash = vertexId.indexOf("/");
    const vertices = plan.collectionNamed(edges.database, vertexId.slice(0, slash));
    return vertices?.isSmart === true ? shardBeside(edges, vertexId.slice(slash + 1)) : undefined;
  }
  return hasEdgesEverywhere(edges, direction) ? undefined : shardOfValues(edges, [vertexId]);
}
