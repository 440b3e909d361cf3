/** Type checks and casts. */
import { isLegalKey } from "../../common/documents/stored.ts";
import { isObject, type Value } from "../../common/values/value.ts";
import { toArray, toBool, toNumber } from "../casts.ts";
import { asText, isNumber } from "./arguments.ts";
import { define } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

export const TYPE_FUNCTIONS: readonly AqlFunction[] = [
  define("TO_BOOL", [1, 1], ([value]) => toBool(value)),
  define("TO_NUMBER", [1, 1], ([value]) => toExactNumber(value)),
  define("TO_STRING", [1, 1], ([value], context) => asText(context, value)),
  define("TO_ARRAY", [1, 1], ([value]) => toArray(value), { aliases: ["TO_LIST"] }),
  define("IS_NULL", [1, 1], ([value]) => value === null),
  define("IS_BOOL", [1, 1], ([value]) => typeof value === "boolean"),
  define("IS_NUMBER", [1, 1], ([value]) => isNumber(value)),
  define("IS_STRING", [1, 1], ([value]) => typeof value === "string"),
  define("IS_ARRAY", [1, 1], ([value]) => Array.isArray(value), { aliases: ["IS_LIST"] }),
  define("IS_OBJECT", [1, 1], ([value]) => isObject(value), { aliases: ["IS_DOCUMENT"] }),
  define("IS_KEY", [1, 1], ([value]) => isLegalKey(value)),
  define("TYPENAME", [1, 1], ([value]) => typeName(value)),
];

/** Keeps a 64-bit integer exact, also one that is written in a string. */
function toExactNumber(value: Value): number | bigint {
  if (isNumber(value)) return value;
  if (Array.isArray(value) && value.length === 1) return toExactNumber(value[0] as Value);
  if (typeof value !== "string" || !/^-?\d{16,20}$/.test(value)) return toNumber(value);
  const exact = BigInt(value);
  return Number.isSafeInteger(Number(exact)) || exact < -(2n ** 63n) || exact >= 2n ** 64n ? Number(exact) : exact;
}

function typeName(value: Value): string {
  if (value === null) return "null";
  if (isNumber(value)) return "number";
  if (Array.isArray(value)) return "array";
  return typeof value === "boolean" ? "bool" : typeof value;
}
