/**
 * How a DB server divides `--memory`.
 *
 * The shares leave a third unassigned. That is for what cannot be counted: garbage that is not yet collected, messages
 * on their way, compactions, and what malloc has not given back.
 */
import { totalmem } from "node:os";
import { MiB } from "./limits.ts";

export const LEAST_MEMORY_BYTES = 256 * MiB;

/** Node.js, our code and V8's young generation. */
const FIXED_BYTES = 160 * MiB;

export interface MemoryBudget {
  /** RocksDB's block cache, together with the indexes and filters of its files. */
  readonly cacheBytes: number;
  /** All of RocksDB's memtables. */
  readonly writeBufferBytes: number;
  /** Documents and index lists that queries have read, and filters of indexed values. */
  readonly readCacheBytes: number;
  /** The pages of search indexes, and what has been decoded of them. */
  readonly segmentCacheBytes: number;
  /** Queries, open transactions and their snapshots. */
  readonly workBytes: number;
  /** V8's old generation: the last three, and garbage. */
  readonly heapBytes: number;
}

export function divideMemory(totalBytes: number): MemoryBudget {
  const share = (fraction: number): number => Math.floor(fraction * (totalBytes - FIXED_BYTES));
  return {
    cacheBytes: share(0.22),
    // Larger ones mean less compaction, but a restart after a crash must replay what they held.
    writeBufferBytes: Math.min(share(0.12), 384 * MiB),
    // It is on the heap, so more would make collections long.
    readCacheBytes: Math.min(share(0.04), 512 * MiB),
    segmentCacheBytes: Math.min(share(0.04), 512 * MiB),
    workBytes: share(0.28),
    heapBytes: share(0.45),
  };
}

/** The limit of this process's container or control group, if it has one. */
export function containerBytes(): number | undefined {
  // With no limit, this is 0, undefined or about 2^64, depending on the kernel and on Node.js.
  const bytes = process.constrainedMemory();
  return bytes > 0 && bytes < totalmem() ? bytes : undefined;
}

/** A container is ours alone. On a machine, the other half is for other processes and the kernel's file cache. */
export function defaultMemoryBytes(): number {
  return Math.max(containerBytes() ?? Math.floor(totalmem() / 2), LEAST_MEMORY_BYTES);
}

/**
 * What queries may hold in each of a coordinator's processes. Node.js sizes every heap as if its process were alone, so
 * by their heaps alone they could ask for more than there is. Together they get the quarter that a lone process would.
 */
export function workBytesAmong(processes: number): number {
  return Math.floor((containerBytes() ?? totalmem()) / 4 / processes);
}
