/** Reads what a client asks of a collection. Checks that depend on the rest of the Plan are the agency's. */

import { compileSchema } from "../../../common/documents/schema.ts";
import { notImplemented, refusal } from "../../../common/errors.ts";
import { KiB, LIMIT_FLAGS, type Limits } from "../../../common/limits.ts";
import type { CollectionSpec, GraphSpec } from "../../../common/plan/commands.ts";
import { defaultReplicationFactor, defaultWriteConcern } from "../../../common/plan/default-copies.ts";
import { illegalNameMessage, isLegalName } from "../../../common/plan/names.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type {
  CollectionRecord,
  CollectionSettings,
  DatabaseRecord,
  KeyOptions,
  SchemaOptions,
} from "../../../common/plan/records.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { Options } from "../../http/options.ts";
import { type ApiRequest, findCollection } from "../../http/request.ts";
import { readComputedValues } from "./computed-values.ts";

export const KEY_GENERATORS = ["traditional", "autoincrement", "uuid", "padded"] as const;

/** They are recorded and reported. All of them place documents by the same hash. */
const SHARDING_STRATEGIES = [
  "hash",
  "community-compat",
  "enterprise-compat",
  "enterprise-smart-edge-compat",
  "enterprise-hash-smart-edge",
  "enterprise-hex-smart-vertex",
];

/** Only a graph makes such collections. */
const SMART_OPTIONS = ["isSmart", "isEnterprise", "isDisjoint", "smartGraphAttribute"];

const MAX_REPLICATION_FACTOR = 10;
const MAX_SHARD_KEYS = 8;
const MAX_SHARD_KEY_LENGTH = 256;
const MAX_INCREMENT = 65_535;
/** A schema is part of the Plan, which every server holds and etcd writes in one piece. */
const MAX_SCHEMA_BYTES = 256 * KiB;

export function readCollectionSpec(request: ApiRequest, body: Options): CollectionSpec {
  refuseUnbuilt(body);
  const smartOption = SMART_OPTIONS.find((option) => body.value(option));
  if (smartOption !== undefined) throw notImplemented(`'${smartOption}' for a collection; create a graph instead`);
  const { api, database, plan } = request;
  const name = readName(body, body.boolean("isSystem") ?? false);
  const shardKeys = readShardKeys(body);
  const prototype = readPrototype(request, body, shardKeys);
  const asked = readCopies(body);
  const isSatellite = prototype?.isSatellite ?? asked.isSatellite;
  const numberOfShards = prototype?.shards.length ?? readNumberOfShards(body, api.cluster.limits, isSatellite);
  if (isSatellite && prototype !== undefined && !prototype.isSatellite) {
    throw body.invalid("distributeShardsLike", "a satellite, for a satellite");
  }
  const { hasDefaultReplicationFactor, ...copies } = withDefaults(
    request,
    prototype ? copiesLike(plan, prototype, asked) : withDatabaseDefaults(database, asked),
  );
  return {
    database: database.id,
    name,
    type: readType(body),
    isSystem: name.startsWith("_"),
    waitForSync: body.boolean("waitForSync") ?? false,
    cacheEnabled: body.boolean("cacheEnabled") ?? false,
    schema: readSchema(body),
    computedValues: readComputedValues(body, shardKeys),
    keyOptions: readKeyOptions(body),
    shardKeys,
    shardingStrategy: prototype?.shardingStrategy ?? body.choice("shardingStrategy", SHARDING_STRATEGIES) ?? "hash",
    distributeShardsLike: prototype?.id,
    isSatellite,
    smartJoinAttribute: readSmartJoinAttribute(body, shardKeys),
    numberOfShards,
    ...copies,
    enforceReplicationFactor: request.query.flag("enforceReplicationFactor", !hasDefaultReplicationFactor),
  };
}

