/** Requests for an array of documents. Each has its own outcome, and one that fails does not stop the others. */
import { ArangoError, invariant, refusal } from "../../../common/errors.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { Clock } from "../../../common/runtime/runtime.ts";
import { nextTurn } from "../../../common/runtime/waiting.ts";
import { elementsOf, isArrayText } from "../../../common/values/json.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { mapInTurns } from "../../data/in-turns.ts";
import { BodyParser, inSlices } from "../../http/body-parser.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { Operation } from "../../services.ts";
import {
  DOCUMENT_NOT_FOUND,
  describeWrite,
  parseDocument,
  readWriteOptions,
  revisionAskedBy,
  revisionConflict,
  revisionIn,
  statusOfWrite,
  type WriteKind,
} from "./conventions.ts";

/** The JSON text of one element of the reply, or why there is none. */
type Result = string | ArangoError;

const NOT_AN_OBJECT = refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type: expected an object");
const NO_KEY = refusal("ARANGO_DOCUMENT_HANDLE_BAD", "illegal document identifier: expected a _key");

export async function readMany(request: ApiRequest): Promise<Reply> {
  const { collection, data, query } = request;
  const { clock } = request.api.runtime;
  const selectors = await readArray(request);
  const keys = await mapInTurns(clock, selectors, (selector) => unlessError(selector, (it) => keyOf(it, collection)));
  const texts = await forValid(keys, (valid) => data.documents.readMany(collection, valid));
  const results = await mapInTurns(clock, texts, (text, index): Result => {
    if (typeof text !== "string") return text ?? DOCUMENT_NOT_FOUND;
    const asked = revisionAskedBy(selectors[index] as Value, query);
    if (asked === undefined || asked === revisionIn(text)) return text;
    return revisionConflict(collection, String(keys[index]), revisionIn(text));
  });
  return arrayReply(clock, 200, results);
}

export function insertMany(request: ApiRequest): Promise<Reply> {
  return writeMany("insert", request, (document) => ({ kind: "insert", document }));
}

export function changeMany(kind: "replace" | "update", request: ApiRequest): Promise<Reply> {
  return writeMany(kind, request, (document) => {
    if (!isObject(document)) return NOT_AN_OBJECT;
    if (typeof document._key !== "string") return NO_KEY;
    return { kind, key: document._key, document, ifRevision: revisionAskedBy(document, request.query) };
  });
}

export function removeMany(request: ApiRequest): Promise<Reply> {
  return writeMany("remove", request, (selector) => {
    const key = keyOf(selector, request.collection);
    if (key instanceof ArangoError) return key;
    return { kind: "remove", key, ifRevision: revisionAskedBy(selector, request.query) };
  });
}

async function writeMany(
  kind: WriteKind,
  request: ApiRequest,
  operationFor: (element: Value) => Operation | ArangoError,
): Promise<Reply> {
  const { collection, data, query } = request;
  const options = readWriteOptions(kind, request);
  const { clock } = request.api.runtime;
  const operations = await mapInTurns(clock, await readArray(request), (element) => unlessError(element, operationFor));
  const outcomes = await forValid(operations, (valid) => data.documents.write(collection, valid, options));
  const results = await mapInTurns(clock, outcomes, (outcome): Result => {
    if (outcome instanceof ArangoError) return outcome;
    return outcome.error !== undefined ? outcome.error : describeWrite(kind, collection, options, outcome);
  });

  const errors = results.filter((result) => result instanceof ArangoError);
  const status = errors.length < results.length ? statusOfWrite(kind, collection, options) : 202;
  if (!query.flag("silent")) return arrayReply(clock, status, results);
  return errors.length > 0 ? arrayReply(clock, status, errors) : { status, body: "{}" };
}

/** In place of an element that is too large, it has the objection to that. */
async function readArray(request: ApiRequest): Promise<(Value | ArangoError)[]> {
  const { cluster, runtime } = request.api;
  const parser = new BodyParser(cluster.limits);
  if (!isArrayText(request.text)) {
    // Malformed JSON has its own error.
    await parser.parseWithPauses(request.text, runtime.clock);
    throw refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type: expected an array");
  }
  const elements: (Value | ArangoError)[] = [];
  for (const slice of inSlices(elementsOf(request.text), (text) => text.length)) {
    if (elements.length > 0) await nextTurn(runtime.clock);
    for (const text of slice) elements.push(await parseDocument(request, parser, text));
  }
  return elements;
}

function unlessError<T>(element: Value | ArangoError, use: (element: Value) => T): T | ArangoError {
  return element instanceof ArangoError ? element : use(element);
}

/** A selector is a key, an id, or an object with a `_key`. An id in another collection selects nothing here. */
function keyOf(selector: Value, collection: CollectionRecord): string | ArangoError {
  const handle = isObject(selector) ? (selector._key ?? selector._id) : selector;
  if (typeof handle !== "string") return NO_KEY;
  const slash = handle.indexOf("/");
  return slash === -1 || handle.slice(0, slash) === collection.name ? handle.slice(slash + 1) : DOCUMENT_NOT_FOUND;
}

/** Runs `action` on the inputs that are not errors already, and puts its answers back among those that are. */
async function forValid<Input, Answer>(
  inputs: readonly (Input | ArangoError)[],
  action: (valid: Input[]) => Promise<Answer[]>,
): Promise<(Answer | ArangoError)[]> {
  const valid = inputs.filter((input): input is Input => !(input instanceof ArangoError));
  const answers = valid.length > 0 ? await action(valid) : [];
  invariant(answers.length === valid.length, "each input has an answer");
  let next = 0;
  return inputs.map((input) => (input instanceof ArangoError ? input : (answers[next++] as Answer)));
}

async function arrayReply(clock: Clock, status: number, results: readonly Result[]): Promise<Reply> {
  const errorCounts: Record<number, number> = {};
  const elements = await mapInTurns(clock, results, (result) => {
    if (typeof result === "string") return result;
    const { errorNum, errorMessage } = result;
    errorCounts[errorNum] = (errorCounts[errorNum] ?? 0) + 1;
    return JSON.stringify({ error: true, errorNum, errorMessage });
  });
  const hasErrors = Object.keys(errorCounts).length > 0;
  const headers = hasErrors ? { "x-arango-error-codes": JSON.stringify(errorCounts) } : undefined;
  return { status, body: `[${elements.join(",")}]`, headers };
}
