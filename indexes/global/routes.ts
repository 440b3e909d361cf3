/**
 * When the entries of a global index can tell a look-up which shards to ask.
 *
 * They do no more than that. The look-up itself is the one that every shard would have run on its own part of the index, so
 * asking more shards than the entries name is always right.
 */
import { globalIndexesOf, isFilling } from "../../common/plan/companions.ts";
import type { CollectionRecord, IndexId, IndexShape } from "../../common/plan/records.ts";
import type { Value } from "../../common/values/value.ts";
import type { Values } from "../conditions.ts";
import { isExpanded } from "../fields.ts";
import type { AccessPath } from "../kind.ts";
import { pointOf } from "../registry.ts";

/** A value that more documents have is looked for in every shard. Reading its entries would seldom spare one. */
export const MOST_HOLDERS = 200;

/** The shards that have a document with these values, one for each of the index's fields. */
export interface GlobalRoute {
  readonly index: IndexId;
  readonly values: readonly Values[];
}

export function globalRouteOf(collection: CollectionRecord, path: AccessPath): GlobalRoute | undefined {
  const index = globalIndexesOf(collection).find(({ id }) => id === path.lookup.index.id);
  const isUsable = index !== undefined && !isFilling(index) && !index.global.isClosed;
  const values = isUsable && path.entries <= MOST_HOLDERS * path.seeks ? pointOf(path.lookup) : undefined;
  return values && { index: path.lookup.index.id, values };
}

/** Whether a document can match these values and yet have no entry for them. */
export function mayLackEntry({ sparse, fields }: IndexShape, values: readonly Value[]): boolean {
  return values.includes(null) && (sparse || fields.some(isExpanded));
}
