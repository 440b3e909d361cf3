import type { PlanEdit } from "../../common/plan/plan.ts";

/** What a command comes to. Commands are pure: they read the Plan, and either throw a refusal or return this. */
export interface Decision {
  /** The edit that makes the command count goes last; see `Ledger`. */
  readonly edits: readonly PlanEdit[];
  /** The id of what was made. */
  readonly id?: number;
}
