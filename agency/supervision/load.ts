import type { GroupRecord, ServerId } from "../../common/plan/records.ts";

/** Counts what each server holds, for choosing where the next copy or leadership goes. */
export class Load {
  readonly #leaders = new Map<ServerId, number>();
  readonly #copies = new Map<ServerId, number>();
  readonly #catchingUp = new Map<ServerId, number>();

  constructor(groups: Iterable<GroupRecord> = []) {
    for (const group of groups) this.add(group);
  }

  /** Groups that it should lead, which it does or soon will. */
  leaders(server: ServerId): number {
    return this.#leaders.get(server) ?? 0;
  }

  copies(server: ServerId): number {
    return this.#copies.get(server) ?? 0;
  }

  catchingUp(server: ServerId): number {
    return this.#catchingUp.get(server) ?? 0;
  }

  add(group: GroupRecord, weight = 1): void {
    for (const [rank, server] of group.servers.entries()) {
      this.#copies.set(server, this.copies(server) + weight);
      if (rank === 0) this.#leaders.set(server, this.leaders(server) + weight);
      if (!group.inSync.includes(server)) this.#catchingUp.set(server, this.catchingUp(server) + weight);
    }
  }

  replace(before: GroupRecord, after: GroupRecord): void {
    this.add(before, -1);
    this.add(after);
  }
}

/** The item with the lowest first cost, then second cost, and so on. Among equals, the earliest. */
export function cheapest<T>(items: readonly T[], ...costs: readonly ((item: T) => number)[]): T | undefined {
  let best = items;
  for (const cost of costs) {
    const least = Math.min(...best.map(cost));
    best = best.filter((item) => cost(item) === least);
  }
  return best[0];
}
