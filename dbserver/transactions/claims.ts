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
import type { Change, RecordChange } from "../../proto/generated/messages.ts";
import type { Copy } from "../storage/copy.ts";

const PREFIX = " claim ";
const PIN_PREFIX = " pin ";
/** Holds the timestamp of the last claim that committed in the group. */
const RECORD = "claimed";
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

/** Pins count too. */
export function isClaim({ key }: Change): boolean {
  return key.startsWith(PREFIX) || key.startsWith(PIN_PREFIX);
}

export class Claims {
  readonly #committedAt = new LruCache<string, number>(CLAIMS_KEPT);
  /** What we have forgotten, or an earlier leader knew, was no later than this. */
  #floor: number;
  readonly #copy: Copy;

  constructor(copy: Copy) {
    this.#copy = copy;
    this.#floor = this.#loggedAt();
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
    if (claims.length === 0 || commitTimestamp <= this.#loggedAt()) return [];
    return [{ name: RECORD, before: this.#copy.record(RECORD), after: Buffer.from(String(commitTimestamp)) }];
  }

  #loggedAt(): number {
    return Number(Buffer.from(this.#copy.record(RECORD) ?? []).toString());
  }

  isOutdated(shard: ShardId, key: string, snapshot: number | undefined): boolean {
    if (snapshot === undefined || !key.startsWith(PREFIX)) return false;
    return (this.#committedAt.get(shard + key) ?? this.#floor) > snapshot;
  }
}
