import type { Membership } from "../../cluster/membership.ts";
import { isServing, type Plan } from "../../common/plan/plan.ts";
import type { ServerId } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { FAILED_AFTER_MS, LOOK_AGAIN_MS } from "../../common/timing.ts";

/** Within the 30 s that Kubernetes allows by default. */
const PATIENCE_MS = 25_000;

/**
 * Whether some group would notice if the server stopped now, and need not if it waited: one that it leads and another
 * could, once caught up; or one whose leader still waits for it.
 */
export function isStillNeeded(plan: Plan, self: ServerId): boolean {
  const isOtherServing = (id: ServerId): boolean => id !== self && isServing(plan.servers.get(id));
  return [...plan.groups.values()].some(({ leader, servers, inSync }) =>
    leader === self ? servers.some(isOtherServing) : inSync.includes(self) && isOtherServing(leader),
  );
}

/** Asks the supervisor for heirs, and goes on serving until they have taken over. */
export async function handOver({ clock, log }: Runtime, membership: Membership): Promise<void> {
  const { plan, id } = membership;
  const deadlineMs = clock.monotonicMs() + PATIENCE_MS;
  membership.announceStop();
  while (!plan.servers.get(id)?.stopping || isStillNeeded(plan, id)) {
    if (clock.monotonicMs() > deadlineMs || membership.agencySilentMs > 2 * FAILED_AFTER_MS) {
      log.warn({}, "stopping without a complete handover; the cluster will fail over");
      return;
    }
    await membership.planChanged.wait(LOOK_AGAIN_MS);
  }
}
