import { BusyMap } from "../../common/busy-map.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import type { GroupSnapshot } from "./snapshot.ts";

const LINGER_MS = 2000;

export interface SnapshotLease {
  readonly view: GroupSnapshot;
  readonly timestamp: number;
  /** With `linger`, the view stays open a little longer, for whoever comes next. */
  release(linger?: boolean): void;
}

interface Shared {
  readonly opening: Promise<GroupSnapshot>;
  users: number;
  timer?: Timer;
}

/** A group's open views. An old snapshot is costly to open, so a transaction and all its queries share one. */
export class OpenSnapshots {
  readonly #clock: Clock;
  readonly #open: (timestamp: number) => Promise<GroupSnapshot>;
  readonly #views = new BusyMap<number, Shared>();

  constructor(clock: Clock, open: (timestamp: number) => Promise<GroupSnapshot>) {
    this.#clock = clock;
    this.#open = open;
  }

  async lease(timestamp: number): Promise<SnapshotLease> {
    const shared = this.#views.get(timestamp) ?? { opening: this.#open(timestamp), users: 0 };
    this.#views.set(timestamp, shared);
    shared.timer?.cancel();
    shared.users++;
    const view = await shared.opening.catch((error: unknown) => {
      if (this.#views.get(timestamp) === shared) this.#views.delete(timestamp);
      throw error;
    });
    const close = (): void => {
      this.#views.delete(timestamp);
      view.release();
    };
    let released = false;
    const release = (linger = false): void => {
      if (released) return;
      released = true;
      if (--shared.users > 0) return;
      if (linger) shared.timer = this.#clock.after(LINGER_MS, close);
      else close();
    };
    return { view, timestamp, release };
  }
}
