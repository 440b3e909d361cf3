/** Bounds the history of the schema, and with it how long the log of a dropped collection is kept. */
import { DEFAULT_LOG_RETENTION } from "../../common/limits.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import { groupsIn } from "../../common/plan/plan.ts";
import type { DatabaseId, GroupId, HistoryRecord } from "../../common/plan/records.ts";
import { put, remove } from "../edits.ts";

/** Every server holds the history. A change weighs one, and one more for each shard of its collection. */
const MAX_WEIGHT = 10_000;

/** `isAbandoned` is true of a group that has no shards and no copy left. Readers would wait for it for ever. */
export function forgetHistory(plan: Plan, nowMs: number, isAbandoned: (group: GroupId) => boolean): PlanEdit[][] {
  const forgottenThrough = new Map<DatabaseId, number>();
  const forgotten: HistoryRecord[] = [];
  let weight = 0;
  for (const record of plan.history.records.toReversed()) {
    const { database, tick, atMs } = record;
    const groups = groupsIn(record);
    weight += 1 + groups.length;
    if (tick === undefined) continue;
    const isDue = weight > MAX_WEIGHT || nowMs - atMs > DEFAULT_LOG_RETENTION.ageMs || groups.some(isAbandoned);
    if (!forgottenThrough.has(database) && (isDue || !plan.databases.has(database)))
      forgottenThrough.set(database, tick);
    if (forgottenThrough.has(database)) forgotten.push(record);
  }
  // Readers are refused first, so none is given a history with a hole.
  const refusals = [...forgottenThrough].flatMap(([id, tick]) => {
    const database = plan.databases.get(id);
    return database !== undefined && tick > (database.forgottenThrough ?? 0)
      ? [[put("databases", { ...database, forgottenThrough: tick })]]
      : [];
  });
  return [...refusals, ...forgotten.map(({ id }) => [remove("history", id)])];
}
