import { type ArangoError, isRefusal, refusal } from "../common/errors.ts";

/** Means "ask again, once the Plan may have changed". The leader gave up halfway: the request may be in the log. */
export function deposed(): ArangoError {
  return refusal("CLUSTER_NOT_LEADER", "its leader has changed");
}

/** The same, from a server that did not begin on the request. */
export function notLeader(why: string): ArangoError {
  return refusal("CLUSTER_NOT_LEADER", why, { extra: { untouched: true } });
}

export function isNotLeader(error: unknown): error is ArangoError {
  return isRefusal(error, "CLUSTER_NOT_LEADER");
}

/** Never status 503, which drivers take to mean that nothing happened and the request can be sent again. */
export function outcomeUnknown(why: string): ArangoError {
  return refusal("CLUSTER_TIMEOUT", `the write may or may not have taken effect: ${why}`);
}
