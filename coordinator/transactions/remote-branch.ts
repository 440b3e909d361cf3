/**
 * A transaction's branch in one group, as its coordinator knows it.
 *
 * The branch itself is in the leader's memory and goes when the leader does. So we keep a journal of what it wrote,
 * and make it again on the next leader. The transaction then fails only if someone has written the same documents in
 * between, which is an ordinary conflict, and which a planned change of leader does not allow. This is how open transactions
 * come through failovers, shard moves and reshards.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { GroupId, ShardId } from "../../common/plan/records.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import type { RequestOf } from "../../proto/codec.ts";
import type {
  BranchRef,
  JournalEntry,
  OnlyStep,
  OperationResult,
  Step,
  StepReply,
  Target,
  WriteStep,
} from "../../proto/generated/messages.ts";
import { branchLost, isBranchLost } from "../../proto/refusals.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";

const MAX_RESTORES = 5;
const RESTORE_ENTRIES = 1000;
const RESTORE_BYTES = 512 * 1024;

export type StepMethod =
  | "StepRead"
  | "StepFigures"
  | "StepWrite"
  | "StepTruncate"
  | "StepLock"
  | "StepClaim"
  | "StepPin"
  | "StepRestore"
  | "StepRollback";

/** What a branch needs to know of its transaction. */
export interface Trunk {
  /** The id, a dot, and the attempt. */
  readonly name: string;
  readonly snapshot: number | undefined;
  readonly lockTimeoutMs: number;
  readonly restartable: boolean;
  nextSerial(): number;
  /** Throws if the transaction has ended. */
  checkOpen(): void;
  /** Whether the shard held entries of a global index that is gone. */
  isOfDroppedIndex(shard: ShardId): boolean;
}

/** Restoring a branch met a conflict, or could not get its locks back. The transaction cannot go on. */
export class RestoreFailed extends Error {}

export interface StepPlace {
  readonly shard: ShardId;
  readonly version: number;
}

const NO_SHARD: StepPlace = { shard: 0, version: 0 };

/** Writes that are kept back, and go to the group with its Prepare or Commit. */
export interface Deferred extends StepPlace, Omit<WriteStep, "step"> {
  readonly maxBytes: number;
  readonly foreseen: string;
  onResults(results: readonly OperationResult[]): void;
}

/** What it takes to make a branch again. */
export interface BranchWork {
  readonly journal: readonly JournalEntry[];
  readonly lockedShards: ReadonlySet<ShardId>;
}

export class RemoteBranch {
  readonly group: GroupId;
  readonly #links: Links;
  readonly #trunk: Trunk;
  /** Where it was opened. Absent if it never was, or if we no longer know what state it is in. */
  #open: { readonly instance: number; readonly epoch: number } | undefined;
  #journal: JournalEntry[] = [];
  /** What each step that wrote added to the size of the transaction. */
  #steps: { readonly serial: number; readonly shard: ShardId; readonly bytes: number }[] = [];
  readonly #lockedShards = new Set<ShardId>();
  readonly #deferred: Deferred[] = [];
  #bytes = 0;
  #isRestoring = false;

  constructor(links: Links, trunk: Trunk, group: GroupId) {
    this.#links = links;
    this.#trunk = trunk;
    this.group = group;
  }

