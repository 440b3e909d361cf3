/** Finds documents by key. With custom shard keys a key does not tell the shard, so every shard is asked. */
import { isLegalKey, withId } from "../../common/documents/stored.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { isShardedByKey, shardOf } from "../../common/sharding/shard-keys.ts";

const CHUNK_KEYS = 1000;

export interface Found {
  readonly shard: ShardRecord;
  /** The stored text. */
  readonly text: string;
}

/** Gives the stored text, or "", for at least the first of the keys. */
export type ShardReader = (shard: ShardRecord, keys: readonly string[]) => Promise<readonly string[]>;

export type KeysByShard = ReadonlyMap<ShardRecord, readonly string[]>;

export function keysByShard(collection: CollectionRecord, keys: readonly string[]): KeysByShard {
  const legal = [...new Set(keys)].filter(isLegalKey);
  if (!isShardedByKey(collection))
    return new Map(legal.length === 0 ? [] : collection.shards.map((shard) => [shard, legal]));
  const byShard = new Map<ShardRecord, string[]>();
  for (const key of legal) {
    const shard = shardOf(collection, key, {});
    const shardKeys = byShard.get(shard) ?? [];
    byShard.set(shard, shardKeys);
    shardKeys.push(key);
  }
  return byShard;
}

export async function lookUp(wanted: KeysByShard, read: ShardReader): Promise<Map<string, Found>> {
  const found = new Map<string, Found>();
  const readShard = async ([shard, keys]: [ShardRecord, readonly string[]]): Promise<void> => {
    for (let done = 0; done < keys.length; ) {
      for (const text of await read(shard, keys.slice(done, done + CHUNK_KEYS))) {
        if (text !== "") found.set(keys[done] as string, { shard, text });
        done++;
      }
    }
  };
  await allEnded([...wanted].map(readShard));
  return found;
}

export function textsOf(collection: CollectionRecord, keys: readonly string[], found: ReadonlyMap<string, Found>) {
  return keys.map((key): string | undefined => {
    const text = found.get(key)?.text;
    return text && withId(text, collection.name);
  });
}
