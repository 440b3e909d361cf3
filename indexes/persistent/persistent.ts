/** The persistent index: entries sorted by the values of its fields. It may be unique, sparse, global, or over an array. */
import { attributeOf } from "../../common/sharding/shard-keys.ts";
import { isExpanded, parseFields, parseStoredValues } from "../fields.ts";
import type { IndexKind } from "../kind.ts";
import { SORTED_READS } from "../sorted/access.ts";
import type { RangeLookup } from "../sorted/ranges.ts";
import { sortedTuples } from "../sorted/tuples.ts";

export const PERSISTENT: IndexKind<RangeLookup> = {
  types: ["persistent", "hash", "skiplist"],

  parse(body) {
    const fields = parseFields(body);
    const unique = body.boolean("unique") ?? false;
    return {
      fields,
      storedValues: parseStoredValues(body, fields),
      unique,
      sparse: body.boolean("sparse") ?? false,
      deduplicate: body.boolean("deduplicate") ?? true,
      estimates: (body.boolean("estimates") ?? true) || unique,
      cacheEnabled: body.boolean("cacheEnabled") ?? false,
      isGlobal: body.boolean("global"),
    };
  },

  /** Each shard checks only its own documents for duplicates. That is enough if equal values are all in one shard. */
  spansShards({ unique, fields }, { shardKeys, smartGraphAttribute }) {
    // A shard key is the name of one attribute, whereas in a field these characters lead into it.
    const isCovered = (name: string): boolean => fields.includes(name) && !/\.|\[\*\]/.test(name);
    if (!unique || (smartGraphAttribute !== undefined && isCovered(smartGraphAttribute))) return false;
    return !shardKeys.map(attributeOf).every(isCovered);
  },

  /** As in ArangoDB, names, stored values and the type's alias do not count. */
  identityOf({ fields, unique, sparse, deduplicate = true }) {
    return [[...fields], unique, sparse, unique && !deduplicate && fields.some(isExpanded)];
  },

  describe: ({ deduplicate = true, cacheEnabled = false, estimates = false, global }) => ({
    deduplicate,
    cacheEnabled,
    estimates,
    ...(global !== undefined && { global: true }),
  }),

  tuplesOf: sortedTuples,
  reads: SORTED_READS,
};
