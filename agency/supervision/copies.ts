/**
 * Keeps `replicationFactor` copies of a group on servers that will stay.
 *
 * One rule covers a lost server, a clean-out, a changed factor and a cluster that has grown: add until there are
 * enough, and remove a copy only once enough others are in sync.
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
  if (staying.length < group.replicationFactor) return addCopy(survey, group, staying);
  if (group.servers.length === group.replicationFactor) return group;

  let kept = staying.filter((id) => group.inSync.includes(id) && isServing(survey.plan.servers.get(id)));
  if (kept.length < group.replicationFactor) return group;
  while (kept.length > group.replicationFactor) {
    const followers = kept.slice(1).filter((id) => id !== group.leader);
    kept = without(kept, cheapest(followers, (id) => -survey.load.copies(id)) ?? (kept.at(-1) as ServerId));
  }
  return placedOn(group, kept);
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
  const candidates = survey.candidatesFor(group);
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
