/** The kinds of index, and all that the rest of the system asks about an index without knowing its kind. */

import type { Expression } from "../aql/query.ts";
import { invariant, notImplemented, refusal } from "../common/errors.ts";
import type { IndexSpec } from "../common/plan/commands.ts";
import { illegalNameMessage, isLegalName } from "../common/plan/names.ts";
import type { CollectionRecord, IndexRecord } from "../common/plan/records.ts";
import { valuesEqual } from "../common/values/order.ts";
import type { Values } from "./conditions.ts";
import { EDGE } from "./edge/edge.ts";
import { FULLTEXT } from "./fulltext/fulltext.ts";
import { INVERTED } from "./inverted/inverted.ts";
import { LINK } from "./inverted/link.ts";
import type {
  AccessPath,
  AccessRequest,
  AnalyzerLookup,
  CompiledLookup,
  DefinitionReader,
  IndexKind,
  IndexReads,
  Lookup,
} from "./kind.ts";
import { PERSISTENT } from "./persistent/persistent.ts";
import { PRIMARY } from "./primary/primary.ts";
import { TTL } from "./ttl/ttl.ts";

export const INDEX_KINDS: readonly IndexKind[] = [PRIMARY, EDGE, PERSISTENT, TTL, INVERTED, LINK, FULLTEXT];

/** ArangoDB has these too. */
const UNBUILT_TYPES = ["geo", "geo1", "geo2", "mdi", "mdi-prefixed", "zkd", "vector"];

const BY_TYPE = new Map(INDEX_KINDS.flatMap((kind) => kind.types.map((type) => [type, kind] as const)));

/** For an index that exists, or whose definition has been parsed. */
export function kindOf({ type }: { readonly type: string }): IndexKind {
  const kind = BY_TYPE.get(type);
  invariant(kind !== undefined, `'${type}' is a kind of index`);
  return kind;
}

// Definitions

/** Reads what a client asks of an index. Checks that depend on its collection are left to `checkFits`. */
export function parseIndexSpec(body: DefinitionReader): IndexSpec {
  const type = body.string("type") ?? "";
  if (UNBUILT_TYPES.includes(type)) throw notImplemented(`indexes of type '${type}'`);
  const kind = BY_TYPE.get(type);
  if (kind === undefined) {
    const creatable = INDEX_KINDS.filter(({ parse }) => parse !== undefined).map(({ types }) => `"${types[0]}"`);
    throw body.invalid("type", creatable.join(" or "));
  }
  if (kind.parse === undefined)
    throw refusal("FORBIDDEN", `forbidden: ${type} indexes are ${kind === LINK ? "made by their views" : "built in"}`);
  const name = parseName(body);
  // Every build runs in the background.
  body.boolean("inBackground");
  return { type, name, ...kind.parse(body) };
}

/** Only such a definition can be compared with others, or stored. */
export function completed(spec: IndexSpec, lookUp: AnalyzerLookup): IndexSpec {
  return kindOf(spec).complete?.(spec, lookUp) ?? spec;
}

/** A name cannot start with a digit, so it is never taken for an id. */
function parseName(body: DefinitionReader): string | undefined {
  const name = body.string("name") || undefined;
  if (name === undefined || isLegalName("index", name)) return name;
  throw refusal("ARANGO_ILLEGAL_NAME", illegalNameMessage("index", name));
}

/** Whether collections are born with indexes of this type. Each is named after its type. */
export function isBuiltIn({ type }: { readonly type?: unknown }): boolean {
  return typeof type === "string" && BY_TYPE.get(type)?.builtInFor !== undefined;
}

/** The index that makes `spec` needless, whether it is ready or not. */
export function equalIndexIn({ indexes = [] }: CollectionRecord, spec: IndexSpec): IndexRecord | undefined {
  const kind = kindOf(spec);
  const identityOf = (index: IndexSpec) => kind.identityOf?.(index) ?? null;
  return indexes.find((index) => kindOf(index) === kind && valuesEqual(identityOf(index), identityOf(spec)));
}

// The indexes of a collection

/** As the API shows them, with those that are still being built. */
export function listedIndexes(collection: CollectionRecord): IndexRecord[] {
  return [...INDEX_KINDS.flatMap((kind) => kind.builtInFor?.(collection) ?? []), ...(collection.indexes ?? [])];
}

export function partsOf(index: IndexRecord): IndexRecord[] {
  return kindOf(index).partsOf?.(index) ?? [index];
}

/** Those for which each shard keeps entries or segments, ready or not. */
export function storedIndexes(collection: CollectionRecord): IndexRecord[] {
  return listedIndexes(collection)
    .flatMap(partsOf)
    .filter((index) => (kindOf(index).tuplesOf ?? kindOf(index).segmentsOf) !== undefined);
}

/** Those that a query may read. */
export function usableIndexes(collection: CollectionRecord): IndexRecord[] {
  return listedIndexes(collection)
    .flatMap(partsOf)
    .filter((index) => index.ready && kindOf(index).reads !== undefined);
}

export function expiresDocuments(index: IndexRecord): boolean {
  return index.ready && kindOf(index).expiredBelow !== undefined;
}

// Queries

/** Every way in which one of the indexes could serve the loop, in the order of the indexes. */
export function accessPaths(indexes: readonly IndexRecord[], request: AccessRequest): AccessPath[] {
  return indexes.flatMap((index) => readsOf(index).accessPaths(index, request));
}

/** The lists of paths that the estimates for these indexes ask about, each once. The last of each index come first. */
export function sampledPaths(indexes: readonly IndexRecord[]): string[][] {
  const lists = indexes.map((index) => readsOf(index).sampledPaths(index));
  const all = [...lists.flatMap((own) => own.slice(-1)), ...lists.flat()];
  return [...new Map(all.map((paths) => [JSON.stringify(paths), paths])).values()];
}

export function inputsOf(lookup: Lookup): Expression[] {
  return readsOf(lookup.index).inputsOf(lookup);
}

export function pointOf(lookup: Lookup): readonly Values[] | undefined {
  return readsOf(lookup.index).pointOf?.(lookup);
}

export function heldPaths(lookup: Lookup): string[] {
  return readsOf(lookup.index).heldPaths(lookup);
}

export function printLookup(lookup: Lookup, printExpression: (expression: Expression) => string): string {
  return readsOf(lookup.index).print(lookup, printExpression);
}

export function compileLookup(lookup: Lookup): CompiledLookup {
  return readsOf(lookup.index).compile(lookup);
}

function readsOf(index: { readonly type: string }): IndexReads {
  const { reads } = kindOf(index);
  invariant(reads !== undefined, "a plan has only indexes that queries can read");
  return reads;
}
