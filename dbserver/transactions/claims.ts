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
import type { ShardId } from "../../common/plan/records.ts";
import { Recent } from "../../common/recent.ts";

const PREFIX = " claim ";
const PIN_PREFIX = " pin ";
const CLAIMS_KEPT = 100_000;

export function claimKey(name: string): string {
  return PREFIX + name;
}

export function pinKey(documentKey: string): string {
  return PIN_PREFIX + documentKey;
}

/** The key of the document, if `key` is that of a pin. */
export function pinnedBy(key: string): string | undefined {
  return key.startsWith(PIN_PREFIX) ? key.slice(PIN_PREFIX.length) : undefined;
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
    const pinned = pinnedBy(key);
    if (pinned === undefined && !key.startsWith(PREFIX)) return;
    const name = shard + (pinned === undefined ? key : claimKey(pinned));
    // Pins are held side by side, so they need not be applied in the order of their timestamps.
    const latest = Math.max(commitTimestamp, this.#committedAt.get(name) ?? this.#floor);
    this.#floor = Math.max(this.#floor, this.#committedAt.set(name, latest) ?? 0);
  }

  isOutdated(shard: ShardId, key: string, snapshot: number | undefined): boolean {
    if (snapshot === undefined || !key.startsWith(PREFIX)) return false;
    return (this.#committedAt.get(shard + key) ?? this.#floor) > snapshot;
  }
}
