/**
 * Lets transactions conflict over a document that does not exist yet.
 *
 * Two UPSERTs that both find nothing would insert two documents with different keys, and no key lock would notice. So
 * each first claims what it searched for. A claim is written like the removal of a key that no document can have, and
 * is therefore locked, restored and prepared like any write. All that is special is remembering when it last committed.
 */
import type { ShardId } from "../../common/plan/records.ts";
import { Recent } from "../../common/recent.ts";

const PREFIX = " claim ";
const CLAIMS_KEPT = 100_000;

export function claimKey(name: string): string {
  return PREFIX + name;
}

export class Claims {
  readonly #committedAt = new Recent<string, number>(CLAIMS_KEPT);
  /** What we have forgotten, or an earlier leader knew, was no later than this. */
  #floor: number;

  constructor(timestamp: number) {
    this.#floor = timestamp;
  }

  /** Takes any key that a transaction has written. */
  note(shard: ShardId, key: string, commitTimestamp: number): void {
    if (!key.startsWith(PREFIX)) return;
    this.#floor = Math.max(this.#floor, this.#committedAt.set(shard + key, commitTimestamp) ?? 0);
  }

  isOutdated(shard: ShardId, key: string, snapshot: number | undefined): boolean {
    if (snapshot === undefined || !key.startsWith(PREFIX)) return false;
    return (this.#committedAt.get(shard + key) ?? this.#floor) > snapshot;
  }
}
