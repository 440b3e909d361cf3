/**
 * Where a copy loads its collections and graphs while clients go on with the old ones. It is a restore: see
 * common/plan/restores.ts. One step of the Plan puts them all in service, and drops what the source no longer has. A copy
 * that ends before that step has changed nothing that clients can see.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord, DatabaseId, RestoreScope } from "../../common/plan/records.ts";
import { RESTORE_LEASE_MS, restoreNotFound } from "../../common/plan/restores.ts";
import type { Assignment } from "./assignment.ts";
import { Schema } from "./schema.ts";

const RENEW_EVERY_MS = RESTORE_LEASE_MS / 6;

export class Aside {
  readonly #assignment: Assignment;
  readonly #restore: DatabaseId;
  readonly #renewal: NodeJS.Timeout;

  /** What an earlier copy of any of its collections has left aside is given up. */
  static async begin(assignment: Assignment, database: DatabaseId, scope: RestoreScope): Promise<Aside> {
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

  get schema(): Schema {
    const restore = this.#assignment.plan.restores.get(this.#restore);
    if (restore === undefined) throw restoreNotFound();
    return new Schema(this.#assignment, restore);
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
