import type { Leaders } from "../../cluster/leaders.ts";
import type { Membership } from "../../cluster/membership.ts";
import type { Peers } from "../../cluster/peers.ts";
import type { Limits } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { SpillSpace } from "../../common/storage/spill-space.ts";
import type { RequestIds } from "./request-ids.ts";

/** A coordinator's ways to the rest of the cluster, which all its data paths share. */
export interface Links {
  readonly runtime: Runtime;
  readonly limits: Limits;
  readonly membership: Membership;
  readonly peers: Peers;
  readonly leaders: Leaders;
  readonly requestIds: RequestIds;
  /** How many documents this coordinator has written to each collection since it last checked its statistics. */
  readonly recentWrites: WeakMap<CollectionRecord, number>;
  readonly spillSpace?: SpillSpace;
  /** What all queries together may hold, if the process is not alone. Half of the heap always bounds them too. */
  readonly workBytes?: number;
}
