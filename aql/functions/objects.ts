/** Functions on objects and their attributes. */
import { compareStrings } from "../../common/values/collation.ts";
import { valuesEqual } from "../../common/values/order.ts";
import {
  assign,
  assignIfAbsent,
  attribute,
  isObject,
  type Value,
  type ValueObject,
} from "../../common/values/value.ts";
import { toBool } from "../casts.ts";
import type { Context } from "../context.ts";
import { asText, expectArray, expectObject, isNumber, spreadSoleArray } from "./arguments.ts";
import { copied, ENTRY_BYTES, walked } from "./cost.ts";
import { BAD_ARGUMENT, define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

export const OBJECT_FUNCTIONS: readonly AqlFunction[] = [
  define(
    "ATTRIBUTES",
    [1, 3],
    ([object, withoutSystem = false, sort = false], context) => {
      const names = namesOf(context, expectObject(object), toBool(withoutSystem));
      return toBool(sort) ? names.sort(compareStrings) : names;
    },
    { aliases: ["KEYS"] },
  ),
  define("VALUES", [1, 2], ([value, withoutSystem = false], context) => {
    const object = expectObject(value);
    return namesOf(context, object, toBool(withoutSystem)).map((name) => object[name] as Value);
  }),
  define("ENTRIES", [1, 1], ([value], context) => {
    const object = expectObject(value);
    return namesOf(context, object).map((name) => [name, object[name] as Value]);
  }),
  define("ZIP", [2, 2], ([keys, values], context) => {
    const [names, items] = [expectArray(keys), expectArray(values)];
    if (names.length !== items.length) throw BAD_ARGUMENT;
    const object: ValueObject = {};
    for (const [index, name] of names.entries()) {
      context.spend(ENTRY_BYTES);
      assignIfAbsent(object, asText(context, name), items[index] as Value);
    }
    return object;
  }),

  define("HAS", [2, 2], ([object, name], context) => isObject(object) && Object.hasOwn(object, asText(context, name))),
  define("VALUE", [2, 2], ([object, path]) => expectArray(path).reduce(stepInto, expectObject(object))),
  define("TRANSLATE", [2, 3], ([value, mapping, fallback = value], context) => {
    const found = attribute(expectObject(mapping), asText(context, value));
    return found === undefined ? fallback : found;
  }),
  define("MATCHES", [2, 3], ([object, examples, asIndex = false], context) => {
    const candidates = walked(context, Array.isArray(examples) ? examples : [examples]).map(expectObject);
    if (candidates.length === 0) throw BAD_ARGUMENT;
    const index = isObject(object) ? candidates.findIndex((example) => matches(object, example)) : -1;
    return toBool(asIndex) ? index : index >= 0;
  }),
  // Parsing leaves no object with an attribute twice, which is all else that it would look for.
  define("CHECK_DOCUMENT", [1, 1], ([value]) => isObject(value)),

  filtering("KEEP", { keepsNamed: true, isRecursive: false }),
  filtering("KEEP_RECURSIVE", { keepsNamed: true, isRecursive: true }),
  filtering("UNSET", { keepsNamed: false, isRecursive: false }),
  filtering("UNSET_RECURSIVE", { keepsNamed: false, isRecursive: true }),
  define("MERGE", [1, MANY], (args, context) => merge(context, spreadSoleArray(args).map(expectObject))),
  define("MERGE_RECURSIVE", [1, MANY], (args, context) =>
    mergeRecursively(context, spreadSoleArray(args).map(expectObject)),
  ),
];

function namesOf(context: Context, object: ValueObject, withoutSystem = false): string[] {
  const names = Object.keys(object);
  context.spend((1 + names.length) * ENTRY_BYTES);
  return withoutSystem ? names.filter((name) => !name.startsWith("_")) : names;
}

function stepInto(value: Value, step: Value): Value {
  if (typeof step === "string") return isObject(value) ? (attribute(value, step) ?? null) : null;
  if (!isNumber(step)) throw BAD_ARGUMENT;
  return Array.isArray(value) ? (value.at(Number(step)) ?? null) : null;
}

function matches(object: ValueObject, example: ValueObject): boolean {
  return Object.keys(example).every((name) => valuesEqual(example[name] as Value, attribute(object, name) ?? null));
}

/** The names follow the object, singly or in arrays. */
function filtering(
  name: string,
  { keepsNamed, isRecursive }: { keepsNamed: boolean; isRecursive: boolean },
): AqlFunction {
  return define(name, [2, MANY], ([root, ...rest], context) => {
    const given = rest.flatMap((names) => (Array.isArray(names) ? copied(context, names) : [names]));
    const named = new Set<string>();
    for (const item of given) if (typeof item === "string" || isNumber(item)) named.add(asText(context, item));
    const filter = (object: ValueObject): ValueObject => {
      const kept: ValueObject = {};
      for (const key of namesOf(context, object)) {
        const value = object[key] as Value;
        if (named.has(key) === keepsNamed) assign(kept, key, isRecursive && isObject(value) ? filter(value) : value);
      }
      return kept;
    };
    return filter(expectObject(root));
  });
}

function merge(context: Context, objects: readonly ValueObject[]): ValueObject {
  const merged: ValueObject = {};
  for (const object of objects)
    for (const name of namesOf(context, object)) assign(merged, name, object[name] as Value);
  return merged;
}

/** Merges all at once, since pair by pair would copy the growing result again for each object. */
function mergeRecursively(context: Context, objects: readonly ValueObject[]): ValueObject {
  const merged: ValueObject = {};
  /** For each name, the objects that it has had since it last had something else. */
  const runs = new Map<string, ValueObject[]>();
  for (const object of objects) {
    for (const name of namesOf(context, object)) {
      const value = object[name] as Value;
      assign(merged, name, value);
      if (!isObject(value)) runs.delete(name);
      else if (runs.has(name)) runs.get(name)?.push(value);
      else runs.set(name, [value]);
    }
  }
  for (const [name, run] of runs) if (run.length > 1) assign(merged, name, mergeRecursively(context, run));
  return merged;
}
