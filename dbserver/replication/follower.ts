/**
 * One copy's side of replication. The caller has checked that each request comes from the epoch in this server's
 * Plan; that check is the fence against deposed leaders.
 */
import { invariant, refusal } from "../../common/errors.ts";
import { leadershipOf } from "../../common/plan/group-records.ts";
import type { GroupId, GroupRecord, ServerId } from "../../common/plan/records.ts";
import { LEASE_MARGIN_MS, LEASE_MS } from "../../common/timing.ts";
import {
  type AppendReply,
  type AppendRequest,
  type CopyReport,
  Damage,
  type Empty,
  type InSyncNews,
  type InstallReply,
  type InstallRequest,
  type LogEntry,
  type ProbeRequest,
} from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import { digestOf } from "../damage/sample.ts";
import type { Copy } from "../storage/copy.ts";
import { LOG_ENTRY } from "../storage/log.ts";
import { TrimMarks } from "./trim-marks.ts";

/** Well within the leader's patience, and within the half of a lease that is left when it is renewed. */
const WAIT_FOR_ROOM_MS = 500;

/** What a copy has told past leaders, and must keep to if it becomes one. */
export interface Promises {
  /** Monotonic time until which a leader may be serving reads on the strength of our answer. */
  readonly leaseUntilMs: number;
  /** That leader, if this process has answered any. */
  readonly leaseHolder: ServerId | undefined;
  /** The highest timestamp at which a leader may have served a snapshot. */
  readonly reserved: number;
}

export class Follower implements Promises {
  leaseUntilMs: number;
  leaseHolder: ServerId | undefined;
  /** A restart loses this, but the restarted clock is already above it. */
  reserved = 0;
  /** The branches that were open when this server last led, and that epoch. */
  displaced: { readonly epoch: number; readonly names: readonly string[] } | undefined;
  readonly #context: ServerContext;
  readonly #group: GroupId;
  #session: number | undefined;
  #trimMarks = new TrimMarks();

  /** `startedAtMs` is when this process began. It may have given a lease just before, and forgotten. */
  constructor(context: ServerContext, group: GroupId, startedAtMs: number) {
    this.#context = context;
    this.#group = group;
    this.leaseUntilMs = startedAtMs + LEASE_MS + LEASE_MARGIN_MS;
  }

  /** The branches that [want their locks back](../transactions/returning.ts) from the leader of that epoch. */
  displacedBy(epoch: number): readonly string[] {
    return this.displaced?.epoch === epoch - 1 ? this.displaced.names : [];
  }

