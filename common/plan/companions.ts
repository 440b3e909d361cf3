/**
 * The hidden collections that follow from another's documents, and are written in the same transactions.
 *
 *   the mirror of smart edges       a copy of each edge, beside its target    common/sharding/edge-homes.ts
 *   the entries of a global index   who has a value, placed by that value     indexes/global/entries.ts
 *
 * Invariant: a companion has the groups and hash ranges of its owner, and is made, changed and dropped together with it.
 */
import type { Plan } from "./plan.ts";
import type { CollectionId, CollectionRecord, GlobalPart, IndexRecord } from "./records.ts";
import { firstShardOf, inLayoutOf } from "./reshards.ts";

export type GlobalIndex = IndexRecord & { readonly global: GlobalPart };

export function isGlobal(index: IndexRecord): index is GlobalIndex {
  return index.global !== undefined;
}

export function globalIndexesOf({ indexes = [] }: CollectionRecord): GlobalIndex[] {
  return indexes.filter(isGlobal);
}

export function hasGlobalIndex({ indexes }: CollectionRecord): boolean {
  return indexes?.some(isGlobal) ?? false;
}

/** Whether it is global, and its entries do not cover every document yet. */
export function isFilling({ global }: IndexRecord): boolean {
  return global !== undefined && global.filledAt === undefined;
}

export function companionIdsOf(owner: CollectionRecord): CollectionId[] {
  return [owner.mirror ?? [], globalIndexesOf(owner).map(({ global }) => global.entries)].flat();
}

/** In the same layout as `owner`. */
export function companionsOf(plan: Plan, owner: CollectionRecord): CollectionRecord[] {
  const companions = companionIdsOf(owner).flatMap((id) => plan.collections.get(id) ?? []);
  return companions.map((companion) => inLayoutOf(plan, firstShardOf(owner).group, companion));
}

/** Whether it holds the entries of a global index that is being dropped, or has been. */
export function isClosed(plan: Plan, { mirrorOf = 0, entriesOf }: CollectionRecord): boolean {
  if (entriesOf === undefined) return false;
  const index = plan.collections.get(mirrorOf)?.indexes?.find(({ id }) => id === entriesOf);
  return index === undefined || index.global?.isClosed === true;
}
