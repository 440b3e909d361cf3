/**
 * Decides who leads a group.
 *
 * Every change of leader, planned or not, is the same one step: a new epoch under a copy that is in sync. The new
 * leader then fences the old one itself, so the supervisor need not know whether that one is dead, or only seems so.
 */
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { ledBy, preferring, without } from "../edits.ts";
import { cheapest } from "./load.ts";
import type { Survey } from "./survey.ts";

export function chooseLeader(survey: Survey, group: GroupRecord): GroupRecord {
  const { plan } = survey;
  const leader = plan.servers.get(group.leader);
  const failed = survey.hasFailed(group.leader);
  if (leader?.failedAtMs !== undefined && !failed) return group;

  // This is how a move ends, and how a server gets its groups back after a restart.
  const preferred = group.servers[0];
  if (preferred !== undefined && preferred !== group.leader && survey.isReadyToLead(group, preferred)) {
    return ledBy(plan, group, preferred);
  }

  if (failed || leader?.stopping || !group.servers.includes(group.leader)) {
    const heir = heirOf(survey, group, group.leader);
    // A server that failed may do so again, so it does not get its groups back unasked.
    if (heir !== undefined) return ledBy(plan, failed ? preferring(group, heir) : group, heir);
  }

  const restarted = leader !== undefined && leader.incarnation !== group.leaderIncarnation;
  return restarted ? ledBy(plan, group, group.leader) : group;
}

/** The best copy to take over from `from`. With none in sync, the group waits. */
export function heirOf(survey: Survey, group: GroupRecord, from: ServerId): ServerId | undefined {
  return cheapest(
    without(group.inSync, from).filter((id) => survey.canLead(group, id)),
    (id) => Number(!group.servers.includes(id)),
    (id) => Number(survey.isInMaintenance(id)),
    (id) => Number(survey.isRetiring(id)),
    (id) => Number(!survey.isReadyToLead(group, id)),
    (id) => survey.load.leaders(id),
  );
}
