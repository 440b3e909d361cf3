/** Changes the number of a collection's shards: places the new ones, checks the disks, and starts the job. ArangoDB has no such route. */
import { refusal } from "../../../common/errors.ts";
import { formatBytes } from "../../../common/limits.ts";
import { FailureDomains } from "../../../common/plan/failure-domains.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { CollectionRecord, GroupId, HashRange, ServerId, ServerRecord } from "../../../common/plan/records.ts";
import { checkMayReshard, firstShardOf } from "../../../common/plan/reshards.ts";
import { firstHashOf } from "../../../common/sharding/hash.ts";
import type { GroupReport, ServerReport } from "../../../proto/generated/messages.ts";
import { forbidden } from "../../auth/permissions.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { takeInventory } from "../../rebalancer/inventory.ts";
import { placeNewGroups } from "../../rebalancer/new-groups.ts";
import { type DiskNeed, diskNeeds, type NewCopies, sizesAfter } from "../../rebalancer/room.ts";
import { readNumberOfShards } from "../collections/options.ts";
import { mayMove, movableCollection } from "./jobs.ts";
import { bodyOf, silent } from "./parameters.ts";
import type { ReshardProposal } from "./replies.ts";

export const RESHARD_ROUTES: readonly Route[] = [route("POST", "/_admin/cluster/reshard", "database:read", reshard)];

type GroupReports = ReadonlyMap<GroupId, GroupReport>;

async function reshard(request: ApiRequest): Promise<Reply> {
  const { api, plan, caller } = request;
  const body = bodyOf(request);
  const database = body.string("database") ?? request.database.name;
  // Asked first, so that the Plan does not move between the checks and the placement.
  const reports = await api.cluster.agency.serverReports();
  const collection = movableCollection(request, database, body);
  const members = shardedLike(plan, collection);
  if (!members.every(({ name }) => mayMove(caller, database, name))) {
    throw forbidden(`write access to every collection that is sharded like '${collection.name}'`);
  }
  if (body.integer("numberOfShards", 1) === undefined) throw body.invalid("numberOfShards", "a whole number from 1");
  const numberOfShards = readNumberOfShards(body, api.cluster.limits);
  const isDryRun = body.boolean("dryRun") ?? false;
  checkMayReshard(plan, collection, numberOfShards);

  const groups: GroupReports = new Map(
    [...reports.values()].flatMap(({ groups }) => groups.map((each) => [each.group, each])),
  );
  const sources = collection.shards.map(({ group, firstHash }) => {
    const { documents, bytes, indexBytes } = reportOn(plan, groups, group);
    return { firstHash, documents, bytes, indexBytes };
  });
  const firstHashes = Array.from({ length: numberOfShards }, (_, index) => firstHashOf(index, numberOfShards));
  const sizes = sizesAfter(sources, firstHashes);
  const placements = place(
    request,
    collection,
    groups,
    sizes.map(({ bytes }) => bytes),
  );
  const shards = sizes.map((size, index) => ({ ...size, servers: placements[index] as ServerId[] }));
  const disks = checkRoom(plan, collection, reports, shards, copiesUnderWay(plan, groups));

  const sum = (part: "documents" | "bytes" | "indexBytes"): number =>
    sources.reduce((all, each) => all + each[part], 0);
  const namesOf = (servers: readonly ServerId[]): string[] => servers.map((id) => plan.shortNameOf(id));
  const proposal: ReshardProposal = {
    collections: members.map(({ name }) => name).sort(),
    oldNumberOfShards: sources.length,
    numberOfShards,
    documents: sum("documents"),
    bytes: sum("bytes") + sum("indexBytes"),
    shards: shards.map(({ servers, bytes, indexBytes }) => {
      const [leader = "", ...followers] = namesOf(servers);
      return { leader, followers, bytes: Math.round(bytes + indexBytes) };
    }),
    disks: disks.map((disk) => ({ ...disk, servers: namesOf(disk.servers) })),
  };
  if (isDryRun) return success(proposal);
  const { documents } = proposal;
  const { id } = await api.cluster.agency.change({
    kind: "startReshard",
    collection: collection.id,
    placements,
    documents,
  });
  return success({ id: String(id), ...proposal }, 202);
}

