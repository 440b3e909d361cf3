import { type ArangoError, isRefusal, refusal } from "../common/errors.ts";

/** The leader has no such branch, and never will again. It passes between servers; clients never see it. */
export function branchLost(transaction: string): ArangoError {
  return refusal("REPLICATION_UNEXPECTED_TRANSACTION", `this leader holds no branch of transaction ${transaction}`);
}

export function isBranchLost(error: unknown): boolean {
  return isRefusal(error, "REPLICATION_UNEXPECTED_TRANSACTION");
}
