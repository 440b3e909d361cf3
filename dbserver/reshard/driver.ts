/**
 * Takes collections from one layout to another while clients go on using them.
 *
 * The leader of the first heir drives it. It reads each source once, and deals what it reads out to the heirs, so the work
 * grows with the data and not with the number of shards. Each round first passes on the commits of all sources up to one
 * timestamp, in their order, and then the next pages of documents as of that same timestamp.
 *
 * Invariant: after a round, every document that an heir holds is as it was at the round's timestamp, and it holds all that
 * come before the cursor. Heirs just store what they are sent, so to go back to an earlier round and do it all again ends
 * the same. A new driver therefore starts from any checkpoint that it finds, or with empty heirs if the logs have been
 * trimmed past that.
 *
 *   round   through   commits passed on        page
 *   1       10                                 a, b
 *   2       14        b changes, z is made     c, d       z is stored now, and again when its page comes
 *   3       15        c goes                   …z, done   the agency hears that the heirs have caught up, and switches
 *   4       19        the rest, to the seals              the heirs open above 19
 *
 * The switch is decided in the Plan, and needs no agency after that. The driver [seals](succession.ts) every source, which
 * ends its commits; passes on what is left; and only then opens the heirs. So no two layouts ever take writes at once, and
 * one timestamp parts their commits. Clients wait for those three round trips.
 *
 *   a source or an heir fails over   calls are repeated on its next leader, as any are
 *   the driver's server fails        the next leader of its group goes on; heirs refuse what the old one still sends
 *   the agency is down               the copy goes on, and waits for the switch
 *   a transaction is open            its branches are dropped, and its coordinator makes them again on the heirs
 *   a transaction is prepared        the seal waits for it, so its changes are among the rest
 *   a write's answer was lost        the sealed source still answers the retry from its log, or else says that it has moved
 */
