/**
 * The leader of one group for one epoch.
 *
 * It applies each entry to its own copy at once, so later writes build on it without waiting, and replicates it
 * behind. An entry is committed when this server, and every follower that it waits for, has synced it to disk. Nothing
 * is told to a client, neither a result nor a refusal, that rests on an entry which is not committed. Under
 * `--durability background` it is enough that they have written it, unless someone asks with `whenSynced`.
 *
 * Leases and timestamp reservations ride on the same appends, and are asked for only when a read needs them. An idle
 * group sends nothing.
 */
import { isServing } from "../../common/plan/plan.ts";
import type { GroupRecord, ServerId, ShardId } from "../../common/plan/records.ts";
import { inBackground, Signal } from "../../common/runtime/waiting.ts";
import { LEASE_MS } from "../../common/timing.ts";
import type { CatchUp, KeyCounter, LogEntry, Target } from "../../proto/generated/messages.ts";
import { deposed } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import { MICROS_PER_MS } from "../hybrid-clock.ts";
import type { Copy } from "../storage/copy.ts";
import { LOG_ENTRY } from "../storage/log.ts";
import { InSyncSet } from "./in-sync-set.ts";
import { type LogSource, type Placement, Replicator } from "./replicator.ts";
import { Tail } from "./tail.ts";
import { Watermark } from "./watermark.ts";

/** Reservations are rounded up to this, so that all groups of a server share one disk sync for each. */
const RESERVE_STEP = 1000 * MICROS_PER_MS;

export type Draft = Partial<Omit<LogEntry, "epoch" | "position" | "timestamp" | "keyCounters" | "finalThrough">>;

/** What the log must know of transactions that are prepared or half applied. */
export interface Unfinished {
  /** The first entry that one of them still needs. */
  readonly neededFrom: number;
  /** None of them commits at or below this. `undefined` if there are none. */
  readonly finalThrough: number | undefined;
}

const NONE: readonly never[] = [];

export class Leader implements LogSource {
  readonly target: Target;
  readonly copy: Copy;
  readonly inSync: InSyncSet;
  /** Notified when the in-sync set or the Plan changes, and when the epoch ends. */
  readonly changed: Signal;
  /** What every follower should come to confirm. */
  readonly wanted = { position: 0, synced: 0, leaseUntilMs: 0, reserved: 0 };
  /** All that it has added to the log. */
  appendedBytes = 0;

  readonly #context: ServerContext;
  readonly #replicators = new Map<ServerId, Replicator>();
  readonly #tail = new Tail();
  readonly #own = { position: 0, synced: 0, reserved: 0 };
  readonly #committed = new Watermark();
  readonly #synced = new Watermark();
  readonly #leased = new Watermark();
  readonly #reserved = new Watermark();
  readonly #epochStart: number;
  readonly #unfinished: Unfinished;
  #heldForSync: number[] = [];
  #placement: Placement;
  #isInOpenBatch = false;
  #resigned = false;

