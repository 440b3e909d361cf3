/** Where a stored document belongs in a layout, for those who carry documents over from another. */
import { attributePicker } from "../documents/pick.ts";
import type { Plan } from "../plan/plan.ts";
import type { CollectionRecord, ShardRecord } from "../plan/records.ts";
import type { ValueObject } from "../values/value.ts";
import { mirrorOf } from "./edge-homes.ts";
import { attributeOf, mustSearchShards, shardOf } from "./shard-keys.ts";
import { crossesGroups } from "./smart-keys.ts";

const NO_ATTRIBUTES: ValueObject = {};

/**
 * Which edges have mirrors depends on the layout. So a mirror is never carried over by itself: it is made again from its
 * edge, and emptied with its edge collection.
 */
export function followsFromEdges(plan: Plan, { id, mirrorOf = 0 }: CollectionRecord): boolean {
  return plan.collections.get(mirrorOf)?.mirror === id;
}

export class Places {
  readonly collection: CollectionRecord;
  /** With those of its mirror. */
  readonly shards: readonly ShardRecord[];
  readonly #mirror: CollectionRecord | undefined;
  readonly #shardKeysIn: (text: string) => ValueObject;

  constructor(plan: Plan, collection: CollectionRecord) {
    this.collection = collection;
    this.#mirror = mirrorOf(plan, collection);
    this.shards = [...collection.shards, ...(this.#mirror?.shards ?? [])];
    this.#shardKeysIn = mustSearchShards(collection)
      ? attributePicker(collection.shardKeys.map(attributeOf))
      : () => NO_ATTRIBUTES;
  }

  /** The document's shard, and then that of its mirror if it has one. `text` is any version, since shard keys never change. */
  of(key: string, text: string): ShardRecord[] {
    const own = shardOf(this.collection, key, this.#shardKeysIn(text));
    const mirror = crossesGroups(this.collection, key) ? this.#mirror : undefined;
    return mirror === undefined ? [own] : [own, shardOf(mirror, key, NO_ATTRIBUTES)];
  }
}
