/** A coordinator's part in a [reshard](../../common/plan/reshards.ts): it routes afresh, and says who still reads the old shards. */
import type { Membership } from "../../cluster/membership.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord, DatabaseId } from "../../common/plan/records.ts";
import { currentOf, SOURCES_KEPT_MS } from "../../common/plan/reshards.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { isMoved } from "../../proto/refusals.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { AgencyAccess } from "../services.ts";

const RENEW_EVERY_MS = SOURCES_KEPT_MS / 5;

/** The record to start again with after `error`, which is thrown on unless it says that the collection's shards have moved. */
export function afterMove(plan: Plan, collection: CollectionRecord, error: unknown): CollectionRecord {
  const current = isMoved(error) ? currentOf(plan, collection) : collection;
  if (current === collection) throw error;
  return current;
}

/** Runs `work` on the shards that serve now, and again if they move meanwhile. */
export function onCurrentShards<T>(
  plan: Plan,
  collection: CollectionRecord,
  work: (collection: CollectionRecord) => Promise<T>,
): Promise<T> {
  const current = currentOf(plan, collection);
  return work(current).catch((error: unknown) => onCurrentShards(plan, afterMove(plan, current, error), work));
}

/** The queries and transactions of one database that began between the ends of two of its reshards. */
export interface Cohort {
  running: number;
}

/** Keeps the sources of a reshard for as long as a query or transaction runs here that began before it had ended. */
export class EarlyReaders {
  readonly #membership: Membership;
  readonly #agency: Pick<AgencyAccess, "change">;
  /** For each database, those that have come since its last reshard ended are last. */
  readonly #cohorts = new Map<DatabaseId, Cohort[]>();
  readonly #watched = new Set<number>();
  /** The reshards whose sources have been read, outside any query, since they were last renewed. */
  readonly #read = new Set<number>();

  constructor(runtime: Runtime, membership: Membership, agency: Pick<AgencyAccess, "change">) {
    this.#membership = membership;
    this.#agency = agency;
    membership.onPlanChange((edits) => {
      for (const { table, id, record } of edits) {
        if (table === "databases" && record === undefined) this.#cohorts.delete(Number(id));
        if (table === "reshards" && record?.phase === "kept" && !this.#watched.has(record.id))
          inBackground(runtime, this.#watch(record.id, record.database));
      }
    });
  }

  /** The caller takes itself off `running` when it ends. */
  join(database: DatabaseId): Cohort {
    let cohort = this.#cohorts.get(database)?.at(-1);
    if (cohort === undefined) {
      cohort = { running: 0 };
      this.#cohorts.set(database, [cohort]);
    }
    cohort.running++;
    return cohort;
  }

  /** For a reader that holds nothing between its requests, as a dump does. It may need any reshard of the database. */
  noteRead(database: DatabaseId): void {
    for (const reshard of this.#membership.plan.reshards.values())
      if (reshard.database === database && this.#watched.has(reshard.id)) this.#read.add(reshard.id);
  }

  async #watch(id: number, database: DatabaseId): Promise<void> {
    const membership = this.#membership;
    const early = (this.#cohorts.get(database) ?? []).filter(({ running }) => running > 0);
    this.#cohorts.set(database, [...early, { running: 0 }]);
    this.#watched.add(id);
    const isOver = (): boolean => membership.isClosed || membership.plan.reshards.get(id)?.phase !== "kept";
    while (!(await membership.planChanged.until(isOver, RENEW_EVERY_MS))) {
      if (this.#read.delete(id) || early.some(({ running }) => running > 0))
        await this.#agency.change({ kind: "keepSources", reshard: id }).catch(ignoreCallFailure);
    }
    this.#watched.delete(id);
    this.#read.delete(id);
  }
}
