/** Functions about stored documents, their collections and the server. */
import { compileSchema } from "../../common/documents/schema.ts";
import { decodeRevision } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { ARANGODB_VERSION } from "../../common/version.ts";
import type { Context, DatabaseAccess, DocumentId } from "../context.ts";
import { asText, expectNumber, expectObject, expectString } from "./arguments.ts";
import { copied, walked } from "./cost.ts";
import { BAD_ARGUMENT, define, type Traits } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const ON_DATABASE: Traits = { needsDatabase: true };
const ON_COLLECTION: Traits = { needsDatabase: true, collectionArgs: [0] };

/** A rule is usually a constant or a bind parameter, and so the same object in every row. */
const validators = new WeakMap<ValueObject, (document: ValueObject) => boolean>();

export const DATABASE_FUNCTIONS: readonly AqlFunction[] = [
  define("DOCUMENT", [1, 2], ([first, second], context) => lookUp(context, first, second), ON_COLLECTION),
  define(
    "COLLECTIONS",
    [0, 0],
    (_args, context) => Array.from(databaseOf(context).collections(), ({ id, name }) => ({ _id: id, name })),
    ON_DATABASE,
  ),
  define("COLLECTION_COUNT", [1, 1], ([name], context) => databaseOf(context).count(expectString(name)), ON_COLLECTION),
  // What `_graphs`, `_analyzers` and `_users` stand for in a query.
  define(
    "CATALOG",
    [1, 1],
    ([name], context) => walked(context, databaseOf(context).catalog(expectString(name))),
    ON_DATABASE,
  ),
  define("SCHEMA_GET", [1, 1], ([name], context) => databaseOf(context).schema(expectString(name)), ON_COLLECTION),
  define(
    "SHARD_ID",
    [2, 2],
    ([name, keys], context) => databaseOf(context).shardOf(expectString(name), walked(context, expectObject(keys))),
    ON_COLLECTION,
  ),
  define("CURRENT_DATABASE", [0, 0], (_args, context) => databaseOf(context).name, ON_DATABASE),
  define("CURRENT_USER", [0, 0], (_args, context) => databaseOf(context).user, ON_DATABASE),
  define("VERSION", [0, 0], () => ARANGODB_VERSION),
  define(
    "SLEEP",
    [1, 1],
    ([seconds], context) => {
      if (expectNumber(seconds) < 0) throw BAD_ARGUMENT;
      databaseOf(context).sleep(Number(seconds));
      return null;
    },
    { needsDatabase: true, volatile: true },
  ),

  define("PARSE_IDENTIFIER", [1, 1], ([document]) => expectId(document)),
  define("PARSE_COLLECTION", [1, 1], ([document]) => expectId(document).collection),
  define("PARSE_KEY", [1, 1], ([document]) => expectId(document).key),
  define(
    "IS_SAME_COLLECTION",
    [2, 2],
    ([name, document], context) => splitId(idText(document))?.collection === asText(context, name),
    { collectionArgs: [0] },
  ),
  define("DECODE_REV", [1, 1], ([revision]) => {
    const decoded = decodeRevision(expectString(revision));
    if (decoded === undefined) throw BAD_ARGUMENT;
    return { date: new Date(decoded.ms).toISOString(), count: decoded.count };
  }),
  define("SCHEMA_VALIDATE", [2, 2], ([document, schema], context) =>
    validate(walked(context, expectObject(document)), walked(context, expectObject(schema ?? {}))),
  ),
];

function databaseOf({ database }: Context): DatabaseAccess {
  if (database === undefined) throw refusal("BAD_PARAMETER", "functions that use the database cannot be called here");
  return database;
}

function splitId(id: string): DocumentId | undefined {
  const slash = id.indexOf("/");
  return slash < 0 ? undefined : { collection: id.slice(0, slash), key: id.slice(slash + 1) };
}

function idText(documentOrId: Value): string {
  return expectString(isObject(documentOrId) ? attribute(documentOrId, "_id") : documentOrId);
}

function expectId(documentOrId: Value): DocumentId {
  const id = splitId(idText(documentOrId));
  if (id === undefined || id.key.includes("/")) throw BAD_ARGUMENT;
  return id;
}

/** The arguments are ids, or a collection and keys or ids in it. */
function lookUp(context: Context, first: Value, second: Value | undefined): Value {
  const [collection, wanted] = second === undefined ? [undefined, first] : [expectString(first), second];
  const locate = (keyOrId: Value): DocumentId | undefined => {
    if (typeof keyOrId !== "string") return undefined;
    const id = splitId(keyOrId) ?? (collection === undefined ? undefined : { collection, key: keyOrId });
    return id?.collection === (collection ?? id?.collection) ? id : undefined;
  };
  if (Array.isArray(wanted)) return walked(context, databaseOf(context).documents(copied(context, wanted), locate));
  const id = locate(wanted);
  return id === undefined ? null : walked(context, databaseOf(context).document(id.collection, id.key));
}

function validate(document: ValueObject, schema: ValueObject): Value {
  if (Object.keys(schema).length === 0 || schema.level === "none") return { valid: true };
  const { rule, message } = schema;
  if (!isObject(rule)) throw refusal("VALIDATION_BAD_PARAMETER", "invalid schema: `rule` must be an object");
  const isValid = validators.get(rule) ?? compileSchema(rule);
  validators.set(rule, isValid);
  const { _key, _id, _rev, _from, _to, ...attributes } = document;
  if (isValid(attributes)) return { valid: true };
  return { valid: false, errorMessage: typeof message === "string" && message ? message : "schema validation failed" };
}
