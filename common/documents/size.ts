/**
 * How large a document may be.
 *
 * A document is parsed and written in one turn of the event loop, several times for one patch, and its bytes say little
 * about how long that takes: 16 MiB of text is parsed in 30 ms, but 16 MiB of attributes in over a second. So there are
 * limits on what costs the time. They are checked on the text, which is quick and needs no parse.
 */
import { codeAt } from "../code-at.ts";
import { type ArangoError, refusal } from "../errors.ts";
import { LIMIT_FLAGS, type Limits } from "../limits.ts";
import { LONG_NAME, MAX_LONG_NAMES } from "../values/json.ts";
import { COMMA, closes, endOfString, opens, QUOTE } from "../values/json-scan.ts";

export type DocumentLimits = Pick<Limits, "documentBytes" | "documentValues" | "documentAttributes">;

/** Objects of up to this many attributes share their names in memory, which makes the records of an array cheap. */
const RECORD_ATTRIBUTES = 100;
/** What a string, an array or an object counts as. Each takes an allocation. */
const ALLOCATED_VALUES = 2;
const SYSTEM_NAMES = ['"_key"', '"_id"', '"_rev"'];
const COLON = 0x3a;
const SPACE = 0x20;
const OPEN_BRACE = 0x7b;
const IN_ARRAY = -1;

/** A restore brings back what was once accepted, so only its bytes are limited. */
export function checkSize(body: string, limits: DocumentLimits, isRestore = false): ArangoError | undefined {
  const { documentBytes } = limits;
  // No character takes more than three bytes per UTF-16 unit, so most bodies need not be measured.
  if (body.length * 3 > documentBytes && Buffer.byteLength(body) > documentBytes)
    return tooLarge(limits, "documentBytes");
  return isRestore ? undefined : checkContents(body, limits);
}

/** For a document's text as it was sent or as it is stored. `_key`, `_id` and `_rev` do not count. */
export function checkContents(text: string, limits: DocumentLimits): ArangoError | undefined {
  const { documentValues, documentAttributes } = limits;
  if (text.length <= Math.min(documentValues, 4 * documentAttributes, LONG_NAME * MAX_LONG_NAMES)) return undefined;
  const names = new Set<string>();
  /** For each open object, its attributes so far. */
  const outer: number[] = [];
  let [values, attributes, longNames, own] = [0, 0, 0, IN_ARRAY];
  let next: "name" | "value" | "separator" = "value";
  for (let at = 0; at < text.length; at++) {
    const char = codeAt(text, at);
    if (char === COMMA) {
      next = own === IN_ARRAY ? "value" : "name";
    } else if (closes(char)) {
      own = outer.pop() ?? IN_ARRAY;
      next = "separator";
    } else if (next === "separator" || char <= SPACE || char === COLON) {
      continue;
    } else if (opens(char)) {
      values += ALLOCATED_VALUES;
      outer.push(own);
      [own, next] = char === OPEN_BRACE ? [0, "name"] : [IN_ARRAY, "value"];
    } else if (char !== QUOTE) {
      values++;
      next = "separator";
    } else {
      // One call only: V8 would merge two, and search for a quote from every number of a long array.
      const [start, isName]: [number, boolean] = [at, next === "name"];
      at = endOfString(text, at);
      next = isName ? "value" : "separator";
      const name = isName ? text.slice(start, at + 1) : undefined;
      if (name === undefined) values += ALLOCATED_VALUES;
      else if (outer.length === 1 && SYSTEM_NAMES.includes(name)) values -= ALLOCATED_VALUES;
      else if (++own > RECORD_ATTRIBUTES || names.size < names.add(name).size) attributes++;
      if (isName && at - start > LONG_NAME && ++longNames > MAX_LONG_NAMES) return tooManyLongNames();
      if (attributes > documentAttributes) return tooLarge(limits, "documentAttributes");
    }
    if (values > documentValues) return tooLarge(limits, "documentValues");
  }
  return undefined;
}

/** `parseJson` would refuse it, so no query or index could read it. */
function tooManyLongNames(): ArangoError {
  const limit = `${MAX_LONG_NAMES} attribute names of more than ${LONG_NAME} characters`;
  return refusal("ARANGO_DOCUMENT_TOO_LARGE", `document too large: the limit is ${limit}`);
}

const UNITS = {
  documentBytes: "bytes",
  documentValues: "values, of which strings, arrays and objects count twice",
  documentAttributes: "attributes",
} as const;

export function tooLarge(limits: DocumentLimits, limit: keyof DocumentLimits): ArangoError {
  const message = `document too large: the limit is ${limits[limit]} ${UNITS[limit]} (${LIMIT_FLAGS[limit]})`;
  return refusal("ARANGO_DOCUMENT_TOO_LARGE", message);
}
