import type { IndexShape } from "../../common/plan/records.ts";
import type { Value } from "../../common/values/value.ts";
import { splitField, valueAt } from "../fields.ts";
import type { TuplesOf } from "../kind.ts";

/**
 * The entries of a sorted index: one with the values of its fields, or one for each element if fields have `[*]`. All
 * such fields expand the same array. A sparse index has none for a document in which any field is null.
 */
export function sortedTuples(index: Pick<IndexShape, "fields" | "sparse">): TuplesOf {
  const fields = index.fields.map(splitField);
  const arrayAt = fields.findIndex(({ inner }) => inner !== undefined);
  return (document, start, end) => {
    const values = fields.map(({ path }) => valueAt(document, path));
    if (index.sparse && values.includes(null)) return [];
    if (arrayAt < 0) return [values];
    const elements = values[arrayAt];
    return (Array.isArray(elements) ? elements.slice(start, end) : []).map((element) =>
      fields.map(({ inner }, i) => (inner === undefined ? (values[i] as Value) : valueAt(element, inner))),
    );
  };
}
