import { refusal } from "../../common/errors.ts";
import { valueKey } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";

const ENTRY_BYTES = 80;
/** A map grows by rehashing all of itself at once. Past this, that alone would stall the server for seconds. */
const MAX_ENTRIES = 8_000_000;

/** Equal for equal values. */
export function keyOf(value: Value, run: Run): string {
  if (typeof value === "object" && value !== null) spendOnWalk(run, value);
  return valueKey(value);
}

/** Accounts for one more entry in a map of `size`. */
export function holdEntry(memory: Memory, key: string, size: number): void {
  if (size >= MAX_ENTRIES)
    throw refusal("RESOURCE_LIMIT", `query would hold more than ${MAX_ENTRIES} distinct values on one server`, {
      code: 500,
    });
  memory.hold(ENTRY_BYTES + key.length);
}
