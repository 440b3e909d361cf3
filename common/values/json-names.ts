/**
 * Reads attribute names that are written with escapes.
 *
 * In Node.js 24 and 26, `JSON.parse` may take such a name for another that it has met, whose characters are the first of
 * its written ones: after `{"\\":1}`, it reads `{"\n":1}` as the same. So a text that has one is parsed with each name swapped
 * for its number, and the objects are then given their names.
 */
import { endOfString } from "./json-scan.ts";
import { assign, isObject, type Value, type ValueObject } from "./value.ts";

const COLON = /[ \t\r\n]*:/y;

export function isFollowedByColon(text: string, at: number): boolean {
  COLON.lastIndex = at;
  return COLON.test(text);
}

/** The text is valid JSON. */
export function hasEscapedName(text: string): boolean {
  for (let at = text.indexOf("\\"); at >= 0; at = text.indexOf("\\", at)) {
    at = endOfString(text, at - 1) + 1;
    if (isFollowedByColon(text, at)) return true;
  }
  return false;
}

/** The text is valid JSON. */
export function parseWithNumberedNames(text: string): Value {
  const [names, pieces]: [string[], string[]] = [[], []];
  let copied = 0;
  for (let start = text.indexOf('"'), end = 0; start >= 0; start = text.indexOf('"', end)) {
    end = endOfString(text, start) + 1;
    if (!isFollowedByColon(text, end)) continue;
    pieces.push(text.slice(copied, start), `"n${names.length}"`);
    names.push(JSON.parse(text.slice(start, end)) as string);
    copied = end;
  }
  return withNames(JSON.parse(pieces.join("") + text.slice(copied)) as Value, names);
}

/** Keeps its own stack, since there may be no limit on nesting. */
function withNames(root: Value, names: readonly string[]): Value {
  const pending: (Value[] | ValueObject)[] = [];
  const named = (value: Value): Value => {
    if (Array.isArray(value)) pending.push(value);
    if (!isObject(value)) return value;
    const object: ValueObject = {};
    for (const [standIn, member] of Object.entries(value))
      assign(object, names[Number(standIn.slice(1))] as string, member);
    pending.push(object);
    return object;
  };
  const result = named(root);
  for (let parent = pending.pop(); parent !== undefined; parent = pending.pop()) {
    if (Array.isArray(parent)) for (let i = 0; i < parent.length; i++) parent[i] = named(parent[i] as Value);
    else for (const name of Object.keys(parent)) assign(parent, name, named(parent[name] as Value));
  }
  return result;
}