/** Only the settings that the body mentions. */
export function readSettings(body: Options, { shardKeys }: CollectionRecord): Partial<CollectionSettings> {
  refuseUnbuilt(body);
  const waitForSync = body.boolean("waitForSync");
  const cacheEnabled = body.boolean("cacheEnabled");
  const { writeConcern } = readCopies(body);
  return {
    ...(waitForSync !== undefined && { waitForSync }),
    ...(cacheEnabled !== undefined && { cacheEnabled }),
    ...(writeConcern !== undefined && { writeConcern }),
    ...(body.has("schema") && { schema: readSchema(body) }),
    ...(body.has("computedValues") && { computedValues: readComputedValues(body, shardKeys) }),
  };
}

export function readName(body: Options, isSystem: boolean): string {
  return checkedName(body.value("name"), isSystem);
}

export function checkedName(name: Value | undefined, isSystem: boolean): string {
  if (isLegalName("collection", name, isSystem)) return name;
  throw refusal("ARANGO_ILLEGAL_NAME", illegalNameMessage("collection", name));
}

export interface Copies {
  readonly isSatellite?: true;
  readonly replicationFactor?: number;
  readonly writeConcern?: number;
}

export function readCopies(body: Options): Copies {
  const isSatellite = body.value("replicationFactor") === "satellite" || undefined;
  return {
    isSatellite,
    replicationFactor: isSatellite ? undefined : body.integer("replicationFactor", 1, MAX_REPLICATION_FACTOR),
    writeConcern:
      body.integer("writeConcern", 1, MAX_REPLICATION_FACTOR) ??
      body.integer("minReplicationFactor", 1, MAX_REPLICATION_FACTOR),
  };
}

/** What was asked, and else what was chosen for the database. */
export function withDatabaseDefaults(database: DatabaseRecord, asked: Copies = {}): Copies {
  return {
    replicationFactor: asked.replicationFactor ?? database.replicationFactor,
    writeConcern: asked.writeConcern ?? database.writeConcern,
  };
}

function copiesLike(plan: Plan, prototype: CollectionRecord, asked: Copies): Copies {
  return {
    replicationFactor: plan.replicationFactorOf(prototype),
    writeConcern: asked.writeConcern ?? (prototype.hasDefaultWriteConcern ? undefined : prototype.writeConcern),
  };
}

/** A replication factor that nobody chose is not enforced: a server that is down gets its copy when it returns. */
export function withDefaults(
  { api, plan }: ApiRequest,
  chosen: Copies,
): Pick<GraphSpec, "replicationFactor" | "writeConcern" | "hasDefaultReplicationFactor" | "hasDefaultWriteConcern"> {
  const chosenFactor = chosen.replicationFactor ?? api.settings.defaultReplicationFactor;
  const replicationFactor = chosenFactor ?? defaultReplicationFactor(plan);
  return {
    replicationFactor,
    writeConcern: chosen.writeConcern ?? defaultWriteConcern(replicationFactor),
    hasDefaultReplicationFactor: chosenFactor === undefined || undefined,
    hasDefaultWriteConcern: chosen.writeConcern === undefined || undefined,
  };
}

function refuseUnbuilt(body: Options): void {
  if (body.array("avoidServers")?.length) throw notImplemented("the collection option 'avoidServers'");
}

export function readType(body: Options): CollectionRecord["type"] {
  const type = body.value("type") ?? 2;
  if (type === 2 || type === "document") return "document";
  if (type === 3 || type === "edge") return "edge";
  throw refusal("ARANGO_COLLECTION_TYPE_INVALID", "invalid collection type: use 2 for documents or 3 for edges");
}

export function readNumberOfShards(body: Options, { shardsPerCollection }: Limits, isSatellite = false): number {
  const count = body.integer("numberOfShards", 1) ?? 1;
  if (isSatellite && count > 1) throw body.invalid("numberOfShards", "1 for a satellite");
  if (count <= shardsPerCollection) return count;
  const message = `too many shards: at most ${shardsPerCollection} (${LIMIT_FLAGS.shardsPerCollection})`;
  throw refusal("CLUSTER_TOO_MANY_SHARDS", message);
}

