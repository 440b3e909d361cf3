/**
 * Finds deadlocks, across servers too.
 *
 * A server on which someone has waited for a moment asks all the others who waits for whom. Every server ranks the
 * waiters alike, and ends a wait of its own only if that waiter ranks first in a cycle. So each cycle has one victim,
 * and the servers need agree on nothing else.
 */
import { refusal } from "../../common/errors.ts";
import { inBackground, sleep } from "../../common/runtime/waiting.ts";
import type { LockWait } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";
import type { Locks, Waiter } from "./locks.ts";

const MIN_CHECK_MS = 10;
const MAX_CHECK_MS = 250;

/** Better to end one that will be run again unseen; among equals, the one that began last. */
function ranksAbove(a: LockWait, b: LockWait): boolean {
  return a.restartable === b.restartable ? a.waiter > b.waiter : a.restartable;
}

/** The waiters that rank first in some cycle. */
export function victimsAmong(waits: readonly LockWait[]): Set<string> {
  const waitsOf = new Map<string, LockWait[]>();
  for (const wait of waits) waitsOf.set(wait.waiter, [...(waitsOf.get(wait.waiter) ?? []), wait]);

  const leadsBack = (start: LockWait): boolean => {
    const reached = new Set(start.blockers);
    for (const name of reached) {
      for (const wait of waitsOf.get(name) ?? []) {
        if (ranksAbove(start, wait)) for (const blocker of wait.blockers) reached.add(blocker);
      }
    }
    return reached.has(start.waiter);
  };
  return new Set(waits.filter(leadsBack).map(({ waiter }) => waiter));
}

export class DeadlockDetector {
  readonly #context: ServerContext;
  /** The lock tables that have had waiters since we last looked. */
  readonly #tables = new Set<Locks>();
  #running = false;

  constructor(context: ServerContext) {
    this.#context = context;
  }

  watch(locks: Locks): void {
    this.#tables.add(locks);
    if (!this.#running) inBackground(this.#context.runtime, this.#run());
  }

  localWaits(): LockWait[] {
    return this.#waiters().map(([locks, waiter]) => ({
      waiter: waiter.owner.name,
      restartable: waiter.owner.restartable,
      blockers: locks.blockersOf(waiter).map(({ name }) => name),
    }));
  }

  #waiters(): [Locks, Waiter][] {
    for (const locks of this.#tables) if (locks.waiters.size === 0) this.#tables.delete(locks);
    return [...this.#tables].flatMap((locks) => [...locks.waiters].map((waiter): [Locks, Waiter] => [locks, waiter]));
  }

  async #run(): Promise<void> {
    const { clock } = this.#context.runtime;
    this.#running = true;
    for (let suspects = this.#waiters(); suspects.length > 0; suspects = this.#waiters()) {
      // A cycle is closed by a new wait, so the longer there has been none, the less often we look.
      const newestMs = suspects.reduce((newest, [, { sinceMs }]) => Math.max(newest, sinceMs), 0);
      await sleep(clock, Math.min(MIN_CHECK_MS + (clock.monotonicMs() - newestMs) / 2, MAX_CHECK_MS));
      if (!suspects.some(([locks, waiter]) => locks.waiters.has(waiter))) continue;
      const victims = victimsAmong([...(await this.#remoteWaits()), ...this.localWaits()]);
      for (const [locks, waiter] of suspects) {
        if (victims.has(waiter.owner.name)) locks.interrupt(waiter, refusal("DEADLOCK", "deadlock detected"));
      }
    }
    this.#running = false;
  }

  async #remoteWaits(): Promise<LockWait[]> {
    const { membership, peers } = this.#context;
    const others = membership.plan
      .serversIn("DBServer")
      .filter(({ id, failedAtMs }) => id !== membership.id && failedAtMs === undefined);
    const replies = await Promise.all(
      others.map(({ id }) => peers.call(id, "LockWaits", {}, { timeoutMs: MAX_CHECK_MS * 2 }).catch(ignoreCallFailure)),
    );
    return replies.flatMap((reply) => reply?.waits ?? []);
  }
}
