/** Lets readers share the snapshots of a group, since an old one is costly to open, and even a new one is not free. */
import { BusyMap } from "../../common/busy-map.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import { GroupSnapshot } from "./snapshot.ts";

const LINGER_MS = 2000;
/** A snapshot keeps what the other groups of the server overwrite, so even one in steady use is replaced this often. */
const LATEST_LASTS_MS = 1000;

export interface SnapshotPin {
  readonly timestamp: number;
  /** With `linger`, the snapshot stays open a little longer, for whoever comes next. */
  release(linger?: boolean): void;
}

export interface SnapshotLease extends SnapshotPin {
  readonly snapshot: GroupSnapshot;
}

/** If it fails, it has released the snapshot. */
type Rewind = (snapshot: GroupSnapshot, timestamp: number) => Promise<GroupSnapshot>;

interface Shared {
  readonly timestamp: number;
  readonly opening: Promise<GroupSnapshot>;
  /** Absent while nobody has wanted to read it. */
  rewinding?: Promise<GroupSnapshot>;
  users: number;
  timer?: Timer;
}

/** A group's open snapshots, by timestamp. A transaction and all its queries share one. */
export class OpenSnapshots {
  readonly #clock: Clock;
  readonly #open: (timestamp: number) => Promise<GroupSnapshot>;
  readonly #rewind: Rewind;
  readonly #shared = new BusyMap<number, Shared>();

  /** `open` gives a snapshot that can be rewound to the timestamp. */
  constructor(
    clock: Clock,
    open: (timestamp: number) => Promise<GroupSnapshot>,
    rewind: Rewind = (snapshot, timestamp) => snapshot.rewindTo(timestamp),
  ) {
    this.#clock = clock;
    this.#open = open;
    this.#rewind = rewind;
  }

  async lease(timestamp: number): Promise<SnapshotLease> {
    const shared = this.#share(timestamp);
    shared.rewinding ??= shared.opening.then((snapshot) => this.#rewind(snapshot, timestamp));
    const snapshot = await shared.rewinding.catch((error: unknown) => {
      this.#forget(shared);
      throw error;
    });
    return { snapshot, timestamp, release: this.#releaser(shared) };
  }

  /** Sees to it that a lease can be had later, however the log is trimmed, but leaves the rewinding until then. */
  pin(timestamp: number): SnapshotPin {
    const shared = this.#share(timestamp);
    shared.opening.catch(() => this.#forget(shared));
    return { timestamp, release: this.#releaser(shared) };
  }

  #share(timestamp: number): Shared {
    const shared = this.#shared.get(timestamp) ?? { timestamp, opening: this.#open(timestamp), users: 0 };
    this.#shared.set(timestamp, shared);
    shared.timer?.cancel();
    shared.users++;
    return shared;
  }

  /** The count of a snapshot that could not be rewound never comes down to 0, since it has released itself. */
  #releaser(shared: Shared): SnapshotPin["release"] {
    const close = (): void => {
      this.#forget(shared);
      shared.opening.then(
        (snapshot) => snapshot.release(),
        () => {},
      );
    };
    let released = false;
    return (linger = false) => {
      if (released) return;
      released = true;
      if (--shared.users > 0) return;
      if (linger) shared.timer = this.#clock.after(LINGER_MS, close);
      else close();
    };
  }

  #forget(shared: Shared): void {
    if (this.#shared.get(shared.timestamp) === shared) this.#shared.delete(shared.timestamp);
  }
}

/**
 * While a group's log stands still, all its snapshots from then on show the same, so their readers share one.
 * This lasts for one term, in which a position of the log always means the same entry.
 */
export class LatestSnapshot {
  readonly #context: ServerContext;
  readonly #copy: Copy;
  #latest: { readonly snapshot: GroupSnapshot; readonly position: number } | undefined;
  #expiry: Timer | undefined;

  constructor(context: ServerContext, copy: Copy) {
    this.#context = context;
    this.#copy = copy;
  }

  /** The copy as it is now, for the caller to rewind to `timestamp` and release. One that needs rewinding is not shared. */
  toRewindTo(timestamp: number): GroupSnapshot {
    const { log } = this.#copy;
    if (log.timestamp > timestamp) return new GroupSnapshot(this.#context, this.#copy);
    if (this.#latest?.position !== log.position) {
      this.#latest?.snapshot.release();
      this.#latest = { snapshot: new GroupSnapshot(this.#context, this.#copy), position: log.position };
      this.#expiry ??= this.#context.runtime.clock.after(LATEST_LASTS_MS, () => this.drop());
    }
    return this.#latest.snapshot.share();
  }

  drop(): void {
    this.#latest?.snapshot.release();
    this.#expiry?.cancel();
    this.#latest = undefined;
    this.#expiry = undefined;
  }
}
