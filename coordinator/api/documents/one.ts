/** Requests for one document. */
import { invariant } from "../../../common/errors.ts";
import type { Value } from "../../../common/values/value.ts";
import { BodyParser } from "../../http/body-parser.ts";
import { entityTag, failure, locationOf, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { Operation } from "../../services.ts";
import {
  DOCUMENT_NOT_FOUND,
  describeWrite,
  readWriteOptions,
  requireDocument,
  revisionAskedBy,
  revisionConflict,
  revisionIn,
  statusOfWrite,
} from "./conventions.ts";

export async function readOne(request: ApiRequest): Promise<Reply> {
  const { collection } = request;
  const key = request.param("key");
  const text = await request.data.documents.read(collection, key);
  if (text === undefined) return failure(DOCUMENT_NOT_FOUND);

  const revision = revisionIn(text);
  const required = requiredRevision(request);
  if (required !== undefined && required !== revision) return failure(revisionConflict(collection, key, revision));
  const headers = { etag: entityTag(revision) };
  if (unquoted(request.headers["if-none-match"]) === revision) return { status: 304, headers };
  return { status: 200, body: text, headers };
}

export async function insertOne(request: ApiRequest): Promise<Reply> {
  return writeOne(request, { kind: "insert", document: await documentIn(request) });
}

export async function changeOne(kind: "replace" | "update", request: ApiRequest): Promise<Reply> {
  const document = await documentIn(request);
  const ifRevision = requiredRevision(request) ?? revisionAskedBy(document, request.query);
  return writeOne(request, { kind, key: request.param("key"), document, ifRevision });
}

export function removeOne(request: ApiRequest): Promise<Reply> {
  return writeOne(request, { kind: "remove", key: request.param("key"), ifRevision: requiredRevision(request) });
}

function documentIn(request: ApiRequest): Promise<Value> {
  return requireDocument(request, new BodyParser(request.api.cluster.limits), request.text);
}

async function writeOne(request: ApiRequest, operation: Operation): Promise<Reply> {
  const { collection, query } = request;
  const options = readWriteOptions(operation.kind, request);
  const [outcome] = await request.data.documents.write(collection, [operation], options);
  invariant(outcome !== undefined, "each operation has an outcome");
  if (outcome.error !== undefined) return failure(outcome.error);
  return {
    status: statusOfWrite(operation.kind, collection, options),
    body: query.flag("silent") ? "{}" : describeWrite(operation.kind, collection, options, outcome),
    headers: {
      etag: entityTag(outcome.revision),
      location: locationOf(request.database.name, "document", collection.name, outcome.key),
    },
  };
}

/** `rev` is an older spelling of `If-Match`. A `*` asks only that the document exists. */
export function requiredRevision({ headers, query }: ApiRequest): string | undefined {
  const tag = headers["if-match"];
  return tag === "*" ? undefined : (unquoted(tag) ?? query.string("rev"));
}

/** Drivers send revisions with and without the quotes that HTTP asks for. */
function unquoted(tag: string | undefined): string | undefined {
  return tag?.replace(/^(?:W\/)?"(.*)"$/, "$1");
}
