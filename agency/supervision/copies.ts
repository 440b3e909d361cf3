/**
 * Keeps `replicationFactor` copies of a group on servers that will stay.
 *
 * One rule covers a lost server, a clean-out, a changed factor and a cluster that has grown: add until there are
 * enough, and remove a copy only once enough others are in sync.
 *
 * Machines and zones decide which copy is added and which removed. Two copies that share one are parted by the same two
 * steps: the group gains a copy elsewhere, and then has one too many. Too few of them never cost a group a copy.
 */
import { isServing } from "../../common/plan/plan.ts";
import type { GroupRecord, ServerId } from "../../common/plan/records.ts";
import { placedOn, preferring, without } from "../edits.ts";
import { cheapest } from "./load.ts";
import type { Survey } from "./survey.ts";

export function adjustCopies(survey: Survey, group: GroupRecord): GroupRecord {
  if (!survey.plan.isInUse(group.id)) return group;
  // Without a leader there is nothing to copy from, and no telling which copies will be needed.
  if (survey.plan.servers.get(group.leader)?.failedAtMs !== undefined) return group;
  const staying = group.servers.filter((id) => !survey.isGoing(id));
  if (group.isSatellite) return spreadSatellite(survey, group, staying);
  if (staying.length < group.replicationFactor) {
    const mustMakeDo = !survey.plan.isLive(group.id) && survey.candidatesFor(group).length === 0;
    return mustMakeDo ? makeDo(survey, group, staying) : addCopy(survey, group, staying);
  }
  if (group.servers.length === group.replicationFactor) return spreadOut(survey, group);

  const serving = staying.filter((id) => isServing(survey.plan.servers.get(id)));
  const inSync = serving.filter((id) => group.inSync.includes(id));
  if (inSync.length < group.replicationFactor) return group;
  const kept = trimmed(survey, group, inSync);
  // A copy that is still catching up is surplus too, unless it is on a machine or in a zone that the group needs.
  const isWorthWaiting = survey.domains.crowding(trimmed(survey, group, serving)) < survey.domains.crowding(kept);
  return isWorthWaiting ? group : placedOn(group, kept);
}

/**
 * The log of a dropped collection holds up no clean-out or removal: it makes do with the servers that stay. It keeps
 * its `replicationFactor`, since the shortage may be brief, and so grows again once there are servers for it.
 */
function makeDo(survey: Survey, group: GroupRecord, staying: readonly ServerId[]): GroupRecord {
  const isSafe = staying.length > 0 && staying.every((id) => survey.canLead(group, id));
  return isSafe && staying.length < group.servers.length ? placedOn(group, staying) : group;
}

/** The `replicationFactor` copies to keep, out of these. */
function trimmed({ domains, load }: Survey, group: GroupRecord, copies: readonly ServerId[]): readonly ServerId[] {
  let kept = copies;
  while (kept.length > group.replicationFactor) {
    const followers = kept.slice(1).filter((id) => id !== group.leader);
    const surplus = cheapest(
      followers,
      (id) => -domains.overlap(id, kept),
      (id) => -load.copies(id),
    );
    kept = without(kept, surplus ?? (kept.at(-1) as ServerId));
  }
  return kept;
}

/** Adds a copy that will push one off a crowded machine or zone. That can wait until the group is at rest. */
function spreadOut(survey: Survey, group: GroupRecord): GroupRecord {
  const { domains, load } = survey;
  const { servers } = group;
  const crowding = domains.crowding(servers);
  if (crowding === 0 || group.leader !== servers[0] || !servers.every((id) => survey.canLead(group, id))) return group;
  const target = cheapest(domains.furthest(survey.candidatesFor(group), servers), (id) => load.copies(id));
  if (target === undefined || !survey.hasRoom(target)) return group;
  const grown = [...servers, target];
  return domains.crowding(trimmed(survey, group, grown)) < crowding ? placedOn(group, grown) : group;
}

/** A satellite belongs on every server that stays. It leaves the others once those that serve have caught up. */
function spreadSatellite(survey: Survey, group: GroupRecord, staying: readonly ServerId[]): GroupRecord {
  const candidates = survey.candidatesFor(group);
  const serving = [...staying, ...candidates].filter((id) => isServing(survey.plan.servers.get(id)));
  const mayLeave = serving.length > 0 && serving.every((id) => group.inSync.includes(id));
  const servers = [...(mayLeave ? staying : group.servers), ...candidates.filter((id) => survey.hasRoom(id))];
  const replicationFactor = Math.max(1, staying.length + candidates.length);
  const isUnchanged = servers.join() === group.servers.join() && replicationFactor === group.replicationFactor;
  return isUnchanged ? group : { ...placedOn(group, servers), replicationFactor };
}

function addCopy(survey: Survey, group: GroupRecord, staying: readonly ServerId[]): GroupRecord {
  const { load } = survey;
  const candidates = survey.domains.furthest(survey.candidatesFor(group), staying);
  const emptiest = cheapest(candidates, (id) => load.copies(id));
  if (emptiest === undefined) return group;

  // If the leadership must go too, its new home is chosen now, while any server can still be given the copy.
  const heir = survey.isGoing(group.servers[0] ?? "")
    ? cheapest(
        [...staying.filter((id) => survey.canLead(group, id)), ...candidates],
        (id) => load.leaders(id),
        (id) => (staying.includes(id) ? 0 : 1 + load.copies(id)),
      )
    : undefined;
  const target = heir !== undefined && !staying.includes(heir) ? heir : emptiest;
  if (!survey.hasRoom(target)) return group;
  const grown = placedOn(group, [...group.servers, target]);
  return heir === undefined ? grown : preferring(grown, heir);
}
