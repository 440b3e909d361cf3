/** What can be done for one loop over a collection: which shards to ask, and how to join it to the rows before it. */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { attributeOf } from "../../common/sharding/shard-keys.ts";
import { equalityOn } from "../../indexes/conditions.ts";
import { pathFrom, variablesOf } from "../compile/walk.ts";
import type { Expression, Variable } from "../query.ts";
import type { Access } from "./access.ts";
import type { Loop } from "./loop.ts";
import type { Values } from "./operators.ts";

/** The loops that a fragment already has. All their documents are in one shard group. */
export type Anchors = ReadonlyMap<Variable, CollectionRecord>;

/** An attribute that decides one shard key's hash, and which part of its value does. */
interface Determinant {
  readonly attribute: string;
  readonly part: "whole" | "prefix" | "suffix";
}

/** A smart attribute is what the shard key begins with, so it decides the shard as well as that does. */
function determinantsOf(collection: CollectionRecord, shardKey: string): Determinant[] {
  if (shardKey.includes(".")) return [];
  const part = shardKey.endsWith(":") ? "prefix" : shardKey.startsWith(":") ? "suffix" : "whole";
  const smart = part === "prefix" ? (collection.smartJoinAttribute ?? collection.smartGraphAttribute) : undefined;
  const own: Determinant = { attribute: attributeOf(shardKey), part };
  if (smart === undefined || smart.includes(".")) return [own];
  return [own, { attribute: smart, part: "prefix" }, { attribute: smart, part: "whole" }];
}

export function routeFor(
  collection: CollectionRecord,
  loop: Loop,
  filters: readonly Expression[],
): Values[] | undefined {
  const conditions = loop.conditionsIn(filters);
  const route = collection.shardKeys.map(
    (key) =>
      determinantsOf(collection, key).flatMap(({ attribute }) => equalityOn(conditions, attribute)?.values ?? [])[0],
  );
  return collection.shards.length > 1 && route.every((values) => values !== undefined) ? route : undefined;
}

/** Whether every document that the loop can match is in the same shard group as the fragment's others. */
export function isBeside(anchors: Anchors, collection: CollectionRecord, loop: Loop): boolean {
  const conditions = loop.conditionsIn(loop.filters);
  return [...anchors].some(([variable, anchor]) => {
    if (anchor.shards[0]?.group !== collection.shards[0]?.group) return false;
    const areJoined = (ours: Determinant, theirs: Determinant): boolean =>
      ours.part === theirs.part &&
      conditions.some((condition) => {
        if (condition.kind !== "equal" || condition.path !== ours.attribute) return false;
        const { expression, isList, areIds } = condition.values;
        const path = isList || areIds ? undefined : pathFrom(variable, expression);
        return path?.length === 1 && path[0] === theirs.attribute;
      });
    const isJoinedOn = (key: string, anchorKey = ""): boolean =>
      determinantsOf(collection, key).some((ours) =>
        determinantsOf(anchor, anchorKey).some((theirs) => areJoined(ours, theirs)),
      );
    return (
      collection.shards.length === 1 || collection.shardKeys.every((key, i) => isJoinedOn(key, anchor.shardKeys[i]))
    );
  });
}

/** The two sides of the equalities that tie the loop to earlier rows, if no index makes use of any. */
export function hashKeysFor(loop: Loop, access: Access): { build: Expression; probe: Expression } | undefined {
  const isCorrelated = (expression: Expression): boolean => variablesOf(expression).size > 0;
  if (access.served.some((served) => served.kind === "equal" && isCorrelated(served.values.expression)))
    return undefined;
  const pairs = loop.filters.flatMap((filter) => {
    if (filter.kind !== "binary" || filter.operator !== "==") return [];
    const sides = [
      { build: filter.left, probe: filter.right },
      { build: filter.right, probe: filter.left },
    ];
    return sides.filter(
      ({ build, probe }) => loop.readsOnlyDocument(build) && loop.isKnownBefore(probe) && isCorrelated(probe),
    );
  });
  if (pairs.length <= 1) return pairs[0];
  return {
    build: { kind: "array", items: pairs.map(({ build }) => build) },
    probe: { kind: "array", items: pairs.map(({ probe }) => probe) },
  };
}
