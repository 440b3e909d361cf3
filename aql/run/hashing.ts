import { valueKey } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { spendOnWalk, weighEntry } from "../functions/cost.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";

/** Equal for equal values. */
export function keyOf(value: Value, run: Run): string {
  if (typeof value === "object" && value !== null) spendOnWalk(run, value);
  return valueKey(value);
}

/** Accounts for one more entry in a map or a set. */
export function holdEntry(memory: Memory, key: string): void {
  memory.hold(weighEntry(key));
}
