/** Converting to and from JSON, IPv4 addresses and other notations. */
import { isIPv4 } from "node:net";
import { isRefusal } from "../../../common/errors.ts";
import { DEFAULT_LIMITS } from "../../../common/limits.ts";
import { parseKeepingFirstNames, stringifyJson } from "../../../common/values/json.ts";
import { countValues } from "../../../common/values/json-scan.ts";
import { assign, isObject, type Value } from "../../../common/values/value.ts";
import type { Context } from "../../context.ts";
import { asText, expectString, expectUnsigned } from "../arguments.ts";
import { ENTRY_BYTES, spendAtOnce, spendOnWalk } from "../cost.ts";
import { BAD_ARGUMENT, define, Objection } from "../define.ts";
import type { AqlFunction } from "../definition.ts";

const LAST_CODE_POINT = 0x10ffff;

export const ENCODING_FUNCTIONS: readonly AqlFunction[] = [
  define("JSON_STRINGIFY", [1, 1], ([value], context) => {
    spendOnWalk(context, value);
    return stringifyJson(value);
  }),
  define("JSON_PARSE", [1, 1], ([text], context) => parse(context, asText(context, expectString(text)))),

  ofUtf8("TO_BASE64", (bytes) => bytes.toString("base64")),
  ofUtf8("TO_HEX", (bytes) => bytes.toString("hex")),
  // Going through UTF-8 replaces any lone surrogate, on which `encodeURIComponent` would throw.
  ofUtf8("ENCODE_URI_COMPONENT", (bytes) => encodeURIComponent(bytes.toString())),
  define("TO_CHAR", [1, 1], ([value]) => {
    const codePoint = expectUnsigned(value, LAST_CODE_POINT);
    if (codePoint >= 0xd800 && codePoint <= 0xdfff) throw BAD_ARGUMENT;
    return String.fromCodePoint(codePoint);
  }),

  define("IS_IPV4", [1, 1], ([text]) => typeof text === "string" && isIPv4(text)),
  define("IPV4_TO_NUMBER", [1, 1], ([value]) => {
    const text = expectString(value);
    if (!isIPv4(text)) throw BAD_ARGUMENT;
    return text.split(".").reduce((address, octet) => address * 256 + Number(octet), 0);
  }),
  define("IPV4_FROM_NUMBER", [1, 1], ([value]) => {
    const address = expectUnsigned(value, 2 ** 32 - 1);
    return [24, 16, 8, 0].map((shift) => (address >>> shift) & 255).join(".");
  }),
];

/** A function of the UTF-8 bytes of its argument, whose result takes up to three characters for each. */
export function ofUtf8(name: string, convert: (bytes: Buffer) => string): AqlFunction {
  return define(name, [1, 1], ([value], context) => {
    const text = asText(context, value);
    spendAtOnce(context, 4 * Buffer.byteLength(text));
    return convert(Buffer.from(text));
  });
}

function parse(context: Context, text: string): Value {
  const values = countValues(text);
  spendAtOnce(context, values * ENTRY_BYTES);
  try {
    const value = parseKeepingFirstNames(text, DEFAULT_LIMITS.nestingLevels, values);
    return text.includes("-") ? clearNegativeZeros(value) : value;
  } catch (error) {
    if (!isRefusal(error, "HTTP_CORRUPTED_JSON")) throw error;
    throw new Objection(
      BAD_ARGUMENT.warning,
      `invalid JSON, or more than ${DEFAULT_LIMITS.nestingLevels} levels of it,`,
    );
  }
}

/** Changes objects in place, which only a value that was just parsed allows. */
function clearNegativeZeros(value: Value): Value {
  if (Array.isArray(value)) return value.map(clearNegativeZeros);
  if (isObject(value)) for (const [name, item] of Object.entries(value)) assign(value, name, clearNegativeZeros(item));
  return value === 0 ? 0 : value;
}
