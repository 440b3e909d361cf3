/** Compares the stored entries of global indexes with the stored documents. It shares no code with what writes them. */
import { globalIndexesOf, isFilling } from "../../../common/plan/companions.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { valueKey } from "../../../common/values/order.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { sortedTuples } from "../../../indexes/sorted/tuples.ts";

/** The first way in which they disagree. */
export function globalIndexFault(
  plan: Plan,
  documentsOf: (collection: CollectionRecord) => readonly ValueObject[],
): string | undefined {
  for (const collection of plan.collections.values()) {
    const { entriesOf, mirrorOf = 0 } = collection;
    if (entriesOf !== undefined && !plan.collections.get(mirrorOf)?.indexes?.some(({ id }) => id === entriesOf))
      return `the entries of index ${entriesOf} have outlived it`;
    for (const index of globalIndexesOf(collection)) {
      const name = `the global index on ${index.fields} of '${collection.name}'`;
      if (isFilling(index) || index.global.isClosed) return `${name} is half made, or half dropped`;
      const tuplesOf = sortedTuples(index);
      const had = documentsOf(collection).flatMap((document) =>
        [...new Set(tuplesOf(document).map(valueKey))].map((values) => ({ values, key: document._key })),
      );
      if (index.unique && new Set(had.map(({ values }) => values)).size < had.length) return `${name} has a duplicate`;
      const entries = documentsOf(plan.collections.get(index.global.entries) as CollectionRecord);
      const listed = entries.map(({ _key, key }) => ({ values: String(_key).split(":")[0] as string, key }));
      const [want, got] = [holdersByValue(had), holdersByValue(listed)];
      if (want !== got) return `${name} lists ${got}, where its documents give ${want}`;
    }
  }
  return undefined;
}

/** Which documents share each value, whatever that is called. */
function holdersByValue(pairs: readonly { readonly values: string; readonly key: unknown }[]): string {
  const holders = new Map<string, unknown[]>();
  for (const { values, key } of pairs) holders.set(values, [...(holders.get(values) ?? []), key]);
  return Array.from(holders.values(), (keys) => `[${keys.sort()}]`)
    .sort()
    .join();
}
