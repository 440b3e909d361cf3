import { parseJson } from "../../common/values/json.ts";
import { isObject, type ValueObject } from "../../common/values/value.ts";

/** What the user typed as an object. `what` names it in the error. */
export function parseObject(text: string, what: string): ValueObject {
  try {
    // First natively, because the exact parser's messages count positions in a text that it has rewritten.
    JSON.parse(text);
  } catch (cause) {
    throw new Error(`${what} must be valid JSON: ${(cause as SyntaxError).message}`, { cause });
  }
  const value = parseJson(text);
  if (!isObject(value)) throw new Error(`${what} must be a JSON object`);
  return value;
}
