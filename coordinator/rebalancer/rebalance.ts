/**
 * Plans the moves that even out a cluster. It is a pure function, and counts in shard groups.
 *
 * Data is placed first, since that decides who can lead, and leaders second, by swaps that copy nothing. Each of the
 * two counts is levelled within every collection, and then over all. The second step need not undo the first: a server
 * that has more copies than another has more of some collection, and can give one of those.
 *
 * With every kind of move allowed and nothing pinned, no server ends up leading two groups more than another. Copies
 * end within one too if all groups have the same number of them. Otherwise even leaders come first.
 *
 * Machines and zones come before all of this: no move puts more of a group's copies in one, so the servers of a small
 * one may end up with more. Parting copies that already share one is the supervisor's work.
 */
import { MiB } from "../../common/limits.ts";
import { FailureDomains } from "../../common/plan/failure-domains.ts";
import type { ServerId } from "../../common/plan/records.ts";
import { evenBytes } from "./bytes.ts";
import { bestStep, type Kinds } from "./choices.ts";
import { type Count, type Group, Layout, type Move, type Tally } from "./layout.ts";
import { level } from "./level.ts";

export interface RebalanceOptions {
  readonly kinds: Kinds;
  readonly maxMoves: number;
  /** Whether each collection's leaders should be even, besides the total. */
  readonly spreadsLeaders: boolean;
  readonly domains?: FailureDomains;
}

export interface Rebalancing {
  /** Those of one group must be made in this order. */
  readonly moves: readonly Move[];
  /** As the moves leave them. */
  readonly groups: readonly Group[];
}

/** Two servers hold about the same if they differ by less than this share of the mean, or by less than the floor. */
const SLACK_SHARE = 0.2;
const LEAST_SLACK_BYTES = 64 * MiB;

/** Only `servers` give and take. A group with a copy anywhere else must be pinned. */
export function rebalance(
  servers: readonly ServerId[],
  groups: readonly Group[],
  { kinds, maxMoves, spreadsLeaders, domains = new FailureDomains() }: RebalanceOptions,
): Rebalancing {
  const layout = new Layout(servers, groups, maxMoves, domains);
  const { all } = layout;
  const meanBytes = servers.reduce((sum, server) => sum + all.bytes(server) / servers.length, 0);
  const slackBytes = Math.max(SLACK_SHARE * meanBytes, LEAST_SLACK_BYTES);
  const before = unevenness(layout, meanBytes, slackBytes);
  const allowed = (...wanted: Kinds): Kinds => wanted.filter((kind) => kinds.includes(kind));

  const levelBy = (tally: Tally, count: Count, kinds: Kinds, keepsSpread: boolean): void => {
    if (kinds.length > 0)
      level(layout, tally, count, bestStep(layout, { tally, count, kinds, keepsSpread, slackBytes }));
  };
  const levelTotal = (count: Count, kinds: Kinds): void => {
    levelBy(all, count, kinds, true);
    levelBy(all, count, kinds, false);
  };

  const copying = allowed("leader", "follower");
  for (const collection of layout.collections) levelBy(collection, "copies", copying, false);
  levelTotal("copies", copying);
  if (copying.length > 0) evenBytes(layout, copying, slackBytes);

  if (spreadsLeaders)
    for (const collection of layout.collections) levelBy(collection, "leaders", allowed("swap"), false);
  levelTotal("leaders", allowed("swap"));

  // Swaps are not enough where many groups have no follower. Leaders then move with their data, and followers make room.
  if (kinds.includes("leader")) levelBy(all, "leaders", allowed("swap", "leader"), false);
  levelTotal("copies", allowed("follower"));

  // Where the aims conflict, one step can undo another. Asking again must not shuffle shards for ever.
  const gain = unevenness(layout, meanBytes, slackBytes).map((after, i) => (before[i] as number) - after);
  const isBetter = (gain.find((amount) => amount !== 0) ?? 0) > 0;
  return isBetter || layout.isFull ? { moves: layout.moves, groups: layout.groups } : { moves: [], groups };
}

/** The aims, the weightiest first. Bytes count only as far as they are outside the slack. */
function unevenness({ servers, all, collections }: Layout, meanBytes: number, slackBytes: number): number[] {
  const within = (count: Count): number => collections.reduce((sum, tally) => sum + tally.unevenness(count), 0);
  const excess = (server: ServerId): number => Math.max(0, Math.abs(all.bytes(server) - meanBytes) - slackBytes / 2);
  const bytes = servers.reduce((sum, server) => sum + excess(server) ** 2, 0);
  return [all.unevenness("leaders"), all.unevenness("copies"), within("copies"), bytes, within("leaders")];
}
