/**
 * Parses a long JSON text, and writes it again, without holding up the event loop.
 *
 * `parseJson` still does the parsing, on runs of whole members that fit in a slice. Only an array or an object that is
 * itself longer than a slice is put together here.
 */
import { codeAt } from "../code-at.ts";
import { refusal } from "../errors.ts";
import { KiB } from "../limits.ts";
import { malformed, parseJson, parseWithUniqueNames, repeatedName, stringifyJson, tooDeep } from "./json.ts";
import { COMMA, closes, endOfElement, endOfString, opens, QUOTE } from "./json-scan.ts";
import { assign, type Value, type ValueObject } from "./value.ts";

export const SLICE_LENGTH = 256 * KiB;
const SPACE = /[ \t\r\n]*/y;

/**
 * The long arrays and objects that were parsed `forWriting`. An object has its names here, since merely to list a
 * million takes half a second.
 */
const outlines = new WeakMap<object, readonly string[] | "array">();

export interface ParseOptions {
  readonly depth?: number;
  /** For each object. Nothing can go through the attributes of one a few at a time. */
  readonly attributes?: number;
  readonly sliceLength?: number;
  /** Refuses an object that has a name twice. */
  readonly uniqueNames?: boolean;
  /** Lets `stringifyInSlices` write the value in slices too. Its objects must then gain and lose no attribute. */
  readonly forWriting?: boolean;
  /** Is shown each object that took more than a slice, with the parts that it was made of and its text. */
  onLongObject?(object: ValueObject, parts: readonly ValueObject[], text: string): void;
}

/** Yields after each slice what it has added to the value, for the caller to weigh. */
export function* parseInSlices(text: string, options: ParseOptions = {}): Generator<Value, Value> {
  const {
    depth = Number.POSITIVE_INFINITY,
    attributes = Number.POSITIVE_INFINITY,
    sliceLength = SLICE_LENGTH,
  } = options;
  const parse = options.uniqueNames ? parseWithUniqueNames : parseJson;

  /** Returns it, and the index of its closing bracket. */
  function* container(start: number, levels: number): Generator<Value, [Value, number]> {
    if (levels === 0) throw tooDeep(depth);
    const [open, close] = text[start] === "[" ? "[]" : "{}";
    const object: ValueObject = {};
    /** Joined at the end, since an array that grows leaves twice its size in garbage. */
    const runs: Value[][] = [];
    const parts: ValueObject[] = [];
    const names: string[] = [];
    for (let at = start + 1; ; ) {
      let { end, deepest } = runAt(text, at, at + sliceLength);
      if (deepest >= levels) throw tooDeep(depth);
      const inner = end === undefined ? startOfValue(text, at, open === "{") : undefined;
      let run: Value[] | ValueObject;
      if (inner !== undefined && opens(codeAt(text, inner))) {
        run = parse(`${open}${text.slice(at, inner)}null${close}`) as typeof run;
        yield null;
        const [value, last] = yield* container(inner, levels - 1);
        assign(run as ValueObject, Object.keys(run)[0] as string, value);
        end = skipSpace(text, last + 1);
      } else {
        end ??= endOfElement(text, at);
        const isEmptyContainer = at === start + 1 && text[end] === close;
        if (skipSpace(text, at) === end && !isEmptyContainer) throw malformed(`a value is missing at position ${end}`);
        run = parse(open + text.slice(at, end) + close) as typeof run;
        yield run;
      }
      if (Array.isArray(run)) {
        runs.push(run);
      } else {
        addAttributes(object, run, names, options);
        if (options.onLongObject !== undefined) parts.push(run);
      }
      if (names.length > attributes) throw tooWide(attributes);
      if (text[end] === close) {
        const whole = open === "{" ? object : ([] as Value[]).concat(...runs);
        if (options.forWriting) outlines.set(whole, open === "{" ? names : "array");
        if (open === "{") options.onLongObject?.(object, parts, text.slice(start, end + 1));
        return [whole, end];
      }
      if (text[end] !== ",") throw malformed(`expected ',' or '${close}' at position ${end}`);
      at = end + 1;
    }
  }

  const start = skipSpace(text, 0);
  if (text.length <= sliceLength || !opens(codeAt(text, start))) {
    const value = parse(text, depth);
    yield value;
    return value;
  }
  const [value, last] = yield* container(start, depth);
  if (skipSpace(text, last + 1) < text.length) throw malformed(`unexpected text after position ${last}`);
  return value;
}

export function hasOutline(value: Value | undefined): boolean {
  return typeof value === "object" && value !== null && outlines.has(value);
}

/** As `stringifyJson`, but it yields after each slice if the value `hasOutline`, and then leaves out the `omitted`. */
export function* stringifyInSlices(value: Value, omitted: readonly string[] = []): Generator<undefined, string> {
  if (!hasOutline(value)) return stringifyJson(value);
  const names = outlines.get(value as object) as readonly string[] | "array";
  const { length } = names === "array" ? (value as Value[]) : names;
  const slices: string[] = [];
  for (let index = 0; index < length; yield) {
    const members: string[] = [];
    for (let written = 0; index < length && written < SLICE_LENGTH; index++) {
      const name = names === "array" ? undefined : (names[index] as string);
      if (name !== undefined && omitted.includes(name)) continue;
      const item = (value as ValueObject)[name ?? index] as Value;
      const text = hasOutline(item) ? yield* stringifyInSlices(item) : stringifyJson(item);
      const member = name === undefined ? text : `${JSON.stringify(name)}:${text}`;
      members.push(member);
      written += member.length + 1;
    }
    if (members.length > 0) slices.push(members.join());
  }
  return names === "array" ? `[${slices.join()}]` : `{${slices.join()}}`;
}

/**
 * `end` is the comma or bracket after the last whole member that lies between `start` and `limit`, if one does.
 * `deepest` is the nesting that was met on the way.
 */
function runAt(text: string, start: number, limit: number): { end: number | undefined; deepest: number } {
  let end: number | undefined;
  let deepest = 0;
  for (let at = start, depth = 0; at < Math.min(limit, text.length); at++) {
    const char = codeAt(text, at);
    if (char === QUOTE) at = endOfString(text, at);
    else if (opens(char)) deepest = Math.max(deepest, ++depth);
    else if (closes(char) && depth-- === 0) return { end: at, deepest };
    else if (char === COMMA && depth === 0) end = at;
  }
  return { end, deepest };
}

/** Passes over the name and the colon of an attribute. They are checked when they are parsed. */
function startOfValue(text: string, member: number, isNamed: boolean): number | undefined {
  const start = skipSpace(text, member);
  if (!isNamed) return start;
  return codeAt(text, start) === QUOTE ? skipSpace(text, skipSpace(text, endOfString(text, start) + 1) + 1) : undefined;
}

function skipSpace(text: string, start: number): number {
  SPACE.lastIndex = start;
  return SPACE.test(text) ? SPACE.lastIndex : start;
}

function addAttributes(object: ValueObject, more: ValueObject, names: string[], options: ParseOptions): void {
  for (const name of Object.keys(more)) {
    if (!Object.hasOwn(object, name)) names.push(name);
    else if (options.uniqueNames) throw repeatedName();
    assign(object, name, more[name] as Value);
  }
}

function tooWide(attributes: number): Error {
  const message = `an object in the request has more than ${attributes} attributes; send an array instead`;
  return refusal("RESOURCE_LIMIT", message, { code: 413 });
}
