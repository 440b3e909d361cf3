/**
 * A restore loads its collections aside, and one step of the Plan then puts them in service.
 *
 * Aside is a database of its own, with the name and the defaults of the real one. No list shows it and no look-up finds
 * it: only an administrator's request that names the restore in a header gets there. So a restore makes collections,
 * graphs and indexes through the ordinary routes, under their real names, while clients go on with the old ones.
 *
 * Invariant: until the switch, nothing that is in service has changed. A restore that fails, or whose tool stops
 * renewing its lease, is simply forgotten, and its collections are cleared away like those of a dropped database.
 *
 * A collection that stays, but that the restore needs, has a stand-in there: an empty collection with the same settings,
 * in the same shard groups. What is distributed like a stand-in is therefore distributed like the real collection too.
 * If `users` has to stay since `orders` is distributed like it, the documents go into the stand-in of `users`, and at the
 * switch `users` takes over its shards and indexes. It keeps its id, so `orders` is not touched.
 *
 * These records are a storage format, like those of records.ts.
 */
import { type ArangoError, refusal } from "../errors.ts";
import type { Plan } from "./plan.ts";
import type { CollectionRecord, DatabaseId, DatabaseRecord, RestoreRecord, RestoreScope } from "./records.ts";

/** Has a request work on what the restore with this id has loaded aside. */
export const RESTORE_HEADER = "x-zutano-restore";

/** A restore is given up this long after it was last renewed. */
export const RESTORE_LEASE_MS = 120_000;

/** Those whose documents a restore changes. */
export function namesRestoredBy({ replace, refill, append }: RestoreScope): string[] {
  return [...replace, ...refill, ...append];
}

/** Tells the restores that had ended at some moment from those that end later. */
export interface RestoreMark {
  readonly lastId: number;
  readonly underWay: readonly DatabaseId[];
}

export function restoreMarkOf(plan: Plan): RestoreMark {
  return { lastId: plan.cluster.lastId, underWay: [...plan.restores.keys()] };
}

/** Whether a restore has put the collection in service since the mark. A snapshot of then would show it half loaded. */
export function isRestoredSince({ lastId, underWay }: RestoreMark, { restoredBy = 0 }: CollectionRecord): boolean {
  return restoredBy > lastId || underWay.includes(restoredBy);
}

/** For a query that took the mark when it began. */
export function checkNotRestored(began: RestoreMark, collection: CollectionRecord): void {
  if (isRestoredSince(began, collection))
    throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `'${collection.name}' was restored after this query began`);
}

/** `id` is as a client gave it. */
export function restoreNamed(plan: Plan, into: DatabaseRecord, id: string): RestoreRecord {
  const restore = plan.restores.get(Number(id));
  if (restore?.into !== into.id) throw restoreNotFound();
  return restore;
}

export function restoreNotFound(): ArangoError {
  const why = "it has ended, was not renewed in time, or gave way to a later restore of the same collections";
  return refusal("HTTP_NOT_FOUND", `restore not found: ${why}`);
}
