/**
 * Lets transactions conflict although they write no document in common.
 *
 * Two UPSERTs that both find nothing would insert two documents with different keys, and no key lock would notice. So
 * each first claims what it searched for. A claim is written like the removal of a key that no document can have, and
 * is therefore locked, restored and prepared like any write. All that is special is remembering when it last committed.
 *
 * A pin is the shared form of a claim, on the key of a document. A new edge pins its vertices, and the removal of a
 * vertex claims it. So those two wait for one another and the later conflicts, while edges never meet each other.
 */

import { LruCache } from "../../common/lru-cache.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { claimKey, isClaim, isClaimKey, pinnedBy } from "../../proto/claim-keys.ts";
import type { Change, RecordChange } from "../../proto/generated/messages.ts";
import type { Copy } from "../storage/copy.ts";

/** Holds the timestamp of the last claim that committed in the group. */
const RECORD = "claimed";
const CLAIMS_KEPT = 100_000;

export class Claims {
  readonly #committedAt = new LruCache<string, number>(CLAIMS_KEPT);
  /** What we have forgotten, or an earlier leader knew, was no later than this. */
  #floor: number;
  readonly #copy: Copy;

  constructor(copy: Copy) {
    this.#copy = copy;
    this.#floor = this.lastCommittedAt;
  }

  /** Takes the changes of a transaction as it commits, and returns what to log with them for the next leader. */
  note(changes: readonly Change[], commitTimestamp: number): RecordChange[] {
    const claims = changes.filter(isClaim);
    for (const { shard, key } of claims) {
      const pinned = pinnedBy(key);
      const name = shard + (pinned === undefined ? key : claimKey(pinned));
      // Pins are held side by side, so they need not be applied in the order of their timestamps.
      const latest = Math.max(commitTimestamp, this.#committedAt.get(name) ?? this.#floor);
      this.#floor = Math.max(this.#floor, this.#committedAt.set(name, latest) ?? 0);
    }
    return claims.length === 0 ? [] : this.#recordsFor(commitTimestamp);
  }

  /** The same for the heir of a reshard, which knows only when the last claim on its sources committed. */
  inherit(timestamp: number): RecordChange[] {
    this.#floor = Math.max(this.#floor, timestamp);
    return this.#recordsFor(timestamp);
  }

  get lastCommittedAt(): number {
    return Number(Buffer.from(this.#copy.record(RECORD) ?? []).toString());
  }

  #recordsFor(timestamp: number): RecordChange[] {
    if (timestamp <= this.lastCommittedAt) return [];
    return [{ name: RECORD, before: this.#copy.record(RECORD), after: Buffer.from(String(timestamp)) }];
  }

  isOutdated(shard: ShardId, key: string, snapshot: number | undefined): boolean {
    if (snapshot === undefined || !isClaimKey(key)) return false;
    return (this.#committedAt.get(shard + key) ?? this.#floor) > snapshot;
  }
}
