/**
 * Keys that carry their own place. A smart vertex has the key `<smart value>:<rest>`, and a smart edge
 * `<source's smart value>:<rest>:<target's smart value>`. A smart value has no colon.
 *
 * In an EnterpriseGraph a vertex has any key, and is placed by it as any document is. Its smart value is that key's hash
 * in 8 hexadecimal digits, which an edge's key holds and which is not hashed again. So an edge's key is short however long
 * those of its ends are, and stays right for any number of shards. This is a storage format.
 */
import { type ArangoError, refusal } from "../errors.ts";
import type { CollectionRecord, ShardRecord } from "../plan/records.ts";
import { attribute, type Value, type ValueObject } from "../values/value.ts";
import { hashValues, shardAt } from "./hash.ts";
import { attributeOf, hashOfParts } from "./shard-keys.ts";

/** The shard keys of smart collections, and of the mirrors of edges. */
export const BY_SOURCE: readonly string[] = ["_key:"];
export const BY_TARGET: readonly string[] = [":_key"];

/** Of a vertex, or of an edge's source. Nothing if the key has none. */
export function smartValueOf(key: string): string | undefined {
  const colon = key.indexOf(":");
  return colon === -1 ? undefined : key.slice(0, colon);
}

/** The smart value that a vertex with this key has in the keys of its edges. */
export function smartValueIn(
  { isEnterprise }: Pick<CollectionRecord, "isEnterprise">,
  vertexKey: string,
): string | undefined {
  return isEnterprise ? hashValues([vertexKey]).toString(16).padStart(8, "0") : smartValueOf(vertexKey);
}

/** Whether its keys begin with a smart value. */
export function hasSmartKeys({ isSmart, isEnterprise, type }: CollectionRecord): boolean {
  return isSmart === true && (type === "edge" || !isEnterprise);
}

export function targetValueOf(edgeKey: string): string {
  return edgeKey.slice(edgeKey.lastIndexOf(":") + 1);
}

/** Whether the edge with this key has a mirror. */
export function crossesGroups(edges: CollectionRecord, key: string): boolean {
  if (edges.mirror === undefined) return false;
  const [source, target] = [smartValueOf(key) ?? key, targetValueOf(key)];
  const shardWith = (value: string): ShardRecord => shardAt(edges.shards, hashOfParts(edges, [value]));
  return source !== target && shardWith(source) !== shardWith(target);
}

export function hasSmartAttribute({ smartGraphAttribute, smartJoinAttribute }: CollectionRecord): boolean {
  return smartGraphAttribute !== undefined || smartJoinAttribute !== undefined;
}

/** Queries find documents by the smart attribute, so it must agree with the prefix that really placed them. */
export function checkSmartAttribute(
  { smartGraphAttribute, smartJoinAttribute = "", shardKeys }: CollectionRecord,
  key: string,
  document: ValueObject,
  isNew: boolean,
): ArangoError | undefined {
  if (smartGraphAttribute !== undefined) return checkSmartVertex(smartGraphAttribute, key, document);

  const value = attribute(document, smartJoinAttribute);
  const shardKey = attributeOf(shardKeys[0] ?? "");
  if (typeof value !== "string") {
    return refusal("NO_SMART_JOIN_ATTRIBUTE", `the smart join attribute '${smartJoinAttribute}' must be a string`);
  }
  if (hasPrefix(shardKey === "_key" ? key : attribute(document, shardKey), value)) return undefined;
  return isNew
    ? refusal("KEY_MUST_BE_PREFIXED_WITH_SMART_JOIN_ATTRIBUTE", prefixRule(shardKey, smartJoinAttribute))
    : refusal("CLUSTER_MUST_NOT_CHANGE_SMART_JOIN_ATTRIBUTE", `must not change the value of '${smartJoinAttribute}'`);
}

/** Without `key`, it checks that one could be made. */
export function checkSmartVertex(name: string, key: string | undefined, vertex: ValueObject): ArangoError | undefined {
  const value = attribute(vertex, name);
  if (typeof value !== "string") {
    return refusal("NO_SMART_GRAPH_ATTRIBUTE", `smart graph attribute not given: '${name}' must be a string`);
  }
  if (hasPrefix(key ?? `${value}:`, value)) return undefined;
  return refusal("KEY_MUST_BE_PREFIXED_WITH_SMART_GRAPH_ATTRIBUTE", prefixRule("_key", name));
}

function hasPrefix(text: Value | undefined, value: string): boolean {
  return typeof text === "string" && smartValueOf(text) === value;
}

function prefixRule(prefixed: string, name: string): string {
  return `${prefixed} must begin with the value of '${name}' and a colon; that value has no colon, and never changes`;
}