export function readShardKeys(body: Options): string[] {
  const keys = body.array("shardKeys") ?? ["_key"];
  if (keys.length >= 1 && keys.length <= MAX_SHARD_KEYS && keys.every(isShardKey)) return keys;
  throw body.invalid("shardKeys", `1 to ${MAX_SHARD_KEYS} attribute names other than _id and _rev`);
}

/** A colon at either end stands for a part of the attribute's value. */
function isShardKey(key: Value): key is string {
  return typeof key === "string" && key.length <= MAX_SHARD_KEY_LENGTH && !/^:?(_id|_rev|):?$/.test(key);
}

function readPrototype(request: ApiRequest, body: Options, shardKeys: readonly string[]): CollectionRecord | undefined {
  const name = body.string("distributeShardsLike");
  if (!name) return undefined;
  const prototype = findCollection(request.plan, request.database, name);
  if (prototype === undefined) {
    throw refusal("CLUSTER_UNKNOWN_DISTRIBUTESHARDSLIKE", `distributeShardsLike names no collection: ${name}`);
  }
  if (prototype.shardKeys.length !== shardKeys.length) {
    throw body.invalid("shardKeys", `as many as '${prototype.name}' has, ${prototype.shardKeys.length}`);
  }
  return prototype;
}

function readSmartJoinAttribute(body: Options, shardKeys: readonly string[]): string | undefined {
  const name = body.value("smartJoinAttribute");
  if (name === undefined) return undefined;
  const hasPrefixKey = shardKeys.length === 1 && shardKeys[0]?.endsWith(":");
  if (isSmartAttributeName(name) && hasPrefixKey) return name;
  const rule = "must name an ordinary attribute, and needs one shard key that ends in a colon";
  throw refusal("INVALID_SMART_JOIN_ATTRIBUTE", `smartJoinAttribute ${rule}`);
}

export function isSmartAttributeName(name: Value): name is string {
  return isShardKey(name) && !/^_(key|from|to)$|^:|:$/.test(name);
}

export function readKeyOptions(body: Options): KeyOptions {
  const options = new Options(body.object("keyOptions") ?? {}, "ARANGO_INVALID_KEY_GENERATOR");
  const type = options.choice("type", KEY_GENERATORS) ?? "traditional";
  const allowUserKeys = options.boolean("allowUserKeys") ?? true;
  if (options.value("lastValue")) throw notImplemented("starting a key generator at 'lastValue'");
  if (type !== "autoincrement") return { type, allowUserKeys };
  const offset = options.integer("offset", 0) ?? 0;
  return { type, allowUserKeys, offset, increment: options.integer("increment", 1, MAX_INCREMENT) ?? 1 };
}

/** `null` and `{}` both mean no schema. */
export function readSchema(body: Options): SchemaOptions | null {
  const schema = body.value("schema") ?? {};
  if (!isObject(schema)) throw refusal("VALIDATION_BAD_PARAMETER", "'schema' must be an object or null");
  if (Object.keys(schema).length === 0) return null;
  if (Buffer.byteLength(stringifyJson(schema)) > MAX_SCHEMA_BYTES) {
    throw refusal("VALIDATION_BAD_PARAMETER", `'schema' must be at most ${MAX_SCHEMA_BYTES} bytes`);
  }
  const options = new Options(schema, "VALIDATION_BAD_PARAMETER");
  const rule = options.object("rule");
  if (rule === undefined) throw options.invalid("rule", "an object");
  options.choice("type", ["json"]);
  // The DB servers compile it for use. This is so that a bad rule never reaches them.
  compileSchema(rule);
  const level = options.choice("level", ["none", "new", "moderate", "strict"]) ?? "strict";
  return { rule, level, message: options.string("message") ?? "" };
}
