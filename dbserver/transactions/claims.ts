/**
 * Lets transactions conflict over a document that does not exist yet.
 *
 * Two UPSERTs that both find nothing would insert two documents with different keys, and no key lock would notice. So
 * each first claims what it searched for. A claim is written like the removal of a key that no document can have, and
 * is therefore locked, restored and prepared like any write. All that is special is remembering when it last committed.
 */
import type { ShardId } from "../../common/plan/records.ts";
import { Recent } from "../../common/recent.ts";
import type { Change, RecordChange } from "../../proto/generated/messages.ts";
import type { Copy } from "../storage/copy.ts";

const PREFIX = " claim ";
/** Holds the timestamp of the last claim that committed in the group. */
const RECORD = "claimed";
const CLAIMS_KEPT = 100_000;

export function claimKey(name: string): string {
  return PREFIX + name;
}

export class Claims {
  readonly #committedAt = new Recent<string, number>(CLAIMS_KEPT);
  /** What we have forgotten, or an earlier leader knew, was no later than this. */
  #floor: number;
  readonly #copy: Copy;

  constructor(copy: Copy) {
    this.#copy = copy;
    this.#floor = this.#loggedAt();
  }

  /** Takes the changes of a transaction as it commits, and returns what to log with them for the next leader. */
  note(changes: readonly Change[], commitTimestamp: number): RecordChange[] {
    const claims = changes.filter(({ key }) => key.startsWith(PREFIX));
    for (const { shard, key } of claims) {
      this.#floor = Math.max(this.#floor, this.#committedAt.set(shard + key, commitTimestamp) ?? 0);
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
