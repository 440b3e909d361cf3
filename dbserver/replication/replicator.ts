/**
 * Keeps one follower up to date: finds where its log meets the leader's, or sends a snapshot, and then streams entries.
 *
 * After any failure it starts again from a probe, so there is only one path by which a follower is ever brought back.
 *
 * One call is under way at a time, until the follower is in sync and has taken all that it was sent. Its log is then
 * known to end where ours did, and a few calls may *run ahead* of the answers, so that no write waits for the sync
 * of another. Before that it would be unsafe: the follower may hold rival entries just where such a call goes on.
 *
 * A follower that is busy takes only some of the entries, or none, and says so in time. It then slows the writers
 * down, and stays in sync. It is dropped only if it does not answer, or takes nothing for many seconds.
 */
import { invariant, messageOf, refusal } from "../../common/errors.ts";
import { leadershipOf } from "../../common/plan/group-records.ts";
import { isServing } from "../../common/plan/plan.ts";
import type { GroupRecord, Incarnation, ServerId } from "../../common/plan/records.ts";
import { nextTurn, Signal } from "../../common/runtime/waiting.ts";
import { BUSY_FOR_MS, FOLLOWER_TIMEOUT_MS, LEASE_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { Method, ReplyOf, RequestOf } from "../../proto/codec.ts";
import type {
  AppendReply,
  AppendRequest,
  CatchUp,
  CopyReport,
  Sample,
  Target,
} from "../../proto/generated/messages.ts";
import { type CallOptions, Cancellation } from "../../proto/rpc/channel.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import type { InSyncSet } from "./in-sync-set.ts";
import { commonPosition } from "./log-match.ts";
import { OutgoingSnapshot } from "./outgoing-snapshot.ts";

const MIN_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;
/** How long a broken transfer keeps its snapshot, and its place in the log, so that it can resume. */
const RESUME_WITHIN_MS = 60_000;
/** An idle follower hears this much later how far it may trim. */
const TRIM_NOTICE_MS = 1000;
/** To one follower. */
const MOST_CALLS_UNDER_WAY = 4;

/** Who should hold a copy, and the Plan from which the leader knows that. */
export interface Placement {
  readonly group: GroupRecord;
  readonly planRevision: number;
}

/** How far a follower has come, in the terms of the leader's watermarks. */
interface Marks {
  position: number;
  synced: number;
  leaseUntilMs: number;
  reserved: number;
}

/** What a replicator uses of its [leader](leader.ts). */
export interface LogSource {
  readonly target: Target;
  readonly copy: Copy;
  readonly inSync: InSyncSet;
  readonly placement: Placement;
  readonly wanted: Readonly<Marks>;
  readonly acknowledged: number;
  readonly safeToTrim: number;
  readonly appendedBytes: number;
  readonly syncsEveryEntry: boolean;
  entriesAfter(position: number, through?: number): { entries: Uint8Array[]; reachesEnd: boolean };
  welcomes(server: ServerId): boolean;
  onProgress(): void;
}

/** A sample that the follower is to read when its log ends at `position`. */
interface Comparison {
  readonly sample: Sample;
  readonly position: number;
  answer(reply: AppendReply | undefined): void;
}

/** An append that has been sent. */
interface Sent {
  readonly request: AppendRequest;
  readonly reply: Promise<AppendReply>;
  readonly atMs: number;
  readonly bytes: number;
  /** Whether its entries were the last of the log. */
  readonly reachesEnd: boolean;
  readonly placement: Placement;
  readonly isJoining: boolean;
}

export class Replicator {
  readonly server: ServerId;
  readonly confirmed: Marks = { position: 0, synced: 0, leaseUntilMs: 0, reserved: 0 };
  readonly #context: ServerContext;
  readonly #leader: LogSource;
  readonly #news: Signal;
  readonly #calls = new Cancellation();
  #snapshot: { readonly source: OutgoingSnapshot; sentBytes: number } | undefined;
  /** The calls that have not been answered, oldest first. */
  #window: Sent[] = [];
  /** The follower has taken all that the last call brought. */
  #keepsUp = false;
  #fullSinceMs: number | undefined;
  #appendedAtLastBatch = 0;
  #comparison: Comparison | undefined;
  #probed = false;
  #troubleSinceMs: number | undefined;
  #stopped = false;

  constructor(context: ServerContext, leader: LogSource, server: ServerId) {
    this.#context = context;
    this.#leader = leader;
    this.server = server;
    this.#news = new Signal(context.runtime.clock);
  }

  /** The follower would like the log kept after this position. */
  get wantedAfter(): number {
    const given = !this.#probed || this.#troubleMs > RESUME_WITHIN_MS;
    return given ? Number.POSITIVE_INFINITY : (this.#snapshot?.source.position ?? this.confirmed.position);
  }

  /** An estimate, for people who watch. */
  progress(dataBytes: number): CatchUp {
    const { log } = this.#leader.copy;
    const total = dataBytes + log.bytes;
    const share = Math.max(0, this.confirmed.position - log.trimmed) / Math.max(1, log.position - log.trimmed);
    return {
      server: this.server,
      total,
      current: Math.min(total, this.#snapshot?.sentBytes ?? Math.floor(total * share)),
    };
  }

  /** Has the follower read the sample as of the present end of the leader's log. Gives nothing if it does not answer. */
  compare(sample: Sample): Promise<AppendReply | undefined> {
    invariant(this.#comparison === undefined, "a group is compared one sample at a time");
    return new Promise((answer) => {
      this.#comparison = { sample, position: this.#leader.copy.log.position, answer };
      this.wake();
    });
  }

  wake(): void {
    this.#runAhead();
    this.#news.notify();
  }

  stop(): void {
    this.#stopped = true;
    this.#calls.cancel("replication has stopped");
    this.#releaseSnapshot();
    this.#endComparison(undefined);
    this.wake();
  }

  async run(): Promise<void> {
    const { runtime, membership } = this.#context;
    while (!this.#stopped) {
      try {
        if (this.#isWanted()) await this.#replicate();
        else this.#troubleSinceMs ??= runtime.clock.monotonicMs();
      } catch (error) {
        ignoreCallFailure(error);
        // The failure may be our own: a copy with a hole in its log cannot send those entries.
        this.#troubleSinceMs ??= runtime.clock.monotonicMs();
        if (!this.#stopped && this.#troubleMs >= PROMPT_ANSWER_MS)
          this.#leader.inSync.drop(this.server, messageOf(error));
      }
      this.#endComparison(undefined);
      if (this.#troubleSinceMs === undefined || this.#stopped) continue;
      if (this.#troubleMs > RESUME_WITHIN_MS) this.#releaseSnapshot();
      this.#leader.onProgress();
      const incarnation = this.#incarnation;
      const retryMs = Math.min(MIN_RETRY_MS + this.#troubleMs / 4, MAX_RETRY_MS);
      await membership.planChanged.until(() => this.#incarnation !== incarnation, retryMs);
    }
  }

  get #troubleMs(): number {
    const nowMs = this.#context.runtime.clock.monotonicMs();
    return nowMs - (this.#troubleSinceMs ?? nowMs);
  }

  get #incarnation(): Incarnation | undefined {
    return this.#context.membership.plan.servers.get(this.server)?.incarnation;
  }

  /** A server that is failed or stopping is not brought back into the in-sync set. */
  #isWanted(): boolean {
    const record = this.#context.membership.plan.servers.get(this.server);
    return !this.#stopped && (isServing(record) || this.#leader.inSync.standingOf(this.server) !== "behind");
  }

  async #replicate(): Promise<void> {
    const leader = this.#leader;
    const incarnation = this.#incarnation;
    const leadership = leadershipOf(leader.placement.group);
    const report = await this.#call("Probe", { target: leader.target, clock: this.#context.clock.now(), leadership });
    if (this.#stopped) return;
    const isUsable = report.installing === undefined && !report.damaged;
    const common = isUsable ? commonPosition(leader.copy.log.head, report.log) : undefined;
    Object.assign(this.confirmed, { position: common ?? 0, synced: 0 });
    this.#probed = true;
    if (common === undefined) return this.#sendSnapshot(report);
    this.#releaseSnapshot();
    leader.onProgress();
    // A restarted follower may have lost its tail, so even an idle group probes it again.
    try {
      await this.#stream(report.session, () => this.#isWanted() && this.#incarnation === incarnation);
    } finally {
      this.#window = [];
      this.#keepsUp = false;
      this.#fullSinceMs = undefined;
    }
  }

  async #stream(session: number, isCurrent: () => boolean): Promise<void> {
    const leader = this.#leader;
    const hasNews = (): boolean => !isCurrent() || this.#hasWork();
    while (isCurrent() && this.confirmed.position >= leader.copy.log.trimmed) {
      const sent = this.#window[0] ?? this.#send(session, this.confirmed.position);
      const reply = await sent.reply;
      if (this.#stopped) return;
      this.#window.shift();
      if (sent.request.runsAhead && reply.accepted === 0) this.#keepsUp = false;
      else this.#confirm(sent, reply);
      this.#runAhead();

      if (this.#window.length > 0 || hasNews() || (await this.#news.until(hasNews, TRIM_NOTICE_MS))) continue;
      if (leader.safeToTrim === sent.request.safeToTrim) await this.#news.until(hasNews);
    }
  }

  #runAhead(): void {
    const last = this.#window.at(-1);
    if (!last?.reachesEnd || !this.#keepsUp || this.#window.length === MOST_CALLS_UNDER_WAY || this.#stopped) return;
    const { wanted, inSync } = this.#leader;
    const after = last.request.after + last.request.entries.length;
    if (after >= wanted.position || this.#comparison !== undefined) return;
    const bytes = this.#window.reduce((sum, sent) => sum + sent.bytes, 0);
    if (inSync.standingOf(this.server) !== "member" || bytes >= this.#context.sizes.sendBytes) return;
    // If an earlier call fails, nobody will ask about this one.
    this.#send(last.request.session, after).reply.catch(() => {});
  }

  #send(session: number, after: number): Sent {
    const leader = this.#leader;
    const { target, acknowledged, safeToTrim, placement, wanted } = leader;
    const standing = leader.inSync.standingOf(this.server);
    const isJoining = standing === "joining";
    const { entries, reachesEnd } = leader.entriesAfter(after, this.#comparison?.position);
    const bytes = entries.reduce((sum, { length }) => sum + length, 0);
    const request: AppendRequest = {
      target,
      session,
      after,
      entries,
      acknowledged,
      safeToTrim,
      sync: isJoining || wanted.synced > this.confirmed.synced || (leader.syncsEveryEntry && entries.length > 0),
      reserved: wanted.reserved,
      planRevision: isJoining || standing === "behind" ? placement.planRevision : 0,
      hurry: this.#mustHurry(bytes),
      sample: this.#comparison?.position === after + entries.length ? this.#comparison.sample : undefined,
      inSync: leader.inSync.newsFor(this.server),
      runsAhead: this.#window.length > 0,
    };
    const atMs = this.#context.runtime.clock.monotonicMs();
    const sent = { request, reply: this.#call("Append", request), atMs, bytes, reachesEnd, placement, isJoining };
    this.#window.push(sent);
    return sent;
  }

  #confirm({ request, atMs, reachesEnd, placement, isJoining }: Sent, reply: AppendReply): void {
    const { confirmed, server } = this;
    const leader = this.#leader;
    const { accepted } = reply;
    const tookAll = accepted === request.entries.length;
    invariant(request.after === confirmed.position, "a follower takes entries in the order that they were sent");
    this.#keepsUp = tookAll && (accepted > 0 || this.#keepsUp);
    if (request.inSync !== undefined) leader.inSync.confirmNews(server, request.inSync);
    if (request.sample !== undefined && tookAll) this.#endComparison(reply);
    this.#fullSinceMs = accepted === 0 && !tookAll ? (this.#fullSinceMs ?? atMs) : undefined;
    if (atMs - (this.#fullSinceMs ?? atMs) > BUSY_FOR_MS) leader.inSync.drop(server, "its disk has no room");
    confirmed.position += accepted;
    if (request.sync) confirmed.synced = confirmed.position;
    confirmed.leaseUntilMs = atMs + LEASE_MS;
    confirmed.reserved = request.reserved;
    if (isJoining && confirmed.position >= leader.acknowledged) leader.inSync.admit(server, placement.group);
    else if (reachesEnd && tookAll && leader.welcomes(server)) leader.inSync.join(server);
    leader.onProgress();
  }

  #hasWork(): boolean {
    const { confirmed } = this;
    const leader = this.#leader;
    const { position, synced, reserved, leaseUntilMs } = leader.wanted;
    const standing = leader.inSync.standingOf(this.server);
    if (position > confirmed.position || standing === "joining" || this.#comparison !== undefined) return true;
    if (standing === "behind") return leader.welcomes(this.server);
    if (leader.inSync.newsFor(this.server) !== undefined) return true;
    return synced > confirmed.synced || reserved > confirmed.reserved || leaseUntilMs > confirmed.leaseUntilMs;
  }

  async #sendSnapshot({ session, installing, log }: CopyReport): Promise<void> {
    const leader = this.#leader;
    // The first chunk wipes the copy, so by then the agency must not count on it.
    leader.inSync.drop(this.server, "it needs a snapshot");
    this.#endComparison(undefined);
    await this.#news.until(() => this.#stopped || leader.inSync.standingOf(this.server) === "behind");
    if (this.#stopped) return;
    // What the follower has may be just what we lack.
    if (leader.copy.isDamaged) throw refusal("ARANGO_CORRUPTED_DATAFILE", "a damaged copy replaces no other");

    const held = this.#snapshot?.source;
    const resumes = held !== undefined && held.id === installing?.snapshot && held.position >= leader.copy.log.trimmed;
    if (!resumes) this.#releaseSnapshot();
    this.#snapshot ??= { source: new OutgoingSnapshot(this.#context, leader.copy), sentBytes: 0 };
    const snapshot = this.#snapshot;
    leader.onProgress();
    this.#context.runtime.log.info(
      { topic: "replication", group: leader.target.group, follower: this.server, resumes },
      "sending a snapshot",
    );

    // Damage that we have not met yet must show before the other copy is wiped, and not halfway through.
    if (installing === undefined && log.position > 0) await this.#readThrough(snapshot.source);

    let fromKey: string | undefined = resumes ? installing.nextKey : "";
    while (fromKey !== undefined && this.#isWanted()) {
      const { rows, bytes, nextKey } = snapshot.source.chunk(fromKey);
      const request = { target: leader.target, session, snapshot: snapshot.source.id, fromKey, rows, nextKey };
      const { busy } = await this.#call("Install", { ...request, hurry: this.#mustHurry(bytes) });
      if (busy) continue;
      snapshot.sentBytes += bytes;
      fromKey = nextKey;
    }
  }

  async #readThrough(source: OutgoingSnapshot): Promise<void> {
    for (let key: string | undefined = ""; key !== undefined && !this.#stopped; ) {
      key = source.chunk(key).nextKey;
      await nextTurn(this.#context.runtime.clock);
    }
  }

  /** A copy that catches up may rest between batches for as long as it goes at twice the writers' speed. */
  #mustHurry(batchBytes: number): boolean {
    const writtenBytes = this.#leader.appendedBytes - this.#appendedAtLastBatch;
    this.#appendedAtLastBatch += writtenBytes;
    return 2 * writtenBytes > batchBytes;
  }

  #endComparison(reply: AppendReply | undefined): void {
    this.#comparison?.answer(reply);
    this.#comparison = undefined;
  }

  #releaseSnapshot(): void {
    this.#snapshot?.source.release();
    this.#snapshot = undefined;
  }

  async #call<M extends Method>(method: M, request: RequestOf<M>): Promise<ReplyOf<M>> {
    const { runtime, peers } = this.#context;
    const startedAtMs = runtime.clock.monotonicMs();
    try {
      const options: CallOptions = { timeoutMs: FOLLOWER_TIMEOUT_MS, cancellations: [this.#calls] };
      const reply = await peers.call(this.server, method, request, options);
      // A follower that answers probes and then fails is still in trouble.
      if (method !== "Probe") this.#troubleSinceMs = undefined;
      return reply;
    } catch (error) {
      this.#troubleSinceMs ??= startedAtMs;
      throw error;
    }
  }
}
