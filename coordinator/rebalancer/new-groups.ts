/**
 * Places the groups that a reshard makes, where a rebalance would put them.
 *
 *   1. They are dealt out in turn, each with its copies as far apart as machines and zones allow, since no move of the
 *      rebalancer parts copies.
 *   2. The rebalancer evens the cluster out by moving them alone. That nearly always leaves nothing more to do.
 *   3. But it may have bunched them up, on a server that is new or that held more than its share of the old groups. So
 *      they go where a rebalance of everything would leave them, and the others' moves are left for a real one.
 */
import type { FailureDomains } from "../../common/plan/failure-domains.ts";
import type { ServerId } from "../../common/plan/records.ts";
import { withLeast } from "./choices.ts";
import type { Inventory } from "./inventory.ts";
import { type Count, type Group, Tally } from "./layout.ts";
import { rebalance } from "./rebalance.ts";

export interface NewGroups {
  /** No other group of the inventory has this number. */
  readonly collection: number;
  /** Of one copy, for each group. */
  readonly bytes: readonly number[];
  /** At most the number of servers. */
  readonly copies: number;
}

/** Gives the servers of each, its leader first. */
export function placeNewGroups(others: Inventory, wanted: NewGroups, domains: FailureDomains): ServerId[][] {
  const options = { kinds: ["swap", "leader", "follower"], maxMoves: Infinity, spreadsLeaders: true, domains } as const;
  const beside = (rest: readonly Group[], own: readonly Group[]): Group[] => {
    const { groups } = rebalance(others.servers, [...rest, ...own], options);
    const placed = new Map(groups.map((group) => [group.id, group]));
    return own.map(({ id }) => placed.get(id) as Group);
  };
  const pinned = others.groups.map((group) => ({ ...group, pinned: true }));
  const alone = beside(pinned, dealOut(others, wanted, domains));
  return beside(others.groups, alone).map(({ servers }) => [...servers]);
}

function dealOut({ servers, groups }: Inventory, wanted: NewGroups, domains: FailureDomains): Group[] {
  const [all, own] = [new Tally(), new Tally()];
  for (const group of groups) all.add(group);
  const emptiest = (candidates: readonly ServerId[], count: Count): ServerId => {
    const costs: readonly ((server: ServerId) => number)[] = [
      (server) => own.count(count, server),
      (server) => all.count(count, server),
      (server) => own.count("copies", server),
      (server) => all.count("copies", server),
      (server) => all.bytes(server),
    ];
    return costs.reduce<readonly ServerId[]>(withLeast, candidates)[0] as ServerId;
  };
  return wanted.bytes.map((bytes, index) => {
    const holders = [emptiest(servers, "leaders")];
    while (holders.length < wanted.copies) {
      const free = servers.filter((server) => !holders.includes(server));
      holders.push(emptiest(domains.furthest(free, holders), "copies"));
    }
    // The agency gives the real ids, which are positive.
    const group = { id: -1 - index, collection: wanted.collection, servers: holders, bytes, pinned: false };
    all.add(group);
    own.add(group);
    return group;
  });
}
