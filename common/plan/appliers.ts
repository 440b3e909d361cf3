/**
 * What the Plan says of replication from another cluster: what should be done, and by which coordinator. How far it
 * has got is stored with the data instead. These records are a storage format, like those of records.ts.
 *
 * Invariant: from its start until an operator stops it, an applier alone changes what its settings let through. That goes
 * by name, since the source may make a collection of any such name at any time, and would then replace a client's. It
 * lasts through an error or a restart that ends the task, since the applier goes on from its tick when it is started again.
 */
import { refusal } from "../errors.ts";
import type { Plan } from "./plan.ts";
import type { CollectionRecord, DatabaseId, Incarnation, ShardId } from "./records.ts";

/** The id of the applier for all databases. Any other has that of its database. */
export const GLOBAL_APPLIER = 0;

/** The system collection that says how far appliers have got. It is never itself replicated. */
export const POSITIONS = "_replication";

/** As in the API, where times are in seconds. */
export interface ApplierSettings {
  readonly endpoint?: string;
  /** On the source. By default, that of the same name. */
  readonly database?: string;
  readonly username?: string;
  readonly password?: string;
  readonly requestTimeout: number;
  readonly connectTimeout: number;
  readonly maxConnectRetries: number;
  readonly connectionRetryWaitTime: number;
  readonly ignoreErrors: number;
  readonly chunkSize: number;
  readonly autoStart: boolean;
  readonly adaptivePolling: boolean;
  readonly idleMinWaitTime: number;
  readonly idleMaxWaitTime: number;
  readonly includeSystem: boolean;
  readonly restrictType: "" | "include" | "exclude";
  readonly restrictCollections: readonly string[];
  /**
   * The opposite of the API's `requireFromPresent`. A stored attribute of that name is ignored, since a `false` there does
   * not show that anybody asked for it.
   */
  readonly skipsGaps?: boolean;
  readonly autoResync: boolean;
  readonly autoResyncRetries: number;
  readonly incremental: boolean;
  readonly verbose: boolean;
}

export type ApplierTask =
  /** Copies the source as it is now. Then it follows, or else ends. */
  | { readonly kind: "sync"; readonly settings: ApplierSettings; readonly thenFollow: boolean }
  /** From `tick`, the first time that the task is taken up, if there is one. Else from where it had got to. */
  | { readonly kind: "follow"; readonly tick?: number };

export interface ApplierFailure {
  readonly errorNum: number;
  readonly errorMessage: string;
  readonly atMs: number;
}

export interface ApplierRecord {
  readonly id: number;
  readonly settings?: ApplierSettings;
  /** Absent while it is stopped. */
  readonly task?: ApplierTask;
  /** The `term` in which the task was given. It names the task. */
  readonly taskTerm: number;
  /** Rises whenever the task or its runner changes. Only the runner of the latest term may change anything. */
  readonly term: number;
  readonly runner?: Incarnation;
  /** The coordinators that were last seen running. Once none of them is, the cluster counts as restarted. */
  readonly witnesses: readonly Incarnation[];
  /** The `taskTerm` of the last copy that was completed. */
  readonly copiedIn?: number;
  /** Why the last task ended, unless it succeeded or was stopped. */
  readonly failure?: ApplierFailure;
  /** What it was following when an error or a restart ended that, until it is stopped or follows again. */
  readonly interrupted?: Replicated;
  /** An operator has stopped it since it was last set up or started. The replica may be in use, so `autoStart` rests. */
  readonly wasStopped?: boolean;
}

export type Scope = Pick<ApplierSettings, "includeSystem" | "restrictType" | "restrictCollections">;

/** A scope, and the database on the source that it is of. */
export type Replicated = Scope & Pick<ApplierSettings, "database">;

export function isIncluded({ includeSystem, restrictType, restrictCollections }: Scope, name: string): boolean {
  if (name.startsWith("_") && !includeSystem) return false;
  return restrictType === "" || restrictCollections.includes(name) === (restrictType === "include");
}

/** Whether every collection that `inner` lets through, `outer` does too. The two names stand for all that are not listed. */
export function covers(outer: Scope, inner: Scope): boolean {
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

/** Throws if only an applier may change the collection. */
export function checkMayWrite(plan: Plan, collection: CollectionRecord): void {
  if (plan.appliers.size === 0) return;
  checkNotReplicated(plan, collection.database, `the collection '${collection.name}'`, including(plan, collection));
}

/**
 * The same for shards, if this Plan is later than the revision `checkedAt`, by which a coordinator has allowed the write.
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

/** The mirror of an edge collection goes by that collection's name. */
function including(plan: Plan, collection: CollectionRecord): (scope: Scope) => boolean {
  const { name } = plan.collections.get(collection.mirrorOf ?? 0) ?? collection;
  return (scope) => name === POSITIONS || isIncluded(scope, name);
}
