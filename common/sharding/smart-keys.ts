/**
 * Keys that carry their own place. A smart vertex has the key `<smart value>:<rest>`, and a smart edge
 * `<source's smart value>:<rest>:<target's smart value>`. A smart value has no colon.
 */
import { type ArangoError, refusal } from "../errors.ts";
import type { CollectionRecord } from "../plan/records.ts";
import { attribute, type Value, type ValueObject } from "../values/value.ts";
import { hashValues, shardAt } from "./hash.ts";
import { attributeOf } from "./shard-keys.ts";

/** The shard keys of smart collections, and of the mirrors of edges. */
export const BY_SOURCE: readonly string[] = ["_key:"];
export const BY_TARGET: readonly string[] = [":_key"];

/** Of a vertex, or of an edge's source. Nothing if the key has none. */
export function smartValueOf(key: string): string | undefined {
  const colon = key.indexOf(":");
  return colon === -1 ? undefined : key.slice(0, colon);
}

export function targetValueOf(edgeKey: string): string {
  return edgeKey.slice(edgeKey.lastIndexOf(":") + 1);
}

/** Whether the edge with this key has a mirror. */
export function crossesGroups({ mirror, shards }: CollectionRecord, key: string): boolean {
  if (mirror === undefined) return false;
  const [source, target] = [smartValueOf(key) ?? key, targetValueOf(key)];
  return source !== target && shardAt(shards, hashValues([source])) !== shardAt(shards, hashValues([target]));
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
