/** The attribute paths in an index's definition, such as `address.city` and `tags[*].name`. */
import { KiB } from "../common/limits.ts";
import { attribute, isObject, type Value } from "../common/values/value.ts";
import type { DefinitionReader } from "./kind.ts";

const MAX_PATHS = 32;
const MAX_PATHS_BYTES = 4 * KiB;
export const EXPANSION = "[*]";
/** Names with dots between them, of which one may be followed by `[*]`. */
export const PATH = /^[^.[]+(\.[^.[]+)*(\[\*\](\.[^.[]+)*)?$/;

export interface Field {
  readonly path: readonly string[];
  /** The path within each element, if the field has `[*]`. */
  readonly inner: readonly string[] | undefined;
}

export function splitField(field: string): Field {
  const [path = "", inner] = field.split(EXPANSION);
  return { path: path.split("."), inner: inner?.split(".").slice(1) };
}

export function isExpanded(field: string): boolean {
  return field.includes(EXPANSION);
}

/** Null where the path leads nowhere, as in AQL. */
export function valueAt(start: Value, path: readonly string[]): Value {
  let value = start;
  for (const name of path) value = isObject(value) ? (attribute(value, name) ?? null) : null;
  return value;
}

export function parseFields(body: DefinitionReader): string[] {
  const fields = parsePaths(body, "fields");
  if (fields.length === 0) throw body.invalid("fields", "at least one attribute path");
  if (fields.some((field) => field.replace(EXPANSION, "").split(".").includes("_id"))) {
    throw body.invalid("fields", "attributes other than _id");
  }
  const expanded = fields.filter(isExpanded).map((field) => field.split(EXPANSION)[0]);
  if (new Set(expanded).size > 1) throw body.invalid("fields", "paths that expand at most one array");
  return fields;
}

export function parseStoredValues(body: DefinitionReader, fields: readonly string[]): string[] {
  const paths = parsePaths(body, "storedValues");
  if (paths.some((path) => isExpanded(path) || fields.includes(path))) {
    throw body.invalid("storedValues", "paths without [*] that are not among the fields");
  }
  return paths;
}

function parsePaths(body: DefinitionReader, name: string): string[] {
  const isText = (value: Value): value is string => typeof value === "string";
  const paths = body.array(name) ?? [];
  if (paths.length > MAX_PATHS || Buffer.byteLength(paths.filter(isText).join()) > MAX_PATHS_BYTES) {
    throw body.invalid(name, `at most ${MAX_PATHS} attribute paths, of ${MAX_PATHS_BYTES} bytes in all`);
  }
  if (paths.every(isText) && paths.every((path) => PATH.test(path)) && new Set(paths).size === paths.length) {
    return paths;
  }
  throw body.invalid(name, "different attribute paths, such as 'a.b' or 'tags[*].name'");
}
