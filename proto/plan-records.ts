/** Plan records as they are stored and sent: a table, an id and JSON text. */
import type { PlanEdit } from "../common/plan/plan.ts";
import { parseJson, stringifyJson } from "../common/values/json.ts";
import type { Value } from "../common/values/value.ts";
import type { PlanRecord } from "./generated/messages.ts";

export function encodeEdit({ table, id, record }: PlanEdit): PlanRecord {
  return { table, id, json: record === undefined ? "" : toJson(record) };
}

export function decodeEdit({ table, id, json }: PlanRecord): PlanEdit {
  return { table, id, record: json === "" ? undefined : parseJson(json) } as PlanEdit;
}

/** Records and commands can hold users' values, such as a schema, whose 64-bit integers must stay exact. */
export function toJson(record: object): string {
  return stringifyJson(record as Value);
}
