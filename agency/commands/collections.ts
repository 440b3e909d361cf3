import { refusal } from "../../common/errors.ts";
import { isCatalogName } from "../../common/plan/catalog.ts";
import type { CollectionSpec, SchemaCommand } from "../../common/plan/commands.ts";
import { companionIdsOf } from "../../common/plan/companions.ts";
import { graphsUsing } from "../../common/plan/graphs.ts";
import { openServers } from "../../common/plan/placement.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type {
  CollectionId,
  CollectionRecord,
  GroupRecord,
  IndexRecord,
  ShardRecord,
} from "../../common/plan/records.ts";
import { linksOf } from "../../common/plan/views.ts";
import { firstHashOf } from "../../common/sharding/hash.ts";
import { Ids, put, remove } from "../edits.ts";
import { newMirrorFor, putWithCompanions } from "./companions.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { placeNewGroups, placeSatelliteGroup } from "./new-groups.ts";
import { grantCollection, moveCollectionGrants } from "./users.ts";
import { adjustWriteConcerns, groupsOf, writeConcernFor } from "./write-concern.ts";

export function createCollection(plan: Plan, spec: CollectionSpec, owner: string | undefined): Decision {
  const { numberOfShards, replicationFactor, enforceReplicationFactor, ...definition } = spec;
  const database = databaseOf(plan, spec.database);
  checkNameIsFree(plan, spec);

  const ids = new Ids(plan);
  const id = ids.next();
  let ranges: readonly Omit<ShardRecord, "id">[];
  let groups: GroupRecord[] = [];
  if (spec.isSatellite && database.singleGroup !== undefined) {
    throw refusal("BAD_PARAMETER", "a OneShard database has no satellites: its collections are together already");
  }
  if (spec.distributeShardsLike !== undefined) {
    ranges = prototypeFor(plan, spec).shards;
  } else if (database.singleGroup !== undefined) {
    ranges = [{ group: database.singleGroup, firstHash: 0 }];
  } else {
    const wanted = { count: numberOfShards, replicationFactor, enforce: enforceReplicationFactor };
    groups = spec.isSatellite ? [placeSatelliteGroup(plan, ids)] : placeNewGroups(plan, ids, wanted);
    ranges = groups.map((group, i) => ({ group: group.id, firstHash: firstHashOf(i, numberOfShards) }));
  }
  const shards = ranges.map(({ group, firstHash }) => ({ id: ids.next(), group, firstHash }));
  const shardGroups = groups.length > 0 ? groups : groupsOf(plan, { shards });
  const copies = shardGroups[0]?.replicationFactor ?? 1;
  // A default starts from 1, and rises with the copies that are in sync.
  const asked = definition.hasDefaultWriteConcern ? { ...definition, writeConcern: 1 } : definition;
  const writeConcern = writeConcernFor(asked, copies, shardGroups);
  const collection = { ...definition, id, version: 1, shards, writeConcern };
  checkWriteConcern(collection, copies);
  const mirror = newMirrorFor(collection, ids);

  const user = owner === undefined ? undefined : plan.users.get(owner);
  const edits = [
    ids.edit(),
    ...groups.map((group) => put("groups", group)),
    ...(user === undefined ? [] : [grantCollection(user, database.name, spec.name)]),
    ...(mirror === undefined ? [] : [put("collections", mirror)]),
    put("collections", { ...collection, mirror: mirror?.id, indexes: inheritedLinks(plan, spec) }),
  ];
  return { edits, id };
}

/** A collection that a restore makes in place of another has that one's links, so that its views are whole at the switch. */
function inheritedLinks(plan: Plan, { database, name }: CollectionSpec): IndexRecord[] | undefined {
  const restore = plan.restores.get(database);
  return linksOf(restore && plan.collectionNamed(restore.into, name));
}

export function updateCollection(plan: Plan, command: Extract<SchemaCommand, { kind: "updateCollection" }>): Decision {
  const before = collectionOf(plan, command.collection);
  const copies = command.replicationFactor ?? plan.replicationFactorOf(before);
  const chosen = command.settings.writeConcern !== undefined && { hasDefaultWriteConcern: undefined };
  const asked = { ...before, ...command.settings, ...chosen, version: before.version + 1 };
  const after = { ...asked, writeConcern: writeConcernFor(asked, copies, groupsOf(plan, before)) };
  checkWriteConcern(after, copies);
  const edits = copies === plan.replicationFactorOf(before) ? [] : changeReplicationFactor(plan, before, copies);
  if (after.name !== before.name) {
    checkNotInGraph(plan, before, "renamed");
    checkNameIsFree(plan, after);
    edits.push(...moveGrants(plan, before, after.name));
  }
  return { edits: [...edits, ...putWithCompanions(plan, after)] };
}

