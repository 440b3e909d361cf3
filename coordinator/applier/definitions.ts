/** Reads the source's descriptions of collections, graphs and analyzers, with the checks that a client's would get. */

import { parseDefinition } from "../../analyzers/registry.ts";
import type { Limits } from "../../common/limits.ts";
import { COLLECTION_DEFAULTS } from "../../common/plan/collection-defaults.ts";
import type { CollectionSpec, GraphSpec, IndexSpec } from "../../common/plan/commands.ts";
import type { AnalyzerDefinition } from "../../common/plan/records.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { parseIndexSpec } from "../../indexes/registry.ts";
import { readComputedValues } from "../api/collections/computed-values.ts";
import {
  checkedName,
  readCopies,
  readKeyOptions,
  readNumberOfShards,
  readSchema,
  readShardKeys,
  readType,
} from "../api/collections/options.ts";
import { readGraphName } from "../api/graphs/options.ts";
import type { Options } from "../http/options.ts";
import { fieldsOf } from "./source.ts";

export interface CollectionDefinition
  extends Omit<CollectionSpec, "database" | "distributeShardsLike" | "enforceReplicationFactor" | "indexes"> {
  /** On the source. */
  readonly id: string;
  readonly prototypeName?: string;
  readonly indexes: readonly IndexSpec[];
}

export type GraphDefinition = Omit<GraphSpec, "database">;

export const SYSTEM_COLLECTION: Omit<CollectionDefinition, "name"> = {
  id: "",
  type: "document",
  isSystem: true,
  ...COLLECTION_DEFAULTS,
  numberOfShards: 1,
  replicationFactor: 2,
  writeConcern: 1,
  indexes: [],
};

export function readCollection(value: Value | undefined, limits: Limits): CollectionDefinition {
  const fields = fieldsOf(value);
  const name = checkedName(fields.value("name"), true);
  const shardKeys = readShardKeys(fields);
  return {
    ...readSharding(fields, limits),
    id: fields.string("id") ?? "",
    name,
    type: readType(fields),
    isSystem: name.startsWith("_"),
    waitForSync: fields.boolean("waitForSync") ?? false,
    cacheEnabled: fields.boolean("cacheEnabled") ?? false,
    schema: readSchema(fields),
    computedValues: readComputedValues(fields, shardKeys),
    keyOptions: readKeyOptions(fields),
    shardKeys,
    shardingStrategy: fields.string("shardingStrategy") ?? "hash",
    prototypeName: fields.string("distributeShardsLike"),
    isSmart: fields.boolean("isSmart") || undefined,
    isEnterprise: fields.boolean("isEnterprise") || undefined,
    smartJoinAttribute: fields.string("smartJoinAttribute"),
    indexes: (fields.array("indexes") ?? []).map(readIndex),
  };
}

export function readIndex(value: Value | undefined): IndexSpec {
  return parseIndexSpec(fieldsOf(value));
}

export function readGraph(value: Value | undefined, limits: Limits): GraphDefinition {
  const fields = fieldsOf(value);
  const namesIn = (options: Options, list: string): string[] =>
    (options.array(list) ?? []).map((name) => checkedName(name, true));
  return {
    ...readSharding(fields, limits),
    name: readGraphName(fields),
    isEnterprise: (fields.boolean("isSmart") && fields.string("smartGraphAttribute") === undefined) || undefined,
    edgeDefinitions: (fields.array("edgeDefinitions") ?? []).map(fieldsOf).map((definition) => ({
      collection: checkedName(definition.value("collection"), true),
      from: namesIn(definition, "from"),
      to: namesIn(definition, "to"),
    })),
    orphans: namesIn(fields, "orphanCollections"),
  };
}

export function readAnalyzer(value: Value | undefined): AnalyzerDefinition {
  return parseDefinition(fieldsOf(value).string("name") ?? "", value as ValueObject);
}

function readSharding(fields: Options, limits: Limits) {
  const { isSatellite, replicationFactor = 1, writeConcern = 1 } = readCopies(fields);
  return {
    numberOfShards: readNumberOfShards(fields, limits),
    replicationFactor,
    writeConcern,
    isSatellite,
    isDisjoint: fields.boolean("isDisjoint") || undefined,
    smartGraphAttribute: fields.string("smartGraphAttribute"),
  };
}
