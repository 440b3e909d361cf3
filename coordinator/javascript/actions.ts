/**
 * Runs JavaScript transactions. Each is a stream transaction whose client is its action, in a sandbox.
 *
 * Invariant: it commits only if the action returned, and its result is in hand. Every other way out aborts it.
 *
 * The thread is taken before the transaction begins. In the other order, the holder of a lock could be waiting for a
 * thread while the actions on all threads wait for that lock.
 */

import { refusal } from "../../common/errors.ts";
import type { Limits } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { checkMayStillWrite } from "../auth/transaction-access.ts";
import { stopIfCancelled } from "../cancellation.ts";
import type { ApiRequest } from "../http/request.ts";
import type { Route } from "../http/route.ts";
import type { StreamTransaction } from "../transactions/stream-transaction.ts";
import { ActionRequests } from "./action-requests.ts";
import { AllowedRoutes } from "./allowed-routes.ts";
import { outOfTime, resultOf } from "./endings.ts";
import type { Action } from "./messages.ts";
import { ThreadPool } from "./thread-pool.ts";

export class Actions {
  readonly #clock: Clock;
  readonly #limits: Limits;
  readonly #routes: AllowedRoutes;
  readonly #threads: ThreadPool;

  constructor(clock: Clock, limits: Limits, routes: readonly Route[]) {
    this.#clock = clock;
    this.#limits = limits;
    this.#routes = new AllowedRoutes(routes);
    this.#threads = new ThreadPool(clock, limits);
  }

  /** Resolves to the action's result, as JSON text, once its transaction has committed. */
  async execute(request: ApiRequest, action: Action, begin: () => Promise<StreamTransaction>): Promise<string> {
    const { stream, result } = await this.#threads.lend(async (thread) => {
      const stream = await begin();
      const requests = new ActionRequests(this.#routes, request, stream);
      const deadline = this.#clock.after(this.#limits.javascriptMs, () => thread.stop(outOfTime(this.#limits)));
      const cancel = (): void =>
        thread.stop(refusal("REQUEST_CANCELED", "the transaction's job was cancelled, or its client hung up"));
      stream.onAborted = (reason) => thread.stop(reason);
      let hasReturned = false;
      try {
        const outcome = await stopIfCancelled(request.cancelled, cancel, () => thread.run(action, requests));
        const result = resultOf(outcome, this.#limits);
        checkMayStillWrite(stream, requests.caller, request);
        hasReturned = true;
        return { stream, result };
      } finally {
        // The thread may go on to another action, which nothing here must stop.
        deadline.cancel();
        stream.onAborted = undefined;
        requests.close();
        if (!hasReturned) stream.abortIfOpen("as its action failed");
      }
    });
    await stream.commit();
    return result;
  }
}
