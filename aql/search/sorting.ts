import type { SearchDefinition } from "../../indexes/inverted/definition.ts";
import { pathFrom } from "../compile/walk.ts";
import type { SortKey, Variable } from "../query.ts";

/** Whether an index gives its matches in the order of the keys, because its primary sort begins with them. */
export function isPrimaryOrder(
  { primarySort }: SearchDefinition,
  document: Variable,
  keys: readonly SortKey[],
): boolean {
  return keys.every(({ value, descending }, place) => {
    const [field, path] = [primarySort[place], pathFrom(document, value)];
    return field?.descending === descending && JSON.stringify(field.path) === JSON.stringify(path);
  });
}