import { shardTarget } from "../../cluster/leaders.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { invariant, isRefusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { GroupId, ReshardRecord } from "../../common/plan/records.ts";
import { isUnderWay, type Member, membersOf, schemaVersionOf } from "../../common/plan/reshards.ts";
import { allEnded, inBackground } from "../../common/runtime/waiting.ts";
import { LOOK_AGAIN_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { codecOf } from "../../proto/codec.ts";
import {
  type Checkpoint,
  type ReshardReport,
  ReshardState,
  type Seal,
  type Target,
} from "../../proto/generated/messages.ts";
import { ignoreCallFailure, isCallFailure } from "../../proto/rpc/failure.ts";
import type { TermLog } from "../group/term-log.ts";
import { readCommits, shardsByGroup } from "./commits.ts";
import { Dealer, type Heirs } from "./dealer.ts";

const CHECKPOINT = codecOf("Checkpoint");
const CHECKPOINT_RECORD = "reshard/checkpoint";
const REPORT_EVERY_MS = 500;
/** The last round will take about as long as this one, and clients will wait for it. */
const CAUGHT_UP_WITHIN_MS = 100;
/** Where rounds never get that short, as over a slow link, it makes do with one that is no longer than the one before. */
const MOST_SLOW_ROUNDS = 10;
const PAGING_PER_FOLLOWING = 4;
/** The sources must rewind to the round's timestamp, so it must not get old. */
const MOST_PAGING_MS = 1000;
/**
 * A page is about one log entry's worth, since clients wait while all its copies are stored. It grows only for so many heirs
 * that their shares would not be worth a call.
 */
const HEIRS_PER_ENTRY = 16;
const MOST_ENTRIES_PER_PAGE = 8;

/** What one round works with. A member that joins meanwhile waits for the next. */
interface Round {
  readonly reshard: ReshardRecord;
  readonly members: readonly (Member | undefined)[];
  readonly dealer: Dealer;
  readonly schemaVersion: number;
}

/** Runs until the reshard is over or the epoch ends. Does nothing unless the group is the first heir of one. */
export async function driveReshard(term: TermLog): Promise<void> {
  const { plan } = term.context.membership;
  if (plan.reshardInto(term.copy.group)?.to[0]?.group === term.copy.group) await new Driver(term).run();
}

class Driver {
  readonly #term: TermLog;
  readonly #plan: Plan;
  readonly #heirs: Heirs;
  #checkpoint: Checkpoint | undefined;
  #seals: ReadonlyMap<GroupId, Seal> | undefined;
  /** A source has said so. Our Plan may be behind, or the agency's store may have been set back. */
  #isAnySealed = false;
  #switchedAt: number | undefined;
  #slowRounds = { count: 0, lastMs: 0 };
  #reportedAtMs = Number.NEGATIVE_INFINITY;

  constructor(term: TermLog) {
    const stored = term.copy.record(CHECKPOINT_RECORD);
    this.#term = term;
    this.#plan = term.context.membership.plan;
    this.#heirs = { epoch: term.leader.target.epoch, lastSerial: 0, isFinal: false };
    this.#checkpoint = stored && CHECKPOINT.decode(stored);
  }

  async run(): Promise<void> {
    const { leader, context, copy } = this.#term;
    for (;;) {
      const reshard = this.#plan.reshardInto(copy.group);
      if (!leader.isActive || reshard === undefined || !isUnderWay(reshard)) return;
      const restMs = await this.#step(reshard).catch((error: unknown) => this.#recover(error));
      const hasNews = (): boolean => !leader.isActive || this.#plan.reshardInto(copy.group) !== reshard;
      if (restMs > 0) await context.membership.planChanged.until(hasNews, restMs);
    }
  }

  /** Resolves to how long it may rest. */
  async #step(reshard: ReshardRecord): Promise<number> {
    if (this.#switchedAt !== undefined) {
      this.#report({ state: ReshardState.OPENED, switchedAt: this.#switchedAt });
      return PROMPT_ANSWER_MS;
    }
    const { runtime, clock } = this.#term.context;
    const startedAtMs = runtime.clock.monotonicMs();
    if (reshard.phase === "switching" || this.#isAnySealed) this.#seals ??= await this.#seal(reshard);
    this.#heirs.isFinal = this.#seals !== undefined;
    const members = membersOf(this.#plan, reshard);
    const dealer = new Dealer(this.#term, this.#heirs, reshard, members);
    const round = { reshard, members, dealer, schemaVersion: schemaVersionOf(this.#plan, reshard) };
    const seals = this.#seals && [...this.#seals.values()];
    const until = seals === undefined ? clock.now() : Math.max(...seals.map(({ timestamp }) => timestamp));

    let checkpoint = await this.#follow(round, this.#checkpoint ?? this.#beginAfresh(round, until), until);
    const isCurrent = checkpoint.through >= until;
    const hasPage = isCurrent && checkpoint.member < members.length;
    if (hasPage) checkpoint = await this.#copyPages(round, checkpoint, runtime.clock.monotonicMs() - startedAtMs);
    const isWhole = isCurrent && !hasPage;
    if (isWhole && seals !== undefined) {
      await dealer.open(seals);
      this.#switchedAt = until;
      return 0;
    }
    const { flaw, isBuilding } = await dealer.flush({ toAll: isWhole, hurry: !hasPage || seals !== undefined });
    if (flaw !== undefined && seals === undefined) {
      this.#report({ state: ReshardState.FLAWED, problem: flaw });
      return PROMPT_ANSWER_MS;
    }
    this.#save(checkpoint);

    const isCaughtUp = isWhole && !isBuilding && this.#isShortEnough(runtime.clock.monotonicMs() - startedAtMs);
    if (isCaughtUp) this.#report({ state: ReshardState.CAUGHT_UP, schemaVersion: round.schemaVersion });
    else this.#reportIfDue(isWhole && isBuilding ? "building indexes on the new shards" : "");
    return isCaughtUp || (isWhole && isBuilding) ? CAUGHT_UP_WITHIN_MS : 0;
  }

  async #seal({ id: reshard, from }: ReshardRecord): Promise<Map<GroupId, Seal>> {
    const { leaders } = this.#term.context;
    const seal = async (group: GroupId): Promise<[GroupId, Seal]> => [
      group,
      await leaders.call(group, "SealSource", (target) => ({ target, reshard })),
    ];
    return new Map(await allEnded(from.map(({ group }) => seal(group))));
  }

  /** An earlier driver may have got some way without leaving a checkpoint. */
  #beginAfresh({ dealer }: Round, through: number): Checkpoint {
    dealer.truncateAll();
    return { through, member: 0, source: 0, after: "", copied: 0 };
  }

  /** Passes on the next commits. It may stop short of `until`. */
  async #follow({ reshard, dealer }: Round, checkpoint: Checkpoint, until: number): Promise<Checkpoint> {
    const { member, source, after, copied } = checkpoint;
    const span = { from: checkpoint.through, until, waitsForSync: true };
    const reading = await readCommits(this.#term.context, shardsByGroup(dealer.sources), span, [reshard.id]);
    this.#isAnySealed ||= reading.isAnySealed;
    for await (const commit of reading.commits) await dealer.addCommit(commit);
    return { through: Math.max(checkpoint.through, reading.through), member, source, after, copied };
  }

  /** To follow takes a call to every source, so the more of those there are, the more pages share a round. */
  async #copyPages(round: Round, first: Checkpoint, followingMs: number): Promise<Checkpoint> {
    const { clock } = this.#term.context.runtime;
    const untilMs = clock.monotonicMs() + Math.min(PAGING_PER_FOLLOWING * followingMs, MOST_PAGING_MS);
    for (let checkpoint = first; ; ) {
      checkpoint = await this.#copyPage(round, checkpoint);
      if (checkpoint.member === round.members.length || clock.monotonicMs() >= untilMs) return checkpoint;
      await round.dealer.flush({ toAll: false, hurry: this.#heirs.isFinal });
    }
  }

  async #copyPage({ reshard, members, dealer }: Round, checkpoint: Checkpoint): Promise<Checkpoint> {
    const { leaders, sizes } = this.#term.context;
    const { through, member, source, after: afterKey, copied } = checkpoint;
    const from = members[member]?.from;
    const shard = from?.shards[source];
    if (from === undefined || shard === undefined || !dealer.takes(shard.id))
      return { through, member: member + 1, source: 0, after: "", copied };

    // Above its seal, a source would ask the heirs what has happened since.
    const timestamp = Math.min(through, this.#seals?.get(shard.group)?.timestamp ?? through);
    const entries = Math.min(Math.ceil(reshard.to.length / HEIRS_PER_ENTRY), MOST_ENTRIES_PER_PAGE);
    const maxBytes = (sizes.entryCost / 2) * entries;
    const request = (target: Target) => ({ target: shardTarget(target, from, shard), timestamp, afterKey, maxBytes });
    const { documents, isLast } = await leaders.call(shard.group, "ScanShard", request);
    await dealer.addDocuments(shard.id, documents);
    const count = copied + (from.mirrorOf === undefined ? documents.length : 0);
    if (isLast) return { through, member, source: source + 1, after: "", copied: count };
    invariant(documents.length > 0, "a page that is not the last has a document");
    return { through, member, source, after: keyOf(documents.at(-1) as string), copied: count };
  }

  #isShortEnough(roundMs: number): boolean {
    const { count, lastMs } = this.#slowRounds;
    this.#slowRounds = { count: roundMs > CAUGHT_UP_WITHIN_MS ? count + 1 : 0, lastMs: roundMs };
    return roundMs <= CAUGHT_UP_WITHIN_MS || (count >= MOST_SLOW_ROUNDS && roundMs <= lastMs);
  }

  /** Every heir has acknowledged what it covers. Nobody waits for it, since an earlier one would do as well. */
  #save(checkpoint: Checkpoint | undefined): number {
    const before = this.#term.copy.record(CHECKPOINT_RECORD);
    const after = checkpoint && CHECKPOINT.encode(checkpoint);
    const { position } = this.#term.append({ records: [{ name: CHECKPOINT_RECORD, before, after }] });
    this.#checkpoint = checkpoint;
    return position;
  }

  /** The round is made again from the checkpoint. Resolves to how long it should rest first. */
  async #recover(error: unknown): Promise<number> {
    if (!isCallFailure(error)) throw error;
    const { leader, context, copy } = this.#term;
    if (!leader.isActive) return 0;
    this.#reportIfDue(error.message);
    if (!isRefusal(error, "REPLICATION_START_TICK_NOT_PRESENT")) return LOOK_AGAIN_MS;
    context.runtime.log.warn({ group: copy.group }, "a reshard has fallen behind the logs, and copies from the start");
    // No later driver may find the old checkpoint once the heirs have been emptied.
    await leader.whenSynced(this.#save(undefined)).catch(ignoreCallFailure);
    return 0;
  }

  #reportIfDue(problem: string): void {
    const dueAtMs = this.#reportedAtMs + REPORT_EVERY_MS;
    if (this.#term.context.runtime.clock.monotonicMs() >= dueAtMs) this.#report({ problem });
  }

  #report(news: Partial<ReshardReport>): void {
    const { context, leader } = this.#term;
    const copied = this.#checkpoint?.copied ?? 0;
    const blank = { state: ReshardState.COPYING, problem: "", schemaVersion: 0, switchedAt: 0 };
    const report = { ...blank, ...news, target: leader.target, copied };
    this.#reportedAtMs = context.runtime.clock.monotonicMs();
    const reporting = context.membership.agency.call("ReportReshard", report, PROMPT_ANSWER_MS);
    inBackground(context.runtime, reporting.catch(ignoreCallFailure));
  }
}
