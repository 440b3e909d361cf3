/**
 * The span of time in which a group commits: from its opening, if it is the heir of a reshard, to its seal, if it has been
 * the source of one. Both are records in its log, so they fail over and move with it.
 *
 * Invariant: a group's own commits lie above `openedAt` and up to `sealedAt`. An heir's entries from before its opening are
 * copies, which no reader is shown as commits.
 *
 * A sealed group goes on serving snapshots, its log and its decisions. It refuses whatever needs the present: a write, a
 * step of a transaction, or a read at its own clock.
 */
import { invariant } from "../../common/errors.ts";
import { isUnderWay } from "../../common/plan/reshards.ts";
import { codecOf } from "../../proto/codec.ts";
import type { ChangesRequest, Seal } from "../../proto/generated/messages.ts";
import { shardMoved, tickTooOld } from "../../proto/refusals.ts";
import type { TermLog } from "../group/term-log.ts";
import { type Branches, restorableAmong } from "../transactions/branches.ts";
import type { Claims } from "../transactions/claims.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import type { Returning } from "../transactions/returning.ts";

const SEAL = codecOf("Seal");
const SEALED_RECORD = "reshard/sealed";
const OPENED_RECORD = "reshard/opened";

interface SuccessionTerm extends TermLog {
  readonly branches: Pick<Branches, "all" | "abortAll">;
  readonly pending: PendingBranches;
  readonly claims: Claims;
  readonly returning: Returning;
}

export class Succession {
  readonly #term: SuccessionTerm;
  #opened: Seal | undefined;
  #sealed: Seal | undefined;
  #isOpen: boolean;
  /** The reshard that is sealing the group, or has. */
  #closedBy: number | undefined;

  constructor(term: SuccessionTerm) {
    const [opened, sealed] = [OPENED_RECORD, SEALED_RECORD].map((name) => term.copy.record(name));
    this.#term = term;
    this.#opened = opened && SEAL.decode(opened);
    this.#sealed = sealed && SEAL.decode(sealed);
    this.#isOpen = opened !== undefined;
    this.#closedBy = this.#sealed?.reshard;
  }

  /** False while it is an heir that is being filled. It takes no request but the driver's then. */
  get isOpen(): boolean {
    if (this.#isOpen) return true;
    const reshard = this.#term.context.membership.plan.reshardInto(this.#term.copy.group);
    this.#isOpen = reshard === undefined || !isUnderWay(reshard);
    return this.#isOpen;
  }

  get isClosed(): boolean {
    return this.#closedBy !== undefined;
  }

  /** 0 unless it is an heir that has logged its opening. */
  get openedAt(): number {
    return this.#opened?.timestamp ?? 0;
  }

  get sealedAt(): number {
    return this.#sealed?.timestamp ?? Number.POSITIVE_INFINITY;
  }

  /** Whether the snapshot is made from its own log. The clock must be past `timestamp`, so that no seal can come below it. */
  covers(timestamp: number): boolean {
    return timestamp >= this.openedAt && timestamp < this.sealedAt;
  }

  checkNotClosed(): void {
    if (this.#closedBy !== undefined) throw shardMoved(this.#closedBy);
  }

  /** A reader of the log that knows nothing of the layout before or after would miss the commits that are there. */
  checkSpan({ from, until, reshards }: ChangesRequest): void {
    const [opened, sealed] = [this.#opened, this.#sealed];
    if (sealed !== undefined && until > sealed.timestamp && !reshards.includes(sealed.reshard))
      throw shardMoved(sealed.reshard);
    if (opened !== undefined && from < opened.timestamp && !reshards.includes(opened.reshard))
      throw tickTooOld("the logs from before a reshard have been let go", opened.timestamp);
  }

  /** Resolves once the seal is on every disk. It may be repeated. */
  async seal(reshard: number): Promise<Seal> {
    const { leader, branches, pending } = this.#term;
    this.#closedBy = reshard;
    const displaced = restorableAmong(branches.all());
    branches.abortAll();
    while (!pending.isEmpty) await pending.whenSettled(Number.POSITIVE_INFINITY);
    leader.check();
    this.#sealed ??= this.#logSeal(reshard, displaced);
    await leader.whenSynced(this.#term.copy.log.position);
    return this.#sealed;
  }

  /** `sealed` is what the sources had at their seals. Resolves once the opening is on every disk. */
  async open(sealed: Seal): Promise<void> {
    const term = this.#term;
    const { reshard, claimedAt, shards } = sealed;
    if (this.#opened === undefined) {
      term.context.clock.observe(sealed.timestamp);
      const opened = { reshard, claimedAt, shards: [], displaced: [], timestamp: term.context.clock.next() };
      const records = [{ name: OPENED_RECORD, after: SEAL.encode(opened) }, ...term.claims.inherit(claimedAt)];
      term.append({ records, inherited: shards });
      this.#opened = opened;
    }
    await term.leader.whenSynced(term.copy.log.position);
    term.returning.expect(sealed.displaced);
    this.#isOpen = true;
  }

  #logSeal(reshard: number, displaced: readonly string[]): Seal {
    const term = this.#term;
    const { context, copy, claims, branches } = term;
    invariant([...branches.all()].length === 0, "no branch is opened on a group that is being sealed");
    // This logs the keys that have been given out, so that the shards' states have them.
    term.append({});
    // Our Plan may lack a member, so the shards are those of the copy. One that was never stored has no marks.
    const shards = copy.knownShards().map((shard) => {
      const { revision, lastKey, lastClientWrite } = copy.shard(shard).state;
      return { shard, revision, lastKey, lastClientWrite };
    });
    const sealed = { reshard, timestamp: context.clock.next(), claimedAt: claims.lastCommittedAt, shards, displaced };
    term.append({ records: [{ name: SEALED_RECORD, after: SEAL.encode(sealed) }] });
    return sealed;
  }
}
