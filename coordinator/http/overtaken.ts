/**
 * Repeats a request that a change of the Plan has overtaken, where the client asked for nothing that is gone.
 *
 * The switch of a restore, or of a replica's copy, gives a collection other shards, and DB servers refuse the old ones as
 * they would a dropped collection's. But the client named a collection that was never missing, so it should get the new
 * one. Likewise, it was the optimizer and not the client that chose an index which has since been dropped.
 */
import { isRefusal } from "../../common/errors.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { ApiRequest } from "./request.ts";

/**
 * `error` came from reading collections that the Plan had at `revision`. A read on a later Plan either succeeds, or is
 * refused by name before it begins, so it is never wrong to make one.
 */
export async function shouldReadAgain(request: ApiRequest, error: unknown, revision: number): Promise<boolean> {
  if (!isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") || request.transactionId !== undefined) return false;
  const { api, plan, database } = request;
  const isNewer = (): boolean => plan.revision > revision;
  // The DB server may have heard of the switch before we have.
  if ([...plan.restores.values()].some(({ into }) => into === database.id))
    await api.cluster.whenPlan(isNewer, PROMPT_ANSWER_MS);
  return isNewer();
}

/** `error` came from a query that was planned at `revision`, and has left nothing behind. */
export async function shouldPlanAgain({ api }: ApiRequest, error: unknown, revision: number): Promise<boolean> {
  if (!isRefusal(error, "ARANGO_INDEX_NOT_FOUND")) return false;
  const isNewer = (): boolean => api.cluster.plan.revision > revision;
  await api.cluster.whenPlan(isNewer, PROMPT_ANSWER_MS);
  return isNewer();
}
