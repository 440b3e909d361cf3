import { isRefusal } from "../../common/errors.ts";
import type { GroupRecord } from "../../common/plan/records.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { stampHistory } from "../changes/history.ts";
import type { ServerContext } from "../context.ts";
import { Follower } from "../replication/follower.ts";
import { giveWay, takeOver } from "../replication/takeover.ts";
import { driveReshard } from "../reshard/driver.ts";
import type { Copy } from "../storage/copy.ts";
import { restorableAmong } from "../transactions/branches.ts";
import type { DeadlockDetector } from "../transactions/deadlocks.ts";
import { sweepDecisions } from "../transactions/decisions.ts";
import { Term } from "./term.ts";

const HEIR_PATIENCE_MS = FAILOVER_PATIENCE_MS / 2;

export interface MemberOptions {
  readonly context: ServerContext;
  readonly deadlocks: DeadlockDetector;
  readonly startedAtMs: number;
  /** Called when the member begins to serve. */
  readonly onServing: () => void;
}

/** This server's part in one group: it follows, or takes over and leads, as the Plan says. */
export class Member {
  readonly follower: Follower;
  /** The term, once it is ready for requests. */
  serving: Term | undefined;
  /** Why it does not serve, for those who ask. */
  obstacle = "";
  readonly #options: MemberOptions;
  #group: GroupRecord;
  /** Stands for one attempt to lead. Replacing it calls the attempt off. */
  #mandate: { term?: Term } | undefined;
  #hasLed = false;

  constructor(options: MemberOptions, group: GroupRecord) {
    this.#options = options;
    this.#group = group;
    this.follower = new Follower(options.context, group.id, options.startedAtMs);
  }

  get epoch(): number {
    return this.#group.epoch;
  }

  followPlan(group: GroupRecord): void {
    const { runtime, membership } = this.#options.context;
    const isOurs = group.leader === membership.id && group.leaderIncarnation === membership.incarnation;
    if (group.epoch !== this.#group.epoch) this.follower.endSession();
    if (group.epoch !== this.#group.epoch || !isOurs) this.#stepDown();
    this.#group = group;
    this.#mandate?.term?.leader.followPlan(group);
    if (isOurs && this.#mandate === undefined) inBackground(runtime, this.#lead().catch(ignoreCallFailure));
  }

  /** This server no longer has a part in the group. */
  leave(): void {
    this.follower.endSession();
    this.#stepDown();
  }

  #stepDown(): void {
    const term = this.#mandate?.term;
    if (term !== undefined)
      this.follower.displaced = { epoch: this.#group.epoch, names: restorableAmong(term.branches.all()) };
    term?.end();
    this.#mandate = undefined;
    this.serving = undefined;
    this.obstacle = "its leader has changed";
  }

  async #lead(): Promise<void> {
    const { context, deadlocks, onServing } = this.#options;
    const mandate: { term?: Term } = {};
    const isCurrent = (): boolean => this.#mandate === mandate;
    this.#mandate = mandate;
    this.obstacle = "its leader is taking over";

    let copy = context.copies.get(this.#group.id) as Copy;
    // Half a snapshot is no use. Such a copy leads only after an operator has written off all the better ones.
    if (copy.state.installing !== undefined) copy = context.copies.create(copy.group, { complete: false });
    const report = (obstacle: string): void => {
      if (obstacle !== this.obstacle)
        context.runtime.log.warn({ group: copy.group, why: obstacle }, "a shard group waits");
      this.obstacle = obstacle;
    };
    const isUnchecked = !this.#hasLed && this.follower.leaseHolder === undefined;
    const displaced = await takeOver(context, {
      group: this.#group,
      copy,
      promises: this.follower,
      isUnchecked,
      isCurrent,
      report,
    });
    if (!isCurrent()) return;

    // It is the best copy that there is, so from now on it is what the others are held to.
    if (!copy.state.complete || copy.state.damage !== undefined) copy.setState({ complete: true, damage: undefined });
    this.#hasLed = true;
    const term = new Term(context, this.#group, copy, deadlocks);
    mandate.term = term;
    this.obstacle = "its leader waits for its followers, or for the agency to drop them";
    if (copy.isDamaged) await this.#offerToGiveWay(term);
    await term.begin().catch((error: unknown) => {
      // To serve without that transaction would tear it.
      if (isRefusal(error, "ARANGO_CORRUPTED_DATAFILE"))
        report("its only copy is damaged where a transaction was committing");
      throw error;
    });
    if (!isCurrent()) return;
    term.indexes.followPlan();
    term.returning.expect([...displaced, ...this.follower.displacedBy(this.#group.epoch)]);
    this.serving = term;
    onServing();
    inBackground(context.runtime, driveReshard(term).catch(ignoreCallFailure));
    await (copy.group === context.membership.plan.feed?.group ? stampHistory(term) : sweepDecisions(term));
  }

  /** A follower that was behind can often catch up from the log. Clients would sooner wait for that than meet a hole. */
  async #offerToGiveWay({ context, leader }: Term): Promise<void> {
    inBackground(context.runtime, giveWay(context, leader));
    await leader.changed.until(() => !leader.isActive || leader.hopedCopies === 1, HEIR_PATIENCE_MS);
  }
}
