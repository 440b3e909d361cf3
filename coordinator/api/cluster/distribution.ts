/** Where the shards are. */
import { type Plan, shardName } from "../../../common/plan/plan.ts";
import type { CollectionRecord, GroupId, GroupRecord, ServerId } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { GroupHealth } from "../../services.ts";
import { readableCollections } from "../collections/lifecycle.ts";

export const DISTRIBUTION_ROUTES: readonly Route[] = [
  route("GET", "/_admin/cluster/shardDistribution", "database:read", (request) =>
    distribution(request, readableCollections(request)),
  ),
  route("GET", "/_admin/cluster/collectionShardDistribution", "collection:read", (request) =>
    distribution(request, [request.collection]),
  ),
];

async function distribution({ api, plan }: ApiRequest, collections: readonly CollectionRecord[]): Promise<Reply> {
  const groups = await api.cluster.agency.groupHealth();
  const reports = new Map(groups.map((report) => [report.group, report]));
  const results = collections.map((collection) => [collection.name, placementOf(plan, collection, reports)] as const);
  return success({ results: Object.fromEntries(results) });
}

/** `Plan` has the copies that there should be, and `Current` those that are in sync. */
function placementOf(plan: Plan, collection: CollectionRecord, reports: Map<GroupId, GroupHealth>): ValueObject {
  const planned: ValueObject = {};
  const current: ValueObject = {};
  for (const shard of collection.shards) {
    const group = plan.groups.get(shard.group);
    if (group === undefined) continue;
    const progress = progressOf(reports.get(group.id));
    planned[shardName(shard.id)] = { ...copiesOf(plan, group, group.servers), ...(progress && { progress }) };
    current[shardName(shard.id)] = copiesOf(plan, group, group.inSync);
  }
  return { Plan: planned, Current: current };
}

function copiesOf(plan: Plan, { leader }: GroupRecord, servers: readonly ServerId[]): ValueObject {
  const followers = servers.filter((id) => id !== leader).map((id) => plan.shortNameOf(id));
  return { leader: plan.shortNameOf(leader), followers };
}

function progressOf(report: GroupHealth | undefined): ValueObject | undefined {
  if (report === undefined || report.catchingUp.length === 0) return undefined;
  const sum = (field: "total" | "current"): number => report.catchingUp.reduce((all, copy) => all + copy[field], 0);
  return { total: sum("total"), current: sum("current") };
}
