/** Begins a restore, and puts what it has loaded in service. See common/plan/restores.ts. */
import { refusal } from "../../common/errors.ts";
import type { RestoreCommand } from "../../common/plan/commands.ts";
import { companionIdsOf, companionsOf } from "../../common/plan/companions.ts";
import { collectionsOf } from "../../common/plan/graphs.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type {
  CollectionId,
  CollectionRecord,
  DatabaseId,
  RestoreRecord,
  RestoreScope,
} from "../../common/plan/records.ts";
import { namesRestoredBy, RESTORE_LEASE_MS, restoreNotFound } from "../../common/plan/restores.ts";
import { linksOf } from "../../common/plan/views.ts";
import { Ids, put, remove } from "../edits.ts";
import { switchAnalyzers } from "./analyzers.ts";
import { newMirrorFor } from "./companions.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { Draft } from "./draft.ts";
import { checkAgreesWithOthers } from "./graphs.ts";
import { withHistory } from "./history.ts";
import { moveCollectionGrants } from "./users.ts";
import { checkJoinedViews, joinViews } from "./views.ts";

export function changeRestore(plan: Plan, command: RestoreCommand, nowMs: number): Decision {
  if (command.kind === "beginRestore") return begin(plan, command.database, command.scope, nowMs);
  const restore = restoreOf(plan, command.restore);
  switch (command.kind) {
    case "renewRestore":
      return { edits: [put("restores", { ...restore, expiresAtMs: nowMs + RESTORE_LEASE_MS })] };
    case "abandonRestore":
      return { edits: restore.isSwitching ? [] : [remove("restores", restore.id)] };
    case "finishRestore": {
      if (restore.isSwitching) return { edits: switchOver(plan, restore) };
      const decided = { ...restore, refill: [...restore.refill, ...command.alsoRefill], isSwitching: true };
      const draft = new Draft(plan);
      draft.add({ edits: joinViews(plan, restore) });
      const edits = switchOver(draft.plan, decided);
      checkSwitch(plan, decided, edits);
      // The decision is stored first, so that supervision can complete a switch that is cut short.
      return { edits: [...draft.edits, put("restores", decided), ...edits] };
    }
  }
}

/** A pass of supervision. It completes each switch that was cut short, and forgets restores that nobody will finish. */
export function settleRestores(plan: Plan, { nowMs }: { readonly nowMs: number }): PlanEdit[][] {
  const restores = [...plan.restores.values()];
  const switching = restores.find(({ isSwitching, into }) => isSwitching && plan.databases.has(into));
  if (switching !== undefined) return [[...withHistory(plan, { edits: switchOver(plan, switching) }, nowMs).edits]];
  return restores
    .filter(({ into, expiresAtMs }) => !plan.databases.has(into) || nowMs > expiresAtMs)
    .map(({ id }) => [remove("restores", id)]);
}

/** An earlier restore of any of the same collections is given up, so a tool that is killed and run again piles up nothing. */
function begin(plan: Plan, into: DatabaseId, scope: RestoreScope, nowMs: number): Decision {
  const { madeAt, forgottenThrough, ...database } = databaseOf(plan, into);
  const names = new Set(namesRestoredBy(scope));
  const superseded = [...plan.restores.values()].filter(
    (other) => other.into === into && !other.isSwitching && namesRestoredBy(other).some((name) => names.has(name)),
  );
  const ids = new Ids(plan);
  const restore = { ...database, ...scope, id: ids.next(), into, expiresAtMs: nowMs + RESTORE_LEASE_MS };
  const originals = [...new Set([...scope.refill, ...scope.append, ...scope.refer])].map((name) => {
    const original = plan.collectionNamed(into, name);
    if (original === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `collection or view not found: ${name}`);
    return original;
  });
  const standInIds = new Map(originals.map(({ id }) => [id, ids.next()]));
  const standIns = originals.flatMap((original) => {
    const { id, version, shards, distributeShardsLike: prototype } = original;
    const standIn: CollectionRecord = {
      ...original,
      id: standInIds.get(id) as CollectionId,
      database: restore.id,
      standsFor: { id, version },
      distributeShardsLike: standInIds.get(prototype ?? 0) ?? prototype,
      shards: shards.map((shard) => ({ ...shard, id: ids.next() })),
      indexes: linksOf(original),
      mirror: undefined,
    };
    const mirror = newMirrorFor(standIn, ids);
    return [{ ...standIn, mirror: mirror?.id }, ...(mirror === undefined ? [] : [mirror])];
  });
  const edits = [
    ids.edit(),
    ...superseded.map(({ id }) => remove("restores", id)),
    ...standIns.map((standIn) => put("collections", standIn)),
    put("restores", restore),
  ];
  return { edits, id: restore.id };
}

/**
 * The edits are in the order in which the change feed tells them, so that a replica can make them one by one. From a
 * Plan that has only the first of them, this gives the rest. Grants go by name, and so pass to the new collections.
 */
