/**
 * A coordinator that serves one port from several processes, as one of those processes sees it.
 *
 * Each process is a coordinator in its own right: it has its own record in the Plan and its own incarnation, and is the
 * home of what it begins. So ids find their process as they find any coordinator, and the death of one costs what the
 * death of a coordinator does. They differ from others only in having the same address. Processes with the same address
 * are **neighbours**, and reach each other through Unix sockets.
 *
 * A request from another coordinator lands on any of them. It names the incarnation that it is meant for, and is
 * [relayed](http/forward.ts) there. The [parent](../cli/coordinator-processes/parent.ts) deals out the connections.
 */
import type { Socket } from "node:net";
import type { Throttle } from "./auth/login-throttle.ts";

/** A process that is `starting` answers 503. One that is `draining` finishes open work, and begins none. */
export type Phase = "starting" | "serving" | "draining";

export interface ProcessGroup {
  /** Of this process, from 1 to `count`. The process that replaces it has the same. */
  readonly number: number;
  readonly count: number;
  /** One for all of them, or each process would give a guesser a fresh allowance. */
  readonly throttle: Throttle;
  /** Where that process listens for its neighbours. */
  socketPath(number: number): string;
  /** Connections come from the first `announce` on. */
  joinPort(accept: (socket: Socket) => void): void;
  /** A process that does not serve gets connections only while no other does. */
  announce(phase: Phase): void;
  /** Once it resolves, no more connections come. */
  leavePort(): Promise<void>;
}
