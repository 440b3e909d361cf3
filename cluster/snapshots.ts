/**
 * Picks the timestamp of a cluster-wide snapshot.
 *
 * Any timestamp gives a consistent one. To be fresh as well, it must be above every commit that was acknowledged
 * before, so it is the highest clock among the leaders that will be read. No wall clock is trusted, and there is no
 * central source of time to fail.
 */
import { isServing } from "../common/plan/plan.ts";
import type { DatabaseId, GroupId, ServerId } from "../common/plan/records.ts";
import { LOOK_AGAIN_MS } from "../common/timing.ts";
import type { ClockReply } from "../proto/generated/messages.ts";
import { ignoreCallFailure } from "../proto/rpc/failure.ts";
import type { LeaderCallOptions } from "./leaders.ts";
import type { ClusterLinks } from "./links.ts";

const IN_PASSING: LeaderCallOptions = { timeoutMs: LOOK_AGAIN_MS, patienceMs: 0 };

interface LocalLeader {
  readClock(): Promise<number>;
  peekAtClock(): Promise<number>;
}

/**
 * `alsoIn` is for a reader that may go on to any collection of a database. The other servers that lead there are
 * asked too, but not waited for: a shard that it may never touch should not hold it up. `ledHere` is for a DB server,
 * which need not call the groups that it leads.
 */
export async function freshTimestamp(
  links: ClusterLinks,
  groups: Iterable<GroupId>,
  alsoIn?: DatabaseId,
  ledHere?: (group: GroupId) => LocalLeader | undefined,
): Promise<number> {
  const { leaders } = links;
  const required = new Set(groups);
  const others = alsoIn === undefined ? [] : oneGroupPerOtherLeader(links, required, alsoIn);
  const read = (group: GroupId) => ledHere?.(group)?.readClock() ?? leaders.readClock(group).then(timestampOf);
  const peek = (group: GroupId) =>
    ledHere?.(group)?.peekAtClock() ??
    leaders.call(group, "PeekAtClock", (target) => target, IN_PASSING).then(timestampOf);
  const clocks = await Promise.all([
    ...[...required].map(read),
    ...others.map((group) => peek(group).catch(ignoreCallFailure)),
  ]);
  const highest = clocks.reduce((most: number, clock) => Math.max(most, clock ?? 0), 0);
  return highest > 0 ? highest : links.runtime.clock.wallMicros();
}

function timestampOf({ timestamp }: ClockReply): number {
  return timestamp;
}

function oneGroupPerOtherLeader(
  { membership: { plan } }: ClusterLinks,
  asked: Set<GroupId>,
  database: DatabaseId,
): GroupId[] {
  const leaderOf = (group: GroupId): ServerId => plan.groups.get(group)?.leader ?? "";
  const byLeader = new Map<ServerId, GroupId>();
  for (const { shards } of plan.collectionsIn(database))
    for (const { group } of shards) byLeader.set(leaderOf(group), group);
  for (const group of asked) byLeader.delete(leaderOf(group));
  return [...byLeader].filter(([leader]) => isServing(plan.servers.get(leader))).map(([, group]) => group);
}
