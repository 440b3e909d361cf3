/**
 * Whether the disks have room for a reshard, which stores everything a second time before it frees the old shards.
 *
 * The sizes are those before compression, so the estimate errs on the safe side. Its one guess is that an old shard's
 * data is spread evenly over its hashes, which a few heavy values of a shard key can belie.
 */
import type { ServerId } from "../../common/plan/records.ts";
import { HASH_SPACE } from "../../common/sharding/hash.ts";
import type { DiskRoom } from "../../proto/generated/messages.ts";

/** Of one copy of a shard group. */
export interface Size {
  /** Of its documents. */
  readonly bytes: number;
  readonly indexBytes: number;
}

export interface NewCopies extends Size {
  readonly servers: readonly ServerId[];
}

/** What a reshard asks of one file system. */
export interface DiskNeed {
  readonly servers: readonly ServerId[];
  readonly neededBytes: number;
  readonly freeBytes: number;
}

/** For compactions, and for what clients write meanwhile. */
const MARGIN = 1.25;
/** A follower that catches up may stretch the logs to twice their limit. */
const LOG_STRETCH = 2;

/** The sizes of the ranges that begin at `firstHashes`. Both layouts are in the order of their hashes. */
export function sizesAfter(
  old: readonly (Size & { readonly firstHash: number })[],
  firstHashes: readonly number[],
): Size[] {
  let first = 0;
  return firstHashes.map((from, index) => {
    const to = firstHashes[index + 1] ?? HASH_SPACE;
    const size = { bytes: 0, indexBytes: 0 };
    for (let source = old[first]; source !== undefined && source.firstHash < to; source = old[++first]) {
      const end = old[first + 1]?.firstHash ?? HASH_SPACE;
      const share = (Math.min(to, end) - Math.max(from, source.firstHash)) / (end - source.firstHash);
      size.bytes += share * source.bytes;
      size.indexBytes += share * source.indexBytes;
      if (end > to) break;
    }
    return size;
  });
}

/** Documents count twice, as far as the server keeps its logs: they reach a new shard through its log. */
export function diskNeeds(groups: readonly NewCopies[], rooms: ReadonlyMap<ServerId, DiskRoom>): DiskNeed[] {
  const needs = new Map<string, DiskNeed>();
  for (const [server, { fileSystem, freeBytes, logLimitBytes }] of rooms) {
    const held = groups.filter(({ servers }) => servers.includes(server));
    if (held.length === 0) continue;
    const sum = (part: keyof Size): number => held.reduce((total, size) => total + size[part], 0);
    const stored = sum("bytes") + sum("indexBytes") + Math.min(sum("bytes"), LOG_STRETCH * logLimitBytes);
    const others = needs.get(fileSystem) ?? { servers: [], neededBytes: 0, freeBytes };
    needs.set(fileSystem, {
      servers: [...others.servers, server],
      neededBytes: others.neededBytes + Math.ceil(MARGIN * stored),
      freeBytes: Math.min(freeBytes, others.freeBytes),
    });
  }
  return [...needs.values()];
}
