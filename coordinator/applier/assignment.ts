/** One term of one applier on this coordinator: what it works with, and how it meets failures. */
import { setTimeout as delay } from "node:timers/promises";
import type { ErrorName } from "../../common/error-numbers.ts";
import { ArangoError, isRefusal } from "../../common/errors.ts";
import { isIncluded } from "../../common/plan/appliers.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { ApplierRecord, ApplierSettings } from "../../common/plan/records.ts";
import { LOOK_AGAIN_MS } from "../../common/timing.ts";
import type { Tls } from "../../common/tls.ts";
import { isBranchLost } from "../../proto/refusals.ts";
import type { Coordinator } from "../coordinator.ts";
import type { AgencyAccess } from "../services.ts";
import { Source } from "./source.ts";

/** What a failover, a rival for a lock or an absent agency cause here. Trying again is all that they call for. */
const PASSING: readonly ErrorName[] = [
  "CLUSTER_BACKEND_UNAVAILABLE",
  "CLUSTER_TIMEOUT",
  "CLUSTER_AGENCY_COMMUNICATION_FAILED",
  "ARANGO_READ_ONLY",
  "REPLICATION_WRITE_CONCERN_NOT_FULFILLED",
  "ARANGO_CONFLICT",
  "DEADLOCK",
  "LOCK_TIMEOUT",
  "TRANSACTION_ABORTED",
];

export class Assignment {
  readonly cluster: Coordinator;
  readonly plan: Plan;
  readonly applier: ApplierRecord;
  readonly settings: ApplierSettings;
  readonly source: Source;
  /** Refuses every change once the term has ended. */
  readonly agency: Pick<AgencyAccess, "change">;
  readonly ended: AbortSignal;
  #errorsToIgnore: number;

  constructor(
    cluster: Coordinator,
    applier: ApplierRecord,
    settings: ApplierSettings,
    ended: AbortSignal,
    tls: Tls | undefined,
  ) {
    const { id, term } = applier;
    this.cluster = cluster;
    this.plan = cluster.plan;
    this.applier = applier;
    this.settings = settings;
    this.ended = ended;
    this.source = new Source(cluster.inner.links.runtime.clock, settings, ended, tls);
    this.agency = { change: (command) => cluster.agency.change({ kind: "asApplier", applier: id, term, command }) };
    this.#errorsToIgnore = settings.ignoreErrors;
  }

  /**
   * Repeats `attempt` through failovers on either side, until the source has been silent too many times in a row. A long
   * attempt calls `progressed` to start that count again.
   */
  async persistently<T>(
    attempt: (progressed: () => void) => Promise<T>,
    onSilence?: (error: ArangoError, inARow: number) => Promise<void>,
  ): Promise<T> {
    for (let silences = 0; ; ) {
      this.ended.throwIfAborted();
      try {
        return await attempt(() => (silences = 0));
      } catch (error) {
        if (isRefusal(error, "REPLICATION_NO_RESPONSE") && silences++ < this.settings.maxConnectRetries) {
          await onSilence?.(error as ArangoError, silences);
          await this.pause(this.settings.connectionRetryWaitTime);
        } else if (isPassing(error)) {
          await this.pause(LOOK_AGAIN_MS / 1000);
        } else {
          throw error;
        }
      }
    }
  }

  /** Throws the refusal of a change, unless `ignoreErrors` still has room for it. */
  tolerate(error: unknown): void {
    const isRefused =
      error instanceof ArangoError && !isPassing(error) && !isRefusal(error, "REPLICATION_APPLIER_STOPPED");
    if (!isRefused || this.#errorsToIgnore === 0) throw error;
    this.#errorsToIgnore--;
    this.warn({ reason: error.message }, "the applier has skipped a change");
  }

  pause(seconds: number): Promise<void> {
    return delay(seconds * 1000, undefined, { signal: this.ended });
  }

  /** Logged only under `verbose`. */
  note(fields: object, message: string): void {
    if (this.settings.verbose)
      this.cluster.inner.links.runtime.log.info({ topic: "replication", applier: this.applier.id, ...fields }, message);
  }

  warn(fields: object, message: string): void {
    this.cluster.inner.links.runtime.log.warn({ topic: "replication", applier: this.applier.id, ...fields }, message);
  }

  /** Whether the settings let the collection through. */
  includes(collection: string): boolean {
    return isIncluded(this.settings, collection);
  }
}

function isPassing(error: unknown): boolean {
  return isBranchLost(error) || PASSING.some((name) => isRefusal(error, name));
}
