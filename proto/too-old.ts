import { type ArangoError, refusal } from "../common/errors.ts";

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
