/** Looks at what is on the DB servers' disks, behind their backs. */
import { keyOf } from "../../common/documents/stored.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord, GroupId, ServerId, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { followsFromEdges, Places } from "../../common/sharding/places.ts";
import { type KeyRange, numberKey, prefixRange } from "../../common/storage/key-value.ts";
import { COPY_STATE } from "../../dbserver/storage/copy.ts";
import { overlaps } from "../../dbserver/storage/holes.ts";
import { COPY_STATES, CopyKeys, HOLES_KEY, IDENTITY_KEY } from "../../dbserver/storage/keys.ts";
import { readShardState } from "../../dbserver/storage/shard.ts";
import { globalIndexFault } from "./checkers/entries.ts";
import { indexFault } from "./checkers/indexes.ts";
import type { Machine, SimCluster } from "./cluster.ts";

export function identityOn({ disk }: Machine): { server?: ServerId; runningOn?: string; syncedAll?: boolean } {
  return JSON.parse(disk.contents.getText(IDENTITY_KEY) ?? "{}");
}

export function machineOf(cluster: SimCluster, server: ServerId): Machine | undefined {
  return cluster.all("db").find((machine) => identityOn(machine).server === server);
}

export function copyOn(machine: Machine | undefined, group: GroupId) {
  const disk = machine?.disk.contents;
  const stored = disk?.getBytes(COPY_STATES + numberKey(group));
  if (disk === undefined || stored === undefined) return undefined;
  const { prefix, complete, damage } = COPY_STATE.decode(stored);
  const keys = new CopyKeys(prefix);
  const holes: KeyRange[] = JSON.parse(disk.getText(HOLES_KEY) ?? "[]");
  return {
    keys,
    complete,
    isDamaged: damage !== undefined || holes.some((hole) => overlaps(hole, prefixRange(keys.all))),
    records: disk.scanKeys(prefixRange(keys.records)).map((key) => key.slice(keys.records.length)),
    indexFault: (collection: CollectionRecord, shard: ShardId) => indexFault(disk, keys, collection, shard),
    shard(id: ShardId) {
      const { generation, count, bytes } = readShardState(disk, keys, id);
      const documents = [...disk.scanText(prefixRange(keys.documentsOf(id, generation)))].map(({ value }) => value);
      return { count, bytes, documents };
    },
  };
}

export function storedDocuments(cluster: SimCluster, collection: CollectionRecord): Record<string, unknown>[] {
  const plan = cluster.storedPlan();
  const { shards } = plan.collections.get(collection.id) ?? collection;
  return shards.flatMap(({ id, group }) => {
    const copy = copyOn(machineOf(cluster, plan.groups.get(group)?.leader ?? ""), group);
    return copy?.shard(id).documents.map((text) => JSON.parse(text)) ?? [];
  });
}

/**
 * Whether the promise of durability still applies if this machine, which is off, loses data: every group that counts
 * on it must have another in-sync copy that is whole. If every write is synced, one that lost power still is.
 */
export function isExpendable(cluster: SimCluster, machine: Machine, allSynced: boolean): boolean {
  const { server } = identityOn(machine);
  const keptPower = (other: Machine) =>
    !other.lostPower && (identityOn(other).runningOn ?? String(other.boots)) === String(other.boots);
  const isWhole = (other: Machine | undefined, group: GroupId) =>
    other !== undefined &&
    !other.disk.isBeyondRepair &&
    (allSynced || keptPower(other)) &&
    copyOn(other, group)?.complete === true &&
    copyOn(other, group)?.isDamaged === false;
  // Otherwise its last request to the agency might yet drop the copy that we count on.
  const isHeldUp = [...cluster.network.carrying].some(
    ({ from, to }) => from === machine.name && to.startsWith("agent"),
  );
  const isFrozen = cluster.all("agent").some(({ process }) => process?.isFrozen);
  const agencyIsQuiet = cluster.etcd.underWay === 0 && !isHeldUp && !isFrozen;
  return [...cluster.storedPlan().groups.values()].every(({ id, leader, inSync, servers }) => {
    if (server === undefined || ![...inSync, ...servers].includes(server)) return true;
    if (leader === server && !agencyIsQuiet) return false;
    return inSync.some((other) => other !== server && isWhole(machineOf(cluster, other), id));
  });
}

