/** The refusals that servers give one another, and act on. */
import { type ArangoError, isRefusal, refusal } from "../common/errors.ts";

/** Means "ask again, once the Plan may have changed". The leader gave up halfway: the request may be in the log. */
export function deposed(): ArangoError {
  return refusal("CLUSTER_NOT_LEADER", "its leader has changed");
}

/** The same, from a server that did not begin on the request. */
export function notLeader(why: string): ArangoError {
  return refusal("CLUSTER_NOT_LEADER", why, { extra: { untouched: true } });
}

export function isNotLeader(error: unknown): error is ArangoError {
  return isRefusal(error, "CLUSTER_NOT_LEADER");
}

export function planIsBehind(): ArangoError {
  return refusal("CLUSTER_BACKEND_UNAVAILABLE", "a DB server has not learned of the latest changes to the Plan");
}

/** Never status 503, which drivers take to mean that nothing happened and the request can be sent again. */
export function outcomeUnknown(why: string): ArangoError {
  return refusal("CLUSTER_TIMEOUT", `the write may or may not have taken effect: ${why}`);
}

/** The leader has no such branch, and never will again. It passes between servers; clients never see it. */
export function branchLost(transaction: string): ArangoError {
  return refusal("REPLICATION_UNEXPECTED_TRANSACTION", `this leader holds no branch of transaction ${transaction}`);
}

export function isBranchLost(error: unknown): boolean {
  return isRefusal(error, "REPLICATION_UNEXPECTED_TRANSACTION");
}

/**
 * The group has been sealed by a reshard. No try of the request has taken effect or ever will, so it may be routed afresh.
 * Should a client come to see this, its status says as much.
 */
export function shardMoved(reshard: number): ArangoError {
  return refusal("CLUSTER_BACKEND_UNAVAILABLE", "the collection has just been resharded", { extra: { reshard } });
}

export function isMoved(error: unknown): error is ArangoError & { readonly extra: { readonly reshard: number } } {
  return isRefusal(error, "CLUSTER_BACKEND_UNAVAILABLE") && (error as ArangoError).extra?.reshard !== undefined;
}

/**
 * The feed cannot go on from a tick. `oldestTick` is the first from which this cause would not stop it.
 * `isYounger` says that the database was made after the tick, so the reader's copy is of another one.
 */
export function tickTooOld(why: string, oldestTick: number, isYounger = false): ArangoError {
  const message = `start tick not present: ${why}; the feed cannot start before ${oldestTick}`;
  return refusal("REPLICATION_START_TICK_NOT_PRESENT", message, {
    extra: { oldestTick: String(oldestTick), isYounger },
  });
}

/** A restore's documents are read from the snapshot of its tick, which its shards can no longer show. */
export function restoreTooOld(collection: string, tick: number): ArangoError {
  const why = `'${collection}' was restored, and has since been dropped, emptied or changed too much`;
  const { message, extra } = tickTooOld(why, tick);
  return refusal("REPLICATION_START_TICK_NOT_PRESENT", message, { extra: { ...extra, wasRestored: true } });
}
