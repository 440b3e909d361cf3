/** Which moves are possible between two servers, and which of them is the best. */
import type { ServerId } from "../../common/plan/records.ts";
import type { Count, Group, Layout, Move, Tally } from "./layout.ts";
import type { Step } from "./level.ts";

export type Kinds = readonly Move["kind"][];

export function movesBetween(tally: Tally, count: Count, kinds: Kinds, from: ServerId, to: ServerId): Move[] {
  const moves: Move[] = [];
  for (const group of tally.groups(count, from)) {
    const kind = kindOf(group, from, to);
    if (kind !== undefined && !group.pinned && kinds.includes(kind)) moves.push({ kind, group, from, to });
  }
  return moves;
}

function kindOf({ servers }: Group, from: ServerId, to: ServerId): Move["kind"] | undefined {
  if (servers.includes(to)) return servers[0] === from ? "swap" : undefined;
  return servers[0] === from ? "leader" : "follower";
}

/** How many more of the group's collection the giver has than the taker. Above 0, the move does the spread no harm. */
export function surplus(layout: Layout, count: Count, { group, from, to }: Move): number {
  const collection = layout.collectionOf(group);
  return collection.count(count, from) - collection.count(count, to);
}

export interface Rules {
  readonly tally: Tally;
  readonly count: Count;
  readonly kinds: Kinds;
  /** Allows no move that bunches a collection up. */
  readonly keepsSpread: boolean;
  /** Differences in bytes below this decide nothing. */
  readonly slackBytes: number;
}

export function bestStep(layout: Layout, { tally, count, kinds, keepsSpread, slackBytes }: Rules): Step {
  const { all } = layout;
  return (from, to) => {
    const fittingBytes = (all.bytes(from) - all.bytes(to)) / 2;
    const leadsMore = all.count("leaders", from) >= all.count("leaders", to) + 2;
    const moves = movesBetween(tally, count, kinds, from, to);
    const [best] = [
      (move: Move) => Number(move.kind !== "swap"),
      (move: Move) => -surplus(layout, count, move),
      (move: Move) => Number(!layout.redirects(move)),
      (move: Move) => (move.kind === "swap" ? 0 : Math.floor(Math.abs(move.group.bytes - fittingBytes) / slackBytes)),
      // Taking the leadership along with the data spares a swap later.
      (move: Move) => Number((move.kind === "leader") !== leadsMore),
      (move: Move) => move.group.bytes,
    ].reduce<readonly Move[]>(withLeast, moves);
    return best === undefined || (keepsSpread && surplus(layout, count, best) <= 0) ? undefined : best;
  };
}

export function withLeast<T>(items: readonly T[], cost: (item: T) => number): readonly T[] {
  let least = Number.POSITIVE_INFINITY;
  let best: T[] = [];
  for (const item of items) {
    const own = cost(item);
    if (own < least) [least, best] = [own, []];
    if (own === least) best.push(item);
  }
  return best;
}
