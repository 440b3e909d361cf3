/**
 * Makes and checks the keys of a SmartGraph's documents, and of an EnterpriseGraph's edges.
 *
 * Invariant: the key of an edge names the smart values of its ends. It alone then says where the edge and its mirror
 * are, and neither ever moves. Each end is checked against the key by itself, so a patch needs no look at the edge.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { checkSmartVertex, smartValueIn, smartValueOf, targetValueOf } from "../../common/sharding/smart-keys.ts";
import { attribute, type ValueObject } from "../../common/values/value.ts";

/** An end in a satellite has no smart value, and takes that of the other end. */
const BORROWED = Symbol("borrowed");

type EndValue = string | typeof BORROWED | undefined;

/** `document` has passed `checkSmartWrite`. */
export function smartKeyFor(plan: Plan, collection: CollectionRecord, document: ValueObject, rest: string): string {
  const { smartGraphAttribute } = collection;
  if (smartGraphAttribute !== undefined) return `${attribute(document, smartGraphAttribute)}:${rest}`;
  const own = [document._from, document._to]
    .map((end) => valueOfEnd(plan, collection, end as string))
    .filter((value) => typeof value === "string");
  return `${own[0] ?? ""}:${rest}:${own.at(-1) ?? ""}`;
}

/** Without `key`, one is to be made. A vertex that has one is checked by its shard, once any patch is applied. */
export function checkSmartWrite(
  plan: Plan,
  collection: CollectionRecord,
  key: string | undefined,
  document: ValueObject,
): ArangoError | undefined {
  const { smartGraphAttribute } = collection;
  if (smartGraphAttribute === undefined) return checkSmartEdge(plan, collection, key, document);
  return key === undefined ? checkSmartVertex(smartGraphAttribute, key, document) : undefined;
}

function checkSmartEdge(
  plan: Plan,
  edges: CollectionRecord,
  givenKey: string | undefined,
  edge: ValueObject,
): ArangoError | undefined {
  const key = givenKey ?? smartKeyFor(plan, edges, edge, "");
  const [source, target] = [smartValueOf(key), targetValueOf(key)];
  const ends = [
    { id: edge._from, inKey: source },
    { id: edge._to, inKey: target },
  ].flatMap(({ id, inKey }) => (typeof id === "string" ? { id, inKey, value: valueOfEnd(plan, edges, id) } : []));

  const stray = ends.find(({ value }) => value === undefined);
  if (stray !== undefined) {
    const message = `'${stray.id}' cannot be an end of a smart edge: its key does not begin with a smart value`;
    return refusal("ARANGO_INVALID_EDGE_ATTRIBUTE", message);
  }
  const values = new Set(ends.map(({ value }) => value).filter((value) => value !== BORROWED));
  if (ends.length === 1 && source !== undefined) values.add(source);
  if (edges.isDisjoint && values.size > 1) {
    return refusal("INVALID_DISJOINT_SMART_EDGE", "non disjoint edge found: its ends have different smart values");
  }
  const fits = ends.every(({ value, inKey }) => (value === BORROWED ? source === target : value === inKey));
  if (fits && (ends.length === 0 || key.indexOf(":") < key.lastIndexOf(":"))) return undefined;
  if (edges.isEnterprise) {
    const message = "must not specify _key for an edge of an EnterpriseGraph, or change its _from or _to";
    return refusal("CLUSTER_MUST_NOT_SPECIFY_KEY", message);
  }
  const rule = "<smart value of _from>:<any text>:<smart value of _to>, so its ends cannot move to other smart values";
  return refusal("CLUSTER_MUST_NOT_SPECIFY_KEY", `the key of a smart edge must be ${rule}`);
}

function valueOfEnd(plan: Plan, edges: CollectionRecord, id: string): EndValue {
  const slash = id.indexOf("/");
  if (plan.collectionNamed(edges.database, id.slice(0, slash))?.isSatellite) return BORROWED;
  return smartValueIn(edges, id.slice(slash + 1));
}
