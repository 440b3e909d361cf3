/** Writes the history of the schema, and gives it its ticks. See common/plan/history.ts. */

import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type {
  CollectionRecord,
  DatabaseId,
  FeedRecord,
  Grants,
  HistoryRecord,
  HistorySubject,
  IndexRecord,
} from "../../common/plan/records.ts";
import type { StampRequest } from "../../proto/generated/messages.ts";
import { Ids, put } from "../edits.ts";
import type { Decision } from "./decision.ts";
import { placeSatelliteGroup } from "./new-groups.ts";

export function openFeed(plan: Plan, since: number): Decision {
  if (plan.feed !== undefined) return { edits: [] };
  const ids = new Ids(plan);
  const group = placeSatelliteGroup(plan, ids);
  const feed = { group: group.id, since, lastStamped: 0, lastTick: since };
  return { edits: [ids.edit(), put("groups", group), put("feed", feed)] };
}

/** The history goes first. If the edits are then cut short, it tells of changes that changed nothing. */
export function withHistory(plan: Plan, { edits, id }: Decision, atMs: number): Decision {
  if (plan.feed === undefined) return { edits, id };
  const last = Math.max(plan.feed.lastStamped, plan.history.records.at(-1)?.id ?? 0);
  // The switch of a restore drops collections before it makes their namesakes, and has its edits in that order.
  const switched = edits.find(({ table }) => table === "restores");
  const restore = switched && Number(switched.id);
  const records = edits
    .flatMap((edit) => pastOf(plan, edit) ?? [])
    .toSorted((a, b) => (switched ? 0 : rankOf(edits, a) - rankOf(edits, b)))
    .map((past, index) => put("history", { ...past, id: last + 1 + index, atMs, restore }));
  return { edits: [...records, ...edits], id };
}

/** Each has a tick of its own, so that a reader can stop between any two. The first stamp to arrive counts. */
export function stamp(plan: Plan, { through, tick }: StampRequest): PlanEdit[] {
  const feed = plan.feed as FeedRecord;
  const first = Math.max(tick, feed.lastTick + 1);
  const stamped = plan.history.unstamped
    .filter(({ id }) => id <= through)
    .map((record, index) => ({ ...record, tick: first + index }));
  const last = stamped.at(-1);
  if (last === undefined) return [];
  const databases = stamped.flatMap(({ subject, tick: madeAt }) => {
    const database = plan.databases.get(subject);
    return database === undefined ? [] : [put("databases", { ...database, madeAt })];
  });
  // Servers move their clocks past `lastTick`, so that is stored before any collection is announced.
  const records = stamped.map((record) => put("history", record));
  return [put("feed", { ...feed, lastStamped: last.id, lastTick: last.tick }), ...databases, ...records];
}

type Past = HistorySubject & Pick<HistoryRecord, "database" | "subject" | "grants" | "admitsWrites">;

function pastOf(plan: Plan, { table, id, record }: PlanEdit): Past | undefined {
  const subject = Number(id);
  // What a restore has aside has no history. It is made when it is put in service.
  const inService = <T extends { readonly database: DatabaseId }>(each: T | undefined): T | undefined =>
    each !== undefined && plan.databases.has(each.database) ? each : undefined;
  if (table === "databases") {
    return record !== undefined && !plan.databases.has(subject) ? { table, subject, database: subject } : undefined;
  }
  if (table === "graphs") {
    const before = inService(plan.graphs.get(subject));
    const graph = before ?? inService(record);
    return graph && { table, subject, database: graph.database, before };
  }
  if (table === "analyzers") {
    const before = inService(plan.analyzers.get(subject));
    const analyzer = before ?? inService(record);
    return analyzer && { table, subject, database: analyzer.database, before };
  }
  if (table === "views") {
    const before = inService(plan.views.get(subject));
    const view = before ?? inService(record);
    return view && { table, subject, database: view.database, before };
  }
  if (table !== "collections") return undefined;
  const before = inService(plan.collections.get(subject));
  const collection = before ?? inService(record);
  if (collection === undefined || collection.mirrorOf !== undefined) return undefined;
  const grants = record === undefined ? grantsOn(plan, collection) : undefined;
  const isLost = ({ id, unique }: IndexRecord): boolean =>
    unique && record?.indexes?.some((kept) => kept.id === id) === false;
  const isRefilled = record !== undefined && record.restoredBy !== before?.restoredBy;
  const admitsWrites = before === undefined || isRefilled || before.indexes?.some(isLost) || undefined;
  return { table, subject, database: collection.database, before, grants, admitsWrites };
}

/** A graph never names a collection that is not there: it changes after new ones are made, and before any go. */
function rankOf(edits: readonly PlanEdit[], { table, subject }: Past): number {
  if (table === "graphs") return 1;
  return edits.some((edit) => edit.table === table && edit.id === String(subject) && !edit.record) ? 2 : 0;
}

function grantsOn(plan: Plan, { database, name }: CollectionRecord): Grants {
  const databaseName = plan.databases.get(database)?.name;
  return [...plan.users.values()].flatMap((user): Grants => {
    const grants = user.collections.find(([where]) => where === databaseName)?.[1];
    const level = grants?.find(([collection]) => collection === name)?.[1];
    return level === undefined ? [] : [[user.name, level]];
  });
}
