/** What can be found wrong with a document without asking its shard. Each check returns a refusal, or nothing. */
import { isLegalKey } from "../../common/documents/stored.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { isShardedByKey } from "../../common/sharding/shard-keys.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";

export function checkUserKey(collection: CollectionRecord, key: Value): ArangoError | undefined {
  if (!isShardedByKey(collection)) {
    // Two shards could each accept the same key.
    return refusal("CLUSTER_MUST_NOT_SPECIFY_KEY", "must not specify _key for this collection");
  }
  if (!collection.keyOptions.allowUserKeys) return refusal("ARANGO_DOCUMENT_KEY_UNEXPECTED", "unexpected document key");
  return checkKey(key);
}

export function checkKey(key: Value): ArangoError | undefined {
  return isLegalKey(key) ? undefined : refusal("ARANGO_DOCUMENT_KEY_BAD", "illegal document key");
}

/** A patch may leave an end out. */
export function checkEdge({ _from, _to }: ValueObject, isPatch: boolean): ArangoError | undefined {
  if ([_from, _to].every((end) => (end === undefined ? isPatch : isDocumentId(end)))) return undefined;
  const expected =
    "expecting both `_from` and `_to` attributes to be defined in the edge document and have the format `<collectionName>/<vertexKey>`";
  return refusal("ARANGO_INVALID_EDGE_ATTRIBUTE", expected);
}

function isDocumentId(value: Value): boolean {
  if (typeof value !== "string") return false;
  const slash = value.indexOf("/");
  return slash > 0 && slash <= 256 && isLegalKey(value.slice(slash + 1));
}
