import { compileSchema } from "../../common/documents/schema.ts";
import type { CollectionRecord, SchemaOptions } from "../../common/plan/records.ts";
import { parseJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";

const compiled = new WeakMap<SchemaOptions, (document: ValueObject) => boolean>();

export function checksSchema({ schema }: CollectionRecord): boolean {
  return schema !== null && schema.level !== "none";
}

/** `before` is the body that this one replaces, if any. */
export function passesSchema({ schema }: CollectionRecord, body: string, before: string | undefined): boolean {
  if (schema === null || (schema.level === "new" && before !== undefined)) return true;
  if (isValid(schema, body)) return true;
  // At this level, a document that was already invalid may stay so.
  return schema.level === "moderate" && before !== undefined && !isValid(schema, before);
}

function isValid(schema: SchemaOptions, body: string): boolean {
  const validate = compiled.get(schema) ?? compileSchema(schema.rule);
  compiled.set(schema, validate);
  const { _from, _to, ...attributes } = parseJson(body) as ValueObject;
  return validate(attributes);
}
