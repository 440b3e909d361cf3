/** Frees space in the background: trims the logs, and purges what was dropped. The binding has no range delete. */
import { type LogRetention, MiB } from "../../common/limits.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { inBackground, Signal } from "../../common/runtime/waiting.ts";
import {
  joinRanges,
  type KeyRange,
  keyAfter,
  numberKey,
  prefixRange,
  type Row,
} from "../../common/storage/key-value.ts";
import type { Background } from "../background.ts";
import type { HybridClock } from "../hybrid-clock.ts";
import type { Copies } from "./copies.ts";
import type { Copy } from "./copy.ts";
import type { Disk } from "./disk.ts";
import { CopyKeys, DISCARDED_COPIES } from "./keys.ts";
import { PURGING } from "./shard.ts";

const ROUND_EVERY_MS = 1000;
/** A round looks at every copy. Once the disk has been quiet for this many, only time makes work, and one in this many runs. */
const QUIET_ROUNDS = 10;
/** A slice holds the event loop for a few milliseconds. */
const SLICE_KEYS = 500;
const SLICE_BYTES = 2 * MiB;
/** Less than this is not worth a flush and a compaction. */
const RECLAIM_FROM_BYTES = 1 * MiB;
/** However small the budget, snapshots that are being opened just now need the newest entries. */
const MIN_ENTRY_AGE_MS = 2000;
/** How long a transaction that began before a truncate can still open its snapshot of the old documents. */
const TRUNCATED_KEPT_MS = 120_000;

export interface JanitorOptions {
  readonly runtime: Runtime;
  readonly disk: Disk;
  readonly copies: Copies;
  readonly clock: HybridClock;
  readonly background: Background;
  readonly retention: LogRetention;
}

export class Janitor {
  readonly #options: JanitorOptions;
  readonly #stopping: Signal;
  /** What has been purged since the store last freed any space, and the size of that. */
  #purged: { ranges: KeyRange[]; bytes: number } = { ranges: [], bytes: 0 };
  #stopped = false;

  constructor(options: JanitorOptions) {
    this.#options = options;
    this.#stopping = new Signal(options.runtime.clock);
  }

  async run(): Promise<void> {
    await Promise.all([this.#repeat(() => this.#trimLogs(), true), this.#repeat(() => this.#purgeGarbage(), false)]);
  }

  stop(): void {
    this.#stopped = true;
    this.#stopping.notify();
  }

  /** A chore yields between slices of work. */
  async #repeat(chore: () => Iterable<void>, hurry: boolean): Promise<void> {
    const { disk, background } = this.#options;
    let [batches, quietRounds] = [0, 0];
    while (!(await this.#stopping.until(() => this.#stopped, ROUND_EVERY_MS))) {
      [batches, quietRounds] = [disk.batches, disk.batches === batches ? quietRounds + 1 : 0];
      if (quietRounds > QUIET_ROUNDS && quietRounds % QUIET_ROUNDS !== 0) continue;
      for (const _slice of chore()) {
        await background.turn(hurry);
        if (this.#stopped) return;
      }
    }
  }

  /** The oldest entries go first, whichever copy they are in. */
  *#trimLogs(): Iterable<void> {
    const { retention } = this.#options;
    for (;;) {
      const copies = this.#options.copies.all().filter(({ state }) => state.installing === undefined);
      let excess = copies.reduce((bytes, { log }) => bytes + log.bytes, 0) - retention.bytes;
      // A follower that catches up may stretch the budget to twice its size. Past that, it will need a snapshot.
      const spareFollowers = excess <= retention.bytes;
      const [young, expired] = [this.#options.clock.ago(MIN_ENTRY_AGE_MS), this.#options.clock.ago(retention.ageMs)];
      const canTrim = ({ log, safeToTrim, wantedAfter }: Copy): boolean =>
        log.trimmed < Math.min(log.position, safeToTrim, spareFollowers ? wantedAfter : safeToTrim) &&
        log.oldestTimestamp < (excess > 0 ? young : Math.min(young, expired));

      const [copy] = copies.filter(canTrim).sort((a, b) => a.log.oldestTimestamp - b.log.oldestTimestamp);
      if (copy === undefined) return;
      const excessAtEnd = excess - SLICE_BYTES;
      for (let i = 0; i < SLICE_KEYS && excess > excessAtEnd && canTrim(copy); i++) excess -= copy.log.removeFirst();
      yield;
    }
  }

  *#purgeGarbage(): Iterable<void> {
    const { disk, copies } = this.#options;
    for (const prefix of copies.discarded) {
      yield* this.#purge(new CopyKeys(prefix).all);
      disk.put(DISCARDED_COPIES + numberKey(prefix), undefined);
      copies.discarded.delete(prefix);
    }
    for (const copy of copies.all()) {
      if (!copy.mayHaveGarbage || copy.state.installing !== undefined) continue;
      const markers = [...disk.scanKeys(prefixRange(copy.keys.garbage))];
      copy.mayHaveGarbage = markers.length > 0;
      for (const marker of markers) {
        if (!this.#isDue(copy, disk.getText(marker))) continue;
        disk.put(marker, PURGING);
        yield* this.#purge(copy.keys.contents + marker.slice(copy.keys.garbage.length));
        disk.put(marker, undefined);
      }
    }
    if (this.#purged.bytes >= RECLAIM_FROM_BYTES) this.#reclaim();
  }

  /** Deleted keys take space until a compaction meets them, and a server that nobody writes to compacts nothing. */
  #reclaim(): void {
    const { runtime, disk } = this.#options;
    // Neighbours share their files, which should be rewritten only once.
    const joined = joinRanges(this.#purged.ranges, (gap) => !this.#hasKeysIn(gap));
    this.#purged = { ranges: [], bytes: 0 };
    for (const range of joined) inBackground(runtime, disk.reclaim(range));
  }

  #hasKeysIn(range: KeyRange): boolean {
    const { disk } = this.#options;
    if (disk.hasHoleIn(range)) return true;
    for (const _key of disk.scanKeys(range)) return true;
    return false;
  }

  #isDue(copy: Copy, marker: string | undefined): boolean {
    if (marker === undefined || marker === PURGING) return marker === PURGING;
    const { position, timestamp } = JSON.parse(marker);
    return position <= copy.safeToTrim && timestamp < this.#options.clock.ago(TRUNCATED_KEPT_MS);
  }

  *#purge(prefix: string): Iterable<void> {
    const { disk } = this.#options;
    const range = prefixRange(prefix);
    disk.forgetHolesIn(range);
    let purgedBytes = 0;
    for (let from: string | undefined = range.from; from !== undefined; yield) {
      const rows: Iterable<Row<Uint8Array>> = disk.scanBytes({ from, to: range.to });
      let [count, bytes] = [0, 0];
      from = undefined;
      for (const { key, value } of rows) {
        disk.put(key, undefined);
        bytes += key.length + value.length;
        if (++count < SLICE_KEYS && bytes < SLICE_BYTES) continue;
        // Going on from here, and not from the start, saves stepping over all that was deleted so far.
        from = keyAfter(key);
        break;
      }
      purgedBytes += bytes;
    }
    this.#purged.ranges.push(range);
    this.#purged.bytes += purgedBytes;
  }
}
