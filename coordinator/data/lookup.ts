/** Finds documents by key. With custom shard keys a key does not tell the shard, so every shard is asked. */
import { isLegalKey, withId } from "../../common/documents/stored.ts";
import { LargeSet } from "../../common/large-map.ts";
import type { Limits } from "../../common/limits.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { isShardedByKey, shardOf } from "../../common/sharding/shard-keys.ts";
import { mapInTurns } from "./in-turns.ts";
import { checkReplySize } from "./reply-size.ts";

const CHUNK_KEYS = 1000;
/** Each may answer with megabytes. */
const SHARDS_AT_ONCE = 32;

export interface Found {
  readonly shard: ShardRecord;
  /** The stored text. */
  readonly text: string;
}

/** Gives the stored text, or "", for at least the first of the keys. */
export type ShardReader = (shard: ShardRecord, keys: readonly string[]) => Promise<readonly string[]>;

export type Visitor = (key: string, found: Found) => void;

/** Looks keys up in one collection, within a transaction or outside. */
export type Search = (keys: readonly string[], visit: Visitor) => Promise<void>;

export type KeysByShard = ReadonlyMap<ShardRecord, readonly string[]>;

export function keysByShard(collection: CollectionRecord, keys: readonly string[]): KeysByShard {
  const router = new KeyRouter(collection);
  for (const key of keys) router.add(key);
  return router.byShard;
}

/** For the keys of a client's request, which may be millions. */
export async function keysByShardInTurns(
  clock: Clock,
  collection: CollectionRecord,
  keys: readonly string[],
): Promise<KeysByShard> {
  const router = new KeyRouter(collection);
  await mapInTurns(clock, keys, (key) => router.add(key));
  return router.byShard;
}

/** Gives each legal key, once, to the shards that can have it. */
class KeyRouter {
  readonly byShard = new Map<ShardRecord, string[]>();
  readonly #collection: CollectionRecord;
  readonly #seen = new LargeSet();
  /** The one list of all shards, if a key does not tell its shard. */
  readonly #everywhere: string[] | undefined;

  constructor(collection: CollectionRecord) {
    this.#collection = collection;
    this.#everywhere = isShardedByKey(collection) ? undefined : [];
  }

  add(key: string): void {
    if (!isLegalKey(key) || !this.#seen.add(key)) return;
    if (this.#everywhere === undefined) {
      const shard = shardOf(this.#collection, key, {});
      this.byShard.get(shard)?.push(key) ?? this.byShard.set(shard, [key]);
    } else if (this.#everywhere.push(key) === 1) {
      for (const shard of this.#collection.shards) this.byShard.set(shard, this.#everywhere);
    }
  }
}

/** The documents as JSON text with their `_id`, in the order of `keys`. */
export async function readTexts(
  collection: CollectionRecord,
  keys: readonly string[],
  search: Search,
  limits: Limits,
): Promise<(string | undefined)[]> {
  const found = new Map<string, string>();
  let gathered = 0;
  await search(keys, (key, { text }) => {
    gathered += text.length;
    checkReplySize(gathered, limits);
    found.set(key, withId(text, collection.name));
  });
  const texts = keys.map((key) => found.get(key));
  // A request can also name one large document a million times.
  checkReplySize(
    texts.reduce((sum, text) => sum + (text?.length ?? 0), 0),
    limits,
  );
  return texts;
}

/** Shows each document that it finds to `visit`, and keeps none. At the first failure it stops asking. */
export async function lookUp(wanted: KeysByShard, read: ShardReader, visit: Visitor): Promise<void> {
  const waiting = [...wanted];
  const readShard = async (shard: ShardRecord, keys: readonly string[]): Promise<void> => {
    for (let done = 0; done < keys.length; ) {
      for (const text of await read(shard, keys.slice(done, done + CHUNK_KEYS))) {
        if (text !== "") visit(keys[done] as string, { shard, text });
        done++;
      }
    }
  };
  const readWaiting = async (): Promise<void> => {
    try {
      for (let next = waiting.shift(); next !== undefined; next = waiting.shift()) await readShard(...next);
    } finally {
      waiting.length = 0;
    }
  };
  await allEnded(Array.from({ length: Math.min(waiting.length, SHARDS_AT_ONCE) }, readWaiting));
}