  /** Takes over what was done in groups that a reshard has replaced. It is restored before it is next used. */
  inherit({ journal, lockedShards }: BranchWork): void {
    this.forget();
    this.#journal = [...this.#journal, ...journal].sort((a, b) => a.serial - b.serial || a.shard - b.shard);
    for (const shard of lockedShards) this.#lockedShards.add(shard);
    this.#steps = this.#journal.map(({ serial, shard, key, after }) => ({
      serial,
      shard,
      bytes: key.length + after.length,
    }));
    this.#bytes = this.#steps.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  get work(): BranchWork {
    this.#keepOnly(({ shard }) => !this.#trunk.isOfDroppedIndex(shard));
    return { journal: this.#journal, lockedShards: this.#lockedShards };
  }

  get bytes(): number {
    return this.#bytes;
  }

  get hasWrites(): boolean {
    return this.#steps.length > 0;
  }

  get writtenShards(): ShardId[] {
    return [...new Set(this.#steps.map(({ shard }) => shard))];
  }

  /** It has locks to take back, since the leader that had them has gone, or has let them go. */
  get isDisplaced(): boolean {
    const epoch = this.#links.membership.plan.groups.get(this.group)?.epoch;
    return this.#open !== undefined && this.#open.epoch !== epoch && this.takesPart;
  }

  /** Whether the commit must make sure that its locks were held throughout. */
  get takesPart(): boolean {
    return this.hasWrites || this.#lockedShards.size > 0;
  }

  hasWritesUpTo(serial: number): boolean {
    return (this.#steps[0]?.serial ?? Number.POSITIVE_INFINITY) <= serial;
  }

  /** "" stands for a truncate. A restartable transaction keeps no such list. */
  keysWrittenIn(shard: ShardId): string[] {
    return this.#journal.flatMap((entry) => (entry.shard === shard ? entry.key : []));
  }

  /** A query reads beside the steps, so it could meet a branch that is half restored. To it, that one is lost. */
  refForReading(target: Target): BranchRef {
    return this.#isRestoring ? { ...this.ref(target), instance: 0 } : this.ref(target);
  }

  ref(target: Target): BranchRef {
    return { target, transaction: this.#trunk.name, instance: this.#open?.instance ?? 0 };
  }

  /** The branch must not have been opened, and takes no step afterwards. Only the first writes get results. */
  defer(deferred: Deferred): void {
    const bytes = deferred.operations.reduce((sum, { key, body }) => sum + key.length + body.length, 0);
    this.#deferred.push(deferred);
    this.#bytes += bytes;
    this.#steps.push({ serial: this.#trunk.nextSerial(), shard: deferred.shard, bytes });
  }

  get deferred(): Deferred | undefined {
    return this.#deferred[0];
  }

  onlyStep(target: Target): OnlyStep | undefined {
    const { deferred } = this;
    if (deferred === undefined) return undefined;
    const { snapshot, restartable } = this.#trunk;
    const [write, ...more] = this.#deferred.map(({ shard, version, operations, options }) => {
      const step = { branch: this.ref(target), shard, version, serial: 1, snapshot, lockTimeoutMs: 0, restartable };
      return { step, operations, options };
    });
    return { write: write as WriteStep, more, maxBytes: deferred.maxBytes, foreseen: deferred.foreseen };
  }

  async step<M extends StepMethod>(
    method: M,
    place: StepPlace,
    request: (step: Step) => RequestOf<M>,
  ): Promise<StepReply> {
    for (let restores = 0; ; restores++) {
      try {
        await this.restoreIfLost();
        const { reply, serial } = await this.#send(method, place, request);
        if (method === "StepLock") this.#lockedShards.add(place.shard);
        if (reply.bytes > 0) this.#steps.push({ serial, shard: place.shard, bytes: reply.bytes });
        this.#bytes += Math.max(0, reply.bytes);
        this.#journal.push(...reply.journal);
        return reply;
      } catch (error) {
        if (!isBranchLost(error) || this.#trunk.restartable || restores === MAX_RESTORES) throw error;
      }
    }
  }

  /** Never fails: a branch that cannot be told is given up, and restored from the shortened journal. */
  async rollBackTo(toSerial: number): Promise<void> {
    if ((this.#steps.at(-1)?.serial ?? 0) <= toSerial) return;
    this.#keepOnly(({ serial }) => serial <= toSerial);
    if (this.#open === undefined) return;
    await this.#send("StepRollback", NO_SHARD, (step) => ({ step, toSerial })).catch((error: unknown) => {
      this.forget();
      ignoreCallFailure(error);
    });
  }

  /** Its leader has said that it no longer has this instance. */
  noteLost(instance: number): void {
    if (this.#open?.instance === instance) this.#open = { instance, epoch: 0 };
  }

  forget(): void {
    this.#open = undefined;
  }

  async restoreIfLost(): Promise<void> {
    if (this.#deferred.length > 0) return;
    if (this.#open?.epoch === this.#links.membership.plan.groups.get(this.group)?.epoch && this.#open) return;
    this.forget();
    this.#keepOnly(({ shard }) => !this.#trunk.isOfDroppedIndex(shard));
    if (!this.takesPart) return;
    if (this.#trunk.restartable) throw branchLost(this.#trunk.name);
    this.#isRestoring = true;
    try {
      for (const shard of this.#lockedShards) await this.#send("StepLock", { shard, version: 0 }, (step) => step);
      for (const journal of chunksOf(this.#journal)) {
        const place = { shard: journal[0]?.shard ?? 0, version: 0 };
        await this.#send("StepRestore", place, (step) => ({ step, journal }));
      }
      return;
    } catch (cause) {
      this.forget();
      if (isRefusal(cause, "ARANGO_CONFLICT")) throw new RestoreFailed("a conflict", { cause });
      if (!isRefusal(cause, "ARANGO_DATA_SOURCE_NOT_FOUND") || !(await this.#hasLostIndex())) throw cause;
    } finally {
      this.#isRestoring = false;
      announceReturn(this.#links, this.#trunk.name, [this.group]);
    }
    await this.restoreIfLost();
  }

  /** Whether an index that it has written entries of is gone. A shard may know that before we do. */
  async #hasLostIndex(): Promise<boolean> {
    const { plan, planChanged } = this.#links.membership;
    const shards = [...new Set(this.#journal.map(({ shard }) => shard))];
    const isLost = (): boolean => shards.some((shard) => this.#trunk.isOfDroppedIndex(shard));
    const hasEntries = shards.some((shard) => plan.shard(shard)?.collection.entriesOf !== undefined);
    return hasEntries ? planChanged.until(isLost, FAILOVER_PATIENCE_MS) : isLost();
  }

  #keepOnly(isKept: (write: Pick<JournalEntry, "serial" | "shard">) => boolean): void {
    this.#steps = this.#steps.filter(isKept);
    this.#journal = this.#journal.filter(isKept);
    this.#bytes = this.#steps.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** A shard may know of a global index before we do. */
  async #catchUpWith(id: number): Promise<void> {
    const { plan, planChanged } = this.#links.membership;
    if (await planChanged.until(() => plan.hasIssued(id), FAILOVER_PATIENCE_MS)) return;
    throw refusal("CLUSTER_BACKEND_UNAVAILABLE", "this coordinator has not learned of the collection's latest index");
  }

  async #send<M extends StepMethod>(method: M, { shard, version }: StepPlace, request: (step: Step) => RequestOf<M>) {
    const trunk = this.#trunk;
    const { snapshot, lockTimeoutMs, restartable } = trunk;
    const serial = trunk.nextSerial();
    let epoch = 0;
    const build = (target: Target): RequestOf<M> => {
      trunk.checkOpen();
      epoch = target.epoch;
      const isRestoring = this.#isRestoring || undefined;
      const branch = this.ref(target);
      return request({ branch, shard, version, serial, snapshot, lockTimeoutMs, restartable, isRestoring });
    };
    try {
      const options = { timeoutMs: lockTimeoutMs + FAILOVER_PATIENCE_MS };
      const reply = (await this.#links.leaders.call(this.group, method, build, options)) as StepReply;
      if (reply.newestEntries !== undefined) await this.#catchUpWith(reply.newestEntries);
      this.#open = { instance: reply.instance, epoch };
      return { reply, serial };
    } catch (error) {
      // These leave the branch as it was. After any other failure, the step may have been run, or may yet be.
      const isClean = (["LOCK_TIMEOUT", "ARANGO_CONFLICT", "ARANGO_READ_ONLY"] as const).some((name) =>
        isRefusal(error, name),
      );
      if (!isClean) this.forget();
      throw error;
    }
  }
}

/** Tells leaders that they need no longer [hold other writers back](../../dbserver/transactions/returning.ts) for it. */
export function announceReturn({ runtime, leaders }: Links, transaction: string, groups: readonly GroupId[]): void {
  const parts = groups.map((group) => ({ shard: { group } }));
  const telling = leaders.callAll(parts, { method: "Returned", request: (_, targets) => ({ targets, transaction }) });
  inBackground(runtime, telling.catch(ignoreCallFailure));
}

/** Runs of one shard's entries, each small enough for one call. */
function* chunksOf(journal: readonly JournalEntry[]): Iterable<JournalEntry[]> {
  let chunk: JournalEntry[] = [];
  let bytes = 0;
  for (const entry of journal) {
    if (
      chunk.length > 0 &&
      (chunk[0]?.shard !== entry.shard || chunk.length === RESTORE_ENTRIES || bytes > RESTORE_BYTES)
    ) {
      yield chunk;
      chunk = [];
      bytes = 0;
    }
    chunk.push(entry);
    bytes += entry.after.length;
  }
  if (chunk.length > 0) yield chunk;
}
