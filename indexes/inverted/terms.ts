/**
 * The names of terms. A segment has one dictionary for all its fields, and all that it knows about a field is in terms
 * too: how long the field is in each document, what type it has, and how many objects it nests. This is a storage format.
 *
 *   term    <scope> <path> tab <kind> 01 <token>
 *           <scope> <path> tab <kind> 00              has a posting for each document with the field, of its length
 *   scope   for each nested field around it, <path> and a newline
 *   path    for each step, its JSON and a comma
 *
 * The objects of a nested field are numbered like documents, in a *scope* of their own, in the order of the documents or
 * objects that hold them. Terms are UTF-8, with one byte in each character, so that `<` orders them by code point.
 */
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Path } from "./definition.ts";
import type { Term } from "./query.ts";

export const ROOT_SCOPE = "";

export const Kind = {
  /** Followed by the analyzer's name. */
  tokens: "t",
  /** The same, for the whole tokens of which a `wildcard` analyzer makes its n-grams. */
  wholeTokens: "w",
  /** Nulls, booleans and numbers. */
  values: "v",
  /** Its tokens are those of `presenceOf`. */
  presence: "p",
  /** It has only a length, which is 1 more than the number of its objects. */
  nested: "n",
} as const;

const BEYOND_ASCII = /[^\0-\x7f]/;

export function bytesOf(text: string): string {
  return BEYOND_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text;
}

export function textOf(bytes: string): string {
  return BEYOND_ASCII.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes;
}

export function tokenOf(term: Term): string {
  return typeof term === "string" ? bytesOf(term) : encodeIndexValue(term);
}

/** A scope, or a scope and a path, followed by more steps. */
export function pathBelow(start: string, ...steps: Path): string {
  return steps.reduce((path: string, step) => `${path}${bytesOf(JSON.stringify(step))},`, start);
}

export function fieldAt(path: string, kind: string, analyzer = ""): string {
  return `${path}\t${kind}${analyzer && bytesOf(JSON.stringify(analyzer))}`;
}

/** What the terms of the field's tokens start with. */
export function tokensOf(field: string): string {
  return `${field}\x01`;
}

export function lengthsOf(field: string): string {
  return `${field}\0`;
}

/** Above all that start with the text, and below all later ones. */
export function endOfPrefix(prefix: string): string {
  return `${prefix}\u0100`;
}

/** The scope of the objects in the nested field at the path. */
export function scopeBelow(path: string): string {
  return `${path}\n`;
}

/** The term whose postings say how many of the scope's objects each of their holders has. */
export function holdersOf(scope: string): string {
  return lengthsOf(fieldAt(scope.slice(0, -1), Kind.nested));
}

export function scopeOf(term: string): string {
  return term.slice(0, term.lastIndexOf("\n", term.indexOf("\t")) + 1);
}

/** A string has one for each analyzer. The three that `exists` calls "type" start alike. */
export function presenceOf(type: "null" | "bool" | "numeric" | "string" | "other", analyzer?: string): string {
  if (type === "string") return `s${analyzer === undefined ? "" : bytesOf(JSON.stringify(analyzer))}`;
  return type === "other" ? "o" : `${PRIMITIVE_PRESENCE}${type}`;
}

export const PRIMITIVE_PRESENCE = "p";
