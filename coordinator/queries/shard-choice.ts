/**
 * The options `shardIds` and `forceOneShardAttributeValue`, by which a query's loops read only some shards.
 *
 * Invariant: a loop over a restricted collection sees the documents of the chosen shards and no others, whatever its plan.
 * The coordinator enforces that where it deals rows out to shards, so the rules that would get past that place are turned
 * off. The shards themselves are no part of the plan, and one cached plan serves every choice.
 */
import { isWalk, operatorsIn } from "../../aql/plan/operators.ts";
import { notImplemented, refusal } from "../../common/errors.ts";
import { shardName } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { shardBeside, shardOfValues } from "../../common/sharding/shard-keys.ts";
import type { PlannedQuery } from "./planned.ts";

export interface ShardChoice {
  /** Names, such as `s12`. A collection with none among them is read whole. */
  readonly names?: readonly string[];
  /** Each collection is read in the shard that has this value of its shard key. */
  readonly keyValue?: string;
}

/**
 * The stored count is of all shards, and a co-located join reads its inner side without the coordinator. An aggregate that
 * is left wholly to the one shard that can match would give no row, in place of a count of 0, if that shard is not chosen.
 */
export const RULES_FOR_CHOSEN_SHARDS = ["-use-stored-count", "-smart-joins", "-restrict-to-single-shard"];

/** Has only the collections that are restricted. */
export function chosenShards(query: PlannedQuery, { names, keyValue }: ShardChoice): Map<CollectionId, Set<ShardId>> {
  const listed = new Set(names);
  if (names !== undefined) checkListed(query, names);
  const chosen = new Map<CollectionId, Set<ShardId>>();
  for (const collection of query.collections) {
    const own = collection.shards.filter(({ id }) => listed.has(shardName(id)));
    const forced = keyValue === undefined ? undefined : shardWithValue(collection, keyValue);
    const shards = (own.length > 0 ? own : collection.shards).filter((shard) => shard === (forced ?? shard));
    if (shards.length === collection.shards.length) continue;
    // Its search would miss a document on another shard, and make a second one.
    if (query.writers.some((writer) => writer.kind === "upsert" && writer.collection.id === collection.id)) {
      throw notImplemented(`an UPSERT into '${collection.name}' that reads only some of its shards`);
    }
    chosen.set(collection.id, new Set(shards.map(({ id }) => id)));
  }
  return chosen;
}

/** To pass over a name that is out of date would give a connector the whole collection for each of its parts. */
function checkListed({ collections, plan }: PlannedQuery, names: readonly string[]): void {
  if ([...operatorsIn(plan.body)].some(isWalk)) throw notImplemented("'shardIds' in a query that walks a graph");
  const known = new Set(collections.flatMap(({ shards }) => shards.map(({ id }) => shardName(id))));
  const stray = names.find((name) => !known.has(name));
  if (stray !== undefined)
    throw refusal("BAD_PARAMETER", `'shardIds' has '${stray}', which is no shard of the query's collections`);
}

function shardWithValue(collection: CollectionRecord, value: string): ShardRecord {
  if (collection.isSmart) return shardBeside(collection, value);
  if (collection.shards.length === 1 || collection.shardKeys.length === 1) return shardOfValues(collection, [value]);
  throw refusal(
    "BAD_PARAMETER",
    `'forceOneShardAttributeValue' needs one shard key, and '${collection.name}' has several`,
  );
}