  async probe(request: ProbeRequest): Promise<CopyReport> {
    const { runtime, membership, clock, disk } = this.#context;
    const ours = leadershipOf(membership.plan.groups.get(this.#group) as GroupRecord);
    if ((request.leadership ?? ours) !== ours)
      throw refusal("CLUSTER_NOT_FOLLOWER", "the epoch has another leader here");
    clock.observe(request.clock);
    const { log, state, isDamaged } = this.#copy;
    const session = Math.floor(runtime.random() * Number.MAX_SAFE_INTEGER);
    this.#session = session;
    this.#trimMarks = new TrimMarks();
    const report = {
      session,
      log: log.head,
      complete: state.complete,
      installing: state.installing,
      clock: clock.now(),
      damaged: isDamaged,
      displaced: this.displacedBy(request.target.epoch),
    };
    // A copy that has answered must exist after a loss of power, or it would be made anew and think that it lacks nothing.
    await disk.sync();
    return report;
  }

  /** Answers promptly however costly the entries are, since it takes no more of them than one turn can apply. */
  async append(request: AppendRequest): Promise<AppendReply> {
    const { runtime, clock, disk, sizes, durability } = this.#context;
    this.#checkSession(request);
    const entries = request.entries.map((encoded) => LOG_ENTRY.decode(encoded));
    const hasRoom = !this.#isBulk(request, entries) || disk.bulk.isClear || (await disk.bulk.wait(WAIT_FOR_ROOM_MS));
    this.#checkSession(request);
    if (request.runsAhead && request.after !== this.#copy.log.position) return { accepted: 0 };
    this.leaseUntilMs = runtime.clock.monotonicMs() + LEASE_MS + LEASE_MARGIN_MS;
    this.leaseHolder = this.#context.membership.plan.groups.get(this.#group)?.leader;
    this.reserved = Math.max(this.reserved, request.reserved);
    if (request.inSync !== undefined) this.#remember(request.inSync);

    const copy = this.#copy;
    invariant(!copy.isDamaged, "a damaged copy takes no entries");
    invariant(request.after <= copy.log.position && !copy.state.installing, "an append follows on from the copy's log");
    const budget = hasRoom ? disk.spent + sizes.turnCost : 0;
    while (copy.log.position > request.after && disk.spent < budget) copy.undoLast();
    let accepted = 0;
    for (const entry of entries) {
      if (disk.spent >= budget) break;
      copy.apply(entry, request.entries[accepted++] as Uint8Array);
      clock.observe(entry.timestamp);
    }
    if (copy.log.position === request.after + accepted) {
      if (!copy.state.complete && copy.log.position >= request.acknowledged) copy.setState({ complete: true });
      copy.safeToTrim = this.#trimMarks.advance(request, copy.log.position) ?? copy.safeToTrim;
    }

    const isAtEnd = copy.log.position === request.after + entries.length && accepted === entries.length;
    const digest = request.sample && isAtEnd ? digestOf(this.#context, copy, request.sample) : undefined;

    const reserved = clock.reserve(request.reserved);
    // After a loss of power this server will trust its copies or not by its own setting, whatever the leader's is.
    if (request.sync || request.inSync || (durability === "synced" && accepted > 0)) await disk.sync();
    else if (accepted > 0) await disk.flushed();
    await reserved;
    return { accepted, digest };
  }

  /** Progress is written in the same batch as each chunk, so a transfer resumes even after a restart. */
  async install(request: InstallRequest): Promise<InstallReply> {
    const { snapshot, fromKey, rows, nextKey } = request;
    const { copies, disk, clock } = this.#context;
    if (!disk.bulk.isClear && !(await disk.bulk.wait(WAIT_FOR_ROOM_MS))) return { busy: true };
    this.#checkSession(request);
    if (fromKey === "") copies.create(this.#group, { complete: false, installing: { snapshot, nextKey: "" } });
    const copy = this.#copy;
    const { installing } = copy.state;
    invariant(installing?.snapshot === snapshot && installing.nextKey === fromKey, "a snapshot arrives in order");

    for (const { key, value } of rows) disk.put(copy.keys.all + key, value);
    copy.setState({ installing: nextKey === undefined ? undefined : { snapshot, nextKey } });
    if (nextKey === undefined) clock.observe(copies.reopen(copy).log.head.timestamp);
    await disk.flushed();
    return { busy: false };
  }

  async condemn(): Promise<Empty> {
    this.#copy.setState({ damage: Damage.UNTRUSTED });
    this.endSession();
    await this.#context.disk.sync();
    return {};
  }

  /** The epoch has ended, or the copy has gone. Calls that are still waiting for room will be refused. */
  endSession(): void {
    this.#session = undefined;
  }

  /** Our own Plan may be slow to bring this, or never. */
  #remember({ serial, servers }: InSyncNews): void {
    const { membership, lastKnownGroups } = this.#context;
    const group = membership.plan.groups.get(this.#group) as GroupRecord;
    lastKnownGroups.remember({ ...group, inSync: servers, inSyncSerial: serial });
  }

  /** The size of an entry does not tell what it costs: one that builds an index names only the documents. */
  #isBulk({ after }: AppendRequest, entries: readonly LogEntry[]): boolean {
    let cost = 0;
    for (const { changes, staged, indexChanges } of entries) {
      cost += this.#copy.costOf(changes) + staged.reduce((bytes, { after }) => bytes + after.length, 0);
      if (
        cost >= this.#context.sizes.bulkCost ||
        indexChanges.some(({ backfilled, piece }) => backfilled.length > 0 || piece !== undefined)
      )
        return true;
    }
    return after < this.#copy.log.position;
  }

  get #copy(): Copy {
    const copy = this.#context.copies.get(this.#group);
    invariant(copy !== undefined, "a member of a group has a copy");
    return copy;
  }

  #checkSession({ session }: { readonly session: number }): void {
    if (session !== this.#session) throw refusal("CLUSTER_NOT_FOLLOWER", "the session has ended");
  }
}
