import type { GroupId } from "../../common/plan/records.ts";
import { numberAt, numberKey, prefixRange } from "../../common/storage/key-value.ts";
import type { CopyState } from "../../proto/generated/messages.ts";
import { COPY_STATE, Copy } from "./copy.ts";
import type { Disk } from "./disk.ts";
import { COPY_STATES, DISCARDED_COPIES } from "./keys.ts";
import { PURGING } from "./shard.ts";

/** All the copies on this server's disk. */
export class Copies {
  /** The prefixes of discarded copies whose keys are yet to be purged. */
  readonly discarded = new Set<number>();
  readonly #disk: Disk;
  readonly #copies = new Map<GroupId, Copy>();
  #lastPrefix = 0;

  constructor(disk: Disk) {
    this.#disk = disk;
    for (const { key, value } of [...disk.scanBytes(prefixRange(COPY_STATES))]) {
      this.#open(numberAt(key, COPY_STATES.length), COPY_STATE.decode(value));
    }
    for (const key of disk.scanKeys(prefixRange(DISCARDED_COPIES))) {
      const prefix = numberAt(key, DISCARDED_COPIES.length);
      this.discarded.add(prefix);
      this.#lastPrefix = Math.max(this.#lastPrefix, prefix);
    }
  }

  get(group: GroupId): Copy | undefined {
    return this.#copies.get(group);
  }

  all(): Copy[] {
    return [...this.#copies.values()];
  }

  /** Among its groups and shards. A Plan that has not issued it would have this server delete what it must keep. */
  get highestId(): number {
    return this.all().reduce((highest, copy) => Math.max(highest, copy.group, ...copy.storedShards()), 0);
  }

  /** Makes an empty copy, in place of any that there is. */
  create(group: GroupId, state: Omit<CopyState, "prefix">): Copy {
    this.discard(group);
    const copy = this.#open(group, { ...state, prefix: this.#lastPrefix + 1 });
    copy.setState({});
    return copy;
  }

  /** Reads a copy afresh, after a snapshot has been written under its prefix. */
  reopen(copy: Copy): Copy {
    copy.retire();
    return this.#open(copy.group, copy.state);
  }

  discard(group: GroupId): void {
    const prefix = this.#copies.get(group)?.state.prefix;
    if (prefix === undefined) return;
    this.#copies.get(group)?.retire();
    this.#copies.delete(group);
    this.discarded.add(prefix);
    this.#disk.put(COPY_STATES + numberKey(group), undefined);
    this.#disk.put(DISCARDED_COPIES + numberKey(prefix), PURGING);
  }

  #open(group: GroupId, state: CopyState): Copy {
    const copy = new Copy(this.#disk, group, state);
    this.#copies.set(group, copy);
    this.#lastPrefix = Math.max(this.#lastPrefix, state.prefix);
    return copy;
  }
}
