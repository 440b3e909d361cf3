import type { Runtime } from "../common/runtime/runtime.ts";
import type { Leaders } from "./leaders.ts";
import type { Membership } from "./membership.ts";
import type { Peers } from "./peers.ts";

/** The ways to the rest of the cluster that coordinators and DB servers both have. */
export interface ClusterLinks {
  readonly runtime: Runtime;
  readonly membership: Membership;
  readonly peers: Peers;
  readonly leaders: Leaders;
}
