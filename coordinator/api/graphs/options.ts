/** Reads what a client asks of a graph. Checks that depend on the rest of the Plan are the agency's. */
import { isLegalKey } from "../../../common/documents/stored.ts";
import { refusal } from "../../../common/errors.ts";
import type { GraphSpec, NewMembers } from "../../../common/plan/commands.ts";
import { isSmartGraph } from "../../../common/plan/graphs.ts";
import { openServers } from "../../../common/plan/placement.ts";
import type { EdgeDefinition } from "../../../common/plan/records.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { authorizeCollection } from "../../auth/permissions.ts";
import { Options } from "../../http/options.ts";
import type { ApiRequest } from "../../http/request.ts";
import { ownerFor } from "../collections/lifecycle.ts";
import {
  checkedName,
  isSmartAttributeName,
  readCopies,
  readNumberOfShards,
  withDatabaseDefaults,
  withDefaults,
} from "../collections/options.ts";

/** The agency compares names with one another while every schema change waits. */
const MAX_NAMES_IN_LIST = 1000;

export function readGraphSpec(request: ApiRequest, body: Options): GraphSpec {
  const { api, database, plan } = request;
  const options = optionsIn(body);
  const { isSatellite, ...asked } = readCopies(options);
  const everywhere = isSatellite && { replicationFactor: Math.max(1, openServers(plan).length) };
  const definitions = body.value("edgeDefinitions") ?? [];
  const orphans = body.value("orphanCollections") ?? [];
  if (!Array.isArray(definitions) || definitions.length > MAX_NAMES_IN_LIST) throw malformedDefinition();
  if (!isNameList(orphans)) {
    throw refusal("GRAPH_CREATE_MALFORMED_ORPHAN_LIST", `malformed orphan list: give up to ${MAX_NAMES_IN_LIST} names`);
  }
  const smart = readSmartOptions(body, options);
  if (isSatellite && isSmartGraph(smart)) {
    throw options.invalid("replicationFactor", "a number in a smart graph; name its satellites in 'satellites'");
  }
  return {
    database: database.id,
    name: readGraphName(body),
    edgeDefinitions: definitions.map((definition) => readEdgeDefinition(request, definition)),
    orphans: orphans.map((name) => memberName(request, name)),
    numberOfShards: readNumberOfShards(options, api.cluster.limits, isSatellite),
    ...withDefaults(request, withDatabaseDefaults(database, { ...asked, ...everywhere })),
    isSatellite,
    ...smart,
  };
}

export function readEdgeDefinition(request: ApiRequest, definition: Value): EdgeDefinition {
  if (!isObject(definition)) throw malformedDefinition();
  const { collection, from, to } = definition;
  if (typeof collection !== "string" || !isNameList(from) || !isNameList(to)) throw malformedDefinition();
  if (from.length === 0 || to.length === 0) throw malformedDefinition();
  const sorted = (names: string[]): string[] => [...new Set(names)].map((name) => memberName(request, name)).sort();
  return { collection: memberName(request, collection), from: sorted(from), to: sorted(to) };
}

export function readNewMembers(request: ApiRequest, body: Options): NewMembers {
  const options = optionsIn(body);
  const satellites = options.value("satellites") ?? [];
  if (!isNameList(satellites)) throw options.invalid("satellites", "an array of collection names");
  return { satellites, owner: ownerFor(request) };
}

/** A collection that the caller may read, or a name for a new one. */
export function memberName({ caller, database, plan }: ApiRequest, given: Value | undefined): string {
  const existing = typeof given === "string" ? plan.collectionNamed(database.id, given) : undefined;
  const name = existing?.name ?? checkedName(given, false);
  authorizeCollection(caller, database.name, name, "ro");
  return name;
}

export function readGraphName(body: Options): string {
  const name = body.value("name");
  if (typeof name !== "string" || name === "") throw refusal("GRAPH_CREATE_MISSING_NAME", "missing graph name");
  if (!isLegalKey(name)) throw refusal("ARANGO_DOCUMENT_KEY_BAD", "a graph's name must be a legal document key");
  return name;
}

function readSmartOptions(
  body: Options,
  options: Options,
): Pick<GraphSpec, "smartGraphAttribute" | "isEnterprise" | "isDisjoint"> {
  const smartGraphAttribute = options.value("smartGraphAttribute");
  const isSmart = body.boolean("isSmart") ?? options.boolean("isSmart");
  const isDisjoint = body.boolean("isDisjoint") || options.boolean("isDisjoint") || undefined;
  if (smartGraphAttribute === undefined) {
    if (isDisjoint) throw refusal("BAD_PARAMETER", "only a SmartGraph, with a smartGraphAttribute, can be disjoint");
    return isSmart ? { isEnterprise: true } : {};
  }
  if (isSmartAttributeName(smartGraphAttribute)) return { smartGraphAttribute, isDisjoint };
  throw refusal("ILLEGAL_SMART_GRAPH_ATTRIBUTE", "smartGraphAttribute must name an attribute, and no system attribute");
}

function optionsIn(body: Options): Options {
  return new Options(body.object("options") ?? {});
}

function isNameList(value: Value | undefined): value is string[] {
  return Array.isArray(value) && value.length <= MAX_NAMES_IN_LIST && value.every((name) => typeof name === "string");
}

function malformedDefinition(): Error {
  const shape = `'collection', and 1 to ${MAX_NAMES_IN_LIST} names in each of 'from' and 'to'`;
  return refusal("GRAPH_CREATE_MALFORMED_EDGE_DEFINITION", `malformed edge definition: each needs a ${shape}`);
}