/** Whether a document is stored where it does not belong, or an edge's mirror is not as the edge is. */
function placeFault(cluster: SimCluster, plan: Plan, collection: CollectionRecord): string | undefined {
  if (followsFromEdges(plan, collection)) return undefined;
  const places = new Places(plan, collection);
  const textsIn = ({ id, group }: ShardRecord) =>
    copyOn(machineOf(cluster, plan.groups.get(group)?.leader ?? ""), group)?.shard(id).documents ?? [];
  const stored = places.shards.flatMap((shard) => textsIn(shard).map((text) => `${shard.id} ${text}`));
  const due = collection.shards
    .flatMap(textsIn)
    .flatMap((text) => places.of(keyOf(text), text).map(({ id }) => `${id} ${text}`));
  return stored.sort().join() === due.sort().join() ? undefined : `'${collection.name}' is not stored where it belongs`;
}

/** The first sign that the cluster has not come to rest, if there is one. */
export function unrest(cluster: SimCluster, plan: Plan): string | undefined {
  const job = [...plan.jobs.values()].find(({ endedAtMs }) => endedAtMs === undefined);
  if (job !== undefined) return `a job has not ended: ${JSON.stringify(job)}`;
  const failed = cluster.all("db").find(({ disk, process }) => disk.hasFailed && process?.alive);
  if (failed !== undefined) return `${failed.name} has yet to recover from damage`;
  // Its leaders refuse writes for want of it, even if the agency went down before it could shrink any in-sync set.
  const missed = plan
    .serversIn("DBServer")
    .find(({ id, failedAtMs }) => failedAtMs !== undefined && machineOf(cluster, id)?.process?.alive);
  if (missed !== undefined) return `${missed.shortName} runs, but still counts as failed`;
  const open = plan.serversIn("DBServer").filter(({ id, cleaned }) => !cleaned && machineOf(cluster, id) !== undefined);
  const countMachines = (servers: readonly ServerId[]) =>
    new Set(servers.map((server) => machineOf(cluster, server)?.chassis)).size;
  for (const group of plan.groups.values()) {
    const present = group.servers.filter((server) => machineOf(cluster, server) !== undefined);
    const wanted = Math.min(group.replicationFactor, open.length);
    const inSync = present.length >= wanted && [...group.inSync].sort().join() === present.sort().join();
    if (!inSync || present.length > group.replicationFactor || !plan.isInUse(group.id)) {
      return `a group is not as it should be: ${JSON.stringify(group)}`;
    }
    if (countMachines(present) < Math.min(present.length, countMachines(open.map(({ id }) => id))))
      return `copies share a machine for no reason: ${JSON.stringify(group)}`;
    if (present.some((server) => copyOn(machineOf(cluster, server), group.id)?.isDamaged))
      return `a copy of group ${group.id} is damaged`;
    const contents = present.map((server) => {
      const copy = copyOn(machineOf(cluster, server), group.id);
      return {
        records: copy?.records ?? [],
        shards: plan.storedIn(group.id).map(({ shard }) => copy?.shard(shard.id)),
      };
    });
    if (new Set(contents.map((content) => JSON.stringify(content))).size > 1)
      return `the copies of group ${group.id} differ`;
    if (contents[0]?.records.some((name) => name.startsWith("pending/")))
      return `group ${group.id} has a pending branch`;
    const miscounted = contents[0]?.shards.some(
      (shard) => shard?.count !== shard?.documents.length || shard?.bytes !== shard?.documents.join("").length,
    );
    if (miscounted) return `group ${group.id} counts wrongly`;
    for (const server of present) {
      const copy = copyOn(machineOf(cluster, server), group.id);
      for (const { collection, shard } of plan.shardsIn(group.id)) {
        const fault = copy?.indexFault(collection, shard.id);
        if (fault !== undefined) return `in shard ${shard.id} on ${server}, ${fault}`;
      }
    }
  }
  const misplaced = [...plan.collections.values()].map((collection) => placeFault(cluster, plan, collection));
  if (misplaced.some(Boolean)) return misplaced.find(Boolean);
  const disagreement = globalIndexFault(plan, (collection) => storedDocuments(cluster, collection));
  if (disagreement !== undefined) return disagreement;
  const hoarding = cluster.all("db").find(({ disk }) => disk.supersededStores > 0);
  if (hoarding !== undefined) return `${hoarding.name} keeps its damaged files`;
  const leaking = cluster.all("db").find(({ disk }) => disk.openSnapshots > 0);
  return leaking && `${leaking.name} holds a snapshot of its store`;
}