/** Those that users see, itself among them. */
function shardedLike(plan: Plan, collection: CollectionRecord): CollectionRecord[] {
  const { group } = firstShardOf(collection);
  return plan.collectionsIn(collection.database).filter((other) => firstShardOf(other).group === group);
}

function reportOn(plan: Plan, groups: GroupReports, id: GroupId): GroupReport {
  const report = groups.get(id);
  if (report !== undefined) return report;
  const leader = plan.shortNameOf(plan.groups.get(id)?.leader ?? "");
  throw refusal(
    "CLUSTER_BACKEND_UNAVAILABLE",
    `the size of a shard is unknown: its leader, ${leader}, does not serve it`,
  );
}

function place(
  { api, plan }: ApiRequest,
  collection: CollectionRecord,
  groups: GroupReports,
  bytes: number[],
): ServerId[][] {
  const old = new Set(collection.shards.map(({ group }) => group));
  const others = takeInventory(plan, {
    nowMs: api.runtime.clock.wallMs(),
    bytes: new Map([...groups].map(([id, report]) => [id, report.bytes])),
    includes: ({ shard }) => !old.has(shard.group),
  });
  const replicationFactor = plan.replicationFactorOf(collection);
  const copies = Math.min(replicationFactor, others.servers.length);
  // Shards that were made with fewer copies than their factor, for want of servers, may go on like that.
  if ([...old].some((id) => copies < Math.min(replicationFactor, plan.groups.get(id)?.servers.length ?? 1))) {
    const message = `replicationFactor is ${replicationFactor}, but only ${copies} DB servers can take shards`;
    throw refusal("CLUSTER_INSUFFICIENT_DBSERVERS", message, { code: 412 });
  }
  return placeNewGroups(others, { collection: collection.id, bytes, copies }, FailureDomains.of(plan));
}

/** What other reshards have yet to store. */
function copiesUnderWay(plan: Plan, groups: GroupReports): NewCopies[] {
  const copying = [...plan.reshards.values()].filter(({ phase }) => phase === "copying");
  return copying.flatMap(({ id, from, to }) => {
    const { done = 0, total = 0 } = plan.jobs.get(id)?.progress ?? {};
    const left = 1 - done / Math.max(1, total);
    const remainderOf = ({ group, firstHash }: HashRange) => {
      const { bytes = 0, indexBytes = 0 } = groups.get(group) ?? {};
      return { firstHash, bytes: left * bytes, indexBytes: left * indexBytes };
    };
    const sizes = sizesAfter(
      from.map(remainderOf),
      to.map(({ firstHash }) => firstHash),
    );
    return sizes.map((size, index) => ({ ...size, servers: plan.groups.get(to[index]?.group ?? 0)?.servers ?? [] }));
  });
}

/** Gives what is needed of each disk that the new shards are on, and throws unless all have that much. */
function checkRoom(
  plan: Plan,
  { name }: CollectionRecord,
  reports: ReadonlyMap<ServerId, ServerReport>,
  shards: readonly NewCopies[],
  underWay: readonly NewCopies[],
): DiskNeed[] {
  const rooms = new Map([...reports].flatMap(([id, { room }]) => (room === undefined ? [] : [[id, room] as const])));
  const holders = new Set(shards.flatMap(({ servers }) => servers));
  const unheard = [...holders].find((id) => !rooms.has(id));
  if (unheard !== undefined) throw silent(plan.servers.get(unheard) as ServerRecord);

  const disks = diskNeeds([...shards, ...underWay], rooms).filter(({ servers }) =>
    servers.some((id) => holders.has(id)),
  );
  const shortages = disks
    .filter(({ neededBytes, freeBytes }) => neededBytes > freeBytes)
    .map(({ servers, neededBytes, freeBytes }) => {
      const owners = servers.map((id) => plan.shortNameOf(id)).join(" and ");
      return `the disk of ${owners} needs ${formatBytes(neededBytes)} and has ${formatBytes(freeBytes)} free`;
    });
  if (shortages.length === 0) return disks;
  const others = underWay.length > 0 ? ", counting the reshards that are under way" : "";
  throw refusal("HTTP_PRECONDITION_FAILED", `there is no room to reshard '${name}': ${shortages.join("; ")}${others}`);
}
