/** AQL counts in Unicode code points, and JavaScript in UTF-16 units. They differ only where there are surrogates. */
import type { Context } from "../../context.ts";
import { ELEMENT_BYTES, spendAtOnce } from "../cost.ts";

const SURROGATE = /[\ud800-\udfff]/;

export function characterCount(text: string): number {
  if (!SURROGATE.test(text)) return text.length;
  let count = 0;
  for (let at = 0; at < text.length; at += unitsAt(text, at)) count++;
  return count;
}

/** Like `slice`, for positions in characters that are not negative. */
export function sliceCharacters(text: string, start: number, end = Number.POSITIVE_INFINITY): string {
  if (!SURROGATE.test(text)) return text.slice(start, end);
  const from = advance(text, 0, start);
  return text.slice(from, advance(text, from, end - start));
}

export function charactersOf(context: Context, text: string): string[] {
  spendAtOnce(context, text.length * 2 * ELEMENT_BYTES);
  return [...text];
}

/** How many units the character that starts at `at` takes. */
export function unitsAt(text: string, at: number): 1 | 2 {
  return (text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1;
}

function advance(text: string, from: number, characters: number): number {
  let at = from;
  for (let left = characters; left > 0 && at < text.length; left--) at += unitsAt(text, at);
  return at;
}
