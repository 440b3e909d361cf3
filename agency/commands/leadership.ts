/** What the leader of a group may ask of the agency. Each compares and writes the record that promotion does. */
import { refusal } from "../../common/errors.ts";
import { holdersOf, type Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord } from "../../common/plan/records.ts";
import type { AbdicateRequest, InSyncRequest, Target } from "../../proto/generated/messages.ts";
import { ledBy, remove, without } from "../edits.ts";
import { requireSettled } from "../set-back.ts";

export function setInSync(plan: Plan, { group: id, epoch, serial, servers, reshapes }: InSyncRequest): GroupRecord {
  const group = groupAt(plan, id, epoch);
  if (serial <= group.inSyncSerial) return group;
  // A copy that has lost its place may have deleted its data, even if it has been given a place again since.
  const eligible = reshapes === (group.reshapes ?? 0) ? holdersOf(group) : [group.leader, ...group.inSync];
  const inSync = servers.filter((server) => eligible.includes(server));
  return { ...group, inSync, inSyncSerial: serial };
}

export function abdicate(plan: Plan, { group: id, epoch, heir, isLagging }: AbdicateRequest): GroupRecord {
  const group = groupAt(plan, id, epoch);
  if (!(isLagging ? group.servers : group.inSync).includes(heir))
    throw refusal("BAD_PARAMETER", "only an in-sync copy can lead");
  const rest = without(group.inSync, group.leader);
  return ledBy(plan, { ...group, inSync: rest.includes(heir) ? rest : [heir, ...rest] }, heir);
}

export function disband(plan: Plan, { group: id, epoch }: Target): PlanEdit[] {
  return plan.isInUse(groupAt(plan, id, epoch).id) ? [] : [remove("groups", id)];
}

/** Throws unless that epoch is the group's current one. */
export function groupAt(plan: Plan, id: GroupId, epoch: number): GroupRecord {
  const group = plan.groups.get(id);
  if (group?.epoch !== epoch) throw refusal("CLUSTER_NOT_LEADER", `epoch ${epoch} of group ${id} has ended`);
  requireSettled(plan, group);
  return group;
}
