/**
 * Ids for what lives in one coordinator's memory, such as a transaction or a cursor. That coordinator is its home.
 *
 * An id is sixteen digits of time, then the incarnation of its home. So ids are unique, sort roughly by age, and tell
 * any coordinator where to send a request, with nothing to look up but the Plan.
 */

import type { Membership } from "../cluster/membership.ts";
import type { Incarnation, ServerRecord } from "../common/plan/records.ts";
import type { Clock } from "../common/runtime/runtime.ts";
import { PROMPT_ANSWER_MS } from "../common/timing.ts";

const TIME_DIGITS = 16;

export function incarnationOf(id: string): Incarnation | undefined {
  return /^\d{17,31}$/.test(id) ? Number(id.slice(TIME_DIGITS)) : undefined;
}

export class RoutableIds {
  readonly #clock: Clock;
  readonly #membership: Membership;
  #lastTime = 0;

  constructor(clock: Clock, membership: Membership) {
    this.#clock = clock;
    this.#membership = membership;
  }

  /** For something whose home is this coordinator. */
  newId(): string {
    this.#lastTime = Math.max(this.#lastTime + 1, Math.floor(this.#clock.wallMs() * 1000));
    return `${String(this.#lastTime).padStart(TIME_DIGITS, "0")}${this.#membership.incarnation}`;
  }

  /** The other coordinator that gave out the id, unless it has restarted or left since. */
  async coordinatorOf(id: string): Promise<ServerRecord | undefined> {
    const incarnation = incarnationOf(id);
    if (incarnation === undefined || incarnation === this.#membership.incarnation) return undefined;
    return this.coordinatorWith(incarnation);
  }

  async coordinatorWith(incarnation: Incarnation): Promise<ServerRecord | undefined> {
    const { plan, planChanged } = this.#membership;
    // A coordinator that has just joined may serve before our Plan shows it.
    await planChanged.until(() => plan.hasIssued(incarnation), PROMPT_ANSWER_MS);
    return plan.serversIn("Coordinator").find((coordinator) => coordinator.incarnation === incarnation);
  }

  /** Whether the Plan still has this run of the coordinator, and not as failed. */
  isLive({ id, incarnation }: ServerRecord): boolean {
    const current = this.#membership.plan.servers.get(id);
    return current?.incarnation === incarnation && current.failedAtMs === undefined;
  }
}
