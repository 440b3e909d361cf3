/** The jobs that relieve a whole server: of its copies, or only of its leaderships. */
import { unfinishedJobs } from "../../common/plan/placement.ts";
import { holdersOf, isServing } from "../../common/plan/plan.ts";
import type { GroupRecord, JobRecord, ServerId } from "../../common/plan/records.ts";
import { preferring, without } from "../edits.ts";
import { heirOf } from "./failover.ts";
import type { JobStep } from "./job-step.ts";
import type { Survey } from "./survey.ts";

/** While this job is open the server counts as going, and `adjustCopies` does the work. This only watches. */
export function stepCleanOut(survey: Survey, job: JobRecord, id: ServerId): JobStep {
  const server = survey.plan.servers.get(id);
  if (server === undefined) return { status: "Failed", reason: "the server was removed" };
  const held = survey.groups().filter((group) => holdersOf(group).includes(id));
  const progress = progressOf(job, held.length);
  if (held.length === 0) return { status: "Finished", progress, server: { ...server, cleaned: true } };

  const lacksServers = (group: GroupRecord): boolean =>
    group.servers.filter((other) => !survey.isGoing(other)).length + survey.candidatesFor(group).length <
    group.replicationFactor;
  const reason = held.some((group) => survey.plan.isLive(group.id) && lacksServers(group))
    ? "waiting for another DB server: too few can take its shards"
    : `waiting for ${held.length} shard groups to be copied elsewhere`;
  return { status: "Pending", progress, reason };
}

export function stepResign(survey: Survey, job: JobRecord, id: ServerId): JobStep {
  const { plan } = survey;
  const led = survey.groups().filter((group) => group.leader === id || group.servers[0] === id);
  const movable = led.filter((group) => without(group.servers, id).some((other) => isServing(plan.servers.get(other))));
  const progress = progressOf(job, movable.length);
  if (movable.length === 0) {
    const reason = led.length > 0 ? `it still leads ${led.length} shard groups that have no follower` : undefined;
    return { status: "Finished", progress, reason };
  }
  // Two servers that resign at once would hand a group back and forth for ever. The earlier job goes first.
  const earlier = unfinishedJobs(plan).flatMap(({ id, task }) =>
    id < job.id && task.type === "resignLeadership" ? [task.server] : [],
  );
  for (const group of movable.filter(({ servers }) => !earlier.some((other) => servers.includes(other)))) {
    const preferred = group.servers[0] ?? id;
    const heir = preferred !== id && survey.canLead(group, preferred) ? undefined : heirOf(survey, group, id);
    if (heir !== undefined) survey.revise(preferring(group, heir));
  }
  return { status: "Pending", progress, reason: `waiting for followers to take over ${movable.length} shard groups` };
}

function progressOf(job: JobRecord, remaining: number): JobRecord["progress"] {
  const total = Math.max(job.progress.total, remaining);
  return { done: total - remaining, total };
}
