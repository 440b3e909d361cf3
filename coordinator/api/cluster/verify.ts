/** Has copies read and compared now, for `zutano cluster verify`. ArangoDB has no such route. */
import { refusal } from "../../../common/errors.ts";
import { isInService } from "../../../common/plan/placement.ts";
import { type Plan, shardName } from "../../../common/plan/plan.ts";
import type { GroupId } from "../../../common/plan/records.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { DamageReport, Verification } from "./replies.ts";

export const VERIFY_ROUTES: readonly Route[] = [
  route("GET", "/_admin/cluster/verify", "admin", report),
  route("POST", "/_admin/cluster/verify/:group", "admin", verify),
];

async function report({ api, plan }: ApiRequest): Promise<Reply> {
  const reports = await api.cluster.agency.serverReports();
  const groups = [...plan.groups.keys()].filter((id) => isInService(plan, id));
  return success({
    groups: groups.map((id) => ({ id, name: groupName(plan, id) })),
    servers: [...reports].map(([id, { damaged, findings }]) => ({
      name: plan.shortNameOf(id),
      damaged: [...damaged],
      findings: findings.map(({ serial, group, what }) => ({ serial, group, what })),
    })),
  } satisfies DamageReport);
}

async function verify(request: ApiRequest): Promise<Reply> {
  const { api, plan } = request;
  const id = Number(request.param("group"));
  if (!plan.groups.has(id)) throw refusal("HTTP_NOT_FOUND", `there is no shard group '${request.param("group")}'`);
  const alike = await api.cluster.agency.verify(id);
  const unverified = plan.groups.get(id)?.servers.filter((server) => !alike.includes(server)) ?? [];
  return success({
    alike: alike.map((server) => plan.shortNameOf(server)),
    unverified: unverified.map((server) => plan.shortNameOf(server)),
  } satisfies Verification);
}

/** A group is known by its first shard. */
function groupName(plan: Plan, id: GroupId): string {
  const first = plan.shardsIn(id).find(({ collection }) => collection.mirrorOf === undefined);
  if (first === undefined) return `shard group ${id}`;
  return `${plan.databases.get(first.collection.database)?.name}/${first.collection.name}/${shardName(first.shard.id)}`;
}
