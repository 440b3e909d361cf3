/** Runs the appliers that the Plan gives to this coordinator. It holds nothing that another could not take up. */
import { setMaxListeners } from "node:events";
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError, isRefusal } from "../../common/errors.ts";
import { GLOBAL_APPLIER, taskSettings } from "../../common/plan/appliers.ts";
import type { ApplierRecord, ApplierSettings } from "../../common/plan/records.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { LOOK_AGAIN_MS } from "../../common/timing.ts";
import type { Tls } from "../../common/tls.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Coordinator } from "../coordinator.ts";
import { Assignment } from "./assignment.ts";
import { whenClosed } from "./closing.ts";
import { identify } from "./identity.ts";
import { Source } from "./source.ts";
import { followTask, syncTask } from "./tasks.ts";

export class ApplierRunner {
  readonly #cluster: Coordinator;
  readonly #log: Logger;
  readonly #tls: Tls | undefined;
  readonly #running = new Map<number, { readonly term: number; readonly end: AbortController }>();
  #isClosed = false;

  constructor(cluster: Coordinator, tls: Tls | undefined) {
    const { membership, runtime } = cluster.inner.links;
    this.#cluster = cluster;
    this.#log = runtime.log;
    this.#tls = tls;
    membership.onPlanChange(() => this.#followPlan());
  }

  /** Throws unless the settings lead to a source for the database. */
  async tryOut(settings: ApplierSettings, database: string): Promise<void> {
    const source = new Source(
      this.#cluster.inner.links.runtime.clock,
      settings,
      new AbortController().signal,
      this.#tls,
    );
    await identify(source, settings.database ?? database, this.#cluster.plan, database).finally(() => source.close());
  }

  /** Resolves once no client can write to what the applier, which has been started, replicates. */
  whenClosed(applier: number): Promise<void> {
    const { plan, inner } = this.#cluster;
    return whenClosed(inner.links, applier === GLOBAL_APPLIER ? [...plan.databases.keys()] : [applier]);
  }

  /** The agency gives its appliers to others once it hears that this coordinator is going. */
  close(): void {
    this.#isClosed = true;
    this.#followPlan();
  }

  #followPlan(): void {
    const { membership, runtime } = this.#cluster.inner.links;
    const { appliers } = membership.plan;
    for (const [id, { term, end }] of this.#running) {
      if (!this.#isClosed && appliers.get(id)?.term === term) continue;
      this.#running.delete(id);
      end.abort();
    }
    for (const applier of appliers.values()) {
      if (this.#isClosed || applier.runner !== membership.incarnation || this.#running.has(applier.id)) continue;
      const end = new AbortController();
      // Each database has a request out.
      setMaxListeners(0, end.signal);
      this.#running.set(applier.id, { term: applier.term, end });
      inBackground(runtime, this.#run(applier, end));
    }
  }

  async #run(applier: ApplierRecord, end: AbortController): Promise<void> {
    const { id, task, term } = applier;
    const settings = taskSettings(applier) as ApplierSettings;
    const assignment = new Assignment(this.#cluster, applier, settings, end.signal, this.#tls);
    this.#log.info(
      { topic: "replication", applier: id, task: task?.kind, source: settings.endpoint },
      "this coordinator runs an applier",
    );
    const failure = await (task?.kind === "sync" ? syncTask : followTask)(assignment).then(
      () => undefined,
      (error: unknown) => (end.signal.aborted ? undefined : this.#explain(applier, error)),
    );
    const isCurrent = (): boolean => this.#running.get(id)?.end === end;
    end.abort();
    assignment.source.close();
    while (isCurrent()) {
      await this.#cluster.agency
        .change({ kind: "endApplierTask", applier: id, term, failure })
        .catch(ignoreCallFailure);
      await this.#cluster.inner.links.membership.planChanged.until(() => !isCurrent(), LOOK_AGAIN_MS);
    }
  }

  #explain({ id }: ApplierRecord, error: unknown): { errorNum: number; errorMessage: string } {
    if (!(error instanceof ArangoError)) {
      this.#log.error({ topic: "replication", applier: id, err: error }, "an applier met a bug");
      return {
        errorNum: ERRORS.INTERNAL.errorNum,
        errorMessage: "internal error; the coordinator's log has the details",
      };
    }
    const { errorNum, errorMessage } = error;
    if (!isRefusal(error, "REPLICATION_APPLIER_STOPPED"))
      this.#log.warn({ topic: "replication", applier: id, errorNum, reason: errorMessage }, "an applier has stopped");
    return { errorNum, errorMessage };
  }
}
