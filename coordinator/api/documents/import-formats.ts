/** The three forms of an import's body: a document on each line, one JSON array, and a table with a row on each line. */
import { refusal } from "../../../common/errors.ts";
import { nextTurn } from "../../../common/runtime/waiting.ts";
import { elementsOf, isArrayText } from "../../../common/values/json.ts";
import { assign, isObject, type Value, type ValueObject } from "../../../common/values/value.ts";
import { BodyParser, inSlices } from "../../http/body-parser.ts";
import type { ApiRequest } from "../../http/request.ts";
import { parseDocument, requireDocument } from "./conventions.ts";

export interface ImportSource {
  /** The text of each document, or a blank line. */
  readonly entries: Iterable<string>;
  /** If so, an entry is only the values of a document. */
  readonly isTable: boolean;
  /** How much longer a document is than its entry. */
  readonly addedLength: number;
  toDocument(entry: Value): ValueObject;
}

/** Throws if the body as a whole is wrong, so that nothing of it is imported. */
export async function openSource(request: ApiRequest): Promise<ImportSource> {
  const { query, text } = request;
  const type = query.choice("type", ["documents", "array", "list", "auto"]);
  if (type === undefined) return openTable(request);
  if (type === "documents" || (type === "auto" && !isArrayText(text))) {
    return { entries: linesOf(text), isTable: false, addedLength: 0, toDocument: requireObject };
  }
  await checkArray(request);
  return { entries: elementsOf(text), isTable: false, addedLength: 0, toDocument: requireObject };
}

/** Parses the array once only to see that it is JSON. Keeping the values would save time, but not fit in memory. */
async function checkArray(request: ApiRequest): Promise<void> {
  const { api, text } = request;
  if (!isArrayText(text)) throw refusal("HTTP_BAD_PARAMETER", "expecting a JSON array in the request");
  for (const slice of inSlices(elementsOf(text), (element) => element.length)) {
    const parser = new BodyParser(api.cluster.limits);
    for (const element of slice) await parseDocument(request, parser, element);
    await nextTurn(api.runtime.clock);
  }
}

async function openTable(request: ApiRequest): Promise<ImportSource> {
  const { api, query, text } = request;
  const ignoreMissing = query.flag("ignoreMissing");
  const lines = linesOf(text);
  const header: string = lines.next().value ?? "";
  const names = isArrayText(header)
    ? await requireDocument(request, new BodyParser(api.cluster.limits), header)
    : undefined;
  if (!Array.isArray(names) || names.length === 0 || !names.every((name) => typeof name === "string")) {
    throw refusal("HTTP_BAD_PARAMETER", "without a 'type', the first line must be a JSON array of attribute names");
  }
  return {
    entries: lines,
    isTable: true,
    addedLength: header.length,
    toDocument(row) {
      if (!Array.isArray(row)) throw refusal("HTTP_BAD_PARAMETER", "expected a JSON array of values");
      if (row.length !== names.length && !ignoreMissing) {
        throw refusal("HTTP_BAD_PARAMETER", `expected ${names.length} values, but found ${row.length}`);
      }
      const document: ValueObject = {};
      for (const [column, name] of names.slice(0, row.length).entries()) assign(document, name, row[column] ?? null);
      return document;
    },
  };
}

function requireObject(entry: Value): ValueObject {
  if (isObject(entry)) return entry;
  throw refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type: expected an object");
}

function* linesOf(text: string): Generator<string> {
  for (let start = 0; start < text.length; ) {
    const newline = text.indexOf("\n", start);
    const end = newline === -1 ? text.length : newline;
    yield text.slice(start, end);
    start = end + 1;
  }
}
