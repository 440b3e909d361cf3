/**
 * What the Plan says of replication from another cluster: what should be done, and by which coordinator. How far it
 * has got is stored with the data instead.
 *
 * Invariant: from its start until an operator stops it, an applier alone changes what its settings let through. That goes
 * by name, since the source may make a collection of any such name at any time, and would then replace a client's. It
 * lasts through an error or a restart that ends the task, since the applier goes on from its tick when it is started again.
 */
import { refusal } from "../errors.ts";
import type { Plan } from "./plan.ts";
import type {
  ApplierRecord,
  ApplierScope,
  ApplierSettings,
  CollectionRecord,
  DatabaseId,
  Replicated,
  ShardId,
} from "./records.ts";

/** The id of the applier for all databases. Any other has that of its database. */
export const GLOBAL_APPLIER = 0;

/** The system collection that says how far appliers have got. It is never itself replicated. */
export const POSITIONS = "_replication";

export const READ_ONLY_MODE = "read only: the cluster is in read-only mode, which PUT /_admin/server/mode ends";

export function isIncluded({ includeSystem, restrictType, restrictCollections }: ApplierScope, name: string): boolean {
  if (name.startsWith("_") && !includeSystem) return false;
  return restrictType === "" || restrictCollections.includes(name) === (restrictType === "include");
}

/** Whether every collection that `inner` lets through, `outer` does too. The two names stand for all that are not listed. */
export function covers(outer: ApplierScope, inner: ApplierScope): boolean {
  const names = [...outer.restrictCollections, ...inner.restrictCollections, "any other", "_any other"];
  return names.every((name) => isIncluded(outer, name) || !isIncluded(inner, name));
}

/** Those that its task runs with. */
export function taskSettings({ task, settings }: ApplierRecord): ApplierSettings | undefined {
  return task?.kind === "sync" ? task.settings : task && settings;
}

/** Whether only an applier may change the collection, or the one that it is being loaded aside for. */
export function isReplicated(plan: Plan, collection: CollectionRecord): boolean {
  const database = plan.restores.get(collection.database)?.into ?? collection.database;
  return plan.appliers.size > 0 && ownerOf(plan, database, including(plan, collection)) !== undefined;
}

/** Throws if a client may not write to the collection. */
export function checkMayWrite(plan: Plan, collection: CollectionRecord): void {
  if (plan.cluster.isReadOnly) throw refusal("ARANGO_READ_ONLY", READ_ONLY_MODE);
  checkIsNoReplica(plan, collection);
}

/** Throws if only an applier may change the collection. */
export function checkIsNoReplica(plan: Plan, collection: CollectionRecord): void {
  if (plan.appliers.size === 0) return;
  checkNotReplicated(plan, collection.database, `the collection '${collection.name}'`, including(plan, collection));
}

/**
 * `checkMayWrite` for shards, if this Plan is later than the revision `checkedAt`, by which a coordinator has allowed the write.
 * That coordinator may be cut off from the agency, or the write may have waited for a lock while an applier was started.
 * An earlier Plan has no say, or a replica would refuse writes for a moment after it was promoted.
 */
export function recheckMayWrite(plan: Plan, shards: readonly ShardId[], checkedAt: number | undefined): void {
  if (checkedAt === undefined || checkedAt >= plan.revision) return;
  for (const shard of shards) {
    const placed = plan.shard(shard);
    if (placed !== undefined) checkMayWrite(plan, placed.collection);
  }
}

/** Throws if an applier of the database replicates `what`, which `matches` tells from its scope. */
export function checkNotReplicated(
  plan: Plan,
  database: DatabaseId,
  what: string,
  matches: (replicated: Replicated) => boolean,
): void {
  const owner = ownerOf(plan, database, matches);
  if (owner === undefined) return;
  const applier = owner.id === GLOBAL_APPLIER ? "the global applier" : "the database's applier";
  const remedy =
    owner.task === undefined ? `${applier} was interrupted: start it again, or stop it` : `stop ${applier}`;
  throw refusal("ARANGO_READ_ONLY", `read only: ${what} is a replica; ${remedy} to make changes here`);
}

function ownerOf(
  { appliers }: Plan,
  database: DatabaseId,
  matches: (replicated: Replicated) => boolean,
): ApplierRecord | undefined {
  return [appliers.get(database), appliers.get(GLOBAL_APPLIER)].find(
    (applier) => applier && [taskSettings(applier), applier.interrupted].some((scope) => scope && matches(scope)),
  );
}

/** A companion goes by its owner's name. */
function including(plan: Plan, collection: CollectionRecord): (scope: ApplierScope) => boolean {
  const { name } = plan.collections.get(collection.mirrorOf ?? 0) ?? collection;
  return (scope) => name === POSITIONS || isIncluded(scope, name);
}
