/** Single documents. Every change names the revision that it was made from, and fails if there is a later one. */
import { ERRORS } from "../../common/error-numbers.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { ApiError, bodyOf, type Database, path } from "./client.ts";

export type Document = ValueObject & { _id: string; _key: string; _rev: string };
type Revision = Pick<Document, "_key" | "_rev">;

export function isConflict(error: unknown): boolean {
  return error instanceof ApiError && error.errorNum === ERRORS.ARANGO_CONFLICT.errorNum;
}

export function readDocument(db: Database, collection: string, key: string): Promise<Document> {
  if (isDots(key)) return asOneOfMany(db, "PUT", path`/_api/document/${collection}?onlyget=true`, { _key: key });
  return db.get(path`/_api/document/${collection}/${key}`);
}

export function replaceDocument(db: Database, collection: string, old: Revision, body: ValueObject): Promise<unknown> {
  return change(db, "PUT", collection, old, body);
}

export function removeDocument(db: Database, collection: string, old: Revision): Promise<unknown> {
  return change(db, "DELETE", collection, old);
}

function change(db: Database, method: string, collection: string, { _key, _rev }: Revision, body?: ValueObject) {
  if (isDots(_key)) {
    return asOneOfMany(db, method, path`/_api/document/${collection}?ignoreRevs=false`, { ...body, _key, _rev });
  }
  return db.send(method, path`/_api/document/${collection}/${_key}`, body, { "if-match": `"${_rev}"` });
}

/** These are legal keys, but a browser drops them from a path however they are encoded. */
function isDots(key: string): boolean {
  return key === "." || key === "..";
}

async function asOneOfMany(db: Database, method: string, url: string, body: ValueObject): Promise<Document> {
  const response = await db.request(method, url, [body]);
  const [reply] = await bodyOf<[Document]>(response);
  if (response.headers.has("x-arango-error-codes")) throw new ApiError(response.status, reply);
  return reply;
}
