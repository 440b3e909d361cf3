import { codeAt } from "../code-at.ts";
import { COMMA, endOfElement, endOfString, QUOTE } from "../values/json-scan.ts";
import { attribute, type Value } from "../values/value.ts";
import { attributePicker } from "./pick.ts";

export interface PatchOptions {
  /** If false, a null in the patch removes the attribute. Nulls inside arrays stay either way. */
  readonly keepNull: boolean;
  /** If false, an object in the patch replaces the one that was there. */
  readonly mergeObjects: boolean;
}

/** An object's attributes by their quoted names. A value that is no object stays text. */
type Members = Map<string, string | Members>;

/**
 * Applies a patch to an object, both as `stringifyJson` writes them. No value is parsed, and what the patch leaves alone
 * is copied, so a large document takes little time.
 */
export function applyPatchToText(target: string, patch: string, options: PatchOptions): string {
  return patchAt(target, 0, membersAt(patch, 0).members, options).text;
}

/** Here and below, `start` is the index of an object's opening brace, and `end` the one after its closing brace. */
function membersAt(text: string, start: number): { members: Members; end: number } {
  const members: Members = new Map();
  let at = start + 1;
  while (codeAt(text, at) === QUOTE) {
    const colon = endOfString(text, at) + 1;
    const inner = text[colon + 1] === "{" ? membersAt(text, colon + 1) : undefined;
    const end = inner?.end ?? endOfElement(text, colon + 1);
    members.set(text.slice(at, colon), inner?.members ?? text.slice(colon + 1, end));
    at = codeAt(text, end) === COMMA ? end + 1 : end;
  }
  return { members, end: at + 1 };
}

/** Uses up `patch`. */
function patchAt(target: string, start: number, patch: Members, options: PatchOptions): { text: string; end: number } {
  const members: string[] = [];
  const set = (name: string, value: string | Members): void => {
    if (typeof value !== "string") members.push(`${name}:${patchAt("{}", 0, value, options).text}`);
    else if (value !== "null" || options.keepNull) members.push(`${name}:${value}`);
  };
  let at = start + 1;
  while (codeAt(target, at) === QUOTE) {
    const colon = endOfString(target, at) + 1;
    const name = target.slice(at, colon);
    const change = patch.get(name);
    const merges = typeof change === "object" && options.mergeObjects && target[colon + 1] === "{";
    const merged = merges ? patchAt(target, colon + 1, change, options) : undefined;
    const end = merged?.end ?? endOfElement(target, colon + 1);
    if (change === undefined) members.push(target.slice(at, end));
    else set(name, merged?.text ?? change);
    patch.delete(name);
    at = codeAt(target, end) === COMMA ? end + 1 : end;
  }
  for (const [name, value] of patch) set(name, value);
  return { text: `{${members.join(",")}}`, end: at + 1 };
}

/** Whether a write with `versionAttribute` leaves the stored document as it is. Both are JSON text. */
export function isNoNewer(versionAttribute: string, supplied: string, stored: string): boolean {
  const pick = attributePicker([versionAttribute]);
  const [ours, theirs] = [supplied, stored].map((text) => versionNumber(attribute(pick(text), versionAttribute)));
  return ours !== undefined && theirs !== undefined && ours <= theirs;
}

function versionNumber(value: Value | undefined): number | bigint | undefined {
  const number = typeof value === "number" ? Math.floor(value) : value;
  return (typeof number === "number" || typeof number === "bigint") && number >= 0 ? number : undefined;
}
