import { type Database, path } from "./client.ts";

export const EDGE_COLLECTION = 3;

export interface CollectionName {
  readonly name: string;
  readonly type: number;
}

export interface Properties extends CollectionName {
  readonly numberOfShards: number;
  readonly shardKeys: readonly string[];
  readonly replicationFactor: number | "satellite";
  readonly writeConcern: number;
  readonly distributeShardsLike?: string;
  readonly smartGraphAttribute?: string;
}

/** A SmartGraph's shard key is a prefix of `_key`, which says less than the attribute that it is copied from. */
export function shardedBy({ smartGraphAttribute, shardKeys }: Properties): string {
  return smartGraphAttribute ?? shardKeys.join(", ");
}

export async function loadCollections(db: Database): Promise<CollectionName[]> {
  const { result } = await db.get<{ result: CollectionName[] }>("/_api/collection");
  return result.sort((a, b) => a.name.localeCompare(b.name));
}

export function loadProperties(db: Database, collection: string): Promise<Properties> {
  return db.get(path`/_api/collection/${collection}/properties`);
}

export async function loadCount(db: Database, collection: string): Promise<number> {
  return (await db.get<{ count: number }>(path`/_api/collection/${collection}/count`)).count;
}
