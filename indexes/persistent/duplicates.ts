/** What a writer is told of a value that another document has, whether the index is local or global. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { IndexRecord } from "../../common/plan/records.ts";

type NamedIndex = Pick<IndexRecord, "name" | "type" | "fields">;

export function duplicate(index: NamedIndex, holder: string): ArangoError {
  return refusal("ARANGO_UNIQUE_CONSTRAINT_VIOLATED", `unique constraint violated - ${placeOf(index, holder)}`);
}

/** For a value that has changed hands since the writer's snapshot. */
export function valueConflict(index: NamedIndex, holder: string): ArangoError {
  return refusal("ARANGO_CONFLICT", `write-write conflict - ${placeOf(index, holder)}`);
}

function placeOf({ name, type, fields }: NamedIndex, holder: string): string {
  return `in index ${name} of type ${type} over '${fields.join(", ")}'; conflicting key: ${holder}`;
}
