/** What requests for one document and for many have in common: options, preconditions and the shape of an outcome. */
import { checkContents } from "../../../common/documents/size.ts";
import { ArangoError, invariant, refusal } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { forbidden, isAdministrator } from "../../auth/permissions.ts";
import type { BodyParser } from "../../http/body-parser.ts";
import type { Query } from "../../http/query.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { Operation, WriteOptions, Written } from "../../services.ts";

export type WriteKind = Operation["kind"];

const REVISION_ATTRIBUTE = '"_rev":"';

export function readWriteOptions(kind: WriteKind, request: ApiRequest): WriteOptions {
  const { query } = request;
  const overwriteMode = kind === "insert" ? readOverwriteMode(query) : undefined;
  const returns = !query.flag("silent");
  return {
    overwriteMode,
    keepNull: query.flag("keepNull", true),
    mergeObjects: query.flag("mergeObjects", true),
    versionAttribute: query.string("versionAttribute"),
    returnOld: returns && overwriteMode !== "ignore" && query.flag("returnOld"),
    returnNew: returns && kind !== "remove" && query.flag("returnNew"),
    waitForSync: query.flag("waitForSync"),
    isRestore: readIsRestore(request),
  };
}

/** A restore gets round rules that a collection's other writers rely on. */
export function readIsRestore({ caller, query }: ApiRequest): true | undefined {
  if (!query.flag("isRestore")) return undefined;
  if (!isAdministrator(caller)) throw forbidden("an administrator, for isRestore");
  return true;
}

/**
 * Parses a document that the client sent, or says why it is too large. That is seen from its text, since it would take
 * too long to parse at a stroke. A restore may bring such a document all the same, and has it parsed in slices.
 */
export function parseDocument(
  request: ApiRequest,
  parser: BodyParser,
  text: string,
): Value | ArangoError | Promise<Value> {
  const { cluster, runtime } = request.api;
  const objection = checkContents(text, cluster.limits);
  if (objection === undefined) return parser.parse(text);
  return readIsRestore(request) ? parser.parseOversized(text, runtime.clock) : objection;
}

/** As `parseDocument`, but it throws the objection. */
export async function requireDocument(request: ApiRequest, parser: BodyParser, text: string): Promise<Value> {
  const document = parseDocument(request, parser, text);
  if (document instanceof ArangoError) throw document;
  return document;
}

function readOverwriteMode(query: Query): WriteOptions["overwriteMode"] {
  const mode = query.choice("overwriteMode", ["conflict", "ignore", "replace", "update"]);
  return mode ?? (query.flag("overwrite") ? "replace" : undefined);
}

/** The revision that a client's document insists on, under `ignoreRevs=false`. */
export function revisionAskedBy(document: Value, query: Query): string | undefined {
  if (query.flag("ignoreRevs", true) || !isObject(document)) return undefined;
  const revision = document._rev ?? undefined;
  return revision === undefined || typeof revision === "string" ? revision : stringifyJson(revision);
}

/** A stored document starts with its system attributes, so the first `_rev` in the text is its own. */
export function revisionIn(storedText: string): string {
  const at = storedText.indexOf(REVISION_ATTRIBUTE);
  invariant(at !== -1, "a stored document has a revision");
  const start = at + REVISION_ATTRIBUTE.length;
  return storedText.slice(start, storedText.indexOf('"', start));
}

/** ArangoDB tells a write that is on disk from one that was only accepted. */
export function statusOfWrite(kind: WriteKind, collection: CollectionRecord, options: WriteOptions): number {
  if (!options.waitForSync && !collection.waitForSync) return 202;
  return kind === "remove" ? 200 : 201;
}

/** Names, keys and revisions have no characters that JSON would escape. */
export function describeWrite(
  kind: WriteKind,
  collection: CollectionRecord,
  options: WriteOptions,
  { key, revision, oldRevision, old, new: current }: Written,
): string {
  const identity = `"_id":${JSON.stringify(`${collection.name}/${key}`)},"_key":"${key}","_rev":"${revision}"`;
  if (options.overwriteMode === "ignore" && oldRevision !== undefined) return `{${identity}}`;
  let text = identity;
  if (oldRevision !== undefined && kind !== "remove") text += `,"_oldRev":"${oldRevision}"`;
  if (old !== undefined) text += `,"old":${old}`;
  if (current !== undefined) text += `,"new":${current}`;
  return `{${text}}`;
}

/** Made once: misses are common, and an error's stack trace costs more than the read did. */
export const DOCUMENT_NOT_FOUND = refusal("ARANGO_DOCUMENT_NOT_FOUND", "document not found");

export function revisionConflict(collection: CollectionRecord, key: string, revision: string): ArangoError {
  const extra = { _id: `${collection.name}/${key}`, _key: key, _rev: revision };
  return refusal("ARANGO_CONFLICT", "conflict, _rev values do not match", { code: 412, extra });
}
