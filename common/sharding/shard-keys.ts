import type { CollectionRecord, ShardRecord } from "../plan/records.ts";
import { attribute, type Value, type ValueObject } from "../values/value.ts";
import { canonicalText, hashValues, shardAt } from "./hash.ts";

/** The attribute that a shard key reads. `name:` hashes the text before the first colon, `:name` after the last. */
export function attributeOf(shardKey: string): string {
  if (shardKey.endsWith(":")) return shardKey.slice(0, -1);
  return shardKey.startsWith(":") ? shardKey.slice(1) : shardKey;
}

/** A missing attribute counts as null. */
function shardingValue(shardKey: string, value: Value | undefined): Value {
  if (typeof value !== "string") return value ?? null;
  if (shardKey.startsWith(":") && !shardKey.endsWith(":")) return value.slice(value.lastIndexOf(":") + 1);
  const colon = shardKey.endsWith(":") ? value.indexOf(":") : -1;
  return colon === -1 ? value : value.slice(0, colon);
}

/** The keys of an EnterpriseGraph's edges [spell out](./smart-keys.ts) the hashes of their ends. */
export function hasHashesInKeys({ isEnterprise, type }: CollectionRecord): boolean {
  return isEnterprise === true && type === "edge";
}

/** `values` are the parts of a document that its shard keys read. */
export function hashOfParts(collection: CollectionRecord, values: readonly Value[]): number {
  if (!hasHashesInKeys(collection)) return hashValues(values);
  // What is no hash names no edge, and can be looked for in any shard.
  return typeof values[0] === "string" ? Number.parseInt(values[0], 16) >>> 0 : 0;
}

/** Whether a document's key is enough to find its shard, which is also what keeps users' keys unique. */
export function isShardedByKey({ shardKeys }: CollectionRecord): boolean {
  return shardKeys.length === 1 && attributeOf(shardKeys[0] ?? "") === "_key";
}

/** Whether a document can be found by its key only by asking every shard. */
export function mustSearchShards(collection: CollectionRecord): boolean {
  return collection.shards.length > 1 && !isShardedByKey(collection);
}

/** An attribute whose value alone decides a document's shard, if there is one. */
export function placingPathOf({ shardKeys, type, isSmart, smartGraphAttribute }: CollectionRecord): string | undefined {
  if (isSmart === true) return type === "edge" ? "_from" : (smartGraphAttribute ?? "_key");
  return shardKeys.length === 1 ? attributeOf(shardKeys[0] as string) : undefined;
}

/** `attributes` may be empty if the collection is sharded by key. */
export function shardOf(collection: CollectionRecord, key: string, attributes: ValueObject): ShardRecord {
  if (collection.shards.length === 1) return collection.shards[0] as ShardRecord;
  return shardAt(collection.shards, hashOf(collection, key, attributes));
}

/** What places a document, however many shards there are. */
export function hashOf(collection: CollectionRecord, key: string, attributes: ValueObject): number {
  const values: Value[] = [];
  for (const shardKey of collection.shardKeys) {
    const name = attributeOf(shardKey);
    values.push(shardingValue(shardKey, name === "_key" ? key : attribute(attributes, name)));
  }
  return hashOfParts(collection, values);
}

/** For a collection that is sharded by key. In a SmartGraph, one key after another hashes the same, which is done once. */
export function keyRouter(collection: CollectionRecord): (key: string) => ShardRecord {
  const {
    shards,
    shardKeys: [shardKey = "_key"],
  } = collection;
  let last: { readonly value: Value; readonly shard: ShardRecord } | undefined;
  return (key) => {
    const value = shardingValue(shardKey, key);
    if (last?.value !== value)
      last = { value, shard: shardAt(shards, shards.length === 1 ? 0 : hashOfParts(collection, [value])) };
    return last.shard;
  };
}

/** `values` are those of the attributes that the shard keys read. */
export function shardOfValues(collection: CollectionRecord, values: readonly (Value | undefined)[]): ShardRecord {
  return shardAt(collection.shards, hashOfValues(collection, values));
}

export function hashOfValues(collection: CollectionRecord, values: readonly (Value | undefined)[]): number {
  const parts = collection.shardKeys.map((shardKey, i) => shardingValue(shardKey, values[i]));
  return hashOfParts(collection, parts);
}

/** Of a smart collection: its shard in the group that has the vertex with this key. */
export function shardBeside(collection: CollectionRecord, vertexKey: Value): ShardRecord {
  if (collection.isEnterprise) return shardAt(collection.shards, hashValues([vertexKey]));
  return shardOfValues(collection, [vertexKey]);
}

export function changesShardKeys({ shardKeys }: CollectionRecord, before: ValueObject, after: ValueObject): boolean {
  return shardKeys.map(attributeOf).some((name) => {
    if (name === "_key") return false;
    return canonicalText(attribute(before, name) ?? null) !== canonicalText(attribute(after, name) ?? null);
  });
}