/** The groups that are left empty then disband. */
export function dropCollection(plan: Plan, id: CollectionId): Decision {
  const collection = collectionOf(plan, id);
  checkNotInGraph(plan, collection, "dropped");
  const followers = followersOf(plan, collection).map(({ name }) => name);
  if (followers.length > 0) {
    const message = `collection '${collection.name}' must not be dropped while ${followers.join(", ")} are distributed like it`;
    throw refusal("CLUSTER_MUST_NOT_DROP_COLL_OTHER_DISTRIBUTESHARDSLIKE", message);
  }
  checkNotInitial(plan, collection);
  const removals = [id, ...companionIdsOf(collection)].map((each) => remove("collections", each));
  return { edits: [...moveGrants(plan, collection, undefined), ...removals] };
}

/** The grants on the name of a collection that a restore has aside are those of the one in service. */
function moveGrants(plan: Plan, { database, name }: CollectionRecord, to: string | undefined): PlanEdit[] {
  return plan.restores.has(database) ? [] : moveCollectionGrants(plan, databaseOf(plan, database).name, name, to);
}

export function checkNotInitial(plan: Plan, { id, database, name }: CollectionRecord): void {
  const graph = plan.graphsIn(database).find(({ initial }) => initial === id);
  if (graph !== undefined) {
    const message = `cannot drop '${name}' before the graph '${graph.name}', whose sharding it sets`;
    throw refusal("CANNOT_DROP_SMART_COLLECTION", message);
  }
}

function checkNotInGraph(plan: Plan, { database, name }: CollectionRecord, fate: "dropped" | "renamed"): void {
  const [graph] = graphsUsing(plan, database, name);
  if (graph !== undefined) {
    const message = `collection '${name}' must not be ${fate} while it is part of the graph '${graph.name}'`;
    throw refusal("GRAPH_MUST_NOT_DROP_COLLECTION", message);
  }
}

function changeReplicationFactor(plan: Plan, collection: CollectionRecord, replicationFactor: number) {
  if (collection.distributeShardsLike !== undefined) {
    throw refusal("FORBIDDEN", "replicationFactor follows that of the collection named in distributeShardsLike");
  }
  const available = openServers(plan).length;
  if (replicationFactor > Math.max(available, plan.replicationFactorOf(collection))) {
    const message = `replicationFactor is ${replicationFactor}, but only ${available} DB servers can take shards`;
    throw refusal("CLUSTER_INSUFFICIENT_DBSERVERS", message);
  }
  const sharers = plan.shardsIn(collection.shards[0]?.group ?? 0).map((placed) => placed.collection);
  const isOther = (id: CollectionId): boolean => id !== collection.id && !companionIdsOf(collection).includes(id);
  for (const other of sharers) {
    if (isOther(other.id) && !other.hasDefaultWriteConcern) checkWriteConcern(other, replicationFactor);
  }
  const groups = groupsOf(plan, collection).map((group) => ({ ...group, replicationFactor }));
  const following = groups.slice(0, 1).flatMap((group) => adjustWriteConcerns(plan, group));
  // The first group is the one that reports the factor, so it changes last.
  return [
    ...following.filter(({ id }) => isOther(Number(id))),
    ...groups.toReversed().map((group) => put("groups", group)),
  ];
}

export function collectionOf(plan: Plan, id: CollectionId): CollectionRecord {
  const collection = plan.collections.get(id);
  if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
  return collection;
}

export function followersOf(plan: Plan, prototype: CollectionRecord): CollectionRecord[] {
  return plan.collectionsIn(prototype.database).filter((other) => other.distributeShardsLike === prototype.id);
}

function prototypeFor(plan: Plan, spec: CollectionSpec): CollectionRecord {
  const prototype = plan.collections.get(spec.distributeShardsLike ?? 0);
  if (prototype?.database !== spec.database) {
    throw refusal("CLUSTER_UNKNOWN_DISTRIBUTESHARDSLIKE", "distributeShardsLike names no collection of this database");
  }
  if (prototype.distributeShardsLike !== undefined) {
    const message = `'${prototype.name}' is itself distributed like another collection; name that one`;
    throw refusal("CLUSTER_CHAIN_OF_DISTRIBUTESHARDSLIKE", message);
  }
  if (prototype.shardKeys.length !== spec.shardKeys.length) {
    throw refusal("BAD_PARAMETER", `the number of shardKeys must equal that of '${prototype.name}'`);
  }
  return prototype;
}

/** Collections and views have one set of names. A restore's collections are to join the views of its database. */
export function checkNameIsFree(plan: Plan, { database, name }: Pick<CollectionRecord, "database" | "name">): void {
  const view = plan.viewNamed(plan.restores.get(database)?.into ?? database, name);
  if ((view ?? plan.collectionNamed(database, name)) !== undefined || isCatalogName(name)) {
    throw refusal("ARANGO_DUPLICATE_NAME", `duplicate name: ${name}`);
  }
}

function checkWriteConcern({ name, writeConcern }: CollectionRecord, replicationFactor: number): void {
  if (writeConcern > replicationFactor) {
    const message = `writeConcern ${writeConcern} of '${name}' must not exceed replicationFactor ${replicationFactor}`;
    throw refusal("BAD_PARAMETER", message);
  }
}
