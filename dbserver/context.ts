import type { Memory } from "../aql/run/memory.ts";
import type { Leaders } from "../cluster/leaders.ts";
import type { Membership } from "../cluster/membership.ts";
import type { Peers } from "../cluster/peers.ts";
import type { Runtime } from "../common/runtime/runtime.ts";
import type { Serial } from "../common/runtime/waiting.ts";
import type { SegmentCache } from "../indexes/segments/cache.ts";
import type { DiskRoom } from "../proto/generated/messages.ts";
import type { Background } from "./background.ts";
import type { BatchSizes } from "./batch-sizes.ts";
import type { Findings } from "./damage/findings.ts";
import type { HybridClock } from "./hybrid-clock.ts";
import type { ReadCache } from "./read/cache.ts";
import type { Backlog } from "./replication/backlog.ts";
import type { Copies } from "./storage/copies.ts";
import type { Stores } from "./storage/data-directory.ts";
import type { Disk } from "./storage/disk.ts";
import type { LastKnownGroups } from "./storage/last-known-groups.ts";

/** Whether a write is acknowledged only once it is synced on its in-sync copies, or is synced a moment later. */
export type Durability = "synced" | "background";

/** A server does one job of each sort on segments at a time, which bounds their memory however many indexes it has. */
export type SegmentLines = Readonly<Record<"seals" | "smallMerges" | "largeMerges", Serial>>;

/** The parts of a DB server that all its groups share. */
export interface ServerContext {
  readonly runtime: Runtime;
  readonly membership: Membership;
  readonly peers: Peers;
  readonly leaders: Leaders;
  readonly disk: Disk;
  readonly stores: Pick<Stores, "keep">;
  readonly copies: Copies;
  readonly lastKnownGroups: LastKnownGroups;
  readonly clock: HybridClock;
  readonly sizes: BatchSizes;
  readonly durability: Durability;
  readonly backlog: Backlog;
  readonly findings: Findings;
  /** What queries, open transactions and snapshots hold, all together. */
  readonly memory: Memory;
  readonly readCache: ReadCache;
  readonly segmentCache: SegmentCache;
  readonly segmentLines: SegmentLines;
  /** A scan of a shard that is no larger may leave all of it in the block cache. */
  readonly cachedShardBytes: number;
  readonly background: Background;
  /** Each line reads one stretch of commits at a time, for [snapshots across a reshard](reshard/across.ts). */
  readonly carrying: readonly Serial[];
  /** Asks the file system. The simulator has none. */
  readonly room?: () => DiskRoom | undefined;
}