function switchOver(plan: Plan, restore: RestoreRecord): PlanEdit[] {
  const { id, into } = restore;
  const aside = plan.collectionsIn(id).toSorted((a, b) => a.id - b.id);
  const made = aside.filter(({ standsFor }) => standsFor === undefined);
  const graphs = plan.graphsIn(id);
  const real = (collection: CollectionId | undefined): CollectionId | undefined =>
    plan.collections.get(collection ?? 0)?.standsFor?.id ?? collection;
  const moved = (collection: CollectionRecord): CollectionRecord => ({
    ...collection,
    database: into,
    distributeShardsLike: real(collection.distributeShardsLike),
    restoredBy: id,
  });

  // What has a higher id than the restore may be its own, from before the switch was cut short.
  const oldGraphs = restore.replaceGraphs
    .flatMap((name) => plan.graphNamed(into, name) ?? [])
    .filter((graph) => graph.id < id);
  const replaced = made.flatMap(
    ({ name }) => (restore.replace.includes(name) && plan.collectionNamed(into, name)) || [],
  );
  const dropped = (restore.drop ?? []).flatMap((name) => plan.collectionNamed(into, name) ?? []);
  const refilled = aside.filter(({ name, standsFor }) => standsFor !== undefined && restore.refill.includes(name));
  return [
    ...oldGraphs.map((graph) => remove("graphs", graph.id)),
    ...withoutGrants(plan, dropped),
    ...prototypesFirst([...replaced, ...dropped])
      .toReversed()
      .flatMap((old) => withCompanions(plan, old).map((each) => remove("collections", each.id))),
    ...switchAnalyzers(plan, restore),
    ...prototypesFirst(made).flatMap((collection) =>
      withCompanions(plan, collection).map((each) => put("collections", moved(each))),
    ),
    ...graphs.map((graph) => put("graphs", { ...graph, database: into, initial: real(graph.initial) })),
    ...refilled.flatMap((standIn) => refill(plan, restore, standIn)),
    remove("restores", id),
  ];
}

function withoutGrants(plan: Plan, dropped: readonly CollectionRecord[]): PlanEdit[] {
  if (dropped.length === 0) return [];
  const draft = new Draft(plan);
  for (const { database, name } of dropped)
    draft.add({ edits: moveCollectionGrants(draft.plan, databaseOf(plan, database).name, name, undefined) });
  return draft.edits;
}

function refill(plan: Plan, restore: RestoreRecord, standIn: CollectionRecord): PlanEdit[] {
  const original = plan.collections.get(standIn.standsFor?.id ?? 0);
  if (original === undefined) return [];
  const { id, database, distributeShardsLike } = original;
  const version = Math.max(original.version, standIn.version) + 1;
  const inPlace = { database, distributeShardsLike, version, standsFor: undefined, restoredBy: restore.id };
  const outdated = companionIdsOf(original).filter((old) => !companionIdsOf(standIn).includes(old));
  return [
    ...companionsOf(plan, standIn).map((companion) => put("collections", { ...companion, ...inPlace, mirrorOf: id })),
    ...outdated.map((old) => remove("collections", old)),
    put("collections", { ...standIn, ...inPlace, id }),
    remove("collections", standIn.id),
  ];
}

/** The restore was planned on the schema as it was. That may have changed while it loaded. */
function checkSwitch(plan: Plan, restore: RestoreRecord, edits: readonly PlanEdit[]): void {
  const { into } = restore;
  databaseOf(plan, into);
  const changed = (what: string): Error =>
    refusal("ARANGO_CONFLICT", `${what} was made or changed while the restore ran; run it again`);
  for (const { name, standsFor, indexes = [] } of plan.collectionsIn(restore.id)) {
    const namesake = plan.collectionNamed(into, name);
    const isAsItWas =
      standsFor === undefined
        ? namesake === undefined || restore.replace.includes(name)
        : namesake?.id === standsFor.id && (namesake.version === standsFor.version || !restore.refill.includes(name));
    if (!isAsItWas) throw changed(`the collection '${name}'`);
    const lacksLink = linksOf(namesake)?.some((link) => !indexes.some(({ id }) => id === link.id));
    if (lacksLink && [...restore.replace, ...restore.refill].includes(name)) throw changed(`a view of '${name}'`);
    if (plan.viewNamed(into, name) !== undefined) throw changed(`the view '${name}'`);
    if (indexes.some(({ ready }) => !ready)) throw refusal("ARANGO_CONFLICT", `an index of '${name}' is not built yet`);
  }
  for (const { name } of plan.graphsIn(restore.id)) {
    const namesake = plan.graphNamed(into, name);
    if (namesake && !(restore.replaceGraphs.includes(name) && namesake.id < restore.id))
      throw changed(`the graph '${name}'`);
  }

  const draft = new Draft(plan);
  draft.add({ edits });
  const after = draft.plan;
  const isGone = (id: CollectionId | undefined): boolean => id !== undefined && !after.collections.has(id);
  const stranded = after.collectionsIn(into).find(({ distributeShardsLike }) => isGone(distributeShardsLike));
  if (stranded !== undefined) throw changed(`the collection '${stranded.name}'`);
  for (const graph of after.graphsIn(into)) {
    const hasLostMember = collectionsOf(graph).some((name) => isGone(plan.collectionNamed(into, name)?.id));
    const isOurs = plan.graphs.get(graph.id)?.database === restore.id;
    if (isGone(graph.initial) || (hasLostMember && !isOurs)) throw changed(`the graph '${graph.name}'`);
    for (const definition of isOurs ? graph.edgeDefinitions : []) checkAgreesWithOthers(after, into, definition, 409);
  }
  checkJoinedViews(after, restore);
}

function restoreOf(plan: Plan, id: DatabaseId): RestoreRecord {
  const restore = plan.restores.get(id);
  if (restore === undefined) throw restoreNotFound();
  return restore;
}

function prototypesFirst(collections: readonly CollectionRecord[]): CollectionRecord[] {
  const follows = ({ distributeShardsLike }: CollectionRecord): number => Number(distributeShardsLike !== undefined);
  return collections.toSorted((a, b) => follows(a) - follows(b));
}

/** The companions come first, since it is their owner that clients see. */
function withCompanions(plan: Plan, collection: CollectionRecord): CollectionRecord[] {
  return [...companionsOf(plan, collection), collection];
}
