/** The rebalancer's scratch copy of the placement: who holds what, and the moves that led there. */

import type { FailureDomains } from "../../common/plan/failure-domains.ts";
import type { GroupId, ServerId } from "../../common/plan/records.ts";

export interface Group {
  readonly id: GroupId;
  /** Groups with the same number make up one collection, and those distributed like it. They are busy together. */
  readonly collection: number;
  /** The leader first. */
  readonly servers: readonly ServerId[];
  /** Of one copy. */
  readonly bytes: number;
  /** It counts, but stays where it is. */
  readonly pinned: boolean;
}

export interface Move {
  /** A `swap` makes a follower the leader, and moves no data. The other two take that copy to a server without one. */
  readonly kind: "swap" | "leader" | "follower";
  readonly group: Group;
  readonly from: ServerId;
  readonly to: ServerId;
}

export type Count = "leaders" | "copies";

interface Share extends Readonly<Record<Count, Set<Group>>> {
  bytes: number;
}

const NOTHING: Share = { leaders: new Set(), copies: new Set(), bytes: 0 };

/** What each server has of some set of groups. */
export class Tally {
  readonly #shares = new Map<ServerId, Share>();

  groups(count: Count, server: ServerId): ReadonlySet<Group> {
    return (this.#shares.get(server) ?? NOTHING)[count];
  }

  count(count: Count, server: ServerId): number {
    return this.groups(count, server).size;
  }

  bytes(server: ServerId): number {
    return (this.#shares.get(server) ?? NOTHING).bytes;
  }

  most(count: Count): number {
    let most = 0;
    for (const share of this.#shares.values()) most = Math.max(most, share[count].size);
    return most;
  }

  /** The sum of squares, which for a given total is least when the shares are even. */
  unevenness(count: Count): number {
    let sum = 0;
    for (const share of this.#shares.values()) sum += share[count].size ** 2;
    return sum;
  }

  add(group: Group): void {
    for (const server of group.servers) {
      const share = this.#shares.get(server) ?? { leaders: new Set(), copies: new Set(), bytes: 0 };
      this.#shares.set(server, share);
      share.copies.add(group);
      share.bytes += group.bytes;
      if (server === group.servers[0]) share.leaders.add(group);
    }
  }

  delete(group: Group): void {
    for (const server of group.servers) {
      const share = this.#shares.get(server) as Share;
      share.copies.delete(group);
      share.leaders.delete(group);
      share.bytes -= group.bytes;
    }
  }
}

export class Layout {
  /** Those that may give and take. */
  readonly servers: readonly ServerId[];
  readonly domains: FailureDomains;
  readonly all = new Tally();
  readonly #collections = new Map<number, Tally>();
  readonly #groups = new Map<GroupId, Group>();
  readonly #moves = new Set<Move>();
  readonly #lastMoves = new Map<GroupId, Move>();
  readonly #maxMoves: number;
  #isFull = false;

  constructor(servers: readonly ServerId[], groups: readonly Group[], maxMoves: number, domains: FailureDomains) {
    this.servers = servers;
    this.domains = domains;
    this.#maxMoves = maxMoves;
    for (const group of groups) {
      if (!this.#collections.has(group.collection)) this.#collections.set(group.collection, new Tally());
      this.#add(group);
    }
  }

  get collections(): Tally[] {
    return [...this.#collections.values()];
  }

  get groups(): Group[] {
    return [...this.#groups.values()];
  }

  get moves(): Move[] {
    return [...this.#moves];
  }

  /** Some moves were turned down, because there would have been too many. */
  get isFull(): boolean {
    return this.#isFull;
  }

  collectionOf(group: Group): Tally {
    return this.#collections.get(group.collection) as Tally;
  }

  /** Whether the move would leave more of the group's copies on one machine or in one zone. */
  crowds({ kind, group, from, to }: Move): boolean {
    if (kind === "swap" || !this.domains.matter) return false;
    const others = group.servers.filter((id) => id !== from);
    return this.domains.overlap(to, others) > this.domains.overlap(from, others);
  }

  /** Whether the move only changes where the group's last move ends, and so costs nothing more. */
  redirects({ kind, group, from }: Move): boolean {
    const last = this.#lastMoves.get(group.id);
    return last?.kind === kind && last.to === from;
  }

  /** Makes all of the moves or none, since half of a chain or an exchange is no gain. */
  apply(moves: readonly Move[]): void {
    this.#isFull ||= this.#moves.size + moves.length > this.#maxMoves;
    if (this.#isFull) return;
    for (const move of moves) {
      const { kind, from, to } = move;
      const group = this.#groups.get(move.group.id) as Group;
      const servers = group.servers.map((id) => (id === from ? to : kind === "swap" && id === to ? from : id));
      this.all.delete(group);
      this.collectionOf(group).delete(group);
      this.#add({ ...group, servers });
      this.#record(move);
    }
  }

  #add(group: Group): void {
    this.#groups.set(group.id, group);
    this.all.add(group);
    this.collectionOf(group).add(group);
  }

  /** A to B and then B to C is A to C, and there and back is nothing. */
  #record(move: Move): void {
    const earlier = this.redirects(move) ? this.#lastMoves.get(move.group.id) : undefined;
    if (earlier !== undefined) this.#moves.delete(earlier);
    const whole = { ...move, from: earlier?.from ?? move.from };
    if (whole.from === whole.to) {
      this.#lastMoves.delete(move.group.id);
    } else {
      this.#moves.add(whole);
      this.#lastMoves.set(move.group.id, whole);
    }
  }
}
