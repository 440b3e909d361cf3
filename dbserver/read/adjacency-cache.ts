/**
 * Keeps the edges of recently visited vertices, since opening a range of the store costs more than reading one.
 *
 * Invariant: a list is served only to a view of the very revision of the shard that it was read at. So nothing is ever
 * invalidated and no snapshot can see a wrong list; the price is that any write to a shard makes its lists useless.
 */
import type { Run } from "../../aql/run/run.ts";
import type { Cursor, IndexEntry, ShardSource } from "../../aql/storage.ts";
import { KiB, MiB } from "../../common/limits.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { FROM_INDEX, TO_INDEX } from "../../indexes/edge/edge.ts";

const CAPACITY_BYTES = 64 * MiB;
const LARGEST_LIST_BYTES = 256 * KiB;
const OVERHEAD_BYTES = 160;

interface List {
  readonly version: string;
  readonly entries: IndexEntry[];
  bytes: number;
}

export class AdjacencyCache {
  readonly #capacityBytes: number;
  /** Two generations: when the young one is half the capacity, the old one goes. A list that is used is made young. */
  #young = new Map<string, List>();
  #old = new Map<string, List>();
  #youngBytes = 0;

  constructor(capacityBytes = CAPACITY_BYTES) {
    this.#capacityBytes = capacityBytes;
  }

  /** `source` is the shard at `version`, with nothing laid over it. */
  over(source: ShardSource, shard: ShardId, version: string, run: Pick<Run, "statistics">): ShardSource {
    return {
      ...source,
      entries: (index, range, reverse) => {
        if (reverse || (index !== FROM_INDEX && index !== TO_INDEX)) return source.entries(index, range, reverse);
        const key = `${shard} ${index} ${range.from.length} ${range.from}${range.to}`;
        const young = this.#young.get(key);
        const list = young ?? this.#old.get(key);
        if (list?.version !== version) {
          run.statistics.cacheMisses++;
          return this.#recording(source.entries(index, range, reverse), key, version);
        }
        run.statistics.cacheHits++;
        if (young === undefined) this.#keep(key, list);
        return cursorOver(list.entries);
      },
    };
  }

  /** A list is kept only if it is read to its end. */
  #recording(cursor: Cursor<IndexEntry>, key: string, version: string): Cursor<IndexEntry> {
    const list: List = { version, entries: [], bytes: OVERHEAD_BYTES + key.length };
    return {
      next: (count) => {
        const entries = cursor.next(count);
        if (list.bytes > LARGEST_LIST_BYTES) return entries;
        if (entries === undefined) this.#keep(key, list);
        for (const entry of entries ?? []) {
          list.entries.push(entry);
          list.bytes += OVERHEAD_BYTES + entry.key.length;
          for (const id of entry.values ?? []) list.bytes += String(id).length;
        }
        return entries;
      },
    };
  }

  #keep(key: string, list: List): void {
    this.#youngBytes += list.bytes - (this.#young.get(key)?.bytes ?? 0);
    this.#young.set(key, list);
    if (this.#youngBytes < this.#capacityBytes / 2) return;
    [this.#old, this.#young, this.#youngBytes] = [this.#young, new Map(), 0];
  }
}

function cursorOver(entries: readonly IndexEntry[]): Cursor<IndexEntry> {
  let given = 0;
  return {
    next(count) {
      const first = given;
      given += count;
      return first < entries.length ? entries.slice(first, given) : undefined;
    },
  };
}
