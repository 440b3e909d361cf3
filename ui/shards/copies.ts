/** Turns a collection's placement into the copies that the picture shows. */
import type { Placement } from "../../coordinator/api/cluster/replies.ts";

export interface Copy {
  readonly collection: string;
  readonly shard: string;
  readonly server: string;
  /** A follower is `behind` until it holds every acknowledged write. */
  readonly role: "leader" | "follower" | "behind";
  /** From 0 to 1, while it is catching up. */
  readonly progress?: number;
}

export function copiesOf(collection: string, { Plan, Current }: Placement): Copy[] {
  return Object.entries(Plan).flatMap(([shard, { leader, followers, progress }]) => {
    const inSync = Current[shard]?.followers ?? [];
    const share = progress && Math.min(1, progress.current / Math.max(1, progress.total));
    return [...new Set([leader, ...followers, ...inSync])].map((server): Copy => {
      const copy = { collection, shard, server };
      if (server === leader) return { ...copy, role: "leader" };
      return inSync.includes(server) ? { ...copy, role: "follower" } : { ...copy, role: "behind", progress: share };
    });
  });
}
