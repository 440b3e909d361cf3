/**
 * Where a copy loads its collections while clients go on with the old ones. It is a restore that refills them all: see
 * common/plan/restores.ts. So they keep their ids, their sharding and their graphs, and one step of the Plan gives them
 * their new documents and indexes. A copy that ends before that step has cost the replica none of its documents.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord, DatabaseId } from "../../common/plan/records.ts";
import { RESTORE_LEASE_MS, restoreNotFound } from "../../common/plan/restores.ts";
import type { Assignment } from "./assignment.ts";

const RENEW_EVERY_MS = RESTORE_LEASE_MS / 6;

export class Aside {
  readonly #assignment: Assignment;
  readonly #restore: DatabaseId;
  readonly #renewal: NodeJS.Timeout;

  /** The collections must be there. What an earlier copy of any of them has left aside is given up. */
  static async begin(assignment: Assignment, database: DatabaseId, refill: readonly string[]): Promise<Aside> {
    // Where a smart edge is kept depends on the collections of its ends, even if those are not copied.
    const refer = assignment.plan
      .collectionsIn(database)
      .filter(({ name, isSmart, isSatellite }) => (isSmart || isSatellite) && !refill.includes(name))
      .map(({ name }) => name);
    const scope = { refill, refer, replace: [], append: [], replaceGraphs: [] };
    const { id } = await assignment.agency.change({ kind: "beginRestore", database, scope });
    return new Aside(assignment, id);
  }

  private constructor(assignment: Assignment, restore: DatabaseId) {
    this.#assignment = assignment;
    this.#restore = restore;
    // A renewal that fails needs no answer: either a later one succeeds, or the copy finds the restore gone.
    const renew = () => assignment.agency.change({ kind: "renewRestore", restore }).catch(() => {});
    this.#renewal = setInterval(renew, RENEW_EVERY_MS).unref();
  }

  /** It has been switched to, given up, or has outlived its lease. */
  get isGone(): boolean {
    return !this.#assignment.plan.restores.has(this.#restore);
  }

  collection(name: string): CollectionRecord {
    const standIn = this.#assignment.plan.collectionNamed(this.#restore, name);
    if (standIn === undefined) throw restoreNotFound();
    return standIn;
  }

  switchOver(): Promise<void> {
    const assignment = this.#assignment;
    return assignment.persistently(async () => {
      try {
        await assignment.agency.change({ kind: "finishRestore", restore: this.#restore, alsoRefill: [] });
      } catch (cause) {
        if (!isRefusal(cause, "ARANGO_CONFLICT")) throw cause;
        // Unlike other conflicts, this one does not pass.
        throw refusal("REPLICATION_START_TICK_NOT_PRESENT", "the replica was changed during the copy", { cause });
      }
    });
  }

  /** It frees the disk sooner than the lease would, so it is allowed after the applier's term, and may fail. */
  close(): void {
    clearInterval(this.#renewal);
    if (this.isGone) return;
    this.#assignment.cluster.agency.change({ kind: "abandonRestore", restore: this.#restore }).catch(() => {});
  }
}
