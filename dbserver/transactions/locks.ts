/**
 * The locks of one group, in its leader's memory. Writers hold their keys, and values of unique indexes as if they
 * were keys, and share the shard; a truncate or an `exclusive` transaction holds the shard alone. Readers take none.
 * Waiters are served in the order that they came.
 */
import { BusyMap } from "../../common/busy-map.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { ShardId } from "../../common/plan/records.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { claimKey, pinnedBy } from "../../proto/claim-keys.ts";

export class LockOwner {
  /** The same on every server, for the deadlock detector. */
  readonly name: string;
  readonly restartable: boolean;
  readonly held: Lock[] = [];
  waiting: Waiter | undefined;
  /** Set once it may take no more locks. It may be between two of them, with nothing to interrupt. */
  ended: ArangoError | undefined;

  constructor(name: string, restartable: boolean) {
    this.name = name;
    this.restartable = restartable;
  }
}

type Mode = "shared" | "exclusive";

interface Lock {
  readonly resource: string;
  exclusive: LockOwner | undefined;
  /** These two are made when needed: a large transaction holds millions of locks that nobody else wants. */
  shared: Set<LockOwner> | undefined;
  queue: Waiter[] | undefined;
}

export interface Waiter {
  readonly owner: LockOwner;
  readonly lock: Lock;
  readonly mode: Mode;
  readonly sinceMs: number;
  readonly timer: Timer;
  readonly grant: () => void;
  readonly refuse: (error: ArangoError) => void;
}

export class Locks {
  readonly waiters = new Set<Waiter>();
  readonly #clock: Clock;
  readonly #onWait: () => void;
  readonly #locks = new BusyMap<string, Lock>();

  constructor(clock: Clock, onWait: () => void) {
    this.#clock = clock;
    this.#onWait = onWait;
  }

