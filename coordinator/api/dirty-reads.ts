/**
 * A client may allow reads from followers, and ArangoDB confirms that in the reply, whichever copy it then reads. Our
 * leaders answer all reads, but drivers wait for the confirmation, so we give it for the same requests.
 */
import type { Reply } from "../http/reply.ts";
import type { ApiRequest } from "../http/request.ts";
import type { Route } from "../http/route.ts";

/** In a transaction, only the request that began it counts. `byOption` is a query's own `allowDirtyReads`. */
export function allowsDirtyReads({ api, headers, transactionId }: ApiRequest, byOption = false): boolean {
  if (transactionId !== undefined) return api.cluster.transactions.find(transactionId)?.terms.allowsDirtyReads === true;
  return byOption || headers["x-arango-allow-dirty-read"] === "true";
}

export function asPotentiallyDirty(reply: Reply): Reply {
  return { ...reply, headers: { ...reply.headers, "x-arango-potential-dirty-read": "true" } };
}

export function confirmingDirtyReads(read: Route["handle"]): Route["handle"] {
  return (request) =>
    allowsDirtyReads(request) ? Promise.resolve(read(request)).then(asPotentiallyDirty) : read(request);
}
