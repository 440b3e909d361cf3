/** Wakes readers of the feed that have seen everything. However many wait, each group has at most one call out. */
import type { GroupId } from "../../common/plan/records.ts";
import { inBackground, Signal, sleep } from "../../common/runtime/waiting.ts";
import { LOOK_AGAIN_MS } from "../../common/timing.ts";
import type { Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";

export class Watch {
  isClosed = false;
  readonly #links: Links;
  readonly #news: Signal;
  readonly #changedAt = new Map<GroupId, number>();
  readonly #asked = new Set<GroupId>();

  constructor(links: Links) {
    const { runtime, membership } = links;
    this.#links = links;
    this.#news = new Signal(runtime.clock);
    membership.onPlanChange(() => {
      for (const group of this.#changedAt.keys()) if (!membership.plan.groups.has(group)) this.#changedAt.delete(group);
      this.#news.notify();
    });
  }

  /** Until one of the groups has changed after `tick`, or `orElse` holds of the Plan. */
  async until(groups: readonly GroupId[], tick: number, orElse: () => boolean, timeoutMs: number): Promise<void> {
    await this.#news.until(() => {
      if (this.isClosed || orElse() || groups.some((group) => (this.#changedAt.get(group) ?? 0) > tick)) return true;
      for (const group of groups) if (!this.#asked.has(group)) inBackground(this.#links.runtime, this.#ask(group));
      return false;
    }, timeoutMs);
  }

  close(): void {
    this.isClosed = true;
    this.#news.notify();
  }

  async #ask(group: GroupId): Promise<void> {
    const { leaders, runtime } = this.#links;
    this.#asked.add(group);
    // What an earlier leader told us may have been undone, so a new one is asked afresh.
    const request = (target: Target, attempt: number) => ({
      target,
      after: attempt === 1 ? (this.#changedAt.get(group) ?? 0) : 0,
    });
    const reply = await leaders.call(group, "AwaitChange", request).catch(ignoreCallFailure);
    if (reply === undefined) await sleep(runtime.clock, LOOK_AGAIN_MS);
    else this.#changedAt.set(group, reply.timestamp);
    this.#asked.delete(group);
    this.#news.notify();
  }
}