  constructor(context: ServerContext, group: GroupRecord, copy: Copy, unfinished: Unfinished) {
    this.#unfinished = unfinished;
    this.#context = context;
    this.#placement = { group, planRevision: context.membership.plan.revision };
    this.copy = copy;
    this.target = { group: group.id, epoch: group.epoch };
    this.changed = new Signal(context.runtime.clock);
    this.inSync = new InSyncSet(context, group, () => this.#onMembersChanged());
    // Committing this entry makes each follower undo what it has beyond our log. Only then is an entry that we lack
    // gone for good, and one that we have safe.
    this.#epochStart = this.append({}).position;
    this.followPlan(group);
  }

  get isActive(): boolean {
    return !this.#resigned;
  }

  get placement(): Placement {
    return this.#placement;
  }

  /** No write beyond this position has been acknowledged, by this leader or an earlier one. */
  get acknowledged(): number {
    return Math.max(this.#committed.level, this.#epochStart);
  }

  get safeToTrim(): number {
    return Math.min(this.#committed.level, this.#unfinished.neededFrom - 1);
  }

  get followers(): Iterable<Pick<Replicator, "server" | "confirmed" | "compare">> {
    return this.#replicators.values();
  }

  get isCongested(): boolean {
    return this.#tail.cost > this.#context.sizes.uncommittedCost || this.#context.disk.isCongested;
  }

  get syncsEveryEntry(): boolean {
    return this.#context.durability === "synced";
  }

  /** Throws unless this server still leads. Code that has awaited anything calls this before it touches the copy. */
  check(): void {
    if (this.#resigned) throw deposed();
  }

  append(draft: Draft, keyCounters: readonly KeyCounter[] = NONE): LogEntry {
    this.check();
    const entry: LogEntry = {
      epoch: this.target.epoch,
      position: this.copy.log.position + 1,
      timestamp: this.#context.clock.next(),
      commitTimestamp: draft.commitTimestamp,
      transaction: draft.transaction,
      request: draft.request,
      truncations: draft.truncations ?? NONE,
      changes: draft.changes ?? NONE,
      keyCounters,
      records: draft.records ?? NONE,
      staged: draft.staged ?? NONE,
      indexChanges: draft.indexChanges ?? NONE,
      deferredIndexes: draft.deferredIndexes ?? NONE,
      inherited: draft.inherited ?? NONE,
      finalThrough: this.#unfinished.finalThrough,
      byClient: draft.byClient ?? false,
    };
    const encoded = LOG_ENTRY.encode(entry);
    const { disk, runtime } = this.#context;
    const spent = disk.spent;
    this.copy.apply(entry, encoded);
    this.#tail.push({ entry, encoded, cost: disk.spent - spent, atMs: runtime.clock.monotonicMs() });
    this.appendedBytes += encoded.length;
    if (!this.#isInOpenBatch) disk.beforeFlush(() => this.#endBatch(), this.syncsEveryEntry);
    this.#isInOpenBatch = true;
    return entry;
  }

  whenCommitted(position: number = this.copy.log.position): Promise<void> {
    return this.#committed.reach(position);
  }

  /** The same for the entries up to a timestamp. Returns nothing if they are committed already. */
  whenCommittedThrough(timestamp: number): Promise<void> | undefined {
    const position = this.#tail.lastPositionAt(timestamp);
    return position === 0 ? undefined : this.whenCommitted(position);
  }

  /**
   * Resolves once the entries up to `position` are committed, and on every copy's disk. Unless the entry is committed
   * already, it now waits for that too, so that no reader sees what a loss of power could still take back.
   */
  whenSynced(position: number): Promise<void> {
    if (this.syncsEveryEntry) return this.whenCommitted(position);
    if (position > Math.max(this.#committed.level, this.#heldForSync.at(-1) ?? 0)) this.#heldForSync.push(position);
    if (position > this.wanted.synced && !this.#resigned) {
      this.#syncThrough(position);
      this.#context.runtime.clock.defer(() => this.#wakeReplicators());
    }
    return this.#synced.reach(position);
  }

  /** The position of the last uncommitted entry that changed the document, or 0. */
  pendingChange(shard: ShardId, key: string): number {
    return this.#tail.lastChange(shard, key);
  }

  /**
   * Returns nothing if no other server can be leading at this moment; else a promise that resolves once that is
   * known to have been so. What is read after either is no older than the moment of this call.
   */
  confirmLease(): Promise<void> | undefined {
    const nowMs = this.#context.runtime.clock.monotonicMs();
    const renewal = nowMs + LEASE_MS / 2;
    if (this.#leased.level < renewal) {
      this.wanted.leaseUntilMs = renewal;
      this.#wakeReplicators();
    }
    return nowMs < this.#leased.level && !this.#resigned ? undefined : this.#leased.reach(nowMs + 1);
  }

  /** Resolves once no later leader can commit anything at or below `timestamp`. Returns nothing if that is so already. */
  whenReserved(timestamp: number): Promise<void> | undefined {
    // Asking ahead of need means that a steady stream of snapshots never waits for a disk.
    const reserved = Math.ceil(timestamp / RESERVE_STEP + 0.5) * RESERVE_STEP;
    if (reserved > this.wanted.reserved && !this.#resigned) {
      this.wanted.reserved = reserved;
      void this.#context.clock.reserve(reserved).then(() => this.#confirmOwn({ reserved }));
      this.#wakeReplicators();
    }
    return timestamp <= this.#reserved.level && !this.#resigned ? undefined : this.#reserved.reach(timestamp);
  }

  /** One call's worth, and none beyond `through`. */
  entriesAfter(position: number, through = Number.POSITIVE_INFINITY): { entries: Uint8Array[]; reachesEnd: boolean } {
    const { sendBytes } = this.#context.sizes;
    const entries = this.#tail.encodedAfter(position, sendBytes) ?? this.copy.log.encodedAfter(position, sendBytes);
    entries.length = Math.min(entries.length, through - position);
    return { entries, reachesEnd: position + entries.length === this.copy.log.position };
  }

  /** Whether the server should be in the in-sync set, if it can keep up. */
  welcomes(server: ServerId): boolean {
    return (
      this.#placement.group.servers.includes(server) && isServing(this.#context.membership.plan.servers.get(server))
    );
  }

  /** How many copies are in sync, or may soon be. */
  get hopedCopies(): number {
    const { plan, id } = this.#context.membership;
    const others = this.#placement.group.servers.filter((server) => server !== id);
    return 1 + others.filter((server) => plan.servers.get(server)?.failedAtMs === undefined).length;
  }

  catchingUp(dataBytes: number): CatchUp[] {
    const behind = [...this.#replicators.values()].filter(({ server }) => this.inSync.standingOf(server) !== "member");
    return behind.map((replicator) => replicator.progress(dataBytes));
  }

  followPlan(group: GroupRecord): void {
    const { membership } = this.#context;
    this.#placement = { group, planRevision: membership.plan.revision };
    // When the whole cluster stops, or the agency has lost sight of all of it, the set is best left as it is.
    const healthy = isServing(membership.plan.servers.get(membership.id));
    for (const server of [...this.inSync.awaited]) {
      if (!group.servers.includes(server)) this.inSync.drop(server, "its copy has moved");
      else if (healthy && !this.welcomes(server)) this.inSync.drop(server, "it has failed or is stopping");
    }
    this.#onMembersChanged();
  }

  /** Brings the watermarks up to what every awaited follower, and this server, has confirmed. */
  onProgress(): void {
    if (this.#resigned) return;
    let { position, synced, reserved } = this.#own;
    let leaseUntilMs = Number.POSITIVE_INFINITY;
    for (const server of this.inSync.awaited) {
      const confirmed = this.#replicators.get(server)?.confirmed;
      position = Math.min(position, confirmed?.position ?? 0);
      synced = Math.min(synced, confirmed?.synced ?? 0);
      reserved = Math.min(reserved, confirmed?.reserved ?? 0);
      leaseUntilMs = Math.min(leaseUntilMs, confirmed?.leaseUntilMs ?? 0);
    }
    if (this.#heldForSync.length > 0) this.#heldForSync = this.#heldForSync.filter((held) => held > synced);
    position = Math.min(position, (this.#heldForSync[0] ?? Number.POSITIVE_INFINITY) - 1);
    if (this.syncsEveryEntry) position = Math.min(position, synced);
    // Followers that hold our older entries may still hold rivals to the later ones.
    if (position >= this.#epochStart && position > this.#committed.level) {
      this.#tail.dropThrough(position);
      if (this.#tail.sinceMs !== undefined) this.#context.backlog.note(this.#tail.sinceMs);
      this.#committed.set(position);
    }
    this.#synced.set(Math.max(this.#synced.level, Math.min(synced, this.#committed.level)));
    this.#leased.set(leaseUntilMs);
    this.#reserved.set(reserved);

    this.copy.safeToTrim = this.safeToTrim;
    this.copy.wantedAfter = Number.POSITIVE_INFINITY;
    for (const { wantedAfter } of this.#replicators.values()) {
      this.copy.wantedAfter = Math.min(this.copy.wantedAfter, wantedAfter);
    }
  }

  resign(): void {
    this.#resigned = true;
    this.inSync.close();
    this.copy.wantedAfter = Number.POSITIVE_INFINITY;
    for (const replicator of this.#replicators.values()) replicator.stop();
    const error = deposed();
    for (const watermark of [this.#committed, this.#synced, this.#leased, this.#reserved]) watermark.fail(error);
    this.changed.notify();
  }

  #onMembersChanged(): void {
    const { runtime, membership } = this.#context;
    const followers = new Set([...this.#placement.group.servers, ...this.inSync.awaited]);
    followers.delete(membership.id);
    for (const [server, replicator] of this.#replicators) {
      if (followers.delete(server)) continue;
      replicator.stop();
      this.#replicators.delete(server);
    }
    for (const server of followers) {
      const replicator = new Replicator(this.#context, this, server);
      this.#replicators.set(server, replicator);
      inBackground(runtime, replicator.run());
    }
    this.onProgress();
    this.#wakeReplicators();
    this.changed.notify();
  }

  /**
   * A batch's entries go to our disk and to the followers side by side, so ours may be the copy that lacks them. All the
   * groups of the server do this at one moment, and their calls to each peer share a frame.
   */
  #endBatch(): void {
    this.#isInOpenBatch = false;
    if (this.#resigned) return;
    const { position } = this.copy.log;
    this.wanted.position = position;
    if (this.syncsEveryEntry) this.#syncThrough(position);
    else this.#context.disk.afterFlush(() => this.#confirmOwn({ position }));
    this.#wakeReplicators();
  }

  #syncThrough(position: number): void {
    this.wanted.synced = position;
    this.#context.disk.afterSync(() => this.#confirmOwn({ position, synced: position }));
  }

  #confirmOwn({ position = 0, synced = 0, reserved = 0 }): void {
    this.#own.position = Math.max(this.#own.position, position);
    this.#own.synced = Math.max(this.#own.synced, synced);
    this.#own.reserved = Math.max(this.#own.reserved, reserved);
    this.onProgress();
  }

  #wakeReplicators(): void {
    for (const replicator of this.#replicators.values()) replicator.wake();
  }
}
