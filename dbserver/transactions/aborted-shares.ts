/**
 * Keeps what a prepared branch would have written, for a while after it was presumed to have aborted.
 *
 * A decider that knows of no decision has made none, unless the agency's store was [rolled back](../../agency/set-back.ts)
 * unnoticed and a stale copy now leads it. The participant cannot tell that from the death of a coordinator, and must not
 * wait. So it aborts, but first logs its share of the transaction as records, which fail over and move with the group.
 *
 *   A decides to commit, and the client is told    this group has prepared, and has not heard
 *   the store is rolled back; B leads in A's place  B knows of no decision, so the share is kept here and aborted
 *   A returns, which shows the set-back             A sets its own part aside, and this group its share
 *
 * Invariant: a share is forgotten only once it is in a file, or every DB server has been heard since without showing a
 * set-back. A copy with the decision would be on one of them.
 */
import { inBackground, nextTurn } from "../../common/runtime/waiting.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { Change, PendingBranch } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { nextBatch } from "../batch-sizes.ts";
import type { TermLog } from "../group/term-log.ts";
import { ABORTED_RECORDS, ABORTED_SHARE } from "../storage/copy.ts";
import { setShareAside } from "../storage/set-aside.ts";

const LOOK_EVERY_MS = 10_000;
/** A server's heartbeat can be heard a little before its Plan is compared with the store's, so one look is too few. */
const CALM_LOOKS = 12;

interface Kept {
  readonly setBacks: number;
  /** How many times in a row all DB servers were found healthy. */
  calmLooks: number;
}

export class AbortedShares {
  readonly #term: TermLog;
  /** By the names of their records. */
  readonly #kept = new Map<string, Kept>();
  #isWatching = false;

  constructor(term: TermLog) {
    this.#term = term;
  }

  /** A large share takes several records, each of which stands by itself. */
  async keep({ setBacks = 0, truncatedShards }: PendingBranch, all: readonly Change[]): Promise<void> {
    const term = this.#term;
    const { clock, disk, sizes } = term.context;
    for (let done = 0; ; ) {
      const { batch: changes } = nextBatch(sizes, all, done, ({ after }) => after.length);
      const share = { timestamp: clock.next(), setBacks, changes, truncatedShards: done === 0 ? truncatedShards : [] };
      const name = ABORTED_RECORDS + share.timestamp;
      term.append({ records: [{ name, after: ABORTED_SHARE.encode(share) }] });
      this.#watch(name, setBacks);
      done += changes.length;
      if (done === all.length) return;
      await term.whenRoom();
      await disk.bulk.wait();
    }
  }

  /** Takes up what earlier leaders kept. */
  async recover(): Promise<void> {
    const { copy, leader, context } = this.#term;
    for (let after: string | undefined; ; await nextTurn(context.runtime.clock)) {
      leader.check();
      const [record] = copy.records(ABORTED_RECORDS, after);
      if (record === undefined) return;
      this.#watch(record.name, ABORTED_SHARE.decode(record.value).setBacks);
      after = record.name;
    }
  }

  #watch(name: string, setBacks: number): void {
    this.#kept.set(name, { setBacks, calmLooks: 0 });
    if (!this.#isWatching) inBackground(this.#term.context.runtime, this.#lookUntilNoneIsKept());
  }

  async #lookUntilNoneIsKept(): Promise<void> {
    const { leader } = this.#term;
    this.#isWatching = true;
    while (this.#kept.size > 0 && !(await leader.changed.until(() => !leader.isActive, LOOK_EVERY_MS))) {
      await this.#look().catch(ignoreCallFailure);
    }
    this.#isWatching = false;
  }

  /** It asks the agency, since this server's Plan may be old, and marks no server as failed during maintenance. */
  async #look(): Promise<void> {
    const term = this.#term;
    const { context, copy, leader } = term;
    const { agency, plan } = context.membership;
    const earlier = [...this.#kept];
    const { servers, setBacks } = await agency.call("Health", {}, PROMPT_ANSWER_MS);
    const isCalm = servers.every(({ id, status }) => status === "GOOD" || plan.servers.get(id)?.role === "Coordinator");
    for (const [name, kept] of earlier) {
      kept.calmLooks = isCalm ? kept.calmLooks + 1 : 0;
      const mayHaveCommitted = setBacks > kept.setBacks;
      if (!mayHaveCommitted && kept.calmLooks < CALM_LOOKS) continue;
      await context.background.turn();
      leader.check();
      const before = copy.record(name) as Uint8Array;
      if (mayHaveCommitted) await setShareAside(context, copy.group, ABORTED_SHARE.decode(before));
      await leader.whenCommitted(term.append({ records: [{ name, before }] }).position);
      this.#kept.delete(name);
    }
  }
}