  /** If so, a write that is done within this turn need take no lock at all. */
  areFree(shard: ShardId, operations: readonly { readonly key: string }[]): boolean {
    if (this.#locks.size === 0) return true;
    const whole = this.#locks.get(String(shard));
    if (whole?.exclusive !== undefined || (whole?.queue?.length ?? 0) > 0) return false;
    return !operations.some(({ key }) => this.#locks.has(`${shard}/${key}`));
  }

  /** Whether nobody else holds any of the keys. It does not ask about the shard as a whole. */
  areFreeFor(owner: LockOwner | undefined, shard: ShardId, keys: readonly string[]): boolean {
    return keys.every((key) => (this.#locks.get(`${shard}/${key}`)?.exclusive ?? owner) === owner);
  }

  /** Takes all of the keys at once, or none. The owner has a share of the shard already. */
  tryKeys(owner: LockOwner, shard: ShardId, keys: readonly string[]): boolean {
    if (!this.areFreeFor(owner, shard, keys)) return false;
    for (const key of keys) this.seize(owner, shard, key);
    return true;
  }

  holderOf(shard: ShardId, key: string): LockOwner | undefined {
    if (this.#locks.size === 0) return undefined;
    return (this.#locks.get(`${shard}/${key}`) ?? this.#locks.get(String(shard)))?.exclusive;
  }

  /** Whether the owner holds the shard, alone or shared. Every writer does, from before its first check. */
  isInShard(owner: LockOwner, shard: ShardId): boolean {
    const whole = this.#locks.get(String(shard));
    return whole !== undefined && holds(owner, whole);
  }

  holdsAlone(owner: LockOwner, shard: ShardId): boolean {
    return this.#locks.get(String(shard))?.exclusive === owner;
  }

  /** Takes the keys in sorted order, so that requests which take all theirs at once cannot deadlock one another. */
  async lockKeys(owner: LockOwner, shard: ShardId, keys: readonly string[], timeoutMs: number): Promise<void> {
    const deadlineMs = this.#clock.monotonicMs() + timeoutMs;
    const whole = this.#acquire(owner, String(shard), "shared", deadlineMs);
    if (whole !== undefined) await whole;
    for (const key of keys.toSorted()) {
      const wait = key === "" ? undefined : this.#acquire(owner, resourceOf(shard, key), modeOf(key), deadlineMs, true);
      if (wait !== undefined) await wait;
    }
  }

  async lockShard(owner: LockOwner, shard: ShardId, timeoutMs: number): Promise<void> {
    await this.#acquire(owner, String(shard), "exclusive", this.#clock.monotonicMs() + timeoutMs);
  }

  /** For what is known to be free: a key that was just generated, or the locks that a new leader finds in the log. */
  seize(owner: LockOwner, shard: ShardId, key: string | undefined): void {
    this.#take(owner, this.#lockOn(String(shard)), key === undefined ? "exclusive" : "shared");
    if (key !== undefined) this.#take(owner, this.#lockOn(resourceOf(shard, key)), modeOf(key));
  }

  release(owner: LockOwner): void {
    for (const lock of owner.held.splice(0)) {
      if (lock.exclusive === owner) lock.exclusive = undefined;
      lock.shared?.delete(owner);
      this.#serve(lock);
    }
  }

  /** Releases what the owner holds, and makes whatever it is still doing here fail with `error`. */
  end(owner: LockOwner, error: ArangoError): void {
    owner.ended = error;
    this.interrupt(owner.waiting, error);
    this.release(owner);
  }

  /** The same, but its locks pass to a new owner of the same name, which is returned. */
  renew(owner: LockOwner, error: ArangoError): LockOwner {
    const heir = new LockOwner(owner.name, owner.restartable);
    for (const lock of owner.held.splice(0)) {
      if (lock.exclusive === owner) lock.exclusive = heir;
      if (lock.shared?.delete(owner)) lock.shared.add(heir);
      heir.held.push(lock);
    }
    this.end(owner, error);
    return heir;
  }

  /** Makes the wait fail. The owner keeps what it holds. */
  interrupt(waiter: Waiter | undefined, error: ArangoError): void {
    if (waiter === undefined || !this.waiters.has(waiter)) return;
    this.#leaveQueue(waiter);
    waiter.refuse(error);
    this.#serve(waiter.lock);
  }

  /** Those who must let go, or else get their turn, before the waiter can. */
  blockersOf({ owner, lock, mode }: Waiter): LockOwner[] {
    const holders = [lock.exclusive, ...(mode === "exclusive" ? (lock.shared ?? []) : [])];
    const blockers = holders.filter((holder) => holder !== undefined && holder !== owner) as LockOwner[];
    const first = lock.queue?.[0]?.owner;
    return blockers.length > 0 || first === undefined || first === owner ? blockers : [first];
  }

  #lockOn(resource: string): Lock {
    let lock = this.#locks.get(resource);
    if (lock === undefined) {
      lock = { resource, exclusive: undefined, shared: undefined, queue: undefined };
      this.#locks.set(resource, lock);
    }
    return lock;
  }

  #acquire(
    owner: LockOwner,
    resource: string,
    mode: Mode,
    deadlineMs: number,
    isKey = false,
  ): Promise<void> | undefined {
    if (owner.ended !== undefined) return Promise.reject(owner.ended);
    const lock = this.#lockOn(resource);
    // One who holds the lock already goes to the front, since everyone in the queue waits for it anyway.
    const isHolder = holds(owner, lock);
    if (isGrantable(owner, lock, mode) && (isHolder || !lock.queue?.length)) {
      this.#take(owner, lock, mode);
      return undefined;
    }
    const sinceMs = this.#clock.monotonicMs();
    const timedOut = (): ArangoError =>
      refusal("LOCK_TIMEOUT", "timed out waiting for a lock that another transaction holds", { extra: { isKey } });
    if (deadlineMs <= sinceMs) return Promise.reject(timedOut());
    return new Promise((grant, refuse) => {
      const timer = this.#clock.after(deadlineMs - sinceMs, () => this.interrupt(waiter, timedOut()));
      const waiter: Waiter = { owner, lock, mode, sinceMs, timer, grant, refuse };
      lock.queue ??= [];
      if (isHolder) lock.queue.unshift(waiter);
      else lock.queue.push(waiter);
      owner.waiting = waiter;
      this.waiters.add(waiter);
      this.#onWait();
    });
  }

  #take(owner: LockOwner, lock: Lock, mode: Mode): void {
    if (!holds(owner, lock)) owner.held.push(lock);
    if (mode === "exclusive") {
      lock.exclusive = owner;
    } else {
      lock.shared ??= new Set();
      lock.shared.add(owner);
    }
  }

  #serve(lock: Lock): void {
    for (let next = lock.queue?.[0]; next && isGrantable(next.owner, lock, next.mode); next = lock.queue?.[0]) {
      this.#leaveQueue(next);
      this.#take(next.owner, lock, next.mode);
      next.grant();
    }
    if (lock.exclusive === undefined && !lock.shared?.size && !lock.queue?.length) this.#locks.delete(lock.resource);
  }

  #leaveQueue(waiter: Waiter): void {
    waiter.timer.cancel();
    waiter.lock.queue?.splice(waiter.lock.queue.indexOf(waiter), 1);
    waiter.owner.waiting = undefined;
    this.waiters.delete(waiter);
  }
}

/** A pin is a share in the lock of a claim. */
function resourceOf(shard: ShardId, key: string): string {
  const pinned = pinnedBy(key);
  return `${shard}/${pinned === undefined ? key : claimKey(pinned)}`;
}

function modeOf(key: string): Mode {
  return pinnedBy(key) === undefined ? "exclusive" : "shared";
}

function holds(owner: LockOwner, lock: Lock): boolean {
  return lock.exclusive === owner || lock.shared?.has(owner) === true;
}

function isGrantable(owner: LockOwner, lock: Lock, mode: Mode): boolean {
  if (lock.exclusive !== undefined) return lock.exclusive === owner;
  return mode === "shared" || (lock.shared?.size ?? 0) === Number(lock.shared?.has(owner) ?? false);
}
