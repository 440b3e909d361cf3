/** Which moves are possible between two servers, and which of them is the best. */
import type { ServerId } from "../../common/plan/records.ts";
import type { Count, Group, Layout, Move, Tally } from "./layout.ts";
import type { Step } from "./level.ts";

export type Kinds = readonly Move["kind"][];

/** The best of this many moves is good enough, and keeps a step's cost from growing with the cluster. */
const CANDIDATES = 32;

export function* movesBetween(tally: Tally, count: Count, kinds: Kinds, from: ServerId, to: ServerId): Iterable<Move> {
  for (const group of tally.groups(count, from)) {
    const kind = kindOf(group, from, to);
    if (kind !== undefined && !group.pinned && kinds.includes(kind)) yield { kind, group, from, to };
  }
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
  return (from, to, chain) => {
    // Two moves of one group may each be harmless, and end on the same machine or in the same zone.
    const isTaken = ({ group }: Move): boolean => layout.domains.matter && chain.some((link) => link.group === group);
    const moves: Move[] = [];
    for (const move of movesBetween(tally, count, kinds, from, to)) {
      if (layout.crowds(move) || isTaken(move)) continue;
      if (!keepsSpread || surplus(layout, count, move) > 0) moves.push(move);
      if (moves.length === CANDIDATES) break;
    }
    if (moves.length < 2) return moves[0];

    const fittingBytes = (layout.all.bytes(from) - layout.all.bytes(to)) / 2;
    const leadsMore = tally.count("leaders", from) >= tally.count("leaders", to) + 2;
    const costs: readonly ((move: Move) => number)[] = [
      (move) => Number(move.kind !== "swap"),
      (move) => -surplus(layout, count, move),
      (move) => Number(!layout.redirects(move)),
      (move) => (move.kind === "swap" ? 0 : Math.floor(Math.abs(move.group.bytes - fittingBytes) / slackBytes)),
      // Taking the leadership along with the data spares a swap later.
      (move) => Number((move.kind === "leader") !== leadsMore),
      (move) => move.group.bytes,
    ];
    return costs.reduce<readonly Move[]>(withLeast, moves)[0];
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
