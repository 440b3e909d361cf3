/**
 * While a group's log stands still, all its snapshots from then on show the same. So their readers share one view, and
 * with it the store's iterators, which cost more to make than a small query does to run.
 */
import type { Timer } from "../../common/runtime/runtime.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import { GroupSnapshot } from "./snapshot.ts";

/** A view keeps what the other groups of the server overwrite, so even one in steady use is replaced this often. */
const STANDS_FOR_MS = 1000;

/** For one term, in which a position of the log always means the same entry. */
export class StandingView {
  readonly #context: ServerContext;
  readonly #copy: Copy;
  #standing: { readonly view: GroupSnapshot; readonly position: number } | undefined;
  #expiry: Timer | undefined;

  constructor(context: ServerContext, copy: Copy) {
    this.#context = context;
    this.#copy = copy;
  }

  /** The copy as it is now, for the caller to rewind to `timestamp` and release. One that needs rewinding is not shared. */
  viewFor(timestamp: number): GroupSnapshot {
    const { head } = this.#copy.log;
    if (head.timestamp > timestamp) return new GroupSnapshot(this.#context, this.#copy);
    if (this.#standing?.position !== head.position) {
      this.#standing?.view.release();
      this.#standing = { view: new GroupSnapshot(this.#context, this.#copy), position: head.position };
      this.#expiry ??= this.#context.runtime.clock.after(STANDS_FOR_MS, () => this.drop());
    }
    return this.#standing.view.share();
  }

  drop(): void {
    this.#standing?.view.release();
    this.#expiry?.cancel();
    this.#standing = undefined;
    this.#expiry = undefined;
  }
}
